"""The quanto drift, −correlation × the currency's vol × the asset's instantaneous vol.

Where the asset's vol is known in advance, this is part of its forward. Otherwise it is a drift of −correlation × the
currency's vol in the asset's Brownian motion, which any scheme takes as a shift of its normals.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.grid import Grid
from daskmc.models.capabilities import Capabilities

_PIECES_A_YEAR = 256


def integrated_vols(step_variances: Callable[[Grid], Array], times: Array, knots: Array) -> Array:
    """∫ vol dt up to each time, as (time, asset). It is exact if the vol changes only at the knots."""
    horizon = times.max(initial=0.0)
    lattice = np.arange(math.ceil(horizon * _PIECES_A_YEAR)) / _PIECES_A_YEAR
    pieces = Grid.through(np.append(lattice, knots[knots < horizon]))
    grid = Grid.through(np.append(pieces.times, times))
    totals = np.pad(np.cumsum(step_variances(grid), axis=0), [(1, 0), (0, 0)])
    at_pieces, at_times = totals[grid.rows(pieces.times)], totals[grid.rows(times)]
    whole = np.pad(np.cumsum(np.sqrt(np.diff(at_pieces, axis=0) * pieces.dt[:, None]), axis=0), [(1, 0), (0, 0)])
    last = np.searchsorted(pieces.times, times, side="right") - 1
    return whole[last] + np.sqrt(np.maximum(at_times - at_pieces[last], 0.0) * (times - pieces.times[last])[:, None])


def spot_factors(model: Any, stated: Capabilities) -> Array | None:
    """Those that the model states, or what serves for them."""
    rows = stated.gaussian_factors if stated.spot_factors is None else stated.spot_factors
    return np.eye(model.assets) if rows is None and model.factors == model.assets else rows


def shift_of_normals(model: Any, stated: Capabilities) -> Array:
    """What to add to each factor's normal on a step of one year."""
    if (rows := spot_factors(model, stated)) is None:
        reason = (
            f"needs shocks that move the spots and nothing else, which this {model.kind} model does not state; "
            "a rho of ±1 leaves none"
        )
        raise InputError(reason, "quanto")
    shocks, wanted = model.correlator()(rows.T[None, : model.assets])[0], -model.quanto_covariances()
    mix = np.linalg.lstsq(shocks, wanted, rcond=1e-7)[0]
    if not np.allclose(shocks @ mix, wanted, rtol=0, atol=1e-9):
        raise InputError("must treat assets alike whose correlation is ±1", "quanto", model.quanto.to_dict())
    return mix @ rows


def what_is_left(stated: Capabilities) -> Capabilities:
    """Of what a model states, once its drift is random."""
    return replace(
        stated,
        mean_is_forward=False,
        martingale=False,
        martingale_step=0.0,
        cumulant=None,
        exact=False,
        exact_twin=None,
        bridge_is_exact=False,
    )

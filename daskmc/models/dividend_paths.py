"""Turns the paths of a model without cash dividends into those with them."""

from dataclasses import replace
from functools import partial

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.kernels.elementary import exp_array, log_array
from daskmc.core.paths import LOG_OF_ZERO, Paths
from daskmc.models.capabilities import Capabilities


def after_drop(log_spots: Array, amount: Array | float) -> Array:
    """The log spots once this much cash has left them. One that it exhausts stays at 0."""
    return np.maximum(log_array(np.maximum(exp_array(log_spots) - amount, 0.0)), LOG_OF_ZERO)


def dropped(paths: Paths, grid: Grid, amounts: Array) -> Paths:
    """Less `amounts` of (time, asset), where the returns that follow a drop do not depend on the level."""
    plain = paths.log_spot()
    logs, rows = np.empty(plain.shape), np.flatnonzero(amounts.any(axis=1)).tolist()
    shift = np.zeros(plain.shape[1:])
    for start, stop in zip([0, *rows], [*rows, len(plain)], strict=True):
        if start:
            shift = after_drop(plain[start] + shift, amounts[start, :, None]) - plain[start]
        np.add(plain[start:stop], shift, out=logs[start:stop])
    return Paths(log_spot=logs, step_variance=partial(paths.variances_on, grid), state=paths.state)


def with_escrow(paths: Paths, grid: Grid, escrow: Array) -> Paths:
    """Plus what the dividends still to come are worth, as (time, asset)."""
    rows = slice(int(np.flatnonzero(escrow.any(axis=1)).max(initial=-1)) + 1)
    risky, stepped = paths.spot(rows), np.array(paths.stepped, dtype=float)
    spots = risky + escrow[rows, :, None]
    stepped[rows] = np.maximum(log_array(spots), LOG_OF_ZERO) if paths.in_logs else spots

    def step_variance() -> Array:
        shares = np.ones(stepped.shape)
        np.divide(risky, spots, out=shares[rows], where=spots != 0)
        return paths.variances_on(grid) * abs(shares[:-1] * shares[1:])

    values = {"log_spot" if paths.in_logs else "spot": stepped}
    return Paths(**values, step_variance=step_variance, state=paths.state)


def what_is_left(plain: Capabilities, escrowed: bool) -> Capabilities:
    """Of what the model states without its cash dividends. The floor at 0 lifts the mean above the forward."""
    kept = Capabilities(
        deterministic=plain.deterministic,
        poisson_jumps=plain.poisson_jumps,
        exact=plain.exact,
        continuous_in=plain.continuous_in,
        vol_correlation=plain.vol_correlation,
        shocks=plain.shocks,
    )
    if escrowed:
        return replace(kept, mean_is_forward=plain.mean_is_forward)
    return replace(kept, bridge_is_exact=plain.bridge_is_exact, variance_slopes=plain.variance_slopes)

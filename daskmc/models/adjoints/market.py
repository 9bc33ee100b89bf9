"""`Model.market_stepper` run backwards: a model's own adjoint, with cash dividends and a quanto's drift."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from daskmc.core.adjoints import Adjoint, Gradient, Seeds
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.paths import LOG_OF_ZERO, Paths
from daskmc.models import dividend_paths, quanto_drift
from daskmc.models.base import Model, Stepper

Backward = Callable[[Seeds, Gradient], None]


def adjoint_of(model: Model, grid: Grid) -> "MarketAdjoint | None":
    """If the model states one that suits its market."""
    plain, dividends = model.without_cash_dividends(), model.dividends_to_come
    stated = plain._stated()
    if stated.adjoint is None or not grid.steps or type(model).market_stepper is not Model.market_stepper:
        return None
    takes_drops = dividends and model.dividend_model == "spot" and stated.stepper_with_drops
    drops = dividends.amounts_at(grid.times) if dividends and takes_drops else None
    own = stated.adjoint(grid) if drops is None else stated.adjoint(grid, drops)
    return None if own is None else MarketAdjoint(model, grid, own, drops)


class MarketAdjoint:
    def __init__(self, model: Model, grid: Grid, own: Adjoint, drops: Array | None) -> None:
        self._plain, self._grid, self._own, self._drops = model.without_cash_dividends(), grid, own, drops
        self.coefficients, self.is_sound_in = dict(own.coefficients), own.is_sound_in
        if (dividends := model.dividends_to_come) and model.dividend_model == "escrowed":
            self.coefficients["escrow"] = model.escrow(grid.times)
        elif dividends and drops is None:
            self.coefficients["cash"] = dividends.amounts_at(grid.times)
        if self._plain._has_random_quanto_drift:
            shift = quanto_drift.shift_of_normals(self._plain, self._plain._stated())
            self.coefficients["normals"] = np.outer(np.sqrt(grid.dt), shift)

    @cached_property
    def _stepper(self) -> Stepper:
        with_drops = self._plain._stated().stepper_with_drops
        return (
            with_drops(self._grid, self._drops)
            if with_drops and self._drops is not None
            else self._plain.stepper(self._grid)
        )

    def __call__(self, z: Array) -> tuple[Paths, Backward]:
        """A tile's paths, and the function that takes their seeds back."""
        shifts, escrow, cash = map(self.coefficients.get, ("normals", "escrow", "cash"))
        if shifts is not None:
            z = z + np.pad(shifts.ravel(), (0, len(z) - shifts.size))[:, None]
        paths = plain = self._stepper(z)
        if escrow is not None:
            paths = dividend_paths.with_escrow(plain, self._grid, escrow)
        elif cash is not None:
            paths = dividend_paths.dropped(plain, self._grid, cash)

        def backward(seeds: Seeds, gradient: Gradient) -> None:
            if escrow is not None:
                _out_of_escrow(plain, paths, self._grid, seeds, gradient["escrow"])
            elif cash is not None:
                _before_drops(paths, cash, seeds.log_spot, gradient["cash"])
            self._own.backward(z, plain, seeds, gradient)

        return paths, backward


def _before_drops(paths: Paths, amounts: Array, seeds: Array, by_amount: Array) -> None:
    """A drop at one row shifts the logs from there on. So that row's seed takes the change in all of theirs."""
    later, stop = np.zeros(seeds.shape[1:]), len(seeds)
    for row in np.flatnonzero(amounts.any(axis=1))[::-1].tolist():
        later, logs = later + seeds[row:stop].sum(axis=0), paths.stepped[row]
        by_spot = np.where(logs > LOG_OF_ZERO / 2, later * np.exp(-np.maximum(logs, -700)), 0.0)
        by_amount[row] -= by_spot.sum(axis=1)
        change = np.where(logs > LOG_OF_ZERO / 2, by_spot * amounts[row, :, None], -later)
        seeds[row] += change
        later, stop = later + change, row


def _out_of_escrow(plain: Paths, paths: Paths, grid: Grid, seeds: Seeds, by_escrow: Array) -> None:
    spots = paths.spot()
    shares = plain.spot() / spots
    by_log_share = np.zeros(shares.shape)
    if seeds.step_variance is not None:
        by_variance = seeds.step_variance * paths.variances_on(grid)
        by_log_share[:-1] += by_variance
        by_log_share[1:] += by_variance
        seeds.step_variance *= shares[:-1] * shares[1:]
    by_log_spot = seeds.log_spot - by_log_share
    by_escrow += (by_log_spot / spots).sum(axis=2)
    seeds.log_spot = by_log_spot * shares + by_log_share

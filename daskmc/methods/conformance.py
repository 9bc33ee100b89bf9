"""Checks by simulation that a model has the capabilities that it states."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.core.streams import Stream
from daskmc.engine.problem import Simulator
from daskmc.models import quanto_drift
from daskmc.models.adjoints.checks import adjoint_errors
from daskmc.models.adjoints.market import adjoint_of
from daskmc.models.base import Model, Stepper
from daskmc.models.cumulants import diffusion_cumulant

_PATHS, _STEPS, _FINE_STEPS = 2**16, 4, 64
# Standard errors. A sound model fails about once in a million checks.
_REACH = 5.5

Findings = Iterator[tuple[str, bool]]


def check_model(model: Model, horizon: float = 1.0, seed: int = 0) -> list[str]:
    """Test what a model states on its own paths, up to `horizon`, and return the names of what was tested.

    Raises `InputError`, with the name, if a statement is false. A fault below the sampling error can pass.
    """
    trial = _Trial(Model.build(model).at_home(), horizon, Stream(seed, "conformance"))
    with np.errstate(all="ignore"):
        findings = [*trial.of_laws(), *trial.of_paths(), *trial.of_market(), *trial.of_adjoint()]
    if false := [name for name, holds in findings if not holds]:
        names = " and ".join(dict.fromkeys(false))
        raise InputError(f"states {names}, which its paths do not bear out", "model", trial.model.kind)
    return list(dict.fromkeys(name for name, _ in findings))


def _has_mean(values: Array, mean: Array | float) -> bool:
    errors = values.std(axis=-1) / math.sqrt(values.shape[-1])
    return bool((abs(values.mean(axis=-1) - mean) <= _REACH * errors + 1e-7).all())


@dataclass(frozen=True)
class _Trial:
    model: Model
    horizon: float
    stream: Stream

    def simulator(self, steps: int, model: Model | None = None) -> Simulator:
        return Simulator(model or self.model, Grid(self.horizon * np.linspace(0, 1, steps + 1) ** 1.2))

    def returns(self, steps: int, parts: int = _STEPS, model: Model | None = None) -> Array:
        """The log returns over the forward's, in some equal parts of the steps, as (part, asset, path)."""
        simulator, rows = self.simulator(steps, model), slice(None, None, steps // parts)
        tiles = (self.stream.child(steps).normals(simulator.dim, at, 4096) for at in range(0, _PATHS, 4096))
        logs = np.concatenate([simulator(z).log_spot(rows) for z in tiles], axis=2)
        return np.diff(logs - self.model.log_forward(simulator.grid.times[rows])[:, :, None], axis=0)

    @cached_property
    def coarse(self) -> Simulator:
        return self.simulator(_STEPS)

    @cached_property
    def z(self) -> Array:
        return self.stream.child("few").normals(self.coarse.dim, 0, 64)

    def of_laws(self) -> Findings:
        offers, grid, fine = self.model.offers, self.coarse.grid, self.returns(_FINE_STEPS)
        if offers.deterministic:
            yield "deterministic", bool(np.ptp(fine, axis=2).max() < 1e-12)
        if offers.mean_is_forward:
            yield "mean_is_forward", _has_mean(np.exp(fine.cumsum(axis=0)), 1.0)
        if offers.martingale:
            yield "martingale", self._is_martingale(fine)
        if offers.martingale_step and offers.is_martingale_on(grid):
            yield "martingale_step", self._is_martingale(self.returns(_STEPS))
        if offers.exact:
            yield "exact", self._have_one_law(self.returns(1, 1)[0], fine.sum(axis=0))
        if offers.exact_twin:
            yield "exact_twin", self._have_one_law(self.returns(1, 1, offers.exact_twin())[0], fine.sum(axis=0))
        if offers.has_law:
            yield "cumulant" if offers.cumulant else "step_variances", self._has_its_law(fine)
        if offers.step_variances and offers.exact:
            deviations = np.sqrt(offers.step_variances(grid))
            wanted = deviations[:, :, None] * deviations[:, None] * self.model.correlation_matrix()
            centred, (a, b) = fine - fine.mean(axis=2, keepdims=True), np.triu_indices(self.model.assets, 1)
            yield "step_variances", _has_mean(centred[:, a] * centred[:, b], wanted[:, a, b])
        if offers.shocks:
            z = self.stream.child("shocks").normals(self.coarse.dim, 0, _PATHS)
            shocks = offers.shocks(grid)(self.model.by_step(z, grid), np.asarray(self.coarse(z).state)).astype(float)
            yield "shocks", _has_mean(shocks[[0, 1, 3, 4]], 0.0) and _has_mean(shocks[[0, 1, 3, 4]] * shocks[2], 0.0)

    def _is_martingale(self, returns: Array) -> bool:
        """Neither holding the asset nor holding it after a rise gains anything."""
        logs = returns.cumsum(axis=0)
        gains = np.diff(np.exp(logs), axis=0, prepend=1.0)
        return _has_mean(gains, 0.0) and _has_mean(gains[1:] * np.sign(logs[:-1]), 0.0)

    def _have_one_law(self, one: Array, other: Array) -> bool:
        levels = np.quantile(other, [0.02, 0.2, 0.5, 0.8, 0.98], axis=1)[:, :, None] + 1e-9
        return _has_mean((one < levels) - 1.0 * (other < levels), 0.0)

    def _has_its_law(self, returns: Array) -> bool:
        offers, grid = self.model.offers, self.coarse.grid
        for asset in range(self.model.assets):
            own = returns[:, asset]
            shapes = np.array([np.ones(_STEPS), np.linspace(1, 0, _STEPS), (-1.0) ** np.arange(_STEPS)]).T
            a = np.hstack([shapes * 1j * size / (own.sum(axis=0).std() + 1e-3) for size in (0.7, 1.5)])
            if offers.cumulant:
                logs = offers.cumulant(grid.times, asset, a)
            else:
                assert offers.step_variances
                logs = diffusion_cumulant(offers.step_variances(grid)[:, asset], a)
                logs += offers.poisson_jumps[asset].cumulant(grid.dt, a) if offers.poisson_jumps else 0
            if not _has_mean(np.exp(a.T @ own), np.exp(logs)):
                return False
        return True

    def of_paths(self) -> Findings:
        model, offers, paths = self.model, self.model.offers, self.coarse(self.z)
        if offers.scales_with_spot:
            raised = self.simulator(_STEPS, model.shifted("spot", 0.1 * model.each("spot")[0], 0))(self.z)
            yield "scales_with_spot", np.allclose(raised.spot()[:, 0], 1.1 * paths.spot()[:, 0], rtol=1e-9)
        if offers.gaussian:
            moves = self._moves(paths, np.cos(np.arange(_STEPS * model.factors) ** 2))
            yield "gaussian", bool(np.ptp(moves, axis=2).max() < 1e-9)
        if offers.gaussian_factors is not None:
            yield "gaussian_factors", all(self._moves_as_stated(paths, row) for row in offers.gaussian_factors)
        if offers.poisson_jumps:
            yield "poisson_jumps", self._first_extra_normals_count_the_jumps()
        if offers.bridge_is_exact:
            yield "bridge_is_exact", self._is_bridged()
        for key in type(model).model_fields if offers.continuous_in else ():
            if offers.continuous_in and offers.continuous_in(key) and isinstance(getattr(model, key), float):
                yield "continuous_in", self._is_continuous_in(key)

    def of_market(self) -> Findings:
        """What cash dividends and a quanto rely on."""
        offers = self.model.offers
        if offers.returns_ignore_level:
            yield "returns_ignore_level", self._returns_ignore_level()
        if offers.stepper_with_drops:
            yield "stepper_with_drops", self._takes_drops(offers.stepper_with_drops)
        if offers.spot_factors is not None:
            yield "spot_factors", all(map(self._moves_only_the_spots, offers.spot_factors))

    def of_adjoint(self) -> Findings:
        """A little off today's spots, where a surface may have a kink."""
        model = self.model.shifted("spot", 1e-4 * self.model.each("spot").min())
        if adjoint_of(model, self.coarse.grid):
            errors = adjoint_errors(model, self.coarse.grid, self.stream.child("adjoint"))
            yield "adjoint", all(error < 1e-4 for error in errors.values())

    def _returns_ignore_level(self) -> bool:
        """Neither another start nor another first move changes the later returns."""
        model, paths = self.model, self.coarse(self.z)
        raised = self.simulator(_STEPS, model.shifted("spot", 0.1 * model.each("spot")[0], 0))(self.z)
        moves: list[Array] = [np.diff(raised.log_spot() - paths.log_spot(), axis=0)]
        rows = quanto_drift.spot_factors(model, model.offers)
        moves += [self._moves(paths, row)[1:] for row in ([] if rows is None else rows)]
        return all(abs(each).max() < 1e-8 for each in moves)

    def _takes_drops(self, stepper: Callable[[Grid, Array], Stepper]) -> bool:
        """The spots fall by just the amounts, go on from there, and stay at 0 once they are there."""
        grid, plain = self.coarse.grid, self.coarse(self.z).spot()
        amounts = np.zeros(plain.shape[:2])
        amounts[2] = np.quantile(plain[2], 0.25, axis=1)
        spots = stepper(grid, amounts)(self.z).spot()
        wanted = np.maximum(plain[:3] - amounts[:3, :, None], 0.0)
        is_spent = (wanted[2] == 0) | (spots[2] == 0)
        return np.allclose(spots[:3], wanted, atol=1e-7 * amounts.max()) and not spots[3:, is_spent].any()

    def _moves_only_the_spots(self, row: Array) -> bool:
        """Over a short step, by their deviations times the change in their shocks, and without all of the state."""
        simulator = Simulator(self.model, Grid(np.array([0.0, 1e-7])))
        z = self.stream.child("short").normals(simulator.dim, 0, 64)
        before, after = simulator(z), simulator(z + np.pad(row, (0, len(z) - len(row)))[:, None])
        slopes = np.sqrt(before.variances_on(simulator.grid)[0])
        wanted = slopes * self.model.correlator()(row[None, : self.model.assets, None])[0]
        is_as_stated = np.allclose((after.log_spot() - before.log_spot())[1], wanted, rtol=0, atol=0.02 * slopes.max())
        if before.state is None or after.state is None:
            return is_as_stated
        kept = np.isclose(before.state[1], after.state[1], rtol=1e-9, atol=1e-13).all(axis=1)
        return is_as_stated and kept.sum() >= self.model.assets

    def _moves(self, paths: Paths, direction: Array) -> Array:
        z = self.z + np.pad(direction, (0, len(self.z) - len(direction)))[:, None]
        return np.diff(self.coarse(z).log_spot() - paths.log_spot(), axis=0)

    def _moves_as_stated(self, paths: Paths, row: Array) -> bool:
        if paths.step_variance is None:
            return False
        slopes = np.sqrt(paths.step_variance()) * self.model.correlator()(row[None, : self.model.assets, None])
        return np.allclose(self._moves(paths, np.tile(row, _STEPS)), slopes, atol=1e-8)

    def _first_extra_normals_count_the_jumps(self) -> bool:
        """Far enough down, no asset jumps, and the later normals then change nothing."""
        calm, counts = self.z.copy(), _STEPS * self.model.factors + np.arange(self.model.assets)
        calm[counts] = -30.0
        other = calm.copy()
        other[counts[-1] + 1 :] *= -1
        return np.allclose(self.coarse(calm).log_spot(), self.coarse(other).log_spot())

    def _is_bridged(self) -> bool:
        simulator = self.simulator(2)
        paths = simulator(self.stream.child("bridge").normals(simulator.dim, 0, _PATHS))
        if paths.step_variance is None:
            return False
        (start, middle, end), total = paths.log_spot(), np.sum(paths.step_variance(), axis=0)
        share = simulator.grid.dt[0] / self.horizon
        gaps = middle - start - share * (end - start)
        return _has_mean(np.array([gaps, gaps * end, gaps**2 - share * (1 - share) * total]), 0.0)

    def _is_continuous_in(self, key: str) -> bool:
        """On paths that do not jump, the second difference is of second order."""
        z, step = self.stream.child(key).normals(self.coarse.dim, 0, _PATHS), 1e-4 * (getattr(self.model, key) or 1)
        try:
            moved = [self.model.shifted(key, at * step) for at in (-1, 0, 1)]
        except InputError:
            return True
        low, middle, high = (self.simulator(_STEPS, each)(z).spot(slice(-1, None)) for each in moved)
        return bool((abs(high - 2 * middle + low) <= 1e-4 * (middle + middle.mean())).all())

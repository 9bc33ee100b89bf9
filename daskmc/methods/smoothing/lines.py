"""Directions in the normals along which a model's log spots are straight, and which move a sheet's boundaries."""

from functools import cached_property

import numpy as np

from daskmc.contracts.graph import Op
from daskmc.contracts.program import Program
from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem

_MOST_ENTRIES = 2**22
_BUMP = 1e-3
# The share of the horizon in which a direction's moves fall e-fold. Once Sobol points take the directions that are
# learned beside it, anything from 0.2 to 1 does about as well.
_FADE = 0.45


class Lines:
    """Each is a unit vector over a problem's normals."""

    def __init__(self, problem: Problem, factors: Array) -> None:
        self.problem, self._factors = problem, factors
        fixings = [problem.sheet.graph.data[node] for node in problem.sheet.nodes(Op.SPOT)]
        self._rows = problem.grid.rows(np.array([time for time, _ in fixings]))
        self._assets = np.array([asset for _, asset in fixings])

    @classmethod
    def of(cls, problem: Problem) -> "Lines | None":
        offers, sheet = problem.model.offers, problem.sheet
        factors = np.eye(problem.model.factors) if offers.gaussian else offers.gaussian_factors
        if (
            factors is None
            or problem.certain
            or sheet.nodes(Op.DECISION)
            or not (sheet.nodes(Op.SPOT) and sheet.nodes(Op.POSITIVE, Op.MAX, Op.MIN))
        ):
            return None
        return cls(problem, factors) if len(factors) * problem.dim <= _MOST_ENTRIES else None

    @cached_property
    def obvious(self) -> Array | None:
        """If all the boundaries are on one quantity, the direction in which that is steepest. For the best or worst of
        several assets on one date, it is the one that moves them all alike.
        """
        problem, analysis = self.problem, self.problem.analysis
        shapes = {(each.underlying, *each.weights, *each.others) for each in analysis.boundaries}
        is_on_one_date = len(set(self._rows.tolist())) == 1
        is_kinked = analysis.extremes or any(each.side for each in [analysis.underlying] if each)
        if len(shapes) == 1 and not is_kinked and (gap := analysis.boundaries[0].gap) is not None:
            z = np.ascontiguousarray(np.vstack([np.zeros(problem.dim), _BUMP * self._spans]).T)
            program = Program(analysis.graph, [gap], problem.model, problem.grid, problem.sheet.channels)
            [gaps] = program(problem.simulator(z), z[problem.simulator.dim :])
            mix = gaps[1:] - gaps[0]
            if (found := _unit(np.sign(mix.sum() or 1.0) * mix @ self._spans / _BUMP)) is not None:
                return found
        return _unit(_alike(self._loadings(self._spans)) @ self._spans) if is_on_one_date else None

    @property
    def best(self) -> Array | None:
        return self.fading() if self.obvious is None else self.obvious

    def fading(self, fade: float = _FADE, alike: bool = True) -> Array | None:
        """Moves that fade with time, and either move the assets `alike` or move them most, which takes more terms."""
        grid = self.problem.grid
        shape = np.exp(-(grid.times[:-1] + grid.dt / 2) / (fade * grid.times[-1])) * np.sqrt(grid.dt)
        basis = self._in_normals(shape[None])
        last = [
            np.flatnonzero(self._assets == asset)[np.argmax(self._rows[self._assets == asset])]
            for asset in set(self._assets.tolist())
        ]
        loadings = self._loadings(basis)[last]
        return _unit((_alike(loadings) if alike else loadings.sum(axis=0)) @ basis)

    @cached_property
    def _spans(self) -> Array:
        """Each factor's Brownian increment over a few spans of time."""
        grid, count = self.problem.grid, len(self._factors)
        spans = min(grid.steps, max(64 // count, 10), _MOST_ENTRIES // (count * self.problem.dim))
        return self._in_normals(
            (np.arange(grid.steps) * spans // grid.steps == np.arange(spans)[:, None]) * np.sqrt(grid.dt)
        )

    def _in_normals(self, in_time: Array) -> Array:
        basis = np.kron(in_time / np.linalg.norm(in_time, axis=1, keepdims=True), self._factors)
        return np.pad(basis, [(0, 0), (0, self.problem.dim - basis.shape[1])])

    def _loadings(self, basis: Array) -> Array:
        """How each fixing's log moves with each row of a basis."""
        z = np.ascontiguousarray(np.vstack([np.zeros(self.problem.dim), basis]).T)
        logs = self.problem.simulator(z).log_spot()[self._rows, self._assets]
        return np.nan_to_num(logs[:, 1:] - logs[:, :1])


def within_gaussian_factors(direction: Array, problem: Problem) -> Array:
    """The nearest line on which the problem's log spots are straight. It turns as a correlation moves."""
    model = problem.model
    if model.offers.gaussian or (factors := model.offers.gaussian_factors) is None:
        return direction
    kept = (model.by_step(direction[:, None], problem.grid)[:, :, 0] @ factors.T @ factors).ravel()
    return np.pad(kept / np.linalg.norm(kept), (0, problem.dim - len(kept)))


def _alike(loadings: Array) -> Array:
    return np.linalg.lstsq(loadings, np.ones(len(loadings)), rcond=1e-9)[0]


def _unit(direction: Array) -> Array | None:
    size = np.linalg.norm(direction)
    return direction / size if 1e-12 < size < np.inf else None

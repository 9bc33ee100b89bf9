"""Controls whose stated mean is the continuous-time model's, carried from level 0 to the finer grids.

Level 0 estimates the payoff less such controls, whose own step bias cancels much of the payoff's. So the corrections
must be differences of that same quantity, and they are far smaller for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from daskmc.core.arrays import Array
from daskmc.core.paths import Paths
from daskmc.engine.integrands import Integrand, PathSource, Tile
from daskmc.engine.plans import Plan
from daskmc.engine.problem import Problem

Terms = Sequence[tuple[float, Integrand]]


@dataclass(frozen=True)
class LimitControls:
    """Weighted controls that read the paths at the times of `base`'s grid."""

    base: Problem
    terms: Terms

    @classmethod
    def of(cls, base: Problem, plan: Plan) -> "LimitControls | None":
        terms = _terms(plan)
        return cls(base, terms) if terms else None

    def on(self, problem: Problem) -> list[tuple[float, Integrand]]:
        """What to add to the payoff of a problem on that grid or a finer one."""
        return [(-1.0, _OnFinerGrid(self, problem))]


def fix_weights(plan: Plan) -> None:
    """Stop the run from weighting such controls again, since the corrections could not follow."""
    if _terms(plan):
        plan.parts = [part.with_estimand(replace(part.estimand, refit="no")) for part in plan.parts]


def _terms(plan: Plan) -> Terms:
    estimand = plan.parts[0].estimand
    return [
        (coefficient * weight, part)
        for control, coefficient in zip(estimand.controls, estimand.coefficients, strict=True)
        for weight, part in control.parts
        if _may_be_of_the_limit(part)
    ]


def _may_be_of_the_limit(control: Integrand) -> bool:
    from daskmc.methods.controls.analytic import AnalyticControl

    if isinstance(control, AnalyticControl):
        return control.mean_is_of_the_limit
    # A user cannot know the grid, so a mean of theirs is the limit's. If it holds on every grid, carrying does no harm.
    return hasattr(control, "mean_is_of_the_limit")


class _OnFinerGrid(Integrand):
    certain = True  # so that a sum with a payoff is certain just when the payoff is
    scale = 0.0

    def __init__(self, controls: LimitControls, problem: Problem) -> None:
        self._terms, self._simulator, self.dim = controls.terms, problem.simulator, problem.dim
        self._rows = problem.grid.rows(controls.base.grid.times)

    @property
    def work(self) -> float:
        return sum(control.work for _, control in self._terms)

    def read(self, tile: Tile) -> Array:
        paths = tile.paths(self._simulator)
        seen = paths.stepped[self._rows]
        view = _Showing(tile.z, Paths(log_spot=seen) if paths.in_logs else Paths(spot=seen))
        return sum(weight * control.value(control.read(view)) for weight, control in self._terms)  # type: ignore[return-value]


class _Showing(Tile):
    """A tile whose paths are given."""

    def __init__(self, z: Array, paths: Paths) -> None:
        super().__init__(z)
        self._given = paths

    def paths(self, simulator: PathSource) -> Paths:
        return self._given

"""The bias on a grid, from how the price changes between grids."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import extrapolation, grids
from daskmc.methods.multilevel.level import Level


@dataclass(frozen=True)
class Change:
    """The price on `fine` less that on `coarse`, its standard error, and the levels that it comes from."""

    coarse: Problem
    fine: Problem
    value: float
    noise: float
    levels: Sequence[Level]

    @property
    def size(self) -> float:
        return abs(self.value)


@dataclass(frozen=True)
class Bias:
    """`size` is the estimate plus its standard error, and `least` the estimate less two of them.

    `noises` has what each level's standard error adds to that of the estimate.
    """

    size: float = 0.0
    least: float = 0.0
    noises: dict[Level, float] = field(default_factory=dict)

    @property
    def noise(self) -> float:
        return max(self.noises.values(), default=0.0)

    @classmethod
    def on(cls, problem: Problem, changes: Sequence[Change]) -> "Bias":
        """The rest of the geometric series that the last two changes begin.

        Either may be small by chance, or because the bias changes sign there, so the larger counts (Giles, 2008).
        Where the steps only halve, those two are mostly noise, and the two before them count too.
        """
        if not changes:
            return cls()
        order = _order(problem, changes)

        def length(each: Problem) -> float:
            return float(grids.step_length(each.grid) ** order)

        halving = grids.step_length(changes[-1].coarse.grid) < 2.5 * grids.step_length(changes[-1].fine.grid)
        recent = changes[-4:] if halving else changes[-2:]
        scaled = [(length(problem) / (length(each.coarse) - length(each.fine)), each) for each in recent]
        return cls(
            size=max(factor * (each.size + each.noise) for factor, each in scaled),
            least=max(0.0, *(factor * (each.size - 2 * each.noise) for factor, each in scaled)),
            noises={level: factor * math.sqrt(level.variance) for factor, each in scaled for level in each.levels},
        )


def _order(problem: Problem, changes: Sequence[Change]) -> float:
    """The expected weak order, unless the last two changes clearly fall more slowly."""
    expected, last = problem.weak_order, changes[-1]
    if len(changes) < 2 or last.size <= 2 * last.noise:
        return expected
    fall = max((changes[-2].size + 2 * changes[-2].noise) / (last.size - 2 * last.noise), 1.0)
    refinement = grids.step_length(last.coarse.grid) / grids.step_length(last.fine.grid)
    return min(max(math.log(fall, refinement), extrapolation.LOWEST_ORDER), expected)

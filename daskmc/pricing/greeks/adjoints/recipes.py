"""Chooses how a problem's jumps are dealt with, and does the same on other grids and for bumped problems."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from daskmc.contracts.sheet import Sheet
from daskmc.core.arrays import Array
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.lines import Lines, within_gaussian_factors
from daskmc.models.adjoints.market import adjoint_of
from daskmc.pricing.greeks.adjoints.forms import Form, Terms
from daskmc.pricing.greeks.adjoints.gradients import Backward
from daskmc.pricing.greeks.scales import Scales

# Of three blurs, each with a variance that is a multiple of the first's: the weights that cancel the bias of first
# order in that variance, and those that measure what is left.
UNBIASED, LEFT_OVER = (2.0, -1.0), (1.0, -2.0, 1.0)


@dataclass(frozen=True, eq=False)
class Recipe:
    """With a `direction` it smooths, with `widths` it blurs, and with neither it takes the sheet as it is."""

    direction: Array | None = None
    widths: Array | None = None
    weights: tuple[float, ...] = UNBIASED
    keeps_decisions: bool = False
    _blurred: dict[Sheet, Form | None] = field(default_factory=dict, init=False)  # a sheet's serves every grid

    @property
    def estimator(self) -> str:
        return "adjoint" if self.widths is None else "blurred_adjoint"

    def on_grid_of(self, problem: Problem) -> "Choice | None":
        return _first([self] if self.direction is None else _along_lines(problem), problem)

    def __call__(self, problem: Problem) -> Backward | None:
        terms = Terms(problem, self.keeps_decisions)
        form = self._form(terms) if terms.can_run_backwards and has_an_adjoint(problem) else None
        return Backward(terms, form) if form else None

    def _form(self, terms: Terms) -> Form | None:
        if self.direction is not None:
            return terms.smoothed(within_gaussian_factors(self.direction, terms.problem))
        if self.widths is None:
            return terms.plain()
        if (sheet := terms.problem.sheet) not in self._blurred:
            self._blurred[sheet] = terms.blurred(self.widths, self.weights)
        return self._blurred[sheet]


Choice = tuple[Recipe, Backward]


def chosen(
    problem: Problem, direction: Array | None, blur: float, keeps_decisions: bool, order: int = 1
) -> Choice | None:
    """The first that leaves no jump. `direction` is that along which the price is smoothed, if it is.

    `blur` is a share of the spots' own deviation. With `keeps_decisions`, the only jumps are those of exercise.
    For derivatives of second `order`, kinks are worth smoothing too.
    """

    def candidates() -> Iterator[Recipe]:
        if direction is not None:
            yield Recipe(direction)
        if order > 1 or not problem.continuous:
            yield from _along_lines(problem)
        if problem.continuous:
            yield Recipe()
            return
        width, assets = blur * Scales.of(problem).spreads.min(), problem.model.assets
        # Assets that move alike need fewer terms, but leave a gap between two of them where it is.
        for shape in [np.ones(assets), np.geomspace(1, 0.2, assets)][: 0 if problem.sheet.rights else assets]:
            yield Recipe(widths=width * shape)
        if keeps_decisions:
            yield Recipe(keeps_decisions=True)

    return _first(candidates(), problem) if has_an_adjoint(problem) else None


def _along_lines(problem: Problem) -> Iterator[Recipe]:
    if lines := Lines.of(problem):
        directions = (lines.fading(alike=alike) for alike in (True, False))
        yield from (Recipe(each) for each in chain([lines.obvious], directions) if each is not None)


def _first(recipes: Iterable[Recipe], problem: Problem) -> Choice | None:
    return next(((recipe, backward) for recipe in recipes if (backward := recipe(problem))), None)


def has_an_adjoint(problem: Problem) -> bool:
    return not problem.certain and adjoint_of(problem.model, problem.grid) is not None

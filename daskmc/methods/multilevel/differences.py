"""A problem on a fine grid less the same on a coarse one."""

from collections.abc import Callable
from functools import partial

from daskmc.core.arrays import Array
from daskmc.engine.integrands import Combination, Evaluator, Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import interpolation
from daskmc.methods.multilevel.coupling import Coupling
from daskmc.methods.multilevel.limit_controls import LimitControls


class Mapped(Integrand):
    """A function of a problem's normals, with the cost and size of `like`."""

    def __init__(self, problem: Problem, like: Integrand, function: Callable[[Array], Array]) -> None:
        self.problem, self.dim, self._function = problem, problem.dim, function
        self.certain, self.scale = like.certain, like.scale
        self._work = like.work + 0.1 * problem.dim

    @property
    def work(self) -> float:
        return self._work

    def read(self, tile: Tile) -> Array:
        return self._function(tile.z)


class Difference(Combination):
    """Fine less coarse. `antithetic` averages the fine value over a path and its reversal (Giles and Szpruch, 2014).

    Each payoff is taken less the `controls`, if there are any.
    """

    def __init__(
        self, fine: Problem, coarse: Problem, antithetic: bool = False, controls: LimitControls | None = None
    ) -> None:
        self.problem, coupling = fine, Coupling(fine, coarse)
        interpolated = coupling.is_by_sums and interpolation.applies_to(fine)
        upper, lower = ([(1.0, each), *(controls.on(each) if controls else [])] for each in (fine, coarse))
        terms: list[tuple[float, Integrand]] = upper
        if antithetic and coupling.is_by_sums and not interpolated:
            value = Combination(upper)
            terms = [(0.5, value), (0.5, _composed(fine, value, coupling.reversed_normals))]
        if interpolated:
            terms.append((-1.0, Mapped(fine, fine, partial(interpolation.coarse_value, coupling))))
            del lower[0]
        if lower:
            terms.append((-1.0, _composed(fine, Combination(lower), coupling.coarse_normals)))
        super().__init__(terms)


def _composed(problem: Problem, integrand: Integrand, normals: Callable[[Array], Array]) -> Mapped:
    return Mapped(problem, integrand, partial(_evaluate, integrand, normals))


def _evaluate(integrand: Integrand, normals: Callable[[Array], Array], z: Array) -> Array:
    return Evaluator([integrand]).read([normals(z)]).value(integrand)

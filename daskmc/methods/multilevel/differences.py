"""A problem on a fine grid less the same on a coarse one."""

from collections.abc import Callable, Hashable

from daskmc.core.arrays import Array
from daskmc.engine.integrands import Combination, Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import interpolation
from daskmc.methods.multilevel.coupling import Coupling
from daskmc.methods.multilevel.limit_controls import LimitControls


class _Pinned(Integrand):
    """The coarse payoff, on bridges that are pinned to the fine path."""

    def __init__(self, coupling: Coupling) -> None:
        self.problem, self._coupling = coupling.fine, coupling
        self.dim, self.certain, self.scale = self.problem.dim, self.problem.certain, self.problem.scale

    @property
    def work(self) -> float:
        return self.problem.work + 0.1 * self.dim

    def read(self, tile: Tile) -> Array:
        return interpolation.coarse_value(self._coupling, tile.z)


class _Composed(Integrand):
    def __init__(self, problem: Problem, inner: Integrand, normals: Callable[[Array], Array]) -> None:
        self.problem, self._inner, self._normals = problem, inner, normals
        self.dim, self.certain, self.scale = problem.dim, inner.certain, inner.scale

    @property
    def key(self) -> Hashable:
        return self._normals, self._inner.key

    @property
    def continuous(self) -> bool:
        return self._inner.continuous

    @property
    def work(self) -> float:
        return self._inner.work + 0.1 * self.dim

    def read(self, tile: Tile) -> Array:
        return self._inner.read(tile.mapped(self._normals))

    def value(self, readings: Array) -> Array:
        return self._inner.value(readings)


def composed(problem: Problem, integrand: Integrand, normals: Callable[[Array], Array]) -> Integrand:
    """An integrand of other `normals`, which have the same law, as one of a problem's own."""
    whole = Combination((weight, _Composed(problem, part, normals)) for weight, part in integrand.parts)
    whole.mean, whole.mean_error, whole.scale = integrand.mean, integrand.mean_error, integrand.scale
    return whole


class Difference(Combination):
    """Fine less coarse. `antithetic` averages the fine value over a path and its reversal (Giles and Szpruch, 2014).

    Each payoff is taken less the `controls`, if there are any. `forms` are integrands with the same means as the two
    payoffs, to take in their place.
    """

    def __init__(
        self,
        fine: Problem,
        coarse: Problem,
        antithetic: bool = False,
        controls: LimitControls | None = None,
        forms: tuple[Integrand, Integrand] | None = None,
    ) -> None:
        self.problem, coupling = fine, Coupling(fine, coarse)
        interpolated = coupling.is_by_sums and not forms and interpolation.applies_to(fine)
        upper, lower = (
            [(1.0, form), *(controls.on(each) if controls else [])]
            for each, form in zip((fine, coarse), forms or (fine, coarse), strict=True)
        )
        terms: list[tuple[float, Integrand]] = upper
        if antithetic and coupling.is_by_sums and not interpolated:
            value = Combination(upper)
            terms = [(0.5, value), (0.5, composed(fine, value, coupling.reversed_normals))]
        if interpolated:
            terms.append((-1.0, _Pinned(coupling)))
            del lower[0]
        if lower:
            terms.append((-1.0, composed(fine, Combination(lower), coupling.coarse_normals)))
        super().__init__(terms)

"""A sensitivity as an integrand: a weighted sum of bumped problems on the same normals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from daskmc.contracts.graph import Op
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.engine.integrands import Combination, Integrand
from daskmc.engine.problem import Problem
from daskmc.pricing.greeks import likelihood, stencils
from daskmc.pricing.greeks.inputs import TIME_KEYS, Input, drops_across_a_barrier
from daskmc.pricing.greeks.options import GreekOptions
from daskmc.pricing.greeks.quotes import QuoteInput
from daskmc.pricing.greeks.scales import Scales
from daskmc.pricing.greeks.stencils import Stencil

# Bumps, as shares of an input's scale. The first two make a difference the derivative itself, to seven digits.
_PATHWISE_BUMP, _LIKELIHOOD_BUMP, _SMOOTH_BUMP = 4e-7, 3e-4, 0.005
# For a million paths, by how many derivatives are taken beyond those that the payoff has.
_WIDE_BUMPS = {1: 0.12, 2: 0.3}
_WIDEST_BUMP = 0.45
# The variance of a likelihood ratio grows with the steps. Past this many, a wide bump does better.
_MOST_STEPS_FOR_A_RATIO = 4

# An integrand whose mean is a problem's price, and controls that move with the problem.
Leg = tuple[Integrand, Sequence[Integrand]]
Form = Callable[[Problem], Leg | None]


@dataclass(frozen=True)
class Difference:
    """A weighted sum of bumped payoffs, and the same sums of their controls."""

    payoff: Integrand
    controls: Sequence[Integrand] = ()

    @classmethod
    def of(cls, weights: Array, legs: Sequence[Leg], size: float) -> "Difference":
        payoffs, companions = zip(*legs, strict=True)
        alike = len(set(map(len, companions))) == 1
        controls = [_sum(weights, each, size) for each in zip(*companions, strict=True)] if alike else []
        # A tiny bump magnifies the quadrature error of a control's mean past any use.
        return cls(_sum(weights, payoffs, size), [each for each in controls if each.mean_error <= 1e-7 * size])


@dataclass(frozen=True)
class Sensitivity:
    wanted: Input
    estimator: str
    difference: Difference
    correction: Difference | None = None  # the part of the difference that extrapolation added
    stencil: Stencil | None = None
    scale: float = 1.0


def paths_are_continuous(problem: Problem, key: str) -> bool:
    continuous_in = problem.model.offers.continuous_in
    return bool(continuous_in and continuous_in(key))


def check_estimator(problem: Problem, estimator: str) -> None:
    if estimator == "pathwise" and (problem.product.needs_policy or not problem.continuous):
        reason = f"would miss the jumps of a {problem.product.kind} payoff; use auto or finite_difference"
        raise InputError(reason, "greeks.estimator", estimator)
    if estimator == "likelihood_ratio" and not likelihood.has_density(problem):
        reason = "needs exact lognormal steps with a density; use auto or finite_difference"
        raise InputError(reason, "greeks.estimator", estimator)


@dataclass(frozen=True)
class Builder:
    """Picks a sound estimator for each input. `smooth` is tried before `plain`."""

    scales: Scales
    options: GreekOptions
    paths: int
    unit: int  # the paths that a sampler spreads out together
    plain: Form
    smooth: Form | None = None
    smooth_is_continuous: bool = False
    _of_keys: dict[Input, Sensitivity] = field(default_factory=dict, init=False)

    @property
    def problem(self) -> Problem:
        return self.scales.problem

    def __call__(self, wanted: Input) -> Sensitivity:
        if wanted.key in TIME_KEYS and not self.problem.product.last_time:
            return Sensitivity(wanted, "expired", Difference(Combination([(0.0, self.problem)])))
        if isinstance(wanted, QuoteInput) and {each.size for each in wanted.pulls.values()} == {1}:
            return self._through_the_keys(wanted)
        refusal: InputError | None = None
        for estimator, form, stencil in self._candidates(wanted):
            try:
                if found := self._build(wanted, estimator, form, stencil):
                    return found
            except InputError as error:
                refusal = error
        raise InputError(f"{wanted.name} has no room for a bump: {refusal}", "greeks")

    def _through_the_keys(self, wanted: QuoteInput) -> Sensitivity:
        """Where a fit has only a few numbers, all the quotes share their bumps."""
        keys = [Input("", key, wanted.asset, is_parameter=True) for key in wanted.pulls]
        self._of_keys.update({key: self(key) for key in keys if key not in self._of_keys})
        own, pulls = [self._of_keys[key] for key in keys], np.hstack(list(wanted.pulls.values()))
        size = self.problem.scale / (scale := self.scales(wanted))
        if not pulls.any():
            return Sensitivity(wanted, own[0].estimator, Difference(Combination([(0.0, self.problem)])))
        difference = Difference(_sum(pulls, [each.difference.payoff for each in own], size))
        added = [(pull, each.correction.payoff) for pull, each in zip(pulls, own, strict=True) if each.correction]
        widest = max(own, key=lambda each: abs(each.stencil.step) / each.scale if each.stencil else 0.0)
        stencil = widest.stencil and replace(widest.stencil, step=widest.stencil.step / widest.scale * scale)
        correction = Difference(Combination(added)) if added else None
        return Sensitivity(wanted, widest.estimator, difference, correction, stencil, scale)

    def _candidates(self, wanted: Input) -> Iterator[tuple[str, Form, Stencil]]:
        """In order of preference."""
        asked, scale = self.options.estimator.replace("adjoint", "auto"), self.scales(wanted)
        steady = all(paths_are_continuous(self.problem, each.key) for each in (wanted, wanted.other or wanted))
        continuous = steady and self.problem.continuous and not drops_across_a_barrier(self.problem)
        pathwise = list(stencils.tiny(_PATHWISE_BUMP * scale, centred=False))
        wide = list(stencils.wide(self.wide_bump(wanted, continuous) * scale))
        if self.smooth:
            narrow = pathwise if wanted.order == 1 else list(stencils.wide(_SMOOTH_BUMP * scale))
            yield from (
                ("conditional", self.smooth, each)
                for each in (narrow if steady and self.smooth_is_continuous else wide)
            )
        if asked in ("auto", "pathwise") and continuous and wanted.order == 1:
            yield from (("pathwise", self.plain, each) for each in pathwise)
        suits = asked == "auto" and not continuous and self.problem.grid.steps <= _MOST_STEPS_FOR_A_RATIO
        if (suits or asked == "likelihood_ratio") and likelihood.applies(self.problem, wanted):
            step = _LIKELIHOOD_BUMP * scale * likelihood.sharpness(self.problem)
            yield from (("likelihood_ratio", self._reweighted, each) for each in stencils.tiny(step, centred=True))
        yield from (("finite_difference", self.plain, each) for each in wide)

    def wide_bump(self, wanted: Input, continuous: bool) -> float:
        """What is left of the bias falls as its fourth power, and the noise grows as it shrinks."""
        # Delta takes gamma's bump, so that the two share their paths.
        # At an exercise frontier, the martingale control leaves next to no jump.
        is_second = wanted.key == "spot" or wanted.order == 2
        lacking = 2 if is_second and not continuous and not self.problem.sheet.nodes(Op.DECISION) else 1
        # Points spread evenly along a single normal are worth about the square of their number.
        worth = self.paths * (self.unit if self.problem.dim == 1 else 1)
        return min(_WIDE_BUMPS[lacking] * (1e6 / worth) ** 0.1 * self.options.bump, _WIDEST_BUMP)

    def _reweighted(self, moved: Problem) -> Leg | None:
        if not likelihood.has_density(moved):
            return None
        return likelihood.Reweighted(self.problem, moved), [likelihood.Reweighted(self.problem, moved, bare=True)]

    def _build(self, wanted: Input, estimator: str, form: Form, stencil: Stencil) -> Sensitivity | None:
        factors, scale = np.array([wanted.sign]), self.scales(wanted)
        size = self.problem.scale / scale**wanted.order
        if other := wanted.other:
            # A mixed derivative is a quarter of the gap between the second derivatives along the two diagonals.
            ratio = self.scales(other) / scale
            factors, size = np.array([0.25, -0.25]) / ratio, size / ratio
            once = [(wanted.moved(self.problem, amount), amount * ratio) for amount in stencil.amounts]
            bumped = [other.moved(problem, side * amount) for side in (1, -1) for problem, amount in once]
        else:
            bumped = [wanted.moved(self.problem, amount) for amount in stencil.amounts]
        if estimator != "likelihood_ratio" and not other:
            shared = (wanted.on_same_paths(self.problem, amount) for amount in stencil.amounts)
            bumped = [cheaper or own for cheaper, own in zip(shared, bumped, strict=True)]
        legs = [leg for problem in bumped if (leg := form(problem))]
        if len(legs) < len(bumped):
            return None
        difference, correction = Difference.of(np.kron(factors, stencil.weights(wanted.order)), legs, size), None
        if stencil.coarse:
            correction = Difference.of(np.kron(factors, stencil.correction(wanted.order)), legs, size)
        return Sensitivity(wanted, estimator, difference, correction, stencil, scale)


def _sum(weights: Array, terms: Sequence[Integrand], size: float) -> Integrand:
    total = Combination((weight, term) for weight, term in zip(weights.tolist(), terms, strict=True) if weight)
    # The terms nearly cancel, so theirs is no guide to its size.
    total.scale = size
    return total

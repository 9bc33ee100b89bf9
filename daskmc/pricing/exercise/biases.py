"""A frozen policy with what it falls short of the true price by, made small enough for a tolerance."""

from dataclasses import dataclass, field, replace

from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.pricing.exercise import sample
from daskmc.pricing.exercise.continuous import Shortfall, fitting_steps, measure_shortfall
from daskmc.pricing.exercise.dual import Gap, measure_gap
from daskmc.pricing.exercise.martingales import Hedged
from daskmc.pricing.exercise.policy import freeze, frozen_product
from daskmc.pricing.exercise.steps import graded

# Of what a tolerance allows:
_DATES_SHARE = 0.35
_BIAS_SHARE = 0.7

# A learned hedge is worked out on every date of every inner path, so the dual bound can afford fewer dates with it.
_MOST_STEPS, _MOST_STEPS_WITH_A_HEDGE = 2048, 256
_FIRST_INNER_PATHS = 2**17
# Where the bound was asked for, and where it comes by default.
_INNER_PER_PATH, _FEW_INNER_PER_PATH = 8, 2
_MOST_WORK = 2**32  # of one dual bound under a tolerance, in normal draws
_MOST_EFFORT = 16


@dataclass(frozen=True)
class BiasBounds:
    frozen: Problem
    gap: Gap = field(default_factory=Gap)
    shortfall: Shortfall = field(default_factory=Shortfall)
    correction: float = 0.0  # how much of the shortfall is added to the price

    @property
    def policy_loss(self) -> Gap:
        """The gap, as it counts in a price that is extrapolated."""
        factor = 1 + self.shortfall.weight
        return replace(self.gap, mean=factor * self.gap.mean, stderr=factor * self.gap.stderr)

    @property
    def bias(self) -> float:
        return self.policy_loss.bias + self.shortfall.error + abs(self.shortfall.mean - self.correction)


def bound_biases(problem: Problem, frozen: Problem, run: Run, priced: Result | None = None) -> BiasBounds:
    """The biases of a policy as it is, at a cost in proportion to the run's. A result that is given gets corrected."""
    each = _INNER_PER_PATH if frozen_product(frozen).upper_bound or not priced else _FEW_INNER_PER_PATH
    gap = measure_gap(frozen, each * max(run.path_count, 2**14), run.stream.child("dual"), each < _INNER_PER_PATH)
    shortfall = measure_shortfall(problem, frozen, run, priced=priced)
    return BiasBounds(frozen, gap, shortfall, shortfall.mean if priced else 0.0)


def bound_biases_to_tolerance(problem: Problem, frozen: Problem, run: Run, share: float = 1.0) -> BiasBounds:
    """Take more dates, inner paths and training paths until the biases fit a share of it, or a cap is met."""
    wanted = share * run.tolerance(frozen_product(frozen).policy.value)
    if not wanted:
        return bound_biases(problem, frozen, run)
    allowed = _DATES_SHARE * wanted
    shortfall = measure_shortfall(problem, frozen, run, allowed / 2)
    most_steps = _MOST_STEPS if frozen_product(frozen).policy.hedge is None else _MOST_STEPS_WITH_A_HEDGE
    steps = Problem.of(problem.model, problem.product).grid.steps
    while shortfall.error > allowed and run.steps is None and steps < most_steps:
        steps = fitting_steps(min(steps * max(shortfall.error / allowed, 1.5), most_steps))
        finer = graded(Problem.of(problem.model, problem.product, steps))
        refrozen = freeze(finer, run)
        found = measure_shortfall(finer, refrozen, run, allowed / 2)
        # More dates also mean fewer training paths and more decisions to get wrong, which can outweigh them.
        if found.error >= shortfall.error:
            break
        problem, frozen, shortfall = finer, refrozen, found
    allowed = max(_BIAS_SHARE * wanted - shortfall.error, shortfall.error / 2) / (1 + shortfall.weight)
    return BiasBounds(*_narrowed(problem, frozen, allowed, run), shortfall, shortfall.mean)


def _narrowed(problem: Problem, frozen: Problem, allowed: float, run: Run) -> tuple[Problem, Gap]:
    most_paths = _MOST_WORK / (frozen.dim + Hedged(frozen.model, frozen.product, frozen.grid).work)
    paths, effort, attempt = _FIRST_INNER_PATHS, 1, 0
    while True:
        gap = measure_gap(frozen, paths, run.stream.child("dual", attempt))
        if gap.bias <= allowed:
            return frozen, gap
        # The inner noise's share is at least `noise`, and seldom over twice that.
        policy_loses = gap.mean - 2 * gap.noise - gap.stderr > allowed / 2
        # Inner and outer paths each grow as the root of the work.
        paths, growth = max(gap.paths, paths), min(gap.bias / allowed, 1e6) ** 2
        is_within_reach = paths * growth < 64 * most_paths
        if policy_loses and effort < _MOST_EFFORT and _can_train_more(frozen, 4 * effort):
            effort *= 4
            frozen = freeze(problem, run, effort)
        elif 2 * paths < most_paths and is_within_reach and gap.mean - 3 * (gap.noise + gap.stderr) < allowed:
            paths = int(min(paths * min(max(1.5 * growth, 3), 32), most_paths))
        else:
            return frozen, gap
        attempt += 1


def _can_train_more(frozen: Problem, effort: int) -> bool:
    product = frozen_product(frozen)
    more = sample.default_paths(frozen.model, product, len(product.policy.open), effort)
    return product.training_paths is None and more > product.policy.paths

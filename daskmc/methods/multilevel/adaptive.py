"""Giles's (2008) loop: allot paths by variance and cost, and add levels until the bias is small."""

import math

from daskmc.methods.multilevel.bias import Bias
from daskmc.methods.multilevel.goals import Goal
from daskmc.methods.multilevel.ladder import Ladder
from daskmc.methods.multilevel.level import Level, Order

# Aiming this far past the variance wanted saves rounds, and offsets the luck of stopping on a low estimate of it.
_MARGIN = 1.1
# In normal draws. The cap is some tens of CPU minutes; a run that cannot finish within it stops after a second or so.
_MOST_WORK, _WORK_BEFORE_GIVING_UP = 2.0**39, 2.0**28
# An error of this share of a payment is not worth more paths, while the price may be 0.
_NEGLIGIBLE = 1e-11
# The work up to which a level grows just to make its error bar sure.
_WORTH_A_DOUBT = 2.0**23
# A bias of this many standard errors takes less than a point from a 95% interval's coverage.
_HARMLESS = 0.25
# A finer grid waits until no level's noise in the bias is above this share of the bias allowed.
_NOISE_SHARE = 0.3


def reach(ladder: Ladder, goal: Goal) -> list[str]:
    """Grow a started ladder until it meets the goal, or return a warning of why it does not.

    One that is centred also adds levels while the bias is clearly a harm to the interval's coverage.
    """
    while True:
        total, bias, finer = ladder.total(), ladder.bias(), ladder.finer_problem()
        usual = goal.usual_bias(total.mean)
        stderr = math.sqrt(ladder.variance)
        if stderr <= goal.stderr_allowed(total, bias.size):
            off_centre = max(bias.least, bias.size - 2 * bias.noise) > max(_HARMLESS * total.stderr, usual / 100)
            if ladder.centred and off_centre and finer and ladder.deepen(finer):
                continue
            if ladder.grow([level.order_for(4) for level in ladder.doubted() if level.spent < _WORTH_A_DOUBT]):
                continue
            return []
        if finer and bias.least > usual and ladder.deepen(finer):
            continue

        growths = _growths(ladder, goal, can_deepen=finer is not None)
        if not growths:
            if finer and ladder.deepen(finer):
                continue
            return [_path_cap(ladder, goal) if finer else _grid_cap(ladder, goal, bias)]
        orders = [level.order_for(growths[level]) for level in ladder.levels if level in growths]
        spent = sum(level.spent for level in ladder.levels)
        aimless = goal.may_be_zero(total)
        if ladder.most_paths == math.inf and (aimless or max(spent, _work_for(growths)) > _MOST_WORK):
            if spent > _WORK_BEFORE_GIVING_UP or (aimless and total.stderr < _NEGLIGIBLE * ladder.problems[0].scale):
                return [_no_scale(goal) if aimless else _work_cap(goal)]
            orders = _within(orders, 1.5 * _WORK_BEFORE_GIVING_UP - spent)
        if not ladder.grow(orders):
            return [_work_cap(goal) if ladder.most_paths == math.inf else _path_cap(ladder, goal)]


def _growths(ladder: Ladder, goal: Goal, can_deepen: bool) -> dict[Level, float]:
    """By how much to divide each level's variance. It is empty when only a finer grid can help."""
    total, bias, priced = ladder.total(), ladder.bias(), ladder.priced
    usual, most = goal.usual_bias(total.mean), goal.most_bias(total.mean)
    noisy = {
        level: _MARGIN * _ratio(noise, _NOISE_SHARE * usual) ** 2
        for level, noise in bias.noises.items()
        if noise > _NOISE_SHARE * usual and bias.least <= most
    }
    is_final = not (can_deepen or noisy or bias.size > most)
    growths = _allot(priced, goal.stderr_allowed(total, bias.size if is_final else min(bias.size, usual)))
    if growths:
        return growths | {level: growth for level, growth in noisy.items() if level not in priced}
    # More paths on a priced level narrow the interval too, so the goal may be met long before the noise is gone.
    return {level: min(growth, 1.5) if level in priced else growth for level, growth in noisy.items()}


def work_left(ladder: Ladder, goal: Goal) -> float:
    """Roughly, in normal draws, and if it needs no finer grid."""
    return _work_for(_growths(ladder, goal, can_deepen=True))


def _work_for(growths: dict[Level, float]) -> float:
    return sum(level.paths * level.cost * growth ** (1 / level.rate) for level, growth in growths.items())


def spend(ladder: Ladder) -> None:
    """Allot the rest of a started ladder's paths."""
    for share in (0.25, 1.0):
        weights = [math.sqrt(level.variance * level.paths / level.cost) for level in ladder.levels]
        total = ladder.most_paths * share / (sum(weights) or math.inf)
        sizes = [(level, int(total * weight)) for level, weight in zip(ladder.levels, weights, strict=True)]
        orders = [level.order_for_size(size) for level, size in sizes if size > level.paths]
        ladder.grow(orders)


def orders_for_work(ladder: Ladder, work: float) -> list[Order]:
    """What to add under the levels' plans, for the least variance that about this much work in all can buy."""
    roots = {level: abs(weight) * math.sqrt(level.work_per_precision) for level, weight in ladder.priced.items()}
    while (total := sum(roots.values())) > 0:
        left = work - sum(level.spent for level in ladder.levels) + sum(level.paths * level.cost for level in roots)
        paths = {level: int(left * root / total / level.cost) - level.paths for level, root in roots.items()}
        if min(paths.values()) > 0:
            return [Order(level, count, afresh=False) for level, count in paths.items()]
        roots = {level: root for level, root in roots.items() if paths[level] > 0}
    return []


def _allot(weights: dict[Level, float], stderr: float) -> dict[Level, float]:
    """The growths that reach `stderr` for the least work: paths go as √(variance / cost), both per path.

    A level that already has more than its share leaves the others the variance that it does not need.
    """
    variances = {level: weight**2 * level.variance for level, weight in weights.items()}
    if math.sqrt(sum(variances.values())) <= stderr:
        return {}
    budget, levels = stderr**2 / _MARGIN, list(weights)
    while True:
        roots = {level: abs(weights[level]) * math.sqrt(level.work_per_precision) for level in levels}
        growths = {
            level: _ratio(variances[level] * sum(roots.values()), budget * root) for level, root in roots.items()
        }
        if all(growth > 1 for growth in growths.values()):
            return growths
        budget -= sum(variances[level] for level in levels if growths[level] <= 1)
        levels = [level for level in levels if growths[level] > 1]


def _ratio(top: float, bottom: float) -> float:
    return min(top / bottom, 1e100) if bottom > 0 else 1e100 if top else 0.0


def _within(orders: list[Order], work: float) -> list[Order]:
    share = work / sum(order.paths * order.level.cost for order in orders)
    return orders if share >= 1 else [order.scaled(share) for order in orders]


def _work_cap(goal: Goal) -> str:
    return f"{goal.name} was not reached: it would pass the default cap on work; give paths as a higher cap"


def _no_scale(goal: Goal) -> str:
    return f"{goal.name} was not reached: the price cannot be told from 0, so give tol as well"


def _path_cap(ladder: Ladder, goal: Goal) -> str:
    return f"{goal.name} was not reached: the cap of {ladder.most_paths:,} paths came first"


def _grid_cap(ladder: Ladder, goal: Goal, bias: Bias) -> str:
    steps = ladder.finest.grid.steps
    return (
        f"{goal.name} was not reached: the cap on steps or levels came first, "
        f"and leaves a bias of about {bias.size:.2g} at {steps:,} step{'s' * (steps != 1)}"
    )

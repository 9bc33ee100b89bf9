"""Giles's (2008) loop: allot paths by variance and cost, and add levels until the bias is small."""

import math

from daskmc.multilevel.goals import Goal
from daskmc.multilevel.ladder import Bias, Ladder

# Aiming this far past the variance wanted saves rounds, and offsets the luck of stopping on a low estimate of it.
_MARGIN = 1.1
# In normal draws. The cap is some tens of CPU minutes; a run that cannot finish within it stops after a second or so.
MOST_WORK, _WORK_BEFORE_GIVING_UP = 2.0**39, 2.0**28
# A bias of this many standard errors takes less than a point from a 95% interval's coverage.
_HARMLESS = 0.25


def reach(ladder: Ladder, goal: Goal, centred: bool = False) -> list[str]:
    """Grow a started ladder until it meets the goal, or return a warning of why it does not.

    With `centred`, it also adds levels while the bias is clearly a harm to the interval's coverage.
    """
    while True:
        total, bias, finer = ladder.total(), ladder.bias(), ladder.finer_problem()
        usual, most = goal.usual_bias(total.mean), goal.most_bias(total.mean)
        stderr = math.sqrt(sum(level.variance for level in ladder.priced))
        if stderr <= goal.stderr_allowed(total, bias.size):
            off_centre = bias.size - 2 * bias.noise > max(_HARMLESS * total.stderr, usual / 100)
            if centred and off_centre and finer and ladder.deepen(finer):
                continue
            return []
        if finer and bias.least > usual and ladder.deepen(finer):
            continue

        is_noisy = bias.noise > usual / 2.5 and bias.least <= most
        can_shrink = finer or is_noisy
        room_for_bias = min(bias.size, usual) if can_shrink or bias.size > most else bias.size
        wanted = goal.stderr_allowed(total, room_for_bias)
        if stderr > wanted:
            growths = _growths(ladder, wanted)
        elif is_noisy:
            growths = {len(ladder.levels) - 1: _ratio(bias.noise, usual / 3) ** 2}
        elif finer and ladder.deepen(finer):
            continue
        else:
            return [_path_cap(ladder, goal) if finer else _grid_cap(ladder, goal, bias)]
        if ladder.most_paths == math.inf and (warning := _beyond_reach(ladder, goal, growths)):
            return [warning]
        if not ladder.grow([ladder.levels[index].order_for(growth) for index, growth in growths.items()]):
            return [_path_cap(ladder, goal)]


def spend(ladder: Ladder) -> None:
    """Allot the rest of a started ladder's paths."""
    for share in (0.25, 1.0):
        weights = [math.sqrt(level.variance * level.paths / level.cost) for level in ladder.levels]
        total = ladder.most_paths * share / (sum(weights) or math.inf)
        sizes = [(level, int(total * weight)) for level, weight in zip(ladder.levels, weights, strict=True)]
        orders = [level.order_for_size(size) for level, size in sizes if size > level.paths]
        ladder.grow(orders)


def _growths(ladder: Ladder, stderr: float) -> dict[int, float]:
    """By how much to divide each level's variance, for the least work: paths go as √(variance / cost) per path.

    A level that already has more than its share leaves the others the variance that it does not need.
    """
    levels = dict(enumerate(ladder.priced))
    budget = stderr**2 / _MARGIN
    while True:
        roots = {index: math.sqrt(each.variance * each.paths * each.cost) for index, each in levels.items()}
        total = sum(roots.values())
        growths = {index: _ratio(levels[index].variance * total, budget * root) for index, root in roots.items()}
        ample = [index for index, growth in growths.items() if growth <= 1]
        if not ample:
            return growths
        budget -= sum(levels.pop(index).variance for index in ample)


def _ratio(top: float, bottom: float) -> float:
    return min(top / bottom, 1e100) if bottom > 0 else 1e100 if top else 0.0


def _beyond_reach(ladder: Ladder, goal: Goal, growths: dict[int, float]) -> str:
    spent = sum(level.spent for level in ladder.levels)
    levels = [(ladder.levels[index], growth) for index, growth in growths.items()]
    needed = sum(level.paths * level.cost * growth ** (1 / level.rate) for level, growth in levels)
    if spent < _WORK_BEFORE_GIVING_UP or spent + needed < MOST_WORK:
        return ""
    return f"{goal.name} was not reached: it needs more work than the default cap allows; give paths as a higher cap"


def _path_cap(ladder: Ladder, goal: Goal) -> str:
    return f"{goal.name} was not reached: the cap of {ladder.most_paths:,} paths came first"


def _grid_cap(ladder: Ladder, goal: Goal, bias: Bias) -> str:
    steps = ladder.priced[-1].problem.grid.steps
    return (
        f"{goal.name} was not reached: the cap on steps or levels came first, "
        f"and leaves a bias of about {bias.size:.2g} at {steps:,} step{'s' * (steps != 1)}"
    )

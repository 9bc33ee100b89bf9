"""A run that chooses its own paths and steps.

The method prices one grid. Where that has a bias, cheap corrections from coupled finer grids remove it and measure
what is left.
"""

import math
from functools import partial

from daskmc.errors import InputError
from daskmc.methods.base import Averaging
from daskmc.methods.mc import MC, Sampling
from daskmc.multilevel import adaptive, grids
from daskmc.multilevel.coupling import Difference
from daskmc.multilevel.goals import Tolerance
from daskmc.multilevel.ladder import MAX_LEVELS, Ladder
from daskmc.multilevel.level import Level, Order
from daskmc.multilevel.limit_controls import LimitControls
from daskmc.multilevel.report import result_of
from daskmc.problem import Problem
from daskmc.result import Result
from daskmc.run import Run

# The bias that is left is then a third of the last correction, and so is the noise in that.
_REFINEMENT = 4


def price_to_tolerance(method: Averaging, problem: Problem, run: Run) -> Result:
    problems = _problems(method, problem, run)
    is_fixed = run.steps is not None or len(problems) == 1
    ladder = Ladder(
        problems,
        partial(_level, method, run),
        refinement=_REFINEMENT,
        most_levels=0 if is_fixed else MAX_LEVELS,
        probe=is_fixed and len(problems) > 1,
        most_paths=run.paths or math.inf,
        chunk_size=run.chunk_size,
    )
    ladder.start(together=False)
    warnings = adaptive.reach(ladder, Tolerance(run))
    if problem.has_step_bias and len(problems) == 1:
        warnings.append("the tolerance leaves out the time-step bias, since no finer grid is allowed to measure it")
    return result_of(ladder, run, warnings, table=len(ladder.priced) > 1)


def _problems(method: Averaging, problem: Problem, run: Run) -> list[Problem]:
    """The grids to start on: the default one, one finer, and one coarser where the dates and the method allow."""
    if not problem.has_step_bias:
        return [problem]
    problems = [problem]
    if run.steps is None:
        coarser = grids.on_dates(problem, math.ceil(problem.grid.steps / _REFINEMENT))
        finer = grids.refined(coarser, _REFINEMENT)
        if finer and 2 * coarser.grid.steps <= problem.grid.steps and _accepts(method, coarser, run):
            problems = [coarser, finer]
    finest = grids.refined(problems[-1], _REFINEMENT) or grids.refined(problems[-1], 2)
    return [*problems, finest] if finest else problems


def _level(
    method: Averaging, run: Run, index: int, fine: Problem, coarse: Problem | None, controls: LimitControls | None
) -> Order:
    stream = run.stream.child("level", index)
    if coarse is None:
        return Order(Level(fine, fine, method, stream), _first_paths(fine, 2**21, 2048, 2**14))
    level = Level(fine, Difference(fine, coarse, True, controls), _for_corrections(method, fine, run), stream)
    return Order(level, _first_paths(fine, 2**19, 256, 4096))


def _for_corrections(method: Averaging, fine: Problem, run: Run) -> Averaging:
    """A correction is mostly noise from within the steps, which no control follows. But it is as rare as the payoff."""
    if not isinstance(method, Sampling):
        return method
    shifted = MC(sampler=method.sampler)
    return shifted if method.sampler.type == "importance" and _accepts(shifted, fine, run) else MC()


def _accepts(method: Averaging, problem: Problem, run: Run) -> bool:
    try:
        method.check(problem, run)
    except InputError:
        return False
    return True


def _first_paths(problem: Problem, work: int, fewest: int, most: int) -> int:
    return min(max(int(work / (problem.dim + problem.work)), fewest), most)

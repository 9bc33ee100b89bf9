"""A run that chooses its own paths and steps.

The method prices one grid. Where that has a bias, cheap corrections from coupled finer grids remove it and measure
what is left; or, if that is cheaper, the method prices several grids and the finest is kept.
"""

import math
from functools import partial

from daskmc.core.errors import InputError
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging
from daskmc.methods.mc import MC
from daskmc.methods.multilevel import adaptive, grids
from daskmc.methods.multilevel.differences import Difference
from daskmc.methods.multilevel.goals import Tolerance
from daskmc.methods.multilevel.ladder import MAX_LEVELS, Ladder, LevelMaker
from daskmc.methods.multilevel.level import Level, Order
from daskmc.methods.multilevel.limit_controls import LimitControls
from daskmc.methods.multilevel.report import result_of

# The bias that is left is then a third of the last correction, and so is the noise in that.
_REFINEMENT = 4
_WORTH_A_PILOT = 2**25  # normal draws


def price_to_tolerance(method: Averaging, problem: Problem, run: Run) -> Result:
    problems = _grids(method, problem, run)
    probe = run.steps is not None and problems[-1].grid.steps > problem.grid.steps
    ladder = _ladder(problems, partial(_coupled_level, method, run), run, probe)
    ladder.start(together=False)
    if len(problems) > 1 and not probe:
        ladder = _separate_if_cheaper(ladder, method, run)
    warnings = adaptive.reach(ladder, Tolerance(run))
    if problem.has_step_bias and len(problems) == 1:
        warnings.append("the tolerance leaves out the time-step bias, since no finer grid is allowed to measure it")
    return result_of(ladder, run, warnings, table=len(ladder.priced) > 1)


def _ladder(problems: list[Problem], make: LevelMaker, run: Run, probe: bool = False) -> Ladder:
    return Ladder(
        problems,
        make,
        refinement=_REFINEMENT,
        most_levels=MAX_LEVELS if run.steps is None and len(problems) > 1 else 0,
        probe=probe,
        most_paths=run.paths or math.inf,
        chunk_size=run.chunk_size,
    )


def _grids(method: Averaging, problem: Problem, run: Run) -> list[Problem]:
    """The grids to start on: three where the dates and the method allow, and otherwise this one and a finer one."""
    if not problem.has_step_bias:
        return [problem]
    problems = [problem]
    if run.steps is not None:
        below = grids.coarsenings(problem, _REFINEMENT, 1)[-3:]
        if len(below) == 3 and _is_much_coarser(below[0], below[1]) and _accepts(method, below[0], run):
            return below
    elif coarser := _coarser(method, problem, run):
        problems = [coarser, grids.refined(coarser, _REFINEMENT) or problem]
    finest = grids.refined(problems[-1], _REFINEMENT) or grids.refined(problems[-1], 2)
    return [*problems, finest] if finest else problems


def _coarser(method: Averaging, problem: Problem, run: Run) -> Problem | None:
    coarser = grids.on_dates(problem, math.ceil(problem.grid.steps / _REFINEMENT))
    return coarser if _is_much_coarser(coarser, problem) and _accepts(method, coarser, run) else None


def _is_much_coarser(coarse: Problem, fine: Problem) -> bool:
    return 2 * coarse.grid.steps <= fine.grid.steps


def _separate_if_cheaper(coupled: Ladder, method: Averaging, run: Run) -> Ladder:
    """A method can leave less variance in the price on a grid than coupling leaves in a correction.

    It is then better to price each grid by the method alone. Only a long run is worth the pilot that shows this.
    """
    goal, (base, correction) = Tolerance(run), coupled.levels[:2]
    work = adaptive.work_left(coupled, goal)
    is_promising = base.estimate.stderr**2 * base.paths < 2 * correction.variance * correction.paths
    if work < _WORTH_A_PILOT or not is_promising or not (alone := _without_limit_controls(method, coupled)):
        return coupled
    problems = coupled.problems
    if run.steps is None and len(problems) == 3 and (coarser := _coarser(alone, problems[0], run)):
        problems = [coarser, *problems[:2]]
    if not all(_accepts(alone, each, run) for each in problems):
        return coupled
    separate = _ladder(problems, partial(_separate_level, alone, run), run)
    separate.start(together=True)
    # It must win clearly, since a finer grid would make it start again.
    return separate if 3 * adaptive.work_left(separate, goal) < work else coupled


def _without_limit_controls(method: Averaging, coupled: Ladder) -> Averaging | None:
    """Their weights would differ from grid to grid, and so would hide or feign a bias."""
    if "limit_controls" in type(method).model_fields:
        return method.replace(limit_controls=False)
    return None if coupled.controls else method


def _coupled_level(
    method: Averaging, run: Run, index: int, fine: Problem, coarse: Problem | None, controls: LimitControls | None
) -> Order:
    stream = run.stream.child("level", index)
    if coarse is None:
        return Order(Level(fine, fine, method, stream), _first_paths(fine, 2**21, 2048, 2**14))
    # A correction is mostly noise from within the steps, which a sampler or a fit does little for.
    level = Level(fine, Difference(fine, coarse, True, controls), MC(), stream)
    return Order(level, _first_paths(fine, 2**19, 256, 4096))


def _separate_level(method: Averaging, run: Run, index: int, problem: Problem, *_: object) -> Order:
    level = Level(problem, problem, method, run.stream.child("grid", index))
    return Order(level, _first_paths(problem, 2**21, 2048, 2**14))


def _accepts(method: Averaging, problem: Problem, run: Run) -> bool:
    try:
        method.check(problem, run)
    except InputError:
        return False
    return True


def _first_paths(problem: Problem, work: int, fewest: int, most: int) -> int:
    return min(max(int(work / (problem.dim + problem.work)), fewest), most)

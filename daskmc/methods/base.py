"""What a method does."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from daskmc.engine import execute
from daskmc.engine.estimate import Estimate
from daskmc.engine.plans import Plan
from daskmc.integrands import Integrand
from daskmc.problem import Problem
from daskmc.result import Result
from daskmc.run import Run
from daskmc.spec import Choice
from daskmc.streams import Stream


class Method(Choice):
    family: ClassVar[str] = __package__

    def check(self, problem: Problem, run: Run) -> None:
        """Raise `InputError`, with what works instead, if it is unsound here. This does no real work."""

    @abstractmethod
    def price(self, problems: Sequence[Problem], run: Run) -> list[Result]:
        """Price problems of one dimension, sharing what work it can. Each result is as if priced alone."""


class Averaging(Method):
    """A method that can average any integrand over a given number of paths."""

    @abstractmethod
    def plan(self, integrands: Sequence[Integrand], paths: int, stream: Stream) -> list[Plan]:
        """Learn what it needs, and lay out a run of about `paths` for each of some integrands of one dimension.

        A plan does not depend on which other integrands came with it.
        """

    def estimate(
        self, integrands: Sequence[Integrand], paths: int, stream: Stream, chunk_size: int | None = None
    ) -> list[Estimate]:
        return execute.estimate(self.plan(integrands, paths, stream), chunk_size)

    def price(self, problems: Sequence[Problem], run: Run) -> list[Result]:
        if run.has_tolerance:
            from daskmc.methods.tolerance import price_to_tolerance

            return [price_to_tolerance(self, problem, run) for problem in problems]
        estimates = self.estimate(problems, run.path_count, run.stream, run.chunk_size)
        return [
            to_result(estimate, run, problem.grid.steps, None if problem.has_step_bias else 0.0)
            for problem, estimate in zip(problems, estimates, strict=True)
        ]


def to_result(estimate: Estimate, run: Run, steps: int, bias: float | None) -> Result:
    half_width = estimate.half_width(run.confidence)
    return Result(
        price=estimate.mean,
        stderr=estimate.stderr,
        ci_low=estimate.mean - half_width,
        ci_high=estimate.mean + half_width,
        confidence=run.confidence,
        bias=bias,
        paths=estimate.paths,
        variance_ratio=estimate.variance_ratio,
        method=estimate.method,
        steps=steps,
        seed=run.seed,
        warnings=list(estimate.warnings),
        details=dict(estimate.details),
    )

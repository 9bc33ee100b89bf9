"""What a method does."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from daskmc.core.spec import Choice
from daskmc.core.streams import Stream
from daskmc.engine import execute
from daskmc.engine.estimate import Estimate
from daskmc.engine.integrands import Integrand
from daskmc.engine.plans import Plan
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run


class Method(Choice):
    family: ClassVar[str] = __package__

    def check(self, problem: Problem, run: Run) -> None:
        """Raise `InputError`, with what works instead, if it is unsound here. This does no real work."""


class Sequential(Method):
    """A method that lays out its own grids and paths as it goes."""

    @abstractmethod
    def price(self, problem: Problem, run: Run) -> Result: ...


class Averaging(Method):
    """A method that can average any integrand over a given number of paths."""

    # Whether, left to choose the steps, it prices in the limit of ever shorter ones.
    extrapolates: ClassVar[bool] = False

    @abstractmethod
    def plan(self, integrands: Sequence[Integrand], paths: int, stream: Stream) -> list[Plan]:
        """Learn what it needs, and lay out a run of about `paths` for each of some integrands of one dimension.

        A plan does not depend on which other integrands came with it.
        """

    def estimate(
        self, integrands: Sequence[Integrand], paths: int, stream: Stream, chunk_size: int | None = None
    ) -> list[Estimate]:
        return execute.estimate(self.plan(integrands, paths, stream), chunk_size)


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

"""What a method asks the engine to average."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import PayoffError
from daskmc.engine.batch_means import batch_sums, is_recording
from daskmc.engine.draws import Draws
from daskmc.engine.integrands import Evaluator, Integrand
from daskmc.engine.tally import Payoffs, Tally


def not_finite(payoffs: Array) -> PayoffError:
    kind = "NaN" if np.isnan(payoffs).any() else "infinity"
    return PayoffError(f"the payoff reached {kind} on some paths; check the size of the model's inputs")


@dataclass(frozen=True)
class Estimand:
    """payoff − Σ coefficient × (control − its mean).

    With `refit`, the coefficients are only a first guess, and the final ones come from the run itself;
    "if_useful" drops the controls when they remove next to nothing.
    """

    payoff: Integrand
    controls: Sequence[Integrand] = ()
    coefficients: Sequence[float] = ()
    refit: Literal["no", "always", "if_useful"] = "no"
    usual: float = 0.0  # what most paths pay, where weighted paths seek out the others

    @property
    def integrands(self) -> list[Integrand]:
        return [self.payoff, *self.controls]

    def tally(self, evaluator: Evaluator, weights: Array | None, start: int, unit: int) -> Tally:
        """Its first variable is the controlled payoff; with `refit`, the centred controls follow."""
        payoff = evaluator.value(self.payoff)
        payoffs = Payoffs.of(payoff, weights, self.usual)
        if not np.isfinite([payoffs.lowest, payoffs.highest, payoffs.squares]).all():
            raise not_finite(payoff)
        residual = payoff if weights is None else weights * payoff
        columns = []
        for control, coefficient in zip(self.controls, self.coefficients, strict=True):
            values = evaluator.value(control)
            columns.append((values if weights is None else weights * values) - control.mean)
            residual = residual - coefficient * columns[-1]
        variables = residual[None] if self.refit == "no" else np.array([residual, *columns])
        tally = Tally.of(variables, start, unit, payoffs)
        return replace(tally, batches=batch_sums(variables, start, unit)) if is_recording() else tally


@dataclass(frozen=True)
class Part:
    """A range of paths, in whole units, and what to average over it. A fold is one."""

    start: int
    stop: int
    estimand: Estimand

    def with_estimand(self, estimand: Estimand) -> "Part":
        return Part(self.start, self.stop, estimand)


@dataclass
class Plan:
    """One estimate: parts that pool into it, and what the method has to say about them."""

    draws: Draws
    parts: list[Part]
    method: str = ""
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    # What ran, should the controls be dropped as useless.
    method_without_controls: str = ""
    # The payoff's variance per path, where the estimand is not the payoff itself.
    plain_variance: float | None = None
    # The size of an error that the sample cannot show. It joins the error bar.
    tail_error: float = 0.0
    # What the covariance of folds that train on each other may add to the variance, as a share of it.
    fold_covariance: float = 0.0

    @classmethod
    def whole(cls, draws: Draws, paths: int, estimand: Estimand, method: str = "") -> "Plan":
        return cls(draws, [Part(0, draws.whole_units(paths), estimand)], method)

    @classmethod
    def pilot(cls, draws: Draws, paths: int, estimand: Estimand) -> "Plan":
        """A run for learning: on paths that no estimate uses, each counted as if it were independent."""
        return cls.whole(draws.for_learning(), paths, estimand)

"""What a run is to reach, and how that is shared between bias and sampling error."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from daskmc.engine.estimate import Estimate
from daskmc.engine.run import Run

# Past this share of a tolerance, another level costs less than the paths that would make up for its bias.
_BIAS_SHARE = 0.3
_MOST_BIAS_SHARE = 0.8


class Goal(ABC):
    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def usual_bias(self, price: float) -> float:
        """The bias above which a finer grid is wanted."""

    @abstractmethod
    def most_bias(self, price: float) -> float:
        """The bias above which more paths are not worth running."""

    @abstractmethod
    def stderr_allowed(self, estimate: Estimate, bias: float) -> float:
        """Beside this bias. It is negative if the bias alone is too large."""

    def may_be_zero(self, estimate: Estimate) -> bool:
        """Whether the error that it allows cannot be told from none."""
        return False


@dataclass(frozen=True)
class Tolerance(Goal):
    """The interval's half-width plus the bias is at most the run's tolerance."""

    run: Run
    bias_counts: int = 1  # twice, if the interval includes it

    @property
    def name(self) -> str:
        return " or ".join(f"{key} = {value:g}" for key in ("tol", "rtol") if (value := getattr(self.run, key)))

    def usual_bias(self, price: float) -> float:
        return _BIAS_SHARE * self.run.tolerance(price) / self.bias_counts

    def most_bias(self, price: float) -> float:
        return _MOST_BIAS_SHARE * self.run.tolerance(price) / self.bias_counts

    def stderr_allowed(self, estimate: Estimate, bias: float) -> float:
        quantile = estimate.half_width(self.run.confidence) / estimate.stderr if estimate.stderr else 1.0
        return (self.run.tolerance(estimate.mean) - self.bias_counts * bias) / quantile

    def may_be_zero(self, estimate: Estimate) -> bool:
        return self.run.tol is None and abs(estimate.mean) < 3 * estimate.stderr


@dataclass(frozen=True)
class RootMeanSquare(Goal):
    """Giles's: the squared bias and the variance each have half of rmse²."""

    rmse: float

    @property
    def name(self) -> str:
        return f"rmse = {self.rmse:g}"

    def usual_bias(self, price: float) -> float:
        return self.rmse / math.sqrt(2)

    def most_bias(self, price: float) -> float:
        return self.usual_bias(price)

    def stderr_allowed(self, estimate: Estimate, bias: float) -> float:
        half = self.rmse / math.sqrt(2)
        return half if bias <= half else -1.0

"""What an estimator finds for one input."""

from dataclasses import dataclass

from daskmc.engine.estimate import Estimate


@dataclass(frozen=True)
class Measured:
    """A sensitivity's sampled mean, and the errors that it may have beside the sampling error."""

    estimate: Estimate
    bump_error: float
    estimator: str
    bias: float | None  # of the time steps

"""How much to simulate: a job's `run` table."""

from typing import Annotated

from pydantic import PlainValidator, StrictBool

from daskmc.core.fields import Fraction, OptionalPositive, optional, whole
from daskmc.core.limits import MAX_PATHS, MAX_STEPS
from daskmc.core.spec import Spec
from daskmc.core.streams import Stream

DEFAULT_PATHS = 2**17


class Run(Spec):
    """`paths`, or an accuracy: `tol` in money, or `rtol` as a share of the price.

    With both tolerances, meeting either is enough. With a tolerance, `paths` is a cap. `cash_flows` asks
    for what a price expects to be paid on each date.
    """

    paths: Annotated[int | None, PlainValidator(optional(whole(2, MAX_PATHS)))] = None
    tol: OptionalPositive = None
    rtol: OptionalPositive = None
    seed: Annotated[int, PlainValidator(whole(0, 2**64))] = 0
    steps: Annotated[int | None, PlainValidator(optional(whole(1, MAX_STEPS)))] = None
    chunk_size: Annotated[int | None, PlainValidator(optional(whole(1, MAX_PATHS)))] = None
    confidence: Fraction = 0.95
    cash_flows: StrictBool = False

    @property
    def has_tolerance(self) -> bool:
        return self.tol is not None or self.rtol is not None

    def tolerance(self, price: float) -> float:
        return max(self.tol or 0.0, (self.rtol or 0.0) * abs(price))

    @property
    def path_count(self) -> int:
        """The paths of a run that has no tolerance."""
        return self.paths or DEFAULT_PATHS

    @property
    def stream(self) -> Stream:
        return Stream(self.seed)

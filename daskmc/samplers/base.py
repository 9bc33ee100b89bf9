"""What a sampler promises: normals by path index, in independent units."""

from abc import ABC, abstractmethod
from typing import ClassVar

from daskmc.arrays import Array
from daskmc.integrands import Integrand
from daskmc.spec import Choice
from daskmc.streams import Stream


class Draws(ABC):
    """An endless sequence of normal vectors.

    Each run of `unit` paths is independent of the others, and its weighted mean is unbiased. Draws that compare
    equal are made once for all the integrands that use them.
    """

    dim: int
    unit: int = 1

    @abstractmethod
    def normals(self, start: int, count: int) -> tuple[Array, Array | None]:
        """The normals of a range of paths, as (dimension, path), and their weights if those are not all 1."""

    @abstractmethod
    def for_learning(self) -> "Draws":
        """Independent single paths from the same law, on a stream that no estimate uses."""

    def whole_units(self, paths: int) -> int:
        """A path count rounded up to whole units, and to the two that an error bar needs."""
        return max(-(-paths // self.unit), 2) * self.unit


class Sampler(Choice):
    family: ClassVar[str] = __package__

    @abstractmethod
    def draws(self, integrand: Integrand, paths: int, stream: Stream) -> Draws:
        """Draws for a run of about `paths`. What it learns, it learns on a child of `stream`."""

    def check(self, integrand: Integrand) -> None:
        """Raise `InputError` if it cannot serve this integrand."""

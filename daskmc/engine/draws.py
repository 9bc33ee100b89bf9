"""Normals by path index, in independent units."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream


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

    @property
    def source(self) -> Stream | None:
        """The stream that the draws come from, with its children, if it is known."""
        return None

    def whole_units(self, paths: int) -> int:
        """A path count rounded up to whole units, and to the two that an error bar needs."""
        return max(-(-paths // self.unit), 2) * self.unit


@dataclass(frozen=True)
class PseudoDraws(Draws):
    stream: Stream
    dim: int

    @property
    def source(self) -> Stream:
        return self.stream

    def normals(self, start: int, count: int) -> tuple[Array, Array | None]:
        return self.stream.normals(self.dim, start, count), None

    def for_learning(self) -> Draws:
        return PseudoDraws(self.stream.child("learning"), self.dim)

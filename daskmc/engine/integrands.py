"""Functions of a vector of standard normals, evaluated a cache-sized tile at a time."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.paths import Paths

# glibc maps large blocks afresh each time, until one this large has been freed. After that, tiles reuse memory.
np.empty(2**21)


def tile_width(dim: int) -> int:
    """Paths in a tile: enough to vectorise and to hide Python's overhead, few enough to stay in cache."""
    return 8 if dim > 2**16 else min(max(2 ** int(math.log2(2**17 / (dim + 3))), 32), 2**14)


def tile_ranges(dim: int, count: int) -> Iterator[tuple[int, int]]:
    """The starts and widths of the tiles of `count` paths."""
    width = tile_width(dim)
    return ((start, min(width, count - start)) for start in range(0, count, width))


class PathSource(Protocol):
    def __call__(self, z: Array) -> Paths: ...


class Tile:
    """Normals as (dimension, path), with the paths last made from them so that integrands can share those."""

    def __init__(self, z: Array) -> None:
        self.z = z
        self._last: tuple[PathSource, Paths] | None = None
        self._mapped: dict[Hashable, Tile] = {}

    def mapped(self, normals: Callable[[Array], Array]) -> "Tile":
        """The tile of other normals made from these, shared among the integrands whose functions are equal."""
        if normals not in self._mapped:
            self._mapped[normals] = Tile(normals(self.z))
        return self._mapped[normals]

    def paths(self, simulator: PathSource) -> Paths:
        if self._last is None or (self._last[0] is not simulator and self._last[0] != simulator):
            self._last = simulator, simulator(self.z)
        return self._last[1]


class Integrand:
    """A function f(Z) in two stages: a costly `read` of each tile, and a cheap `value` of many tiles' readings.

    Integrands with equal keys are read once. One whose `mean` is known is a control.
    """

    dim: int
    mean = math.nan
    mean_error = 0.0  # the size of a quadrature error in `mean`; it joins the error bar
    mean_is_sampled = False  # whether that error is random, and independent of every other control's
    certain = False  # known to be constant
    scale = 1.0  # the rough size of a value, for when every sampled one is 0

    @property
    def key(self) -> Hashable:
        return self

    @property
    def continuous(self) -> bool:
        """Whether it is known to have no jump."""
        problem = getattr(self, "problem", None)
        return problem is not None and problem.continuous

    @property
    def work(self) -> float:
        """The rough cost of a path, without its normals, in units of one normal draw."""
        return 0.1 * self.dim + 1

    @property
    def parts(self) -> Sequence[tuple[float, "Integrand"]]:
        return [(1.0, self)]

    def read(self, tile: Tile) -> Array:
        """Anything shaped (…, path)."""
        raise NotImplementedError

    def value(self, readings: Array) -> Array:
        return readings

    def __call__(self, z: Array) -> Array:
        """The values at normals of (dimension, path)."""
        return Evaluator([self]).on(z).value(self)


class Combination(Integrand):
    """A weighted sum of integrands on the same normals."""

    def __init__(self, terms: Iterable[tuple[float, Integrand]]) -> None:
        terms = list(terms)
        self._parts = [(outer * inner, part) for outer, term in terms for inner, part in term.parts]
        self.dim = max(term.dim for _, term in terms)
        self.mean = sum(weight * term.mean for weight, term in terms)
        self.mean_error = sum(abs(weight) * term.mean_error for weight, term in terms)
        self.certain = all(term.certain for _, term in terms)
        self.scale = max(abs(weight) * term.scale for weight, term in terms)

    @property
    def parts(self) -> Sequence[tuple[float, Integrand]]:
        return self._parts

    @property
    def continuous(self) -> bool:
        return all(part.continuous for _, part in self._parts)

    @property
    def work(self) -> float:
        return sum(part.work for _, part in self._parts)


class Evaluator:
    """Evaluates several integrands on the same tiles, reading only once what they share."""

    def __init__(self, integrands: Iterable[Integrand]) -> None:
        slots: dict[Hashable, int] = {}
        self._readers: list[Integrand] = []
        self._slot_of: dict[int, int] = {}
        for integrand in integrands:
            for _, part in integrand.parts:
                slot = self._slot_of[id(part)] = slots.setdefault(part.key, len(slots))
                if slot == len(self._readers):
                    self._readers.append(part)
        self._readings: list[Any] = []

    def read(self, tiles: Iterable[Array]) -> "Evaluator":
        """Take these tiles in place of the last ones."""
        with np.errstate(all="ignore"):
            by_tile = [[reader.read(tile) for reader in self._readers] for tile in map(Tile, tiles)]
        self._readings = [
            pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1) for pieces in zip(*by_tile, strict=True)
        ]
        return self

    def on(self, z: Array) -> "Evaluator":
        """Read normals of (dimension, path) of any width."""
        width = tile_width(len(z))
        starts = range(0, z.shape[1], width)
        return self.read(np.ascontiguousarray(z[:, at : at + width], dtype=float) for at in starts)

    def readings(self, part: Integrand) -> Array:
        return self._readings[self._slot_of[id(part)]]

    def value(self, integrand: Integrand) -> Array:
        total: Any = None
        with np.errstate(all="ignore"):
            for weight, part in integrand.parts:
                term = part.value(self.readings(part))
                term = term if weight == 1 else weight * term
                total = term if total is None else total + term
        return total

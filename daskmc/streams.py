"""Independent random streams, each named by a seed and a purpose."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskmc.arrays import Array
from daskmc.kernels import philox


@dataclass(frozen=True)
class Stream:
    """An endless table of random numbers: a row for each dimension and a column for each path.

    An entry depends on the seed, the purpose and its own position alone.
    """

    seed: int
    purpose: str = "price"

    def child(self, *names: str | int) -> "Stream":
        """A stream independent of this one, such as `child("level", 3)`."""
        return Stream(self.seed, "/".join([self.purpose, *map(str, names)]))

    def normals(self, rows: int, start: int, count: int) -> Array:
        return self._table(rows, start, count, normal=True)

    def uniforms(self, rows: int, start: int, count: int) -> Array:
        return self._table(rows, start, count, normal=False)

    def _table(self, rows: int, start: int, count: int, normal: bool) -> Array:
        out = np.empty((rows, count))
        philox.fill(*self._key, start, normal, out)
        return out

    @cached_property
    def _key(self) -> tuple[int, int]:
        digest = hashlib.sha256(f"{self.seed}/{self.purpose}".encode()).digest()
        return int.from_bytes(digest[:8], "little", signed=True), int.from_bytes(digest[8:12], "little")

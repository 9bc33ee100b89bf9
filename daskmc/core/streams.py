"""Independent random streams, each named by a seed and a purpose."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.kernels import philox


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
        philox.fill_normals(*self._key, start, out := np.empty((rows, count)))
        return out

    def uniforms(self, rows: int, start: int, count: int) -> Array:
        """They come from the same bits as this stream's normals, so use one or the other."""
        philox.fill_uniforms(*self._key, start, out := np.empty((rows, count)))
        return out

    @cached_property
    def _key(self) -> tuple[int, int]:
        digest = hashlib.sha256(f"{self.seed}/{self.purpose}".encode()).digest()
        return int.from_bytes(digest[:8], "little", signed=True), int.from_bytes(digest[8:12], "little")

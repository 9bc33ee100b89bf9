"""One of several commands that fill a store at once."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskmc.core.arrays import Indices
from daskmc.core.errors import InputError
from daskmc.jobs.sweeps.axes import MAX_CELLS

# Neighbours share work and a chunk, so cells are dealt in runs; costs drift along a sweep, so each shard gets several.
_LONGEST_RUN, _RUNS_EACH = 128, 8


@dataclass(frozen=True)
class Shard:
    number: int  # from 1
    count: int

    @classmethod
    def of(cls, given: Any, field: str = "shard") -> "Shard | None":
        """From "2/8" or (2, 8)."""
        if given is None or isinstance(given, Shard):
            return given
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]) <= MAX_CELLS:
            raise InputError(f"must be I/N, such as 2/8, with I from 1 to N and N at most {MAX_CELLS:,}", field, given)
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def cells(self, total: int) -> Indices:
        """They do not depend on what is done, so shards may start at any time."""
        runs = np.arange(total) // min(max(total // (self.count * _RUNS_EACH), 1), _LONGEST_RUN)
        # Each round of the deal starts one further on, or a shard might always get the same value of the last axis.
        return np.flatnonzero((runs + runs // self.count) % self.count == self.number - 1)

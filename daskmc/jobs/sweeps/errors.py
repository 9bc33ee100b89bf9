"""The error of a weighted sum of cells, whose own errors are related since they share random numbers."""

import base64
import zlib
from collections.abc import Iterable

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.engine.result import Result
from daskmc.jobs.job import JobSpec
from daskmc.methods.batch_means import DETAIL, MOST_BATCHES, error_of_sum

# Ends the name of the variable that has a figure's batches, as one text for each cell.
SUFFIX = "_batches"
_NO_FAMILY = -1


def batches_text(job: JobSpec, result: Result) -> str:
    """The cell's family, a colon, and then in base 64 the numbers of its `BatchErrors`, over its `stderr`."""
    found = result.details.get(DETAIL)
    if not (found and found.mean == result.price and result.stderr):
        return ""
    # Only under one sampler and one path count does a batch hold the same normals in every cell.
    family = zlib.crc32(repr((job.method.label, job.run.path_count, found.paths_each)).encode())
    shares = found.numbers / result.stderr
    return f"{family}:{base64.b64encode(shares.astype('<f4').tobytes()).decode()}"


class Errors:
    """Of some cells, from their standard errors and the texts of their batches, if the store has those."""

    def __init__(self, stderr: Array, texts: Iterable[str] | None) -> None:
        self.stderr, self._families = stderr, np.full(len(stderr), _NO_FAMILY)
        self._shares = np.zeros((len(stderr), 2 + MOST_BATCHES), np.float32)
        for cell, text in enumerate(() if texts is None else texts):
            if text:
                family, _, numbers = text.partition(":")
                decoded = np.frombuffer(base64.b64decode(numbers), "<f4")
                self._families[cell], self._shares[cell, : len(decoded)] = int(family), decoded

    def of_sum(self, cells: Indices, weights: Array) -> float:
        """What the batches cannot relate is added as if it all erred the same way, which is never too little."""
        scaled, families = weights * self.stderr[cells], self._families[cells]
        total = float(abs(scaled[families == _NO_FAMILY]).sum())
        for family in np.setdiff1d(families, [_NO_FAMILY]):
            inside = families == family
            total += error_of_sum(scaled[inside], np.ones(inside.sum()), self._shares[cells[inside]])
        return total

"""The error of a weighted sum of cells, whose own errors are related since they share random numbers."""

import base64
import zlib
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.engine.result import Result
from daskmc.jobs.job import JobSpec
from daskmc.methods.batch_means import DETAIL, MOST_BATCHES

# Ends the name of the variable that has a figure's batches, as one text for each cell.
SUFFIX = "_batches"


def batches_text(job: JobSpec, result: Result) -> str:
    """The cell's family, a colon, and then in base 64 its sampled error and its batches' errors, over its `stderr`."""
    found = result.details.get(DETAIL)
    if not (found and found.mean == result.price and result.stderr):
        return ""
    # Only under one sampler and one path count does a batch hold the same normals in every cell.
    family = zlib.crc32(repr((job.method.label, job.run.path_count, found.paths_each)).encode())
    shares = np.append(min(found.sampled, result.stderr), found.errors) / result.stderr
    return f"{family}:{base64.b64encode(shares.astype('<f4').tobytes()).decode()}"


@dataclass(frozen=True)
class Errors:
    """Of some cells. Those with no batches have the family −1."""

    stderr: Array
    families: Indices
    sampled: Array  # as a share of `stderr`, like the next
    batches: np.ndarray  # (cell, batch)

    @classmethod
    def of(cls, stderr: Array, texts: np.ndarray | None) -> "Errors":
        families, shares = np.full(len(stderr), -1), np.zeros((len(stderr), 1 + MOST_BATCHES), np.float32)
        for cell, text in enumerate(() if texts is None else texts):
            if text:
                family, _, numbers = text.partition(":")
                decoded = np.frombuffer(base64.b64decode(numbers), "<f4")
                families[cell], shares[cell, : len(decoded)] = int(family), decoded
        return cls(stderr, families, shares[:, 0].astype(float), shares[:, 1:])

    def of_sum(self, cells: Indices, weights: Array) -> float:
        """What the batches cannot relate is added as if it all erred the same way, which is never too little."""
        scaled, families = weights * self.stderr[cells], self.families[cells]
        parts = (self._of_family(cells[families == each], scaled[families == each]) for each in np.unique(families))
        return float(sum(parts))

    def _of_family(self, cells: Indices, scaled: Array) -> float:
        batches, sampled, sizes = self.batches[cells], self.sampled[cells], abs(scaled)
        together = float(np.linalg.norm(scaled @ batches))
        if apart := float(sizes @ np.linalg.norm(batches, axis=1)):
            # A cell's own error is known far better than its batches show it. That corrects the sum's as far as the
            # two move together: wholly for one cell, and not at all for a hedge.
            together *= float(sizes @ sampled / apart) ** ((together / apart) ** 2)
        return float(min(np.hypot(together, sizes @ np.sqrt(1 - sampled**2)), sizes.sum()))

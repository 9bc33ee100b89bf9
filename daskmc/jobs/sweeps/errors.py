"""The error of a weighted sum of cells, whose own errors are related since they share random numbers."""

import base64
from collections.abc import Iterable

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.engine.batch_means import Source, error_of_sum

# The standard errors that an interval spans where no cell says.
_USUAL_SPAN = 2.0


def batches_text(sources: Iterable[Source], signed_bias: float = 0.0) -> str:
    """The signed bias, and then each source as `stream:unit:size:shares`, with the shares in base 64."""
    texts = [
        f"{stream}:{unit}:{float(size)!r}:{base64.b64encode(shares.astype('<f4').tobytes()).decode()}"
        for stream, unit, size, shares in sources
    ]
    return " ".join([repr(float(signed_bias)), *texts])


def _source(text: str) -> Source:
    stream, unit, size, shares = text.split(":")
    return Source(int(stream), int(unit), float(size), np.frombuffer(base64.b64decode(shares), "<f4"))


class Errors:
    """Of some cells, from the texts of their batches, if the store has those.

    `spans` are the half-widths of their intervals, in standard errors.
    """

    def __init__(self, stderrs: Array, spans: Array, texts: Iterable[str] | None) -> None:
        self._stderrs, self._biases = stderrs, np.zeros(len(stderrs))
        self._sources: list[list[Source]] = [[]] * len(stderrs)
        for cell, text in enumerate(() if texts is None else texts):
            if text:
                bias, *sources = text.split()
                self._biases[cell], self._sources[cell] = float(bias), list(map(_source, sources))
        self._is_related = np.array([bool(each) for each in self._sources])
        self._half_widths = np.where(np.isfinite(spans), spans, _USUAL_SPAN) * stderrs - abs(self._biases)

    def of_sum(self, cells: Indices, weights: Array) -> tuple[float, float]:
        """Its standard error, and the half-width of its interval."""
        is_related = self._is_related[cells]
        related, own, others, sizes = cells[is_related], weights[is_related], cells[~is_related], abs(weights)
        stderr = error_of_sum(own, self._stderrs[related], [self._sources[cell] for cell in related.tolist()])
        span = abs(own) @ self._half_widths[related] / (abs(own) @ self._stderrs[related]) if stderr else 0.0
        half_width = span * stderr + abs(own @ self._biases[related]) + sizes[~is_related] @ self._half_widths[others]
        return stderr + sizes[~is_related] @ self._stderrs[others], half_width

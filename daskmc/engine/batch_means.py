"""Splits an estimate's error among batches of its paths, so that a sum of estimates can have a true error bar.

A stream's units are dealt to the batches in turn. Two estimates on one stream then have related errors within a batch,
however many paths each took, and independent errors in different batches. An estimate on several grids has a *source*
of error for each of its streams.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream

BATCHES = 128
# Keys of `details`, while recording: the `Source`s, and the signed bias that the interval includes.
SOURCES, SIGNED_BIAS = "error_sources", "signed_bias"
# Ends the name of the column of a sweep that has a figure's sources.
SUFFIX = "_batches"

_RECORDING = ContextVar("recording", default=False)


class Source(NamedTuple):
    """`shares` of its `size`: the error that the paths show, what a jump may hide, and each batch's part in the first.

    It has none if the sample is too thin to say how it is related to another.
    """

    stream: int
    unit: int
    size: float  # its standard error, times its weight in the estimate
    shares: np.ndarray


@contextmanager
def recording(wanted: bool = True) -> Iterator[None]:
    """Meanwhile, this thread's estimates have the same values as ever, and their `SOURCES` too."""
    token = _RECORDING.set(wanted)
    try:
        yield
    finally:
        _RECORDING.reset(token)


def is_recording() -> bool:
    return _RECORDING.get()


def batch_sums(values: Array, start: int, unit: int) -> Array:
    """From (variable, path) for the paths from `start` on: each batch's count of paths and sum of each variable."""
    count, first = values.shape[1], start // unit % BATCHES
    if unit > 1:
        edges = np.maximum(np.arange(-(start % unit), count, unit), 0)
        values = np.add.reduceat(values, edges, axis=1)
    last = first + values.shape[1]
    dealt = np.zeros((1 + len(values), -(-last // BATCHES) * BATCHES))
    dealt[0, first:last], dealt[1:, first:last] = np.diff(edges, append=count) if unit > 1 else 1.0, values
    return dealt.reshape(len(dealt), -1, BATCHES).sum(axis=1)


def source_of(stream: Stream, unit: int, stderr: float, shares: Iterable[float] = ()) -> Source:
    return Source(zlib.crc32(f"{stream.seed}/{stream.purpose}".encode()), unit, stderr, np.fromiter(shares, float))


def batch_errors(counts: Array, sums: Array) -> Array:
    """Each batch's part in the error of the mean. Their squares add up to about its variance."""
    used, paths = int(np.count_nonzero(counts)), counts.sum()
    errors = (sums - counts * sums.sum() / paths) / paths * math.sqrt(used / max(used - 1, 1))
    return errors[: np.flatnonzero(counts)[-1] + 1]


def error_of_sum(weights: Array, stderrs: Array, sources: Sequence[Sequence[Source]]) -> float:
    """Whatever the batches cannot relate is added as if it all erred the same way, which is never too little."""
    families: dict[int, dict[int, list[Source]]] = defaultdict(lambda: defaultdict(list))
    unrelated = unexplained = 0.0
    for weight, stderr, own in zip(weights.tolist(), stderrs.tolist(), sources, strict=True):
        explained = math.hypot(*(each.size for each in own))
        if not 0 < explained <= 1.001 * stderr:
            unrelated += abs(weight) * stderr
            continue
        unexplained += abs(weight) * stderr * math.sqrt(max(1 - (explained / stderr) ** 2 - 1e-12, 0.0))
        for each in own:
            families[each.stream][each.unit].append(Source(each.stream, each.unit, weight * each.size, each.shares))
    # Streams are independent. Within one, batches of units of different sizes do not hold the same normals.
    by_stream = (sum(map(_error_of_family, by_unit.values())) for by_unit in families.values())
    return min(unrelated + math.hypot(unexplained, *by_stream), float(abs(weights) @ stderrs))


def _error_of_family(family: Sequence[Source]) -> float:
    thin = sum(abs(each.size) for each in family if not len(each.shares))
    if not (family := [each for each in family if len(each.shares)]):
        return thin
    weights, shares = np.array([each.size for each in family]), np.zeros((len(family), 2 + BATCHES))
    for row, each in zip(shares, family, strict=True):
        row[: len(each.shares)] = each.shares
    sampled, jumps, errors = np.minimum(shares[:, 0], 1), shares[:, 1], shares[:, 2:]
    sizes, lengths = abs(weights), np.sqrt(np.einsum("ij,ij->i", errors, errors))
    together = float(np.linalg.norm(weights @ errors))
    if apart := float(sizes @ lengths):
        # An estimate's own error is known far better than its batches show it. That corrects the sum's as far as the
        # two move together: wholly for one estimate, and not at all for a hedge.
        together *= float(sizes @ sampled / apart) ** ((together / apart) ** 2)
    # The rest of an error is for the far tails, which may err all one way, or else together as the batches do.
    rest = weights * np.sqrt(1 - sampled**2)
    tails = max(abs(float(rest.sum())), float(np.linalg.norm(rest / np.where(lengths, lengths, 1) @ errors)))
    return thin + min(math.hypot(together, tails, (sizes * jumps).max()), float(sizes.sum()))

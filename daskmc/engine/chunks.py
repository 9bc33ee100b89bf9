"""Chunks of the path index, as Dask graphs."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.limits import MAX_CHUNKS

if TYPE_CHECKING:
    import dask.array as da

# About 50 ms of work, ten times what a task costs on a cluster.
_NORMALS_PER_CHUNK = 2**24
_USUAL_MOST_CHUNKS = 4096
_MERGED_AT_ONCE = 16


def default_chunk_size(dim: int, paths: int) -> int:
    return max(_NORMALS_PER_CHUNK // (dim + 3), 32, -(-paths // _USUAL_MOST_CHUNKS))


def check_chunk_size(chunk_size: int, paths: int) -> None:
    if paths > chunk_size * MAX_CHUNKS:
        reason = f"cuts {paths:,} paths into more than {MAX_CHUNKS:,} chunks"
        raise InputError(reason, "run.chunk_size", chunk_size)


def cut(start: int, stop: int, chunk_size: int) -> list[int]:
    """The edges of the fewest near-equal chunks, none larger than `chunk_size`, that fill a range."""
    chunks = -(-(stop - start) // chunk_size)
    return [start + (stop - start) * index // chunks for index in range(chunks + 1)]


@dataclass(frozen=True, eq=False)
class Opaque:
    """Hides a value from Dask, which would otherwise search it for keys and tasks, and hash its pickle.

    A user's class need not pickle the same way twice, which would stop a run on a cluster.
    """

    value: Any
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token


def _block(maker: Opaque, start: int, stop: int) -> Any:
    return maker.value(start, stop)


def _chunk_tasks(label: str, make: Callable[[int, int], Any], edges: Sequence[int], rank: int = 0) -> dict[Any, Any]:
    """First what the chunks share, once however many they are; then `make(start, stop)` for each."""
    name = f"{label}-{uuid.uuid4().hex}"
    tasks = {(name, index, *[0] * rank): (_block, f"job-{name}", *span) for index, span in enumerate(pairwise(edges))}
    return {f"job-{name}": Opaque(make), **tasks}


def path_array(
    label: str, make: Callable[[int, int], Array], edges: Sequence[int], shape: tuple[int, ...] = ()
) -> "da.Array":
    """A lazy array of doubles, as (path, *shape), whose chunk for each range of paths is `make(start, stop)`."""
    import dask.array as da

    graph = _chunk_tasks(label, make, edges, len(shape))
    chunks = (tuple(np.diff(edges).tolist()), *((size,) for size in shape))
    return da.Array(graph, list(graph)[-1][0], chunks, meta=np.empty((0,) * len(chunks)))


def merge(*groups: Sequence[Any]) -> list[Any]:
    """Lists of summaries, added place by place and in order."""
    return [reduce(add, column) for column in zip(*groups, strict=True)]


def merge_tree(leaves: Sequence[Any], merged: Callable[..., Any]) -> Any:
    """The root of a tree whose shape, and so whose rounding, depends on the number of leaves alone."""
    while len(leaves) > 1:
        leaves = [merged(*leaves[at : at + _MERGED_AT_ONCE]) for at in range(0, len(leaves), _MERGED_AT_ONCE)]
    return leaves[0]


class Reduction:
    """A Dask graph that summarises each range of paths as a list, and merges the lists into `root`."""

    def __init__(self, label: str, summarise: Callable[[int, int], list[Any]], edges: Sequence[int]) -> None:
        self.graph = _chunk_tasks(label, summarise, edges)
        self.sizes = dict(zip(list(self.graph)[1:], np.diff(edges).tolist(), strict=True))
        self._name = f"merge-{uuid.uuid4().hex}"
        self.root = merge_tree(list(self.sizes), self._merged)

    def _merged(self, *keys: Any) -> Any:
        self.graph[key := (self._name, len(self.graph))] = (merge, *keys)
        return key

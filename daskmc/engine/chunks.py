"""Chunks of the path index, as Dask graphs."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import chain, pairwise
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.errors import InputError
from daskmc.core.limits import MAX_CHUNKS
from daskmc.engine.scheduling import Opaque, task_count

if TYPE_CHECKING:
    import dask.array as da

# About 50 ms of work, ten times what a task costs on a cluster.
_NORMALS_PER_CHUNK = 2**24
_USUAL_MOST_CHUNKS = 2**16  # enough to share evenly among thousands of threads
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


def _block(maker: Opaque, start: int, stop: int) -> Any:
    return maker.value(start, stop)


def path_array(
    label: str, make: Callable[[int, int], Array], edges: Sequence[int], shape: tuple[int, ...] = ()
) -> "da.Array":
    """A lazy array of doubles, as (path, *shape), whose chunk for each range of paths is `make(start, stop)`."""
    import dask.array as da

    name, corner = f"{label}-{uuid.uuid4().hex}", [0] * len(shape)
    graph: dict[Any, Any] = {f"job-{name}": Opaque(make)}
    graph |= {(name, index, *corner): (_block, f"job-{name}", *span) for index, span in enumerate(pairwise(edges))}
    chunks = (tuple(np.diff(edges).tolist()), *((size,) for size in shape))
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks)))


def merge(*groups: Sequence[Any]) -> list[Any]:
    """Lists of summaries, added place by place and in order."""
    return [reduce(add, column) for column in zip(*groups, strict=True)]


def merge_tree(leaves: Sequence[Any], merged: Callable[..., Any]) -> Any:
    """The root of a tree whose shape, and so whose rounding, depends on the number of leaves alone."""
    while len(leaves) > 1:
        leaves = [merged(*leaves[at : at + _MERGED_AT_ONCE]) for at in range(0, len(leaves), _MERGED_AT_ONCE)]
    return leaves[0]


# Nodes of that tree, in order, each as its first chunk, the most chunks that a node of its level has, and its summary.
_Nodes = list[tuple[int, int, list[Any]]]


class Reduction:
    """A Dask graph that summarises each range of paths as a list, and merges the lists into `root`.

    A task takes a run of chunks, and merges only whole nodes of `merge_tree`'s tree. So the number of `tasks`, which
    by default suits the cluster, changes no bit of the answer.
    """

    def __init__(
        self, label: str, summarise: Callable[[int, int], list[Any]], edges: Sequence[int], tasks: int | None = None
    ) -> None:
        name, count, bounds = f"{label}-{uuid.uuid4().hex}", len(edges) - 1, np.array(edges)
        tasks = min(tasks or task_count(count), count)
        self.graph: dict[Any, Any] = {f"job-{name}": Opaque(summarise)}
        self.sizes = {}
        for index, (first, last) in enumerate(pairwise(count * at // tasks for at in range(tasks + 1))):
            self.graph[name, index] = (_summarise, f"job-{name}", count, first, bounds[first : last + 1])
            self.sizes[name, index] = edges[last] - edges[first]

        def joined(*keys: Any) -> Any:
            self.graph[key := (f"merge-{name}", len(self.graph))] = (_join, count, *keys)
            return key

        self.root = (f"total-{name}", 0)
        self.graph[self.root] = (_root_summary, merge_tree(list(self.sizes), joined))


def _summarise(summarise: Opaque, count: int, first: int, edges: Indices) -> _Nodes:
    spans = enumerate(pairwise(edges.tolist()), first)
    return _join(count, ((index, 1, summarise.value(*span)) for index, span in spans))


def _join(count: int, *runs: Iterable[tuple[int, int, list[Any]]]) -> _Nodes:
    """Nodes that follow each other in a tree of `count` chunks, with each whole family replaced by its parent."""
    nodes: _Nodes = []
    for node in chain(*runs):
        nodes.append(node)
        while (width := nodes[-1][1]) < count:
            start, span = nodes[-1][0], width * _MERGED_AT_ONCE
            parent, siblings = start - start % span, start % span // width + 1
            is_last = start + width >= min(parent + span, count)
            if not is_last or len(nodes) < siblings or nodes[-siblings][:2] != (parent, width):
                break
            nodes[-siblings:] = [(parent, span, merge(*(summary for *_, summary in nodes[-siblings:])))]
    return nodes


def _root_summary(nodes: _Nodes) -> list[Any]:
    [(_, _, summary)] = nodes
    return summary

"""The chunked Dask array over the path index."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np

from daskmc.core.errors import InputError
from daskmc.core.limits import MAX_CHUNKS

# About 50 ms of work, ten times what a task costs on a cluster.
_NORMALS_PER_CHUNK = 2**24
_USUAL_MOST_CHUNKS = 4096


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


def path_array(
    label: str, make: Callable[[int, int], Any], edges: Sequence[int], shape: tuple[int, ...] = ()
) -> da.Array:
    """A lazy array of (path, *shape) whose chunk for each range of paths is `make(start, stop)`."""
    name = f"{label}-{uuid.uuid4().hex}"
    # One copy of what the chunks share, however many they are.
    graph: dict[Any, Any] = {f"job-{name}": Opaque(make)}
    for index in range(len(edges) - 1):
        graph[(name, index, *[0] * len(shape))] = (_block, f"job-{name}", edges[index], edges[index + 1])
    chunks = (tuple(np.diff(edges).tolist()), *((size,) for size in shape))
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks)))

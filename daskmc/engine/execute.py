"""Runs plans: each chunk is reduced inside the task that made it, and the tallies merge in a fixed order."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from daskmc.core.arrays import Array
from daskmc.engine import batch_means, chunks, scheduling
from daskmc.engine.draws import Draws
from daskmc.engine.estimate import Estimate, summarise
from daskmc.engine.integrands import Evaluator, tile_width
from daskmc.engine.plans import Estimand, Plan
from daskmc.engine.tally import Tally


def estimate(plans: Sequence[Plan], chunk_size: int | None = None) -> list[Estimate]:
    return [summarise(plan, tally) for plan, tally in zip(plans, tallies(plans, chunk_size), strict=True)]


def tallies(plans: Sequence[Plan], chunk_size: int | None = None) -> list[Tally]:
    """Run all the plans at once. Parts with equal draws and ranges share their normals, and what else they can."""
    sharing: dict[tuple[Draws, int, int], list[Estimand]] = defaultdict(list)
    places = []
    for plan in plans:
        for part in plan.parts:
            span = plan.draws, part.start, part.stop
            places.append((span, len(sharing[span])))
            sharing[span].append(part.estimand)

    edges = {
        (draws, start, stop): chunks.cut(start, stop, chunk_size or chunks.default_chunk_size(draws.dim, stop - start))
        for draws, start, stop in sharing
    }
    count = sum(len(each) - 1 for each in edges.values())
    tasks = scheduling.task_count(count)
    with scheduling.named_job() as name:
        graph: dict[Any, Any] = {}
        sizes: dict[Any, int] = {}
        roots = []
        for span, estimands in sharing.items():
            share = max(tasks * (len(edges[span]) - 1) // count, 1)
            reduction = chunks.Reduction("price", _ChunkReducer(name, span[0], estimands), edges[span], share)
            graph.update(reduction.graph)
            sizes.update(reduction.sizes)
            roots.append(reduction.root)
        merged = dict(zip(sharing, scheduling.compute(graph, roots, sizes), strict=True))

    by_part = (merged[span][index] for span, index in places)
    return [reduce(add, [next(by_part) for _ in plan.parts]) for plan in plans]


@dataclass(frozen=True)
class _ChunkReducer:
    job_name: str
    draws: Draws
    estimands: Sequence[Estimand]
    in_batches: bool = field(default_factory=batch_means.is_recording)

    def __call__(self, start: int, stop: int) -> list[Tally]:
        with scheduling.in_task(self.job_name), batch_means.recording(self.in_batches):
            evaluator = Evaluator(each for estimand in self.estimands for each in estimand.integrands)
            spans = (
                [estimand.tally(evaluator, weights, first, self.draws.unit) for estimand in self.estimands]
                for first, weights in read_spans(self.draws, evaluator, start, stop)
            )
            return reduce(chunks.merge, spans)


def read_spans(draws: Draws, evaluator: Evaluator, start: int, stop: int) -> Iterator[tuple[int, Array | None]]:
    """Load the evaluator with one span of tiles after another, and yield each span's first path and weights."""
    width = tile_width(draws.dim)
    span = width * min(max(2**15 // width, 1), 128)
    weights: list[Any] = []

    def tiles(first: int, last: int) -> Iterator[Array]:
        # Tiles start at multiples of their width, which suits samplers that work in blocks.
        for at in range(first - first % width, last, width):
            scheduling.stop_if_abandoned()
            z, tile_weights = draws.normals(max(at, first), min(at + width, last) - max(at, first))
            weights.append(tile_weights)
            yield z

    for at in range(start - start % span, stop, span):
        weights.clear()
        evaluator.read(tiles(max(at, start), min(at + span, stop)))
        yield max(at, start), None if weights[0] is None else np.concatenate(weights)

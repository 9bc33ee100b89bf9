"""Sums of many slopes over a few batches of paths, whose scatter gives each its error.

A backward pass sums over a tile as it goes, so no path's own slopes are ever at hand. The batches are whole independent
units, and their edges depend on nothing but the plan.
"""

import math
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine import chunks, scheduling
from daskmc.engine.batch_means import BATCHES, SOURCES, is_recording, source_of
from daskmc.engine.draws import Draws
from daskmc.engine.estimate import HEAVY_TAIL, Estimate
from daskmc.engine.integrands import Evaluator, Integrand, tile_width
from daskmc.engine.moments import near_their_means
from daskmc.engine.plans import Plan, not_finite
from daskmc.engine.tally import Payoffs
from daskmc.pricing.greeks.adjoints.gradients import Backward

_BATCHES_PER_CONTROL = 12
# Up to this many paths, a batch costs more in calls than in arithmetic, so there are half as many.
_SHORT_RUN = 2**15
# A backward pass takes about this many times the work of a price.
_WORK = 3


@dataclass(frozen=True)
class Leg:
    """`rows` turn its coefficients' slopes into its part of each output. `normals` makes its own from the run's."""

    backward: Backward
    rows: sparse.csr_array
    normals: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Sums:
    """By batch, the sums of the outputs and then of the centred controls. `payoffs` are the first leg's values."""

    by_batch: dict[int, Array]
    payoffs: Payoffs

    def __add__(self, other: "Sums") -> "Sums":
        shared = {at: self.by_batch[at] + other.by_batch[at] for at in self.by_batch.keys() & other.by_batch.keys()}
        return Sums(self.by_batch | other.by_batch | shared, self.payoffs + other.payoffs)


@dataclass(frozen=True)
class Batches:
    """`means` is (batch, output), and `controls` is (batch, control)."""

    sizes: Array
    means: Array
    controls: Array
    payoffs: Payoffs
    source: Stream | None

    def estimates(self, mixing: sparse.csr_array) -> list[Estimate]:
        """Of some weighted sums of the outputs. All are regressed on the same controls, so their sums still add up."""
        count, paths, roots = len(self.sizes), int(self.sizes.sum()), np.sqrt(self.sizes / self.sizes.mean())[:, None]
        gaps = self.sizes @ self.controls / paths
        spreads = np.square(roots * (self.controls - gaps)).sum(axis=0)
        trusted = near_their_means(count, gaps, spreads)
        design = roots * np.column_stack([np.ones(count), self.controls[:, trusted] / np.sqrt(spreads[trusted])])
        # Row by row, so that no output's rounding depends on which others there are.
        solver, values = np.linalg.pinv(design, rcond=1e-8), np.ascontiguousarray(mixing @ (roots * self.means).T)
        fitted = np.einsum("ob,cb->oc", values, np.ascontiguousarray(solver))
        residuals, freedom = values - np.einsum("oc,bc->ob", fitted, design), count - design.shape[1]
        deviations = np.sqrt(np.square(residuals).mean(axis=1))
        scores = residuals / np.where(deviations > 0, deviations, 1.0)[:, None]
        stderrs, squares = deviations * math.sqrt(count / freedom * (solver[0] @ solver[0])), scores * scores
        columns = np.array([fitted[:, 0], stderrs, (squares * scores).mean(axis=1), (squares * squares).mean(axis=1)])
        found = [
            Estimate(mean, stderr, paths, count, freedom, 0.0, skewness, kurtosis, warnings=_doubts(kurtosis, count))
            for mean, stderr, skewness, kurtosis in columns.T.tolist()
        ]
        if is_recording() and self.source and count <= BATCHES:
            # A book relates two estimates only if they have the same batches, which this stands for.
            layout = -1 - zlib.crc32(self.sizes.tobytes())
            for each, own in zip(found, scores / math.sqrt(count), strict=True):
                each.details[SOURCES] = [source_of(self.source, layout, each.stderr, np.append([1.0, 0.0], own))]
        return found


def _doubts(kurtosis: float, count: int) -> tuple[str, ...]:
    """A kurtosis of half the count means that about two batches hold all the variance."""
    return (HEAVY_TAIL,) if kurtosis > max(count / 2, 20) else ()


def run(legs: Sequence[Leg], plan: Plan, chunk_size: int | None) -> Batches:
    """On the plan's draws and parts, with as many of its controls as the batches can fit."""
    edges, paths = _edges(plan), plan.parts[-1].stop - plan.parts[0].start
    most = max((len(edges) - 1) // _BATCHES_PER_CONTROL - 1, 0)
    parts = [(part.start, list(part.estimand.controls[:most])) for part in plan.parts]
    size = chunk_size or chunks.default_chunk_size(_WORK * len(legs) * (plan.draws.dim + 3), paths)
    with scheduling.named_job() as name:
        summer = _ChunkSummer(name, plan.draws, legs, edges, parts)
        reduction = chunks.Reduction("greeks", summer, chunks.cut(edges[0], edges[-1], size))
        [[sums]] = scheduling.compute(reduction.graph, [reduction.root], reduction.sizes)
    sizes, outputs = np.diff(edges).astype(float), legs[0].rows.shape[0]
    means = np.array([sums.by_batch[at] for at in range(len(sizes))]) / sizes[:, None]
    return Batches(sizes, means[:, :outputs], means[:, outputs:], sums.payoffs, plan.draws.source)


def _edges(plan: Plan) -> list[int]:
    """Where they can be, batches are whole tiles too."""
    unit, width, paths = plan.draws.unit, tile_width(plan.draws.dim), plan.parts[-1].stop - plan.parts[0].start
    grain = width if not width % unit and paths >= BATCHES * width else unit
    edges, wanted = [plan.parts[0].start], BATCHES if paths > _SHORT_RUN else BATCHES // 2
    for part in plan.parts:
        first, grains = -(-part.start // grain), (part.stop - part.start) // grain
        count = min(max(wanted * (part.stop - part.start) // paths, 1), grains)
        edges += [*(grain * (first + grains * at // count) for at in range(1, count)), part.stop]
    return sorted(set(edges))


@dataclass(frozen=True)
class _ChunkSummer:
    job_name: str
    draws: Draws
    legs: Sequence[Leg]
    edges: list[int]
    parts: Sequence[tuple[int, list[Integrand]]]  # the first path of each, and its controls

    def __call__(self, start: int, stop: int) -> list[Sums]:
        cuts = [start, *(edge for edge in self.edges if start < edge < stop), stop]
        with scheduling.in_task(self.job_name), np.errstate(all="ignore"):
            first, *rest = (self._within_a_batch(*span) for span in pairwise(cuts))
        return [sum(rest, first)]

    def _within_a_batch(self, start: int, stop: int) -> Sums:
        controls = next(each for first, each in reversed(self.parts) if first <= start)
        evaluator, centred = Evaluator(controls), np.zeros(len(controls))
        gradients, payoffs = [np.zeros(leg.backward.size) for leg in self.legs], None
        for z, given in self._tiles(start, stop):
            weights = np.ones(z.shape[1]) if given is None else given
            values, *_ = (
                leg.backward.add(leg.normals(z) if leg.normals else z, weights, gradient)
                for leg, gradient in zip(self.legs, gradients, strict=True)
            )
            if not np.isfinite(values).all():
                raise not_finite(values)
            payoffs = payoffs + Payoffs.of(values, given) if payoffs else Payoffs.of(values, given)
            if controls:
                evaluator.read([z])
                centred += [weights @ evaluator.value(each) - len(weights) * each.mean for each in controls]
        assert payoffs
        outputs = sum(leg.rows @ gradient for leg, gradient in zip(self.legs, gradients, strict=True))
        return Sums({bisect_right(self.edges, start) - 1: np.append(outputs, centred)}, payoffs)

    def _tiles(self, start: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        width = tile_width(self.draws.dim)
        for at in range(start - start % width, stop, width):
            scheduling.stop_if_abandoned()
            yield self.draws.normals(max(at, start), min(at + width, stop) - max(at, start))

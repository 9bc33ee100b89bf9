"""A holding's value on one date, regressed on paths that are real-world up to it and risk-neutral after.

Paths come in pairs with different pasts and the same future shocks. Most of the future's noise then cancels in a
pair's difference, which gives the value's shape; today's price, as a control, gives its level. Each past is also
run on with the mirror image of its future.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daskmc.core.arrays import Array, Mask
from daskmc.core.least_squares import solve_normal_equations
from daskmc.core.streams import Stream
from daskmc.engine.plans import not_finite
from daskmc.pricing.risk.book import Book
from daskmc.pricing.risk.holdings import Snapshot
from daskmc.pricing.risk.splines import Basis, Surface

GROUPS = 8
# What a single path counts for beside a pair's difference.
_SINGLE_WEIGHT = 0.05
_PAIRS_AT_ONCE = 4096
_RIDGE = 1e-9
# Counts of the paths that pay other than the usual amount: too few to trust a fit, and too few to see any shape.
_FEW_UNUSUAL, _NEXT_TO_NONE = 200, 20


class Sample(NamedTuple):
    variables: Array
    values: Array  # what it went on to pay, in the money of the date
    control: Array  # what it pays on the same normals with no real-world drift, less today's price
    is_open: Mask
    is_touched: Mask
    cash: Array  # all that it pays, before the date too


@dataclass(frozen=True, eq=False)
class Regression:
    """For paths that have not touched a barrier and those that have: each variant's surface, and the values' range.

    The variants are the fit itself, one in a richer basis, and one for each group of the training paths.
    """

    regimes: Sequence[tuple[Sequence[Surface], float, float] | None]
    is_doubtful: bool
    tail_value: float  # the part of today's price that is owed to paths which the sample all but lacks

    def __call__(self, snapshot: Snapshot, variants: int) -> Array:
        known, touched = snapshot.variables, ~snapshot.untouched
        values = np.zeros((variants, len(touched)))
        for inside, fitted in zip([~touched, touched], self.regimes, strict=True):
            # One that no training path met is too rare to matter, and borrows the other's fit.
            if inside.any() and (fitted := fitted or self.regimes[0] or self.regimes[1]):
                surfaces, low, high = fitted
                where = slice(None) if inside.all() else inside
                found = np.array([surface(known[:, where]) for surface in surfaces[:variants]])
                # A group's fit strays further than the whole one does, and is drawn in to match.
                found[2:] = found[0] + (found[2:] - found[0]) / np.sqrt(GROUPS)
                values[:, where] = np.clip(found, low, high)
        return values


def train(book: Book, prices: dict[int, float], row: int, paths: int, stream: Stream) -> dict[int, Regression]:
    """For each of the holdings whose prices are given, by its index."""
    paths = -(-paths // (2 * GROUPS)) * 2 * GROUPS
    by_tile = list(_samples(book, prices, row, paths, stream))
    fitted = {}
    for index, pieces in zip(prices, zip(*by_tile, strict=True), strict=True):
        sample = Sample(*(np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)))
        if not (np.isfinite(sample.values).all() and np.isfinite(sample.variables).all()):
            raise not_finite(np.append(sample.values, sample.variables))
        regimes = [sample.is_open & ~sample.is_touched, sample.is_open & sample.is_touched]
        fits = [_fit(sample, inside) if inside.any() else None for inside in regimes]
        fitted[index] = Regression(fits, *_rarity(sample, prices[index]))
    return fitted


def _rarity(sample: Sample, price: float) -> tuple[bool, float]:
    """Whether a few paths carry all of the value's shape, and how much of the price they may then miss."""
    beyond_usual = abs(float(np.median(sample.control)))
    if beyond_usual <= 1e-9 * abs(price) or not sample.is_open.any():
        return False, 0.0
    unusual = np.count_nonzero(sample.cash != np.median(sample.cash))
    return bool(unusual < _FEW_UNUSUAL), beyond_usual if unusual < _NEXT_TO_NONE else 0.0


def _samples(book: Book, prices: dict[int, float], row: int, paths: int, stream: Stream) -> Iterator[list[Sample]]:
    mixed, neutral, future = book.simulator(row), book.simulator(0), book.normals_after(row)
    for z in book.tiles(stream, 0, paths):
        z[future, 1::2] = z[future, ::2]
        mirrored = z.copy()
        mirrored[future] *= -1
        with np.errstate(all="ignore"):
            real = [(mixed(each), each) for each in (z, mirrored)]
            twins = real if mixed == neutral else [(neutral(each), each) for each in (z, mirrored)]
            samples = []
            for index, price in prices.items():
                one, mirror = (book.snapshots(index, (row,), *each)[row] for each in real)
                pair = (one, mirror) if twins is real else (book.snapshots(index, (row,), *each)[row] for each in twins)
                values, control = (
                    (one.future + mirror.future) / (2 * book.discounts[row]),
                    sum(each.cash for each in pair) / 2,
                )
                samples.append(
                    Sample(
                        one.variables,
                        values,
                        np.asarray(control) - price,
                        one.is_open,
                        ~one.untouched,
                        one.cash + mirror.cash,
                    )
                )
        yield samples


def _fit(sample: Sample, inside: Mask) -> tuple[list[Surface], float, float]:
    basis, size = Basis.of(sample.variables[:, inside]), len(inside) // GROUPS
    groups = [slice(at, at + size) for at in range(0, len(inside), size)]
    systems = np.array([_normal_equations(basis, sample, inside, group) for group in groups])
    ladder, total = basis.ladder(), systems.sum(axis=0)
    # Cross-validation judges the bulk, and its choice is too stiff in the tails, where risk lies.
    last = len(ladder) - 1
    rung = min(int(np.argmin([_held_out_error(systems, each) for each in ladder])) + 1, last)
    neighbour = ladder[min(rung + 2, last) if rung < last else last - 1]
    best = _solve(total, ladder[rung])
    variants = [
        (best, slice(None)),
        (_solve(total, neighbour), slice(None)),
        *((_solve(system, ladder[rung], best), group) for system, group in zip(systems, groups, strict=True)),
    ]
    surfaces, values = [_levelled(basis, *variant, sample, inside) for variant in variants], sample.values[inside]
    return surfaces, float(values.min()), float(values.max())


def _held_out_error(systems: Array, subspace: Array) -> float:
    """Of each group, under the fit to the others."""
    total = systems.sum(axis=0)
    residuals = [np.append(_solve(total - system, subspace), -1.0) for system in systems]
    return float(sum(each @ system @ each for each, system in zip(residuals, systems, strict=True)))


def _normal_equations(basis: Basis, sample: Sample, inside: Mask, span: slice) -> Array:
    """The products of the terms and, last, the values."""
    total: Array = np.zeros(())
    for at in range(span.start, span.stop, 2 * _PAIRS_AT_ONCE):
        block = slice(at, min(at + 2 * _PAIRS_AT_ONCE, span.stop))
        kept = inside[block]
        singles = np.vstack([basis.terms(sample.variables[:, block]), sample.values[block]]) * kept
        pairs = (singles[:, ::2] - singles[:, 1::2]) * (kept[::2] & kept[1::2])
        total = total + pairs @ pairs.T + _SINGLE_WEIGHT * (singles @ singles.T)
    return total


def _solve(system: Array, subspace: Array, prior: Array | None = None) -> Array:
    """What the sample leaves open, as when two variables are one, stays as in the prior."""
    start = np.zeros(len(subspace)) if prior is None else prior
    gram, unexplained = subspace.T @ system[:-1, :-1] @ subspace, system[:-1, -1] - system[:-1, :-1] @ start
    ridge = np.full(len(gram), _RIDGE * gram.diagonal().mean() + 1e-300)
    return start + subspace @ solve_normal_equations(gram, subspace.T @ unexplained, ridge)


def _levelled(basis: Basis, coefficients: Array, span: slice, sample: Sample, inside: Mask) -> Surface:
    """Shifted so that its mean error, estimated with the control, is 0."""
    kept, control = inside[span], sample.control[span]
    errors = kept * (sample.values[span] - basis.surface(coefficients)(sample.variables[:, span]))
    centred = control - control.mean()
    # A payoff that hardly varied in the sample owes its price to paths that the sample lacks.
    trusted = control.mean() ** 2 * len(control) < 36 * centred.var()
    slope = errors @ centred / (centred @ centred) if trusted else 0.0
    return basis.surface(coefficients, (errors.mean() - slope * control.mean()) / kept.mean() if kept.any() else 0.0)

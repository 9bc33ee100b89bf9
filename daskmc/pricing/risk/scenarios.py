"""Revalues a portfolio along real-world paths."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from daskmc.closed_forms.revaluation import Formula, formula_for
from daskmc.core.arrays import Array, Indices
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.integrands import tile_width
from daskmc.engine.plans import not_finite
from daskmc.engine.problem import Problem, Simulator
from daskmc.engine.quantiles import Figure
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging
from daskmc.pricing.risk import regression
from daskmc.pricing.risk.book import Book
from daskmc.pricing.risk.holdings import Holding, Snapshot
from daskmc.pricing.risk.options import Position
from daskmc.pricing.risk.regression import Regression

_FEWEST_PRICING_PATHS = 2**15
_MOST_TRAINED_TOGETHER = 32
_TILE_PATHS_PER_HOLDING, _MOST_IN_A_TILE = 128, 2**23


@dataclass(frozen=True, eq=False)
class Scenarios:
    book: Book
    simulator: Simulator
    horizon_row: int
    profile_rows: Indices
    today: Figure
    formulas: Mapping[int, Formula]  # by holding
    regressions: Mapping[int, Mapping[int, Regression]]  # by row, then by holding
    warnings: list[str]

    @classmethod
    def prepare(
        cls, book: Book, horizon: float, times: Array, method: Averaging, run: Run, training_paths: int
    ) -> "Scenarios":
        """Price the holdings today, and fit a regression on each date for those that have no formula."""
        found = {index: formula_for(book.model, each.product) for index, each in enumerate(book.holdings)}
        formulas = {index: formula for index, formula in found.items() if formula}
        prices = {index: _known_price(each, found[index]) for index, each in enumerate(book.holdings)}
        unknown = [index for index, price in prices.items() if price is None]
        parts = list(_parts(book, unknown, np.append(times, horizon), run.steps))
        figures, warnings = _sampled_prices(parts, method, run)
        figures |= {index: Figure(price, 0.0) for index, price in prices.items() if price is not None}
        value = sum(book.quantities[index] * figures[index].value for index in prices)
        stderr = math.hypot(*(book.quantities[index] * figures[index].stderr for index in prices))
        today = Figure(float(value + book.shares @ book.model.each("spot")), stderr)

        horizon_row, profile_rows = int(book.grid.rows(np.array(horizon))), book.grid.rows(times)
        fitted = _trained(book, parts, figures, sorted({horizon_row, *profile_rows.tolist()}), training_paths, run)
        warnings += [
            f"too few training paths show the risk of the {book.holdings[index].product.kind}, "
            "so the error bars are not to be trusted; raise risk.training_paths"
            for on_date in fitted.values()
            for index, each in on_date.items()
            if each.is_doubtful
        ]
        return cls(book, book.simulator(book.grid.steps), horizon_row, profile_rows, today, formulas, fitted, warnings)

    @property
    def tail_value(self) -> float:
        """The most value, on any date, that the regressions had too few paths to place."""
        by_date = (
            sum(abs(self.book.quantities[index]) * each.tail_value for index, each in on_date.items())
            for on_date in self.regressions.values()
        )
        return max(by_date, default=0.0)

    def outcomes(self, stream: Stream, start: int, stop: int, variants: int = 1) -> Array:
        """As (variant of the regressions, outcome, path): the loss, the average exposure, and each date's exposure."""
        with np.errstate(all="ignore"):
            found = np.concatenate([self._on(z, variants) for z in self._tiles(stream, start, stop)], axis=-1)
        if not (abs(found) < 1e150).all():
            raise not_finite(found)
        return found

    def sample(self, stream: Stream, start: int, stop: int) -> Array:
        return self.outcomes(stream, start, stop)[0]

    @property
    def tile_paths(self) -> int:
        """Python's work on a tile grows with the holdings, so the tiles of a large book outgrow the cache."""
        wanted = min(_TILE_PATHS_PER_HOLDING * len(self.book.holdings), _MOST_IN_A_TILE // self.book.dim, 2**14)
        return max(tile_width(self.book.dim), 2 ** int(math.log2(max(wanted, 1))))

    def _tiles(self, stream: Stream, start: int, stop: int) -> Iterator[Array]:
        for at in range(start, stop, self.tile_paths):
            scheduling.stop_if_abandoned()
            yield stream.normals(self.book.dim, at, min(self.tile_paths, stop - at))

    def _on(self, z: Array, variants: int) -> Array:
        book, paths = self.book, self.simulator(z)
        horizon, paid = self.horizon_row, np.zeros(z.shape[1])
        rows = tuple(sorted({horizon, *self.profile_rows.tolist()}))
        spots = {row: paths.spot(slice(row, row + 1))[0] for row in rows}
        values = {row: np.zeros((variants, 1)) + book.shares @ spots[row] for row in rows}
        for index, quantity in enumerate(book.quantities):
            snapshots = book.snapshots(index, rows, paths, z)
            for row, snapshot in snapshots.items():
                values[row] += quantity * self._value(index, snapshot, row, spots[row], variants)
            paid = paid + quantity * snapshots[horizon].paid
        # What has been paid by the horizon has earned the risk-free rate since.
        loss = self.today.value - values[horizon] - paid / book.discounts[horizon]
        exposures = np.maximum([values[row] for row in self.profile_rows.tolist()], 0.0)
        spans = np.diff(book.grid.times[self.profile_rows], prepend=0.0)
        return np.stack([loss, np.tensordot(spans / spans.sum(), exposures, 1), *exposures], axis=1)

    def _value(self, index: int, snapshot: Snapshot, row: int, spots: Array, variants: int) -> Array:
        """With what it pays on this very date, and without what it paid before."""
        due = snapshot.due / self.book.discounts[row]
        if row >= self.book.holdings[index].known_row:
            return due
        if formula := self.formulas.get(index):
            return formula(float(self.book.grid.times[row]), spots, snapshot.untouched)
        return due + np.where(snapshot.is_open, self.regressions[row][index](snapshot, variants), 0.0)


class _Part(NamedTuple):
    """Some of a book's holdings, as a book of their own. `indices` has the place of each there, by its place here."""

    book: Book
    indices: dict[int, int]


def _parts(book: Book, wanted: Sequence[int], dates: Array, steps: int | None) -> Iterator[_Part]:
    """A large book's grid has all its trades' dates, so work on it for each trade would grow as their square."""
    if len(book.holdings) <= _MOST_TRAINED_TOGETHER:
        yield _Part(book, {index: index for index in wanted})
        return
    for at in range(0, len(wanted), _MOST_TRAINED_TOGETHER):
        indices = dict(enumerate(wanted[at : at + _MOST_TRAINED_TOGETHER]))
        positions = [Position(product=book.holdings[index].product) for index in indices.values()]
        yield _Part(Book.of(book.model, positions, dates, book.drift, steps), indices)


def _known_price(holding: Holding, formula: Formula | None) -> float | None:
    if not holding.known_row:
        return float(holding.problem(np.zeros((holding.problem.dim, 1)))[0])
    return float(formula(0.0, holding.model.each("spot")[:, None], np.ones(1, bool))[0]) if formula else None


def _sampled_prices(parts: Sequence[_Part], method: Averaging, run: Run) -> tuple[dict[int, Figure], list[str]]:
    """Each on a stream of its own, so that their errors are independent."""
    prices, warnings, paths = {}, [], max(run.path_count, _FEWEST_PRICING_PATHS)
    for part in parts:
        for own, index in part.indices.items():
            holding = part.book.holdings[own]
            # A regression needs the price on its own grid only where the grid matters.
            problem = holding.problem if holding.problem.has_step_bias else Problem.of(holding.model, holding.product)
            [estimate] = method.estimate([problem], paths, run.stream.child("today", index), run.chunk_size)
            prices[index] = Figure(estimate.mean, estimate.stderr)
            warnings += [f"today's price of the {holding.product.kind}: {each}" for each in estimate.warnings]
    return prices, warnings


def _trained(
    book: Book, parts: Sequence[_Part], prices: Mapping[int, Figure], rows: Sequence[int], paths: int, run: Run
) -> dict[int, dict[int, Regression]]:
    tasks, places = [], []
    for row, (own_book, indices) in itertools.product(rows, parts):
        own_row = int(own_book.grid.rows(book.grid.times[row]))
        means = {own: prices[index].value for own, index in indices.items() if row < book.holdings[index].known_row}
        if means:
            tasks.append(
                partial(regression.train, own_book, means, own_row, paths, run.stream.child("revaluation", row))
            )
            places.append((row, indices))
    fitted: dict[int, dict[int, Regression]] = {}
    for (row, indices), found in zip(places, scheduling.run_tasks("revalue", tasks) if tasks else [], strict=True):
        fitted.setdefault(row, {}).update({indices[own]: each for own, each in found.items()})
    return fitted

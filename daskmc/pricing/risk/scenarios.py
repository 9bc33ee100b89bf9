"""Revalues a portfolio along real-world paths."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from daskmc.closed_forms.revaluation import Formula, formula_for
from daskmc.core.arrays import Array, Indices
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.plans import not_finite
from daskmc.engine.problem import Simulator
from daskmc.engine.quantiles import Figure
from daskmc.engine.run import Run
from daskmc.methods.base import Averaging
from daskmc.pricing.risk import regression
from daskmc.pricing.risk.book import Book
from daskmc.pricing.risk.holdings import Snapshot
from daskmc.pricing.risk.regression import Regression

_FEWEST_PRICING_PATHS = 2**15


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
        prices, warnings = _prices(book, formulas, method, run)
        value = sum(book.quantities[index] * price.value for index, price in prices.items())
        stderr = math.hypot(*(book.quantities[index] * price.stderr for index, price in prices.items()))
        today = Figure(float(value + book.shares @ book.model.each("spot")), stderr)

        horizon_row, profile_rows = int(book.grid.rows(np.array(horizon))), book.grid.rows(times)
        tasks = {}
        for row in sorted({horizon_row, *profile_rows.tolist()}):
            unknown = [index for index in prices if index not in formulas and row < book.holdings[index].known_row]
            if unknown:
                means, stream = {index: prices[index].value for index in unknown}, run.stream.child("revaluation", row)
                tasks[row] = partial(regression.train, book, means, row, training_paths, stream)
        fitted = dict(zip(tasks, scheduling.run_tasks("revalue", list(tasks.values())) if tasks else [], strict=True))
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
            found = np.concatenate([self._on(z, variants) for z in self.book.tiles(stream, start, stop)], axis=-1)
        if not (abs(found) < 1e150).all():
            raise not_finite(found)
        return found

    def sample(self, stream: Stream, start: int, stop: int) -> Array:
        return self.outcomes(stream, start, stop)[0]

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


def _prices(
    book: Book, formulas: Mapping[int, Formula], method: Averaging, run: Run
) -> tuple[dict[int, Figure], list[str]]:
    prices, warnings = {}, []
    for index, holding in enumerate(book.holdings):
        if not holding.known_row:
            prices[index] = Figure(float(holding.problem(np.zeros((holding.problem.dim, 1)))[0]), 0.0)
        elif index in formulas:
            prices[index] = Figure(
                float(formulas[index](0.0, book.model.each("spot")[:, None], np.ones(1, bool))[0]), 0.0
            )
        else:
            paths, stream = max(run.path_count, _FEWEST_PRICING_PATHS), run.stream.child("today", index)
            [estimate] = method.estimate([holding.problem], paths, stream, run.chunk_size)
            prices[index] = Figure(estimate.mean, estimate.stderr)
            warnings += [f"today's price of the {holding.product.kind}: {each}" for each in estimate.warnings]
    return prices, warnings

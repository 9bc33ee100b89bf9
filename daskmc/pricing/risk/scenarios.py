"""Revalues a portfolio along real-world paths."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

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
from daskmc.pricing.risk.formulas import Formula, formula_for
from daskmc.pricing.risk.holdings import Life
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
            f"too few training paths show the risk of the {book.holdings[index].product.type}, "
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
        lives, horizon = book.lives(paths, z), self.horizon_row
        values = {}
        for row in {horizon, *self.profile_rows.tolist()}:
            values[row] = np.zeros((variants, 1)) + book.shares @ paths.spot(slice(row, row + 1))[0]
            for index, life in enumerate(lives):
                values[row] += book.quantities[index] * self._value(index, life, row, variants)
        # What has been paid by the horizon has earned the risk-free rate since.
        paid = sum(
            held * life.cash * (life.end_rows < horizon) for held, life in zip(book.quantities, lives, strict=True)
        )
        loss = self.today.value - values[horizon] - paid / book.discounts[horizon]
        exposures = np.maximum([values[row] for row in self.profile_rows.tolist()], 0.0)
        spans = np.diff(book.grid.times[self.profile_rows], prepend=0.0)
        return np.stack([loss, np.tensordot(spans / spans.sum(), exposures, 1), *exposures], axis=1)

    def _value(self, index: int, life: Life, row: int, variants: int) -> Array:
        """With what it pays on this very date, and without what it paid before."""
        settled = life.cash * (row <= life.end_rows) / self.book.discounts[row]
        if row >= life.holding.known_row:
            return settled
        if formula := self.formulas.get(index):
            return formula(life, row)
        return np.where(life.is_open(row), self.regressions[row][index](life, row, variants), settled)


def _prices(
    book: Book, formulas: Mapping[int, Formula], method: Averaging, run: Run
) -> tuple[dict[int, Figure], list[str]]:
    z = np.zeros((book.dim, 8))
    prices, warnings = {}, []
    for index, life in enumerate(book.lives(book.simulator(0)(z), z)):
        if not life.holding.known_row:
            prices[index] = Figure(float(life.cash[0]), 0.0)
        elif index in formulas:
            prices[index] = Figure(float(formulas[index](life, 0)[0]), 0.0)
        else:
            paths, stream = max(run.path_count, _FEWEST_PRICING_PATHS), run.stream.child("today", index)
            [estimate] = method.estimate([life.holding.problem], paths, stream, run.chunk_size)
            prices[index] = Figure(estimate.mean, estimate.stderr)
            warnings += [f"today's price of the {life.holding.product.type}: {each}" for each in estimate.warnings]
    return prices, warnings

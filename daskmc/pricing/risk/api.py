"""Risk of a job, and as the columns of a sweep."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskmc.closed_forms.revaluation import formula_for
from daskmc.contracts.base import Product
from daskmc.contracts.graph import Op
from daskmc.contracts.standard import schedule_dates
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, warn
from daskmc.core.grid import SAME_TIME
from daskmc.engine import scheduling
from daskmc.engine.plots import check_plot_file
from daskmc.engine.problem import Problem
from daskmc.engine.run import DEFAULT_PATHS, Run
from daskmc.methods.base import Averaging
from daskmc.models.base import Model
from daskmc.pricing import prices
from daskmc.pricing.request import Request
from daskmc.pricing.risk import report
from daskmc.pricing.risk.book import Book
from daskmc.pricing.risk.measures import measure
from daskmc.pricing.risk.options import STOCK, Position, RiskOptions
from daskmc.pricing.risk.scenarios import Scenarios

_FEW_IN_THE_TAIL = 50
_COLUMNS = tuple(name + suffix for name in report.SINGLE[1:] for suffix in ("", "_stderr"))


def risk_of(job: Request, plot: Path | None = None) -> xr.Dataset:
    request = _Portfolio.of(job)
    if plot:
        check_plot_file(plot, "plot")
    dataset = request.compute()
    warn(dataset.attrs["warnings"])
    if plot:
        report.plot(dataset).savefig(plot, dpi=150)
    return dataset


def column_names(job: Request) -> list[str]:
    """Checks the job, without doing any of its work."""
    _Portfolio.of(job)
    return list(_COLUMNS)


def columns(job: Request) -> tuple[dict[str, float], list[str]]:
    """The figures, and their warnings."""
    dataset = _Portfolio.of(job).compute()
    return {name: float(dataset[name]) for name in _COLUMNS}, dataset.attrs["warnings"]


@dataclass(frozen=True)
class _Portfolio:
    model: Model
    positions: Sequence[Position]
    method: Any
    run: Run
    options: RiskOptions

    @classmethod
    def of(cls, job: Request) -> "_Portfolio":
        options = job.options("risk", RiskOptions)
        own = [Position(product=job.product, quantity=options.quantity)] if options.quantity else []
        for place, position in [*(("", each) for each in own), *enumerate(options.positions)]:
            try:
                check_position(position, job)
            except InputError as error:
                is_its_own = place != "" and error.field.startswith(("product", "asset"))
                raise (error.inside(f"risk.positions.{place}") if is_its_own else error) from None
        if not own and not options.positions:
            raise InputError("must not be empty, since nothing else is held", "risk.positions", [])
        request = cls(job.model, [*own, *options.positions], job.method, _without_tolerance(job.run), options)
        request.book(request.positions).check_drift()
        return request

    @property
    def products(self) -> list[Product]:
        return [each.product for each in self.positions if isinstance(each.product, Product)]

    @property
    def times(self) -> Array:
        """Those of the profile after today. A count of them runs to the last maturity."""
        end = max((product.last_time for product in self.products), default=0.0)
        count = self.options.times
        times = schedule_dates(count, end if end > 1e-9 else self.options.horizon) if isinstance(count, int) else count
        return np.array([each for each in times if each > SAME_TIME])

    def book(self, positions: Sequence[Position]) -> Book:
        dates = np.append(self.times, self.options.horizon)
        return Book.of(self.model, positions, dates, self.options.drift, self.run.steps)

    def compute(self) -> xr.Dataset:
        started, options, run = time.perf_counter(), self.options, self.run
        with scheduling.one_blas_thread:
            book = self.book([self._frozen(each) for each in self.positions])
            scenarios = Scenarios.prepare(book, options.horizon, self.times, self.method, run, options.training_paths)
            figures = measure(scenarios, options, run)
        ways = (
            f"{given.kind} by {'formula' if index in scenarios.formulas else 'regression'}"
            for index, given in enumerate(self.products)
        )
        attributes = {key: getattr(options, key) for key in ("horizon", "level", "exposure_level")} | {
            "drift": "risk-neutral" if options.drift is None else np.array(options.drift).tolist(),
            "revaluation": ", ".join(dict.fromkeys(ways)) or "stock at its spot",
            "confidence": run.confidence,
            "paths": run.path_count,
            "steps": book.grid.steps,
            "seed": run.seed,
            "seconds": time.perf_counter() - started,
            "warnings": list(dict.fromkeys([*self._cautions(), *scenarios.warnings])),
        }
        return report.dataset_of(figures, scenarios.today, self.times, attributes)

    def _frozen(self, position: Position) -> Position:
        if not isinstance(position.product, Product) or not position.product.needs_policy:
            return position
        from daskmc.pricing.exercise.policy import european_if_never_early, freeze

        problem = european_if_never_early(
            prices.checked_problem(self.model, position.product, self.method, Run()), None
        )
        return position.replace(product=freeze(problem, self.run).product)

    def _cautions(self) -> list[str]:
        found = [
            *self.model.cautions(),
            *(w for each in self.products for w in each.cautions_on(self.model)),
            *self.options.cautions(),
        ]
        level = max(self.options.level, self.options.exposure_level)
        if (beyond := self.run.path_count * (1 - level)) < _FEW_IN_THE_TAIL:
            found.append(f"only {beyond:.0f} paths lie beyond the {level:g} quantile, too few to trust its error")
        if any(
            each.sheet(self.model).nodes(Op.CALL) and (each.follows_grid or len(each.dates()) > 1)
            for each in self.products
        ):
            found.append("a payoff function is revalued on the mean and extremes of its past, which may miss risk")
        return found


def _without_tolerance(run: Run) -> Run:
    return run.replace(tol=None, rtol=None, paths=min(run.path_count, DEFAULT_PATHS)) if run.has_tolerance else run


def check_position(position: Position, job: Request) -> None:
    product, model, method, run = position.product, job.model, job.method, _without_tolerance(job.run)
    if not isinstance(product, Product):
        if (position.asset or 0) >= model.assets or (position.asset is None and model.assets > 1):
            raise InputError(f"must say which {STOCK}, from 0 to {model.assets - 1}", "asset", position.asset)
        return
    Problem.of(model, product)
    if not formula_for(model, product):
        if not isinstance(method, Averaging):
            raise InputError("cannot price for a risk run; use auto, mc or stackmc", "method.type", method.type)
        prices.checked_problem(model, product, method, run)

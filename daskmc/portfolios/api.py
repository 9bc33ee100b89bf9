"""Risk from Python, from a job, and as the columns of a sweep."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskmc import pricing
from daskmc.arrays import Array
from daskmc.engine import scheduling
from daskmc.errors import InputError
from daskmc.grid import SAME_TIME
from daskmc.job import Job, warn
from daskmc.methods.base import Averaging, Method
from daskmc.models.base import Model
from daskmc.portfolios import report
from daskmc.portfolios.book import Book
from daskmc.portfolios.formulas import formula_for
from daskmc.portfolios.measures import measure
from daskmc.portfolios.options import STOCK, Position, RiskOptions
from daskmc.portfolios.scenarios import Scenarios
from daskmc.problem import Problem
from daskmc.products.base import Product, schedule_dates
from daskmc.products.forward import Forward
from daskmc.run import DEFAULT_PATHS, Run
from daskmc.sensitivities.options import split_keywords
from daskmc.user_functions import modules_beside

_FEW_IN_THE_TAIL = 50
_COLUMNS = tuple(name + suffix for name in report.SINGLE[1:] for suffix in ("", "_stderr"))


def risk(
    model: Model,
    positions: Any,
    method: Method | str | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Value at risk, expected shortfall and exposure profiles, each with a `_stderr` beside it.

    `positions` is a product or "stock", or a list of those or of (quantity, product) pairs. The keywords are those
    of `price` and of a job's `risk` table: `horizon`, `level`, `drift`, `times`, `exposure_level`, `training_paths`.
    `method` prices what has no formula today. `plot` names an image file for the profiles.
    """
    if "quantity" in settings:
        raise InputError("goes with its product, as in [(-2, call), (1, 'stock')]", "quantity", settings["quantity"])
    run, table = split_keywords(settings, RiskOptions)
    # A job needs a product, of which this one holds none.
    tables = {"model": model, "product": Forward(maturity=0, underlying="basket"), "method": method, "run": run}
    job = Job.from_tables(tables | {"risk": table | {"quantity": 0, "positions": positions}})
    return risk_of(job, None if plot is None else Path(plot))


def risk_of(job: Job, plot: Path | None = None) -> xr.Dataset:
    request = _Request.of(job)
    if plot:
        report.check_plot_file(plot, "plot")
    dataset = request.compute()
    warn(dataset.attrs["warnings"])
    if plot:
        report.plot(dataset).savefig(plot, dpi=150)
    return dataset


def column_names(job: Job) -> list[str]:
    """Checks the job, without doing any of its work."""
    _Request.of(job)
    return list(_COLUMNS)


def columns(job: Job) -> tuple[dict[str, float], list[str]]:
    """The figures, and their warnings."""
    dataset = _Request.of(job).compute()
    return {name: float(dataset[name]) for name in _COLUMNS}, dataset.attrs["warnings"]


@dataclass(frozen=True)
class _Request:
    model: Model
    positions: Sequence[Position]
    method: Any
    run: Run
    options: RiskOptions

    @classmethod
    def of(cls, job: Job) -> "_Request":
        options = _options(job)
        run = job.run
        if run.has_tolerance:
            run = run.replace(tol=None, rtol=None, paths=min(run.path_count, DEFAULT_PATHS))
        own = [Position(product=job.product, quantity=options.quantity)] if options.quantity else []
        for place, position in [*(("", each) for each in own), *enumerate(options.positions)]:
            try:
                _check(position, job.model, job.method, run)
            except InputError as error:
                is_its_own = place != "" and error.field.startswith(("product", "asset"))
                raise (error.inside(f"risk.positions.{place}") if is_its_own else error) from None
        if not own and not options.positions:
            raise InputError("must not be empty, since nothing else is held", "risk.positions", [])
        request = cls(job.model, [*own, *options.positions], job.method, run, options)
        request.book(request.positions).check_drift()
        return request

    @property
    def products(self) -> list[Product]:
        return [each.product for each in self.positions if isinstance(each.product, Product)]

    @property
    def times(self) -> Array:
        """Those of the profile after today. A count of them runs to the last maturity."""
        end = max((product.maturity for product in self.products), default=0.0)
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
            f"{given.type} by {'formula' if index in scenarios.formulas else 'regression'}"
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
        if not isinstance(position.product, Product) or position.product.type != "american":
            return position
        from daskmc.exercise.policy import european_if_never_early, freeze

        problem = european_if_never_early(Problem.of(self.model, position.product), None)
        return position.replace(product=freeze(problem, self.run).product)

    def _cautions(self) -> list[str]:
        found = [warning for each in (self.model, *self.products, self.options) for warning in each.cautions()]
        level = max(self.options.level, self.options.exposure_level)
        if (beyond := self.run.path_count * (1 - level)) < _FEW_IN_THE_TAIL:
            found.append(f"only {beyond:.0f} paths lie beyond the {level:g} quantile, too few to trust its error")
        if any(each.type == "payoff" and getattr(each, "fixings", 1) != 1 for each in self.products):
            found.append("a payoff function is revalued on the mean and extremes of its past, which may miss risk")
        return found


def _options(job: Job) -> RiskOptions:
    table = job.tables.get("risk")
    if not isinstance(table, Mapping | None):
        raise InputError("must be a table", "risk", table)
    try:
        with modules_beside(job.folder):
            return RiskOptions(**(table or {}))
    except InputError as error:
        raise error.inside("risk") from None


def _check(position: Position, model: Model, method: Method, run: Run) -> None:
    product = position.product
    if not isinstance(product, Product):
        if (position.asset or 0) >= model.assets or (position.asset is None and model.assets > 1):
            raise InputError(f"must say which {STOCK}, from 0 to {model.assets - 1}", "asset", position.asset)
        return
    Problem.of(model, product)
    if not formula_for(model, product):
        if not isinstance(method, Averaging):
            raise InputError("cannot price for a risk run; use auto, mc or stackmc", "method.type", method.type)
        pricing.checked_problem(model, product, method, run)

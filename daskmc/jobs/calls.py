"""The public functions that build a job from their arguments, and run it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daskmc.contracts.base import Product
from daskmc.contracts.products.forward import NOTHING
from daskmc.core.errors import InputError, suggest
from daskmc.core.spec import Spec
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.jobs import jobfiles
from daskmc.jobs.job import JobSpec
from daskmc.methods.base import Method
from daskmc.models.base import Model

if TYPE_CHECKING:
    import xarray as xr

    from daskmc.jobs.solving import Solution
    from daskmc.pricing.calibration.result import Calibration
    from daskmc.pricing.greeks.results import Greeks


class Job(JobSpec):
    """A model, a product, a method and a run, with the tables of the commands."""

    def sweep(
        self, store: str | os.PathLike[str] | None = None, cases: str | os.PathLike[str] | None = None
    ) -> "xr.Dataset":
        """Price its `sweep` table, and each row of `cases`, as `daskmc.sweep` does."""
        from daskmc.jobs.sweeps.driver import sweep_job

        return sweep_job(self, store, cases)


def load_job(source: str | os.PathLike[str] | Mapping[str, Any], values: Mapping[str, Any] | None = None) -> Job:
    """Read a TOML or JSON job file, or a dict of the same shape. `values` overrides dotted keys."""
    if isinstance(source, Mapping):
        tables, folder = source, None
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        tables, folder = jobfiles.read_tables(path), path.resolve().parent
    else:
        raise InputError("must be a path or a dict", "job", source)
    return Job.overridden(tables, values or {}, folder)


def price(model: Model, product: Product, method: Method | str | None = None, **run: Any) -> Result:
    """Price a product. The keywords are those of a job's `run` table.

    They are `paths`, or `tol` or `rtol`; `seed`, `steps`, `chunk_size` and `confidence`.
    """
    return Job.from_tables({"model": model, "product": product, "method": method, "run": run}).price()


def solve(
    model: Model, product: Product, key: str, price: float, method: Method | str | None = None, **run: Any
) -> "Solution":
    """The value of a dotted key, such as "product.terms.coupon", that gives a price, with its error bar.

    The search starts from the value that the key has. The other keywords are those of `price`.
    """
    from daskmc.jobs.solving import Solver

    return Solver(
        Job.from_tables({"model": model, "product": product, "method": method, "run": run}), key, price
    ).solve()


def calibrate(model: str | type[Model], quotes: Any, **keys: Any) -> "Calibration":
    """Fit a type of model, such as "heston" or "local_vol", to option quotes: a CSV or xlsx file, or a DataFrame.

    The keywords are the model's keys: those of the market, and any others to hold fixed. Besides, `valuation_date` is
    where dates count from, `start` is a table of first guesses, and `assets` names the quotes' assets in the order of
    `spot`.
    """
    from daskmc.jobs.fitted_models import calibrate_keywords

    return calibrate_keywords(model, quotes, keys)


def greeks(model: Model, product: Product, method: Method | str | None = None, **settings: Any) -> "Greeks":
    """Delta, gamma, vega, rho and theta, per unit and per year, each with its error.

    The keywords are those of `price`, and those of a job's `greeks` table: `names`, `parameters`, `buckets`,
    `estimator` and `bump`.
    """
    from daskmc.pricing.greeks.api import greeks_of
    from daskmc.pricing.greeks.options import GreekOptions

    run, table = _split_keywords(settings, GreekOptions)
    tables = {"model": model, "product": product, "method": method, "run": run, "greeks": table}
    return greeks_of(Job.from_tables(tables))


def risk(
    model: Model,
    positions: Any,
    method: Method | str | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Value at risk, expected shortfall and exposure profiles, each with a `_stderr` beside it.

    `positions` is a product or "stock", or a list of those or of (quantity, product) pairs. The keywords are those
    of `price` and of a job's `risk` table: `horizon`, `level`, `drift`, `times`, `exposure_level`, `training_paths`.
    `method` prices what has no formula today. `plot` names an image file for the profiles.
    """
    from daskmc.pricing.risk.api import risk_of
    from daskmc.pricing.risk.options import RiskOptions

    if "quantity" in settings:
        raise InputError("goes with its product, as in [(-2, call), (1, 'stock')]", "quantity", settings["quantity"])
    run, table = _split_keywords(settings, RiskOptions)
    # A job needs a product, of which this one holds none.
    tables = {"model": model, "product": NOTHING, "method": method, "run": run}
    job = Job.from_tables(tables | {"risk": table | {"quantity": 0, "positions": positions}})
    return risk_of(job, None if plot is None else Path(plot))


def _split_keywords(keywords: dict[str, Any], options: type[Spec]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A function's keywords, as those of a job's `run` table and those of its own."""
    known = Run.model_fields.keys() | options.model_fields.keys()
    for key in keywords.keys() - known:
        raise InputError(f"unknown key; {suggest(key, known)}", key, keywords[key])
    own = {key: value for key, value in keywords.items() if key in options.model_fields}
    return {key: value for key, value in keywords.items() if key not in own}, own

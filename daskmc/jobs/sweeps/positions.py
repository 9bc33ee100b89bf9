"""A table of trades as the positions of a risk run."""

import os
from dataclasses import replace
from typing import TypeVar

from daskmc.core.errors import InputError, warn
from daskmc.jobs.job import JobSpec
from daskmc.jobs.sweeps import terms
from daskmc.jobs.sweeps.cells import Cells
from daskmc.pricing.risk.api import check_position
from daskmc.pricing.risk.options import MAX_POSITIONS, STOCK, Position, RiskOptions

AnyJob = TypeVar("AnyJob", bound=JobSpec)


def holding_cases(job: AnyJob, path: str | os.PathLike[str]) -> AnyJob:
    """The job with a position for each row. Its own product only fills empty cells, unless it has a `quantity`."""
    listed = job.options("risk", RiskOptions).positions
    cells = Cells(replace(job, tables={}), path)
    cases = cells.cases
    assert cases
    if cells.count + len(listed) > MAX_POSITIONS:
        raise InputError(f"{cases.table.source} has {cells.count:,} rows, and the limit is {MAX_POSITIONS:,} positions")
    positions = []
    for row in range(cells.count):
        try:
            own, overrides, quantity = cells.job(row), cases.overrides(row), cases.holdings.quantity(row)
            for key in overrides:
                part = key.partition(".")[0]
                if part != "product" and getattr(own, part) != getattr(job, part):
                    reason = "differs from the job's, and all the positions of a risk run share one market and one run"
                    raise InputError(reason, key, overrides[key])
            check_position(position := Position(product=own.product, quantity=quantity), job)
        except InputError as error:
            raise cells.blame(row, error) from None
        positions += _shares(own, quantity) if overrides.get(terms.TYPE) == terms.STOCK else [position]
    warn(cells.warnings)
    table = {"quantity": 0, **(job.tables.get("risk") or {}), "positions": [*listed, *positions]}
    return replace(job, tables={**job.tables, "risk": table})


def _shares(job: JobSpec, quantity: float) -> list[Position]:
    weights = job.product.basket_weights(job.model.assets).tolist()  # type: ignore[attr-defined]
    return [Position(product=STOCK, quantity=quantity * each, asset=at) for at, each in enumerate(weights) if each]

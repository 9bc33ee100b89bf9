"""What a price, its Greeks and its risk are all asked of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from daskmc.contracts.base import Product
from daskmc.core.errors import InputError, warn
from daskmc.core.spec import Spec
from daskmc.core.user_functions import modules_beside
from daskmc.engine.problem import Problem
from daskmc.engine.result import Result
from daskmc.engine.run import Run
from daskmc.methods.base import Method
from daskmc.models.base import Model
from daskmc.pricing import prices

Options = TypeVar("Options", bound=Spec)


@dataclass(frozen=True)
class Request:
    model: Model
    product: Product
    method: Method
    run: Run
    tables: Mapping[str, Any] = field(default_factory=dict, repr=False)  # those that only one command reads
    folder: Path | None = field(default=None, repr=False, compare=False)  # where its own modules are

    def problem(self) -> Problem:
        """Check that its parts fit together, without doing any work."""
        return prices.checked_problem(self.model, self.product, self.method, self.run)

    def price(self) -> Result:
        [result] = prices.price_together([self.problem()], self.method, self.run)
        warn(result.warnings)
        return result

    def options(self, name: str, kind: type[Options]) -> Options:
        """One of its tables, checked."""
        table = self.tables.get(name)
        if not isinstance(table, Mapping | None):
            raise InputError("must be a table", name, table)
        try:
            with modules_beside(self.folder):
                return kind(**(table or {}))
        except InputError as error:
            raise error.inside(name) from None

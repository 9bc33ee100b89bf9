"""What barriers and lookbacks share: watching the underlying at fixings, or all the time."""

from typing import Any, ClassVar

import numpy as np

from daskmc.contracts.standard import Standard, schedule_dates
from daskmc.contracts.tracing import Trade
from daskmc.contracts.underlyings import Underlying
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import Schedule


class Monitored(Standard):
    schedule_keys: ClassVar[tuple[str, ...]] = ("fixings",)

    fixings: Schedule

    def validate_together(self) -> None:
        super().validate_together()
        if self.fixings == ():
            raise InputError("must not be empty", "fixings", self.fixings)

    def dates(self) -> Array:
        return np.append(schedule_dates(self.fixings, self.maturity), self.maturity)

    def furthest(self, trade: Trade, underlying: Underlying, side: float, today: bool = True) -> Any:
        """The highest (side 1) or lowest (side −1) level that it sees."""
        if self.fixings == "continuous":
            return trade.furthest(underlying, side, 0.0, self.maturity)
        times = [0.0] * today + schedule_dates(self.fixings, self.maturity).tolist()
        return trade.extreme(side, [trade.level(underlying, time) for time in times])

"""What every product has, and what it may ask of a model."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, Protocol

from daskmc.contracts.boundaries import Analysis
from daskmc.contracts.graph import Op
from daskmc.contracts.normal_form import normal_form
from daskmc.contracts.program import Staged
from daskmc.contracts.sheet import Sheet
from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.paths import Paths
from daskmc.core.spec import Choice

_MOST_KEPT_SHEETS = 16


class Market(Protocol):
    """What a product may know of a model."""

    @property
    def assets(self) -> int: ...
    @property
    def offers(self) -> Any: ...
    def discount(self, time: float) -> float: ...
    def log_discount(self, times: Array) -> Array: ...
    def log_forward(self, times: Array) -> Array: ...
    def each(self, key: str) -> Array: ...
    def correlation_matrix(self) -> Array: ...


class Valuer(Protocol):
    """A present value in two stages, so that the cells of a sweep can share the costly one."""

    @property
    def key(self) -> Hashable: ...
    def read(self, paths: Paths, normals: Array, /) -> Array: ...
    def value(self, statistics: Array, /) -> Array: ...
    def work(self) -> float: ...


class Product(Choice):
    """A term sheet. All that a method knows of it comes from the graph of its `sheet`."""

    family: ClassVar[str] = f"{__package__}.products"

    @abstractmethod
    def traced(self, market: Market, grid: Grid) -> Sheet:
        """As it was written."""

    @abstractmethod
    def dates(self) -> Array:
        """The times that must be on the grid."""

    @abstractmethod
    def retimed(self, later: Callable[[Any], Array]) -> "Product":
        """With its times moved by an increasing function."""

    @property
    @abstractmethod
    def last_time(self) -> float:
        """Its maturity."""

    @property
    @abstractmethod
    def is_watched_throughout(self) -> bool:
        """Whether it looks at the path between its dates."""

    @property
    def follows_grid(self) -> bool:
        """Whether its sheet is written anew for each grid."""
        return False

    def check(self, market: Market) -> None:
        """Raise `InputError` if it cannot be priced on this model."""

    def cautions_on(self, market: Market) -> list[str]:
        """Warnings about input that is valid on this model, but probably not meant."""
        return self.cautions()

    def sheet(self, market: Market, grid: Grid | None = None, draw_extremes: bool = False) -> Sheet:
        """In normal form, on today's spots."""
        grid = grid or Grid.through(self.dates())
        spots, kept = tuple(market.each("spot").tolist()), vars(self).setdefault("_sheets", {})
        base = len(spots), (grid if self.follows_grid else None), draw_extremes
        if (found := kept.get(base) or kept.get((base, spots))) is None:
            traced = self.traced(market, grid)
            uses_today = any(
                op is Op.SPOT and not time for op, time in zip(traced.graph.ops, traced.graph.known, strict=True)
            )
            if len(kept) > _MOST_KEPT_SHEETS:
                kept.clear()
            found = kept[(base, spots) if uses_today else base] = normal_form(traced, spots, draw_extremes)
        return found

    def valuer_on(self, market: Market, grid: Grid) -> Valuer:
        sheet = self.sheet(market, grid)
        graph = sheet.graph.fork()
        return Staged(graph, [sheet.present_value(graph, market.log_discount)], market, grid, sheet.channels)

    def decisions(self, market: Market, grid: Grid) -> Callable[[Paths], Array] | None:
        """Where a policy outside the graph uses its rights, as (right, path)."""
        return None

    def martingale_controls(self, problem: Any) -> list[Any] | None:
        """Controls that the product brings with it, in place of any others."""
        return None

    def vanilla_right(self, market: Market) -> Any:
        """The same trade as a call or a put with early exercise, if it is one."""
        return None

    @property
    def needs_policy(self) -> bool:
        """Whether it has rights whose use is yet to be decided."""
        return False

    def kinks_today(self, market: Market) -> list[float]:
        """Levels of today's underlying at which the price has a kink that no comparison shows."""
        analysis = Analysis(self.sheet(market))
        struck = [each for each in analysis.boundaries if len(each.others) == 1 and not (each.weights or each.jumps)]
        return [-each.constant / w for each in struck for node, w in each.others.items() if node in analysis.extremes]

    def has_step_bias(self, market: Market) -> bool:
        """Whether its price depends on the grid even when the paths are exact."""
        if not self.is_watched_throughout or (sheet := self.sheet(market)).is_settled:
            return False
        channels = {watch.channel for watch in sheet.watches}
        # Two extremes are bridged apart, which is right only as the steps get short.
        is_exact = len(channels) == 1 and channels.copy().pop()[0].is_one_spot and market.offers.bridge_is_exact
        return self.follows_grid or (bool(channels) and not is_exact)

    def default_steps(self, market: Market) -> int:
        """How fine a grid it wants between its dates."""
        if not self.has_step_bias(market):
            return 1
        # The bridge is least accurate where the lead passes from one asset to another.
        least = 256 if any(watch.underlying.side for watch in self.sheet(market).watches) else 128
        return min(max(math.ceil(64 * self.last_time), least), 1024)

    def weak_order(self, of_paths: float) -> float:
        """The power of the step's length at which its bias falls, given that of the paths: infinite if exact."""
        return min(of_paths, 1.0)

    def scale(self, market: Market) -> float:
        """The rough size of a payment. It bounds the error when no path pays."""
        return self.sheet(market).size(float(market.each("spot").max()))

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        return state | {"__dict__": {key: value for key, value in state["__dict__"].items() if key != "_sheets"}}

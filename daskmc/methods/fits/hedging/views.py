"""Where a product's value bends or jumps, seen from each step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from daskmc.contracts.products.asian import Asian
from daskmc.contracts.products.autocall import Autocall
from daskmc.contracts.products.barrier import Barrier
from daskmc.contracts.products.call_spread import CallSpread
from daskmc.contracts.products.digital import Digital
from daskmc.contracts.products.lookback import Lookback
from daskmc.contracts.products.monitoring import Monitored
from daskmc.core.arrays import Array, Mask
from daskmc.methods.fits.hedging.memory import Accrued, Alive, Extreme, Memory, Survival
from daskmc.methods.fits.hedging.track import Tracker
from daskmc.methods.fits.hedging.variance_forecast import VarianceForecast


@dataclass(frozen=True)
class View:
    """The value bends, or it `jumps`, where reach × level − strike − mark is 0 at the next of the `ends`.

    The arrays have one entry for each step. `gate` is the share of the product that is still alive.
    """

    reach: Array
    strike: Array
    ends: Mask
    jumps: bool = False
    mark: Memory | None = None
    gate: Memory | None = None


class Viewer:
    """Builds views of one underlying. Prices are in money here, and in the tracker's unit in a view."""

    def __init__(self, tracker: Tracker, outlook: VarianceForecast) -> None:
        self.grid, self._forward, self._unit = tracker.simulator.grid, tracker.forward, tracker.unit
        self._outlook, self._at_maturity = outlook, np.arange(self.grid.steps) == self.grid.steps - 1

    def of(self, product: object) -> list[View]:
        """Empty for a product that it does not know."""
        known: dict[type, Callable[..., list[View]]] = {
            Asian: self._asian,
            Autocall: self._autocall,
            Barrier: self._barrier,
            Lookback: self._lookback,
            CallSpread: lambda spread: [self.final(spread.low_strike), self.final(spread.high_strike)],
            Digital: lambda digital: [self.final(digital.strike, jumps=True)],
        }
        for kind, views in known.items():
            if isinstance(product, kind):
                return views(product)
        strike = getattr(product, "strike", None)
        return [self.final(strike)] if isinstance(strike, float) else []

    def final(self, strike: float, jumps: bool = False) -> View:
        return View(self._forward[-1] / self._forward[:-1], self._each_step(strike), self._at_maturity, jumps)

    def average(self, weights: Array, strike: float, jumps: bool = False) -> View:
        """Of the sum of the levels at the grid's times, with these weights."""
        ahead = np.cumsum((weights * self._forward)[::-1])[::-1]
        return View(ahead[1:] / self._forward[:-1], self._each_step(strike), self._at_maturity, jumps, Accrued(weights))

    def extreme(self, watched: Mask, side: float, start: float) -> View:
        mark = Extreme(watched, side, start / self._unit)
        return View(np.ones(self.grid.steps), self._each_step(0.0), self._at_maturity, mark=mark)

    def _each_step(self, price: float | Array) -> Array:
        return np.broadcast_to(np.clip(price / self._unit, -1e9, 1e9), self.grid.steps)

    def _asian(self, asian: Asian) -> list[View]:
        weights, past = asian.replace(average="arithmetic").averaging_weights(self.grid)
        if asian.strike is None:
            return [self.average(weights - np.append(np.zeros(self.grid.steps), 1.0), -past)]
        return [self.average(weights, asian.strike - past)]

    def _watched(self, product: Monitored) -> Mask:
        watched = np.full(self.grid.steps + 1, product.fixings == "continuous")
        watched[product.watched_rows(self.grid)] = True
        return watched

    def _lookback(self, lookback: Lookback) -> list[View]:
        start = -1e9 * lookback.side * self._unit if lookback.strike is None else lookback.strike
        watched = self._watched(lookback)
        view = self.extreme(watched, lookback.side, start)
        return [view] if lookback.fixings == "continuous" else [view, replace(view, ends=watched[1:])]

    def _barrier(self, barrier: Barrier) -> list[View]:
        watched, side, level = self._watched(barrier), barrier.side, float(self._each_step(barrier.barrier)[0])
        edge = View(np.ones(self.grid.steps), self._each_step(barrier.barrier), self._at_maturity, jumps=True)
        views = [self.final(barrier.strike), edge]
        if barrier.fixings == "continuous":
            each_step = self._outlook.remaining(np.ones(self.grid.steps), watched[1:])
            gate: Memory = Survival(level, side, *each_step)
        else:
            gate = Alive(np.where(watched, level, side * np.inf), side)
            views.append(replace(edge, ends=watched[1:]))
        return [replace(view, gate=gate) for view in views] + views[:1] * (barrier.knock == "in")

    def _autocall(self, autocall: Autocall) -> list[View]:
        rows = self.grid.rows(autocall.dates()[:-1])
        levels = np.broadcast_to(autocall.recall_barrier, len(rows))
        barriers = np.full(self.grid.steps + 1, np.inf)
        barriers[rows] = np.clip(levels / self._unit, -1e9, 1e9)
        upcoming = np.minimum(np.searchsorted(rows, np.arange(self.grid.steps), side="right"), len(rows) - 1)
        reach = self._forward[rows[upcoming]] / self._forward[:-1]
        recall = View(reach, self._each_step(levels[upcoming]), np.isfinite(barriers[1:]), jumps=True)
        put = self.final(min(autocall.put_barrier, autocall.strike), jumps=autocall.put_barrier < autocall.strike)
        gate = Alive(barriers, 1.0)
        return [replace(view, gate=gate) for view in (recall, put, self.final(levels[-1]))]

"""How far each input can move before the price bends: the unit that bumps are measured in."""

import math
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.streams import Stream
from daskmc.engine.integrands import tile_width
from daskmc.engine.problem import Problem
from daskmc.pricing.greeks.buckets import value_of
from daskmc.pricing.greeks.inputs import Input, first_date, level_today

_PROBES = 256
_LEAST_SPREAD = 1e-4
# Stands in where nothing is random, and the price is straight between its kinks.
_NO_SPREAD = 0.02
_QUARTILES_OF_A_NORMAL = 1.349
# Keys that may be 0 or negative, and whose own size therefore says nothing.
_FIXED_SCALES = {"rho": 0.3, "correlation": 0.3, "quanto.correlation": 0.3, "beta": 0.1, "jump_mean": 0.1}


@dataclass(frozen=True)
class Scales:
    problem: Problem
    spreads: Array  # of each asset's log spot on the last date

    @classmethod
    def of(cls, problem: Problem) -> "Scales":
        """Measured on a few fixed paths, so that any model will do. Quartiles leave out rare jumps."""
        if not problem.grid.steps:
            return cls(problem, np.full(problem.model.assets, _NO_SPREAD))
        stream, width = Stream(0, "scales"), min(tile_width(problem.dim), _PROBES)
        tiles = (problem.simulator(stream.normals(problem.dim, at, width)) for at in range(0, _PROBES, width))
        logs = np.hstack([paths.log_spot(slice(-1, None))[0] for paths in tiles])
        low, high = np.quantile(np.nan_to_num(logs), [0.25, 0.75], axis=1)
        spreads = np.clip((high - low) / _QUARTILES_OF_A_NORMAL, _LEAST_SPREAD, 10.0)
        return cls(problem, np.where(high > low, spreads, _NO_SPREAD))

    def spread(self, wanted: Input) -> float:
        return float(self.spreads.min() if wanted.asset is None else self.spreads[wanted.asset])

    def __call__(self, wanted: Input) -> float:
        model, product = self.problem.model, self.problem.product
        spread, horizon = self.spread(wanted), float(self.problem.grid.times[-1]) or 1.0
        if wanted.key == "spot":
            return float(model.each("spot")[wanted.asset or 0]) * min(self._of_log_spot(spread, horizon), 0.5)
        if wanted.key in ("rate", "dividend", "quanto.rate"):
            return min(spread, 0.5) / max(horizon, min(product.last_time, 1.0))
        if wanted.key == "quotes" or (wanted.key == "vol" and not wanted.is_parameter):
            return 0.5 * min(spread, 2.0) / math.sqrt(horizon)
        if wanted.key in ("maturity", "dates"):
            drift = float(np.ptp(model.log_forward(np.array([0.0, horizon])), axis=0).max())
            span = product.last_time if wanted.key == "maturity" else first_date(product)
            return span * min(0.5, spread / (drift + 1e-300))
        return _FIXED_SCALES.get(wanted.key) or 0.5 * self._size(wanted) or 0.1

    def _of_log_spot(self, spread: float, horizon: float) -> float:
        product = self.problem.product
        dates, today = product.dates(), level_today(self.problem)
        typical = spread * math.sqrt(max(float(dates.mean()) / horizon, 1e-4)) if dates.any() else spread
        first = spread * math.sqrt(min(max(first_date(product) / horizon, 1e-4), 1.0))
        # Close to a barrier, the price bends within the distance that the spot covers by the time that is looked at.
        jumps = [each for each in self.problem.analysis.boundaries if each.jumps and each.level is not None]
        marks = [(each.level or 0.0, max(first, spread * math.sqrt(each.time / horizon))) for each in jumps]
        marks += [(level, first) for level in product.kinks_today(self.problem.model)]
        return min([typical, *(abs(math.log(level / today)) + reach for level, reach in marks if level * today > 0)])

    def _size(self, wanted: Input) -> float:
        value = value_of(self.problem.model, wanted.key, wanted.asset)
        try:
            sizes = np.abs(np.hstack(value.values) if hasattr(value, "values") else np.asarray(value, dtype=float))
        except (TypeError, ValueError):  # a function, or lists of unequal lengths
            return 0.0
        return float(sizes[sizes > 0].min()) if sizes.any() else 0.0

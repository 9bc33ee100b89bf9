"""The models whose few numbers can be fitted to quotes, and all those quotes' Fourier prices at once."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log1p

from daskmc.core.arrays import Array
from daskmc.market import implied_vols
from daskmc.market.quotes import NEGLIGIBLE, Smiles
from daskmc.models.bates import Bates
from daskmc.models.black_scholes import BlackScholes
from daskmc.models.heston import Heston
from daskmc.models.merton import Merton

# log E (spot / forward)^s, from the keys, times and complex s, which all broadcast.
Cumulant = Callable[[Mapping[str, Any], Array, Any], Any]

_FEWEST_NODES, _MOST_NODES = 24, 2**12


def _diffusion(keys: Mapping[str, Any], time: Array, s: Any) -> Any:
    return 0.5 * keys["vol"] ** 2 * time * s * (s - 1)


def _square_root(keys: Mapping[str, Any], time: Array, s: Any) -> Any:
    xi = np.maximum(keys["xi"], 1e-8)
    pull, source = keys["kappa"] - keys["rho"] * xi * s, s * (s - 1)
    speed = np.sqrt(pull * pull - xi**2 * source)
    root, lost = source / (pull + speed), -np.expm1(-speed * time)
    bend = 0.5 * xi**2 * root * lost / speed
    level = root * time - 2 / xi**2 * log1p(bend)
    return keys["kappa"] * keys["theta"] * level + keys["v0"] * root * (lost + bend) / (1 + bend)


def _jumps(keys: Mapping[str, Any], time: Array, s: Any) -> Any:
    mean, half_variance = keys["jump_mean"], 0.5 * keys["jump_vol"] ** 2
    return (
        keys["jump_intensity"] * time * (np.expm1(s * (mean + half_variance * s)) - s * np.expm1(mean + half_variance))
    )


@dataclass(frozen=True)
class Part:
    """An independent part of the log return. `starts` takes the vols of the first maturity and of the last."""

    cumulant: Cumulant
    bounds: dict[str, tuple[float, float]]
    starts: Callable[[float, float], list[tuple[float, ...]]]


def _vol_starts(first: float, last: float) -> list[tuple[float, ...]]:
    return [(0.9 * min(first, last),)]


def _variance_starts(first: float, last: float) -> list[tuple[float, ...]]:
    return [(first**2, 2.0, last**2, 3 * last, -0.4)]


def _jump_starts(first: float, last: float) -> list[tuple[float, ...]]:
    return [(0.2, -last, 0.7 * last), (2.0, -0.2 * last, 0.3 * last), (0.5, 0.3 * last, 0.5 * last)]


_VOL = Part(_diffusion, {"vol": (1e-3, 10)}, _vol_starts)
_VARIANCE = Part(
    _square_root,
    {"v0": (1e-6, 25), "kappa": (1e-3, 100), "theta": (1e-6, 25), "xi": (1e-3, 20), "rho": (-0.999, 0.999)},
    _variance_starts,
)
_JUMPS = Part(_jumps, {"jump_intensity": (0, 50), "jump_mean": (-2, 1), "jump_vol": (1e-3, 2)}, _jump_starts)

PARTS: dict[type, tuple[Part, ...]] = {
    BlackScholes: (_VOL,),
    Heston: (_VARIANCE,),
    Merton: (_VOL, _JUMPS),
    Bates: (_VARIANCE, _JUMPS),
}


class SmilePricer:
    """Lewis's integral, less that of a lognormal law, on nodes that suit the keys that it is built for."""

    def __init__(self, parts: tuple[Part, ...], smiles: Smiles, keys: Mapping[str, float], tolerance: float) -> None:
        """`tolerance` is in vol."""
        self._parts, self._smiles = parts, smiles
        self.is_accurate = True
        self._rules = [self._rule(at, keys, tolerance) for at in range(len(smiles.slices))]
        self._s = np.concatenate([rule.s for rule in self._rules])
        self._times = np.repeat(smiles.maturities, [len(rule.s) for rule in self._rules])

    def __call__(self, keys: Mapping[str, Any]) -> Array:
        """Time values as (set, quote), for keys that are numbers or arrays of (set, 1)."""
        transforms = np.atleast_2d(self._transform(keys, self._times, self._s))
        values, start = np.empty((len(transforms), len(self._smiles))), 0
        for quotes, rule in zip(self._smiles.slices, self._rules, strict=True):
            values[:, quotes] = rule(transforms[:, start : start + len(rule.s)])
            start += len(rule.s)
        return values

    def _transform(self, keys: Mapping[str, Any], time: Any, s: Any) -> Any:
        return np.exp(sum(part.cumulant(keys, time, s) for part in self._parts))

    def _rule(self, at: int, keys: Mapping[str, float], tolerance: float) -> "_Rule":
        smiles, time, quotes = self._smiles, self._smiles.maturities[at], self._smiles.slices[at]
        moneyness, deviation = smiles.moneyness[quotes], smiles.central_vols[at] * math.sqrt(time)
        vegas = implied_vols.slope(moneyness, smiles.vol[quotes] * math.sqrt(time)) * math.sqrt(time)
        allowed = tolerance * np.maximum(vegas, 100 * NEGLIGIBLE)
        u = 2.0 ** np.arange(3, 12.5, 0.5) / deviation
        beyond = np.maximum.accumulate((abs(self._transform(keys, time, 0.5 + 1j * u)) / u)[::-1])[::-1]
        reach = u[min(np.count_nonzero(beyond > allowed.min()), len(u) - 1)]
        nodes, last = _FEWEST_NODES, np.full(len(quotes), np.inf)
        coarser: Any = None
        while True:
            rule = _Rule(moneyness, deviation, reach, nodes)
            values = rule(self._transform(keys, time, rule.s))
            if (abs(values - last) <= allowed).all():
                return coarser
            if nodes >= _MOST_NODES:
                self.is_accurate &= bool((abs(values - last) <= 1e-4 * np.maximum(vegas, 1e-4)).all())
                return rule
            nodes, last, coarser = 2 * nodes, values, rule


class _Rule:
    """The trapezoidal rule for one maturity, on u = sinh(t) / deviation."""

    def __init__(self, moneyness: Array, deviation: float, reach: float, nodes: int) -> None:
        step = math.asinh(reach * deviation) / nodes
        t = step * (np.arange(nodes) + 0.5)
        self.s = s = 0.5 + 1j * np.sinh(t) / deviation
        weights = step * np.cosh(t) / (math.pi * deviation * s * (s - 1))
        self._matrix = weights[:, None] * np.exp(np.outer(1 - s, moneyness))
        lognormal = np.exp(0.5 * deviation**2 * s * (s - 1)) @ self._matrix
        self._base = implied_vols.time_value(moneyness, np.asarray(deviation)) - lognormal.real

    def __call__(self, transforms: Any) -> Array:
        return self._base + (transforms @ self._matrix).real

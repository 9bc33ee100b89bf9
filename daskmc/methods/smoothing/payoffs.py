"""Payoffs integrated exactly along one direction, which removes their kink or jump and most of their variance."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from daskmc.contracts.base import Product
from daskmc.contracts.products.asian import Asian
from daskmc.contracts.products.call_spread import CallSpread
from daskmc.contracts.products.digital import Digital
from daskmc.contracts.products.european import European
from daskmc.contracts.products.straddle import Straddle
from daskmc.core.arrays import Array
from daskmc.core.kernels.elementary import exp, log
from daskmc.core.kernels.jit import kernel
from daskmc.core.kernels.normal import cdf
from daskmc.engine.integrands import Integrand, Tile
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.lines import Line, line_through

# A strike further than this many standard deviations along the line is never reached: the chance is 2e-33.
_FARTHEST = 12.0
_BLOCK = 256


@dataclass(frozen=True)
class _Leg:
    """Pays `size` × a call (side 1) or a put (side −1), or just `size` if it is digital."""

    side: float
    strike: float
    size: float = 1.0
    digital: bool = False


def smoothed(problem: Problem) -> "Smoothed | None":
    """An integrand with the problem's mean that is smooth in the normals, if the model and the product allow one."""
    legs = _legs(problem.product)
    line = line_through(problem) if legs else None
    return Smoothed(line, legs) if line else None


def _legs(product: Product) -> list[_Leg]:
    # A subclass may pay something else.
    if type(product) not in (Asian, CallSpread, Digital, European, Straddle):
        return []
    side = 1.0 if getattr(product, "option", "") == "call" else -1.0
    match product:
        case European(strike=strike) | Asian(average="arithmetic", strike=float() | int() as strike):
            return [_Leg(side, strike)]
        case Digital():
            return [_Leg(side, product.strike, product.cash, digital=True)]
        case Straddle():
            return [_Leg(1.0, product.strike), _Leg(-1.0, product.strike)]
        case CallSpread():
            return [_Leg(1.0, product.low_strike), _Leg(1.0, product.high_strike, -1.0)]
    return []


class _OnLine(Integrand):
    def __init__(self, line: Line) -> None:
        self.line, self.problem = line, line.problem
        self.dim, self.scale = self.problem.dim, self.problem.scale

    @property
    def key(self) -> Hashable:
        return "line", self.problem.key

    def read(self, tile: Tile) -> Array:
        return self.line.amounts(tile)


class Smoothed(_OnLine):
    """The payoff's mean given every coordinate but the one along the line."""

    def __init__(self, line: Line, legs: list[_Leg]) -> None:
        super().__init__(line)
        self._legs = legs
        self._discount = self.problem.model.discount(self.problem.product.maturity)

    @property
    def continuous(self) -> bool:
        return True

    @property
    def work(self) -> float:
        nodes = len(self.line.exponents)
        return self.problem.work + len(self._legs) * (3 if nodes == 1 else 4 * nodes)

    def value(self, readings: Array) -> Array:
        amounts, line = np.ascontiguousarray(readings), self.line
        return self._discount * np.sum(
            [
                leg.size * _integrate(amounts, line.exponents, leg.side, float(leg.strike - line.fixed), leg.digital)
                for leg in self._legs
            ],
            axis=0,
        )

    def tangent(self) -> Integrand | None:
        """A control that leaves only what is of second order in the amounts."""
        if (means := self.line.mean_amounts) is None:
            return self.line.rivals
        bump = 1e-5 * abs(means).max()
        bumps = bump * np.eye(len(means))
        slopes = (self.value(means[:, None] + bumps) - self.value(means[:, None] - bumps)) / (2 * bump)
        return _Tangent(self.line, slopes, float(slopes @ means))

    def plain_variance(self, z: Array) -> float:
        """The variance of the payoff before smoothing, by quadrature along the line through each of some paths."""
        t = np.linspace(-_FARTHEST, _FARTHEST, 1201)
        chances = np.exp(-t * t / 2) / np.exp(-t * t / 2).sum()
        levels = self.line.fixed + np.exp(np.outer(t, self.line.exponents)) @ self.read(Tile(z))
        cash = np.zeros_like(levels)
        for leg in self._legs:
            gain = leg.side * (levels - leg.strike)
            cash += leg.size * (gain > 0) * (1.0 if leg.digital else gain)
        return float(self._discount**2 * (chances @ np.square(cash - (chances @ cash).mean())).mean())


class _Tangent(_OnLine):
    def __init__(self, line: Line, slopes: Array, mean: float) -> None:
        super().__init__(line)
        self._slopes, self.mean = slopes, mean

    @property
    def work(self) -> float:
        return 0.1 * len(self._slopes)

    def value(self, readings: Array) -> Array:
        return self._slopes @ readings


@kernel
def _integrate(amounts: Array, exponents: Array, side: float, strike: float, digital: bool) -> Array:
    nodes, paths = amounts.shape
    out, roots, level, slope = np.empty(paths), np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, paths, _BLOCK):
        width = min(_BLOCK, paths - start)
        roots[:] = 0.0 if strike > 0 else -_FARTHEST
        # Newton's method on the log of the level, which is convex and nearly straight.
        for _ in range(0 if strike <= 0 else 1 if nodes == 1 else 100):
            level[:], slope[:] = 0.0, 0.0
            for node in range(nodes):
                amount, exponent = amounts[node, start : start + width], exponents[node]
                for i in range(width):
                    term = amount[i] * exp(exponent * roots[i])
                    level[i] += term
                    slope[i] += exponent * term
            moving = 0
            for i in range(width):
                root = roots[i] - log(max(level[i], 1e-300) / strike) / max(slope[i] / max(level[i], 1e-300), 1e-100)
                root = min(max(root, -_FARTHEST), _FARTHEST)
                moving += abs(root - roots[i]) > 1e-7
                roots[i] = root
            if not moving:
                break

        result = out[start : start + width]
        for i in range(width):
            roots[i] = roots[i] if abs(roots[i]) < _FARTHEST else 1e3 * roots[i]
            result[i] = cdf(-side * roots[i]) * (1.0 if digital else -side * strike)
        for node in range(0 if digital else nodes):
            amount, exponent = amounts[node, start : start + width], exponents[node]
            growth = side * exp(exponent * exponent / 2)
            for i in range(width):
                result[i] += growth * amount[i] * cdf(side * (exponent - roots[i]))
    return out

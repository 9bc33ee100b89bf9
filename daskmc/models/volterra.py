"""The Gaussian Volterra process Y(t) = √(2H) ∫ (t − s)^(H − ½) dZ(s), whose variance is t^(2H), on any grid.

This is a hybrid scheme. The newest step, where the kernel is singular, is drawn exactly with a normal of its own.
Older steps act through a sum of exponentials, each a recursion, so a step's cost does not grow with their number.
"""

import math
from dataclasses import dataclass

import numpy as np

from daskmc.core.arrays import Array
from daskmc.core.grid import Grid
from daskmc.core.kernels.jit import kernel


@dataclass(frozen=True)
class Driver:
    """With z a step's standardised increment of Z and e its own normal, the step ends at

    Y = newest z + rest e + Σ decays U, and then each U becomes decays U + gains z.
    """

    newest: Array  # (step,)
    rest: Array  # (step,)
    decays: Array  # (step, term), the slowest term first
    gains: Array  # (step, term)
    variances: Array  # (step,), of Y at the step's end

    @classmethod
    def on(cls, grid: Grid, hurst: float) -> "Driver":
        rates, weights = exponentials(hurst, grid.dt[~grid.instants].min(initial=grid.dt.max()), grid.times[-1])
        exponents = np.outer(grid.dt, rates)
        decays = np.exp(-exponents)
        means = np.divide(-np.expm1(-exponents), exponents, out=np.ones_like(exponents), where=exponents != 0)
        gains = weights * means * np.sqrt(grid.dt)[:, None]
        newest = loading(hurst, np.zeros(grid.steps), grid.dt)
        explained = newest**2 + _variances_of_past(decays, gains)
        # The step's own normal also makes up the little variance that older steps' increments do not explain.
        rest = np.sqrt(np.maximum(grid.times[1:] ** (2 * hurst) - explained, 0.0))
        return cls(newest, rest, decays, gains, explained + rest**2)


def loading(hurst: float, lags: Array, lengths: Array) -> Array:
    """The covariance of Y with the standardised increments of Z over steps that ended `lags` ago."""
    power = hurst + 0.5
    return math.sqrt(2 * hurst) / power * ((lags + lengths) ** power - lags**power) / np.sqrt(lengths)


def exponentials(hurst: float, shortest: float, longest: float) -> tuple[Array, Array]:
    """Rates and weights of exponentials whose sum is the kernel, to about 2e-4, at lags in this range.

    They are the trapezium rule, with unit spacing in log x, for t^(−a) Γ(a) = ∫ x^(a − 1) e^(−x t) dx.
    """
    a, slowest = 0.5 - hurst, 0.02 / longest
    rates = slowest * np.exp(np.arange(math.ceil(math.log(4 / shortest / slowest)) + 1))
    # One term stands for all the slower ones, with their total weight and mean rate. Continued to a ≤ 0, those
    # geometric sums give the kernel for H ≥ ½ too.
    lumped = a / math.expm1(a) if a else 1.0
    mean_rate = slowest * math.expm1(a) / math.expm1(a + 1)
    weights = np.append(lumped * slowest**a, a * rates**a) * math.sqrt(2 * hurst) / math.gamma(a + 1)
    return np.append(mean_rate, rates), weights


def coarse_weights(hurst: float, fine: Grid, coarse: Grid) -> tuple[Array, Array, Array]:
    """How a coarse step's normals follow from those of the fine steps within it.

    For each fine step: its increment's weight in the coarse increment, and the weights of its increment and of
    its own normal in the coarse step's own normal.
    """
    starts = fine.rows(coarse.times[:-1])
    owner = np.searchsorted(starts, np.arange(fine.steps), side="right") - 1
    lasts = np.append(starts[1:], fine.steps) - 1
    shares = np.sqrt(fine.dt / np.add.reduceat(fine.dt, starts)[owner])
    loadings = loading(hurst, fine.times[lasts + 1][owner] - fine.times[1:], fine.dt)
    apart = loadings - shares * np.add.reduceat(shares * loadings, starts)[owner]
    own = np.zeros(fine.steps)
    # At H = ½ nothing is left to draw. The floor keeps the unused normal standard.
    own[lasts] = fine.dt[lasts] ** hurst * max(abs(hurst - 0.5) / (hurst + 0.5), 1e-6)
    sizes = np.sqrt(np.add.reduceat(apart**2 + own**2, starts))[owner]
    return shares, apart / sizes, own / sizes


@kernel
def _variances_of_past(decays: Array, gains: Array) -> Array:
    steps, terms = decays.shape
    covariance, out = np.zeros((terms, terms)), np.zeros(steps)
    for step in range(steps):
        for j in range(terms):
            for k in range(terms):
                decayed = covariance[j, k] * decays[step, j] * decays[step, k]
                out[step] += decayed
                covariance[j, k] = decayed + gains[step, j] * gains[step, k]
    return out

"""One-asset prices by Crank and Nicolson's scheme, with no code in common with the package."""

from itertools import pairwise

import numpy as np
from scipy.linalg import solve_banded


def diffusion_price(payoff, vol, drift, rate, maturity, *, dividends=(), american=False, low=0.0, spot=100, size=1200):
    """Under dS = drift(S) S dt + vol(S) S dW, knocked out at `low` if that is above 0. Dividends drop the spot."""
    spots = np.linspace(low, 5 * spot, size + 1)
    inner, spacing = spots[1:-1], spots[1] - spots[0]
    spread, slope = 0.5 * (vol(inner) * inner / spacing) ** 2, 0.5 * drift(inner) * inner / spacing
    bands = np.zeros((3, size + 1))
    bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = spread + slope, -2 * spread, spread - slope
    edge = drift(spots[-1:])[0] * spots[-1] / spacing
    bands[1, -1], bands[2, -2] = edge, -edge
    bands[1] -= rate
    values = np.mean([payoff(spots + spacing * each) for each in np.linspace(-0.45, 0.45, 10)], axis=0)
    values[0] = 0.0 if low else payoff(spots[:1])[0]
    amounts = dict(dividends)
    for stop, start in pairwise(sorted({0.0, maturity, *amounts}, reverse=True)):
        if stop in amounts:
            values = np.interp(spots - amounts[stop], spots, values)
            values = np.maximum(values, payoff(spots)) if american else values
        steps = max(round(400 * (stop - start)), 20)
        # The first steps are implicit, which damps the kinks.
        for dt, share in [((stop - start) / steps / 2, 1.0)] * 4 + [((stop - start) / steps, 0.5)] * (steps - 2):
            change = bands[1] * values
            change[:-1] += bands[0, 1:] * values[1:]
            change[1:] += bands[2, :-1] * values[:-1]
            values = solve_banded((1, 1), [[0], [1], [0]] - share * dt * bands, values + (1 - share) * dt * change)
            values = np.maximum(values, payoff(spots)) if american else values
    near = np.argsort(abs(spots - spot))[:4]
    return float(np.polyfit(spots[near] - spot, values[near], 3)[-1])

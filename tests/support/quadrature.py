"""Prices on one lognormal asset by backward quadrature, in cells of the log spot whose edges hold the barriers."""

from itertools import pairwise

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Mesh:
    def __init__(self, spot, vol, rate, marks, width=0.04):
        edges = np.log([15, *marks, 450])
        cells = np.concatenate([np.linspace(a, b, int((b - a) / width) + 2)[:-1] for a, b in pairwise(edges)])
        halves = np.diff(cells, append=edges[-1])[:, None] / 2
        self.logs, self._weights = (cells[:, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
        self.spots, self._today, self._vol, self._rate = np.exp(self.logs), np.log([spot]), vol, rate

    def back(self, values, start, stop):
        """Their discounted means at `start`: at each node, or if that is today, at the spot."""
        dt = stop - start
        moves = self.logs - (self.logs if start else self._today)[:, None] - (self._rate - self._vol**2 / 2) * dt
        density = np.exp(-(moves**2) / (2 * self._vol**2 * dt) - self._rate * dt) / (
            self._vol * np.sqrt(2 * np.pi * dt)
        )
        return values @ (density * self._weights).T


def periods(dates):
    return reversed(list(pairwise([0, *dates])))


def barrier_call(spot, vol, rate, strike, barrier, dates):
    """Down and out."""
    mesh = Mesh(spot, vol, rate, sorted([barrier, strike]))
    values = np.maximum(mesh.spots - strike, 0)
    for period in periods(dates):
        values = mesh.back(values * (mesh.spots > barrier), *period)
    return values.item()


def bermudan_put(spot, vol, rate, strike, dates):
    mesh, values = Mesh(spot, vol, rate, [strike]), 0.0
    for period in periods(dates):
        values = mesh.back(np.maximum(values, strike - mesh.spots), *period)
    return values.item()


def phoenix(spot, vol, rate, dates, coupon=2):
    """Struck at 100, with memory: coupons above 70, a recall at 100, and a loss below 60. Rows count missed coupons."""
    mesh = Mesh(spot, vol, rate, [60, 70, 100])
    spots, owed = mesh.spots, coupon * np.arange(1, len(dates) + 2)[:, None]
    values = np.where(spots < 60, spots, 100.0) + 0 * owed
    for period in periods(dates):
        paid = owed + np.where(spots >= 100, 100, values[0])
        values = mesh.back(np.where(spots >= 70, paid, np.roll(values, -1, axis=0)), *period)
    return values[0].item()


def slopes_of(price, spot, vol, rate):
    """Delta, vega and rho of a function of those three."""
    point, steps = np.array([spot, vol, rate]), np.array([1e-2, 1e-4, 1e-4])
    slopes = [(price(*point + move) - price(*point - move)) / (2 * move.sum()) for move in np.diag(steps)]
    return dict(zip(("delta", "vega", "rho"), slopes, strict=True))

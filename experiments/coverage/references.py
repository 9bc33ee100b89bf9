"""Prints the true prices of `cases`, on three grids where they need one. It needs QuantLib, and simulates nothing."""

import math

import numpy as np
import QuantLib as ql
from scipy import integrate, linalg, signal, stats

from experiments.coverage import cases

SPOT, RATE, DIVIDEND = (cases.MARKET[key] for key in ("spot", "rate", "dividend"))
STRIKE, BARRIER = 100.0, 90.0


def by_finite_differences(kind, vol, jumps, cells):
    """Crank and Nicolson's scheme in the log spot, for one year. `cells` lie between the barrier and the spot."""
    spacing, steps = math.log(SPOT / BARRIER) / cells, 10 * cells
    index = np.arange(-cells if kind == "watched" else -24 * cells, 20 * cells + 1)
    spots = SPOT * np.exp(spacing * index)
    digital = 0.5 + 0.5 * np.sign(index)
    payoff = {"jumping": digital, "exercised": np.maximum(STRIKE - spots, 0)}.get(kind, np.maximum(spots - STRIKE, 0))
    intensity, mean, deviation = jumps
    reach = np.arange(-12 * cells, 12 * cells + 1)
    chances = stats.norm.pdf(-spacing * reach, mean, deviation) * spacing
    beyond = SPOT * np.exp(spacing * np.arange(index[0] + reach[0], index[-1] + reach[-1] + 1))

    def far_values(left):
        """Where the outcome is all but sure."""
        if kind == "exercised":
            return np.maximum(STRIKE - beyond, 0)
        cash = math.exp(-RATE * left)
        return (beyond > STRIKE) * (cash if kind == "jumping" else beyond * math.exp(-DIVIDEND * left) - STRIKE * cash)

    def after_a_jump(values, left):
        padded = far_values(left)
        padded[reach[-1] : -reach[-1]] = values
        return intensity * signal.fftconvolve(padded, chances, "valid") if intensity else 0.0

    # The steps crowd towards the maturity, and the first few are implicit, which damps the payoff's kink or jump.
    times = np.linspace(0, 1, steps + 1) ** 2
    values, multiplier = payoff, np.zeros(len(index))
    for step, (left, dt) in enumerate(zip(times[1:], np.diff(times), strict=True)):
        variance = vol(1 - left + dt / 2, spots) ** 2
        drift = RATE - DIVIDEND - variance / 2 - intensity * math.expm1(mean + deviation**2 / 2)
        down, up = (dt * (variance / spacing + sign * drift) / (2 * spacing) for sign in (-1, 1))
        centre, implicit = -down - up - dt * (RATE + intensity), 1.0 if step < cells // 2 else 0.5
        change = centre * values + down * np.roll(values, 1) + up * np.roll(values, -1)
        bands = np.array([np.roll(up, 1), centre, np.roll(down, -1)]) * -implicit + [[0], [1], [0]]
        bands[1, [0, -1]], bands[0, 1], bands[2, -2] = 1, 0, 0
        new = values
        for _ in range(3 if intensity else 1):
            known = values + (1 - implicit) * change + dt * (after_a_jump((values + new) / 2, left) + multiplier)
            known[[0, -1]] = far_values(left)[[reach[-1], -reach[-1] - 1]]
            new = linalg.solve_banded((1, 1), bands, known)
        if kind == "exercised":  # by Ikonen and Toivanen's splitting
            held = new - dt * multiplier
            new = np.maximum(held, payoff)
            multiplier = (new - held) / dt
        values = new
    return float(values[-index[0]])


def skew(time, spots):
    early, late = (np.interp(spots, cases.SKEW["spots"], row) for row in cases.SKEW["values"])
    return early + time * (late - early)


def under_heston(kind, size):
    """The call is by Fourier's integral, and the digital is its slope in the strike. The others are on a grid."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed())) for each in (RATE, DIVIDEND)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, *cases.VARIANCE.values()))
    at_expiry, grid = ql.EuropeanExercise(today + 365), (size, 2 * size, size // 2)

    def value(option, engine):
        option.setPricingEngine(engine)
        return option.NPV()

    def call(strike):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), at_expiry)
        return value(option, ql.AnalyticHestonEngine(model, 1e-13, 10**6))

    if kind == "watched":
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, STRIKE)
        option = ql.BarrierOption(ql.Barrier.DownOut, BARRIER, 0.0, payoff, at_expiry)
        return value(option, ql.FdHestonBarrierEngine(model, *grid))
    if kind == "exercised":
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, STRIKE), ql.AmericanExercise(today, today + 365))
        return value(put, ql.FdHestonVanillaEngine(model, *grid))
    return call(STRIKE) if kind == "smooth" else (call(STRIKE - 0.005) - call(STRIKE + 0.005)) / 0.01


def all_five_rise():
    """The assets are independent, given the factor that they share."""
    model, strike = cases.FIVE, cases.ALL_FIVE_RISE.strike
    level = (math.log(strike / SPOT) - model.rate + model.vol**2 / 2) / model.vol
    shared, own = math.sqrt(model.correlation), math.sqrt(1 - model.correlation)
    chance, _ = integrate.quad(
        lambda z: stats.norm.pdf(z) * stats.norm.sf((level - shared * z) / own) ** 5, -8, 12, epsabs=0
    )
    return math.exp(-model.rate) * chance


def main():
    merton, no_jumps = cases.MODELS["Jumps"], (0.0, 0.0, 1.0)
    dynamics = {
        "Lognormal": (lambda time, spots: np.full_like(spots, 0.2), no_jumps),
        "Jumps": (
            lambda time, spots: np.full_like(spots, merton.vol),
            (merton.jump_intensity, merton.jump_mean, merton.jump_vol),
        ),
        "Local vol": (skew, no_jumps),
    }
    print(f"All five rise: {all_five_rise():.7g}")
    for family, kind in cases.PAIRINGS:
        if family in dynamics:
            found = [by_finite_differences(kind, *dynamics[family], cells) for cells in (25, 50, 100)]
        else:
            found = [under_heston(kind, size) for size in (100, 200, 400)]
        first, second = np.diff(found)
        limit = found[2] + (second**2 / (first - second) if second else 0.0)  # Aitken's extrapolation
        print(f"{family}, {kind}: {', '.join(f'{each:.7f}' for each in found)}; in the limit {limit:.7f}", flush=True)


if __name__ == "__main__":
    main()

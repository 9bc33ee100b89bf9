"""Other pricers of term sheets. Each gives a function from a number of paths and a seed to a price.

Run as a program, it works out the reference prices of the phoenix and the TARF again, in some minutes.
"""

import math

import numpy as np
from scipy import special, stats

from experiments import sheets

JOBS = {
    "phoenix": (sheets.LOGNORMAL, sheets.PHOENIX),
    "tarf": (sheets.CURRENCY, sheets.TARF),
    "daily barrier": (sheets.ONE, sheets.DAILY_BARRIER),
}
# The barrier's is by backward quadrature. The others have standard errors of 0.0006 and 2e-6.
PRICES = {"phoenix": 93.7015, "tarf": -0.107434, "daily barrier": 8.913872}


class OnArrays:
    """Runs a sheet's own function on NumPy arrays."""

    def __init__(self, dates, spots, rate):
        self.rows, self.spots, self.rate = {date: row for row, date in enumerate(dates)}, spots, rate
        self.alive, self.value = np.ones(spots.shape[-1], bool), 0.0

    def spot(self, time, asset=0):
        return self.spots[self.rows[time], asset]

    def pay(self, time, amount):
        self.value = self.value + math.exp(-self.rate * time) * self.alive * amount

    def end(self, time, when):
        self.alive = self.alive & ~when


def numpy_sobol(name):
    """The sheet's own function, on one scramble of SciPy's Sobol points along the principal components."""
    model, product = JOBS[name]
    dates, vols = np.array(product.terms["dates"]), model.each("vol")
    covariance = np.kron(np.minimum.outer(dates, dates), model.correlation_matrix() * np.outer(vols, vols))
    variances, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(variances))[:, ::-1]
    means = (model.log_forward(dates) - np.outer(dates, vols**2) / 2).reshape(-1, 1)

    def mean_payoff(uniforms):
        spots = np.exp(means + root @ special.ndtri(uniforms + 2.0**-32).T)
        trade = OnArrays(dates.tolist(), spots.reshape(len(dates), len(vols), -1), model.rate)
        product.function.function(trade, **product.terms)
        return trade.value.mean()

    def price(paths, seed):
        points, batch = stats.qmc.Sobol(len(root), seed=seed), min(paths, 2**12)
        return np.mean([mean_payoff(points.random(batch)) for _ in range(paths // batch)])

    return price


def dal_job(name):
    """DAL counts whole days, so each period is a day, and rates and variances are scaled to match."""
    import dal

    model, product = JOBS[name]
    count = len(product.terms["dates"])
    speed, today = 365 * product.terms["dates"][0], dal.Date_(2025, 1, 1)
    dal.EvaluationDate_Set(today)
    if name == "phoenix":
        coupon = (
            "w = MIN(MIN(FIX(EQ[A]), FIX(EQ[B])), FIX(EQ[C])) / 100 owed = owed + 2 "
            "IF w >= 0.7 THEN v PAYS (1 - dead) * owed owed = 0 END "
        )
        events = [coupon + "IF w >= 1 THEN v PAYS (1 - dead) * 100 dead = 1 END"] * (count - 1)
        events.append(coupon + "IF w >= 0.6 THEN v PAYS (1 - dead) * 100 ELSE v PAYS (1 - dead) * 100 * w END")
    elif name == "tarf":
        events = [
            "g = SPOT() - 1.07 v PAYS (1 - dead) * (MIN(MAX(g, 0), 0.2 - total) + 2 * MIN(g, 0)) "
            "total = total + MAX(g, 0) IF total >= 0.2 THEN dead = 1 END"
        ] * count
    else:
        events = ["IF SPOT() <= 90 THEN dead = 1 END"] * count
        events[-1] += " v PAYS (1 - dead) * MAX(SPOT() - 100, 0)"
    events[0] = f"dead = 0 owed = 0 total = 0 {events[0]}"  # the price is that of the last variable to appear
    vols, dividends = (model.each("vol") * math.sqrt(speed)).tolist(), (model.each("dividend") * speed).tolist()
    if model.assets == 1:
        data = dal.BSModelData_New(model.spot, vols[0], model.rate * speed, dividends[0])
    else:
        names, correlations = [f"EQ[{each}]" for each in "ABC"], dal.DoubleMatrix_(model.correlation_matrix().tolist())
        data = dal.CorrelatedBSModelData_New(names, model.spot, vols, dividends, model.rate * speed, correlations)
    return dal.Product_New([today.AddDays(day + 1) for day in range(count)], events), data


def dal_sobol(name):
    """Its Sobol points have no seed, so twelve seeds give lengths from half the paths to twice them instead."""
    import dal

    settings = dal.MonteCarloSettings_(use_bb=True, compiled=True)
    return lambda paths, seed: dal.MonteCarlo_ValueWithSettings(
        *dal_job(name), round(paths * 4 ** (seed / 12 - 0.5)), simulation=settings
    )["PV"]


if __name__ == "__main__":
    for name in ("phoenix", "tarf"):
        prices = [numpy_sobol(name)(2**22, 1000 + seed) for seed in range(32)]
        print(name, np.mean(prices), stats.sem(prices))

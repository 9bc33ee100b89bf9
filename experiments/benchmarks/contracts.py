"""Term sheets by the default method, against NumPy on Sobol points, DAL, and plain Monte Carlo."""

import math
import statistics
import subprocess
import sys

import numpy as np
from scipy import stats

import daskmc as mc
from experiments import sheets
from experiments.benchmarks.harness import Figure, timed

SECONDS = 3.0
# From backward quadrature, and from long runs of NumPy on Sobol points.
PRICES = {"phoenix": 93.7022, "tarf": -0.107433, "daily barrier": 8.913872}
JOBS = {
    "phoenix": (sheets.LOGNORMAL, sheets.PHOENIX),
    "tarf": (sheets.CURRENCY, sheets.TARF),
    "daily barrier": (sheets.ONE, sheets.DAILY_BARRIER),
}


def cost(model, product, method="auto", seconds=SECONDS, **run):
    """Error² × CPU seconds of a run of about `seconds`, and the result."""
    mc.price(model, product, method, paths=2**14, **run)
    paths, (spent, result) = 2**16, timed(lambda: mc.price(model, product, method, paths=2**16, **run), 1)
    while spent < 0.6 * seconds:
        paths = int(paths * min(seconds / spent, 8))
        spent, result = timed(lambda: mc.price(model, product, method, paths=paths, **run), 1)  # noqa: B023
    return result.stderr**2 * spent, result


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


def numpy_cost(model, product, scrambles=24, points=2**14):
    """With SciPy's scrambled Sobol points on the principal components."""
    dates, vols = np.array(product.terms["dates"]), model.each("vol")
    covariance = np.kron(np.minimum.outer(dates, dates), model.correlation_matrix() * np.outer(vols, vols))
    variances, vectors = np.linalg.eigh(covariance)
    root, means = (
        (vectors * np.sqrt(variances))[:, ::-1],
        (model.log_forward(dates) - np.outer(dates, vols**2) / 2).reshape(-1, 1),
    )

    def one(seed):
        z = stats.norm.ppf(stats.qmc.Sobol(len(root), seed=seed).random(points) + 2.0**-32)
        trade = OnArrays(dates.tolist(), np.exp(means + root @ z.T).reshape(len(dates), len(vols), -1), model.rate)
        product.function.function(trade, **product.terms)
        return trade.value.mean()

    seconds, prices = timed(lambda: [one(seed) for seed in range(scrambles)], 1)
    return np.var(prices, ddof=1) / scrambles * seconds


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


def dal_cost(name, truth):
    """It has no error bar, so this is its mean squared error over a dozen run sizes, at their mean cost."""
    import dal

    product, data = dal_job(name)
    settings = dal.MonteCarloSettings_(use_bb=True, compiled=True)
    sizes = np.linspace(2**15, 2**17, 12).astype(int).tolist()
    seconds, prices = timed(
        lambda: [dal.MonteCarlo_ValueWithSettings(product, data, size, simulation=settings)["PV"] for size in sizes], 1
    )
    return np.mean(np.square(np.array(prices) - truth)) * seconds / len(sizes)


def gain_over_plain(model, product, seconds=1.5, **run):
    ours, result = cost(model, product, seconds=seconds, **run)
    return cost(model, product, "mc", 0.3, **run)[0] / ours, result.method


def first_price_seconds():
    """Of a sheet that is new to a fresh process, whose kernels are in the cache. The imports are left out."""
    script = (
        "import time, daskmc as mc, daskmc.jobs.calls, daskmc.methods.pilot.planner\n"
        "from experiments import sheets\n"
        "started = time.perf_counter()\n"
        "mc.price(sheets.LOGNORMAL, sheets.PHOENIX.replace(terms={**sheets.PHOENIX.terms, 'coupon': 2.1}))\n"
        "print(time.perf_counter() - started)"
    )
    return min(
        float(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout) for _ in range(3)
    )


def figures():
    for (name, job), target in zip(JOBS.items(), (20, 300, 200), strict=True):
        ours, result = cost(*job)
        peers = {"NumPy": numpy_cost(*job), "DAL": dal_cost(name, PRICES[name])}
        detail = ", ".join(f"{who} {each:.1e}" for who, each in {"ours": ours, **peers}.items())
        yield Figure(
            f"{name}, over the better peer",
            min(peers.values()) / ours,
            at_least=target,
            detail=f"{detail}; {result.method}",
        )
    gains = {}
    for name, job in sheets.JUMPING.items():
        gains[name], method = gain_over_plain(*job)
        yield Figure(f"{name}, over plain", gains[name], at_least=10, detail=method)
    yield Figure("The median of those", statistics.median(gains.values()), at_least=100)
    up_and_out = mc.Barrier(option="call", strike=100, maturity=1, barrier=130, direction="up", knock="out", fixings=12)
    others = [
        ("phoenix under Heston", sheets.HESTON, sheets.PHOENIX, 10),
        ("phoenix under a local-vol grid", sheets.LOCAL_VOL, sheets.PHOENIX, 10),
        ("monthly up-and-out call", sheets.ONE, up_and_out, 100),
    ]
    for name, model, product, target in others:
        gain, method = gain_over_plain(model, product, SECONDS)
        yield Figure(f"{name}, over plain", gain, at_least=target, detail=method)
    written = mc.Contract(sheets.average, {"dates": np.arange(1, 366) / 365, "strike": 100})
    built_in = mc.Asian(option="call", strike=100, maturity=1, fixings=365)
    seconds = [timed(lambda each=each: mc.price(sheets.ONE, each))[0] for each in (written, built_in)]
    yield Figure("Time of an Asian written as a sheet, over the built-in's", seconds[0] / seconds[1])
    yield Figure("First price of a new sheet", first_price_seconds(), "s", at_most=2)

"""The CPU time that each pricer needs to come within a stated error of an independent reference price."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

import daskmc as mc
from experiments import sheets
from experiments.benchmarks import peers, sheet_peers
from experiments.benchmarks.harness import number, timed
from experiments.report import plot, table

SEEDS = 12
LONGEST_RUN = 1.0  # seconds; a pricer that needs more is extrapolated
CALL = mc.European(option="call", strike=100, maturity=1)


@dataclass(frozen=True, eq=False)
class Race:
    name: str
    model: mc.Model
    product: object
    reference: float
    errors: tuple[float, ...]
    peers: dict[str, Callable[[int, int], float]]
    grid: Callable[[int], float] | None = None

    def ours(self, paths, seed):
        return mc.price(self.model, self.product, paths=paths, seed=seed).price


def sheet_race(title, name, errors):
    others = {"NumPy": sheet_peers.numpy_sobol(name), "DAL": sheet_peers.dal_sobol(name)}
    return Race(title, *sheet_peers.JOBS[name], sheet_peers.PRICES[name], errors, others)


RACES = [
    sheet_race("Three-asset phoenix", "phoenix", (0.01, 0.002)),
    sheet_race("Target redemption forward", "tarf", (1e-4, 1e-5)),
    sheet_race("Daily barrier", "daily barrier", (0.01, 0.001)),
    Race(
        "Heston call",
        mc.Heston(spot=100, **peers.HESTON),
        CALL,
        6.806113313,
        (0.005, 0.0005),
        {f"PyFENG at {steps} steps": partial(peers.pyfeng_heston_call, steps) for steps in (16, 64)},
    ),
    Race(
        "Heston continuous barrier",
        mc.Heston(spot=100, **peers.MILD_HESTON),
        mc.Barrier(
            option="call", strike=100, maturity=1, barrier=90, direction="down", knock="out", fixings="continuous"
        ),
        7.305697,
        (0.002,),
        {},
        peers.grid_heston_barrier,
    ),
    Race(
        "Bermudan put",
        mc.BlackScholes(spot=36, rate=0.06, vol=0.2),
        mc.American(option="put", strike=40, maturity=1, exercises=50),
        4.477810,
        (0.005, 0.0005),
        {"DAL": peers.dal_bermudan_put, "QuantLib": peers.quantlib_bermudan_put},
        peers.grid_bermudan_put,
    ),
    Race(
        "Daily Asian",
        sheets.ONE,
        mc.Asian(option="call", strike=100, maturity=1, fixings=365),
        5.776024078,
        (0.001, 1e-5),
        {"QMCPy": peers.qmcpy_asian},
    ),
]


def curve(pricer, race):
    """CPU seconds and root-mean-square errors, as the paths grow fourfold, until it is accurate enough or slow."""
    pricer(paths := 2**10, 0)
    points = []
    while len(points) < 3 or (points[-1][0] < LONGEST_RUN and points[-1][1] > min(race.errors)):
        seconds, prices = timed(lambda paths=paths: [pricer(paths, seed) for seed in range(SEEDS)], 1)
        points.append((seconds / SEEDS, math.sqrt(np.mean((np.array(prices) - race.reference) ** 2))))
        paths *= 4
    return np.array(points)


@cache
def curves(race):
    return {name: curve(pricer, race) for name, pricer in {"daskmc": race.ours, **race.peers}.items()}


def time_to(error, points):
    """The seconds to reach `error` and stay there, and whether that is extrapolated.

    The extrapolation is kind to a pricer: it assumes no bias, and the rate that it has shown if that beats 1/√time.
    """
    seconds, errors = np.log(points).T
    if errors[-1] <= math.log(error):
        last_miss = max(np.flatnonzero(errors > math.log(error)), default=0)
        around = [last_miss + 1, last_miss] if errors[last_miss] > math.log(error) else [0]
        return math.exp(np.interp(math.log(error), errors[around], seconds[around])), False
    rate = np.clip(-np.polyfit(seconds[-4:], errors[-4:], 1)[0], 0.5, 1)
    fitted = np.mean(seconds[-2:] + (errors[-2:] - math.log(error)) / rate)
    return math.exp(max(fitted, seconds[-1])), True


def grid_seconds(race, error):
    """On the first grid from which the next two are accurate too, since an error can cross zero by luck."""
    runs, points = [], 20
    while len(runs) < 3 or max(abs(price - race.reference) for _, price in runs[-3:]) > error:
        runs.append(timed(lambda points=points: race.grid(points), 2))
        points = round(1.25 * points)
    return runs[-3][0]


def shown(seconds, extrapolated=False):
    return f"{'about ' * extrapolated}{number(seconds, 2)} s"


def row(race, error):
    times = {name: time_to(error, points) for name, points in curves(race).items()}
    ours = times.pop("daskmc")
    best = min(times, key=times.get, default=None)
    against = [f"{best}, {shown(*times[best])}", f"{number(times[best][0] / ours[0], 2)}×"] if best else ["None", ""]
    grid = shown(grid_seconds(race, error)) if race.grid else ""
    return [race.name, np.format_float_positional(error), shown(*ours), *against, grid]


def report():
    header = ["Job", "True error", "daskmc", "Best Monte Carlo peer", "Its time over ours", "Finite differences"]
    return table(header, [row(race, error) for race in RACES for error in race.errors])


def draw(file: Path) -> None:
    with plot(file, 3, 3.3) as panels:
        for axes, race in zip(panels, RACES, strict=False):
            for name, points in curves(race).items():
                axes.loglog(*points.T, "o-", markersize=3, label=name)
            axes.set(xlabel="CPU seconds", title=race.name)
            axes.legend(loc="lower left", frameon=False, fontsize=8)
        panels[0].set(ylabel="error from the true price")

"""`auto` against the best peer on each job, and against plain Monte Carlo on every reference case."""

import math
import tomllib
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

import daskmc as mc
from experiments.benchmarks import peers
from experiments.benchmarks.harness import Figure, timed
from experiments.report import plot

SECONDS = 2.0
STANDARD = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
HESTON = mc.Heston(spot=100, **peers.HESTON)
TEN = mc.BlackScholes(spot=[100] * 10, rate=0.05, vol=[0.4] * 10, correlation=0.75)
CALL = mc.European(option="call", strike=100, maturity=1)
ASIAN = mc.Asian(option="call", strike=100, maturity=1, fixings=365)
REFERENCES = Path(__file__).parents[2] / "tests/support/data/references.toml"


@dataclass(frozen=True)
class Race:
    name: str
    model: mc.Model
    product: object
    steps: int | None
    peer_name: str
    peer: object
    peer_paths: int  # about two seconds' worth
    target: float

    def ours(self, method, paths):
        result = mc.price(self.model, self.product, method, paths=paths, steps=self.steps)
        return result.price, result.stderr


RACES = [
    Race("Daily Asian", STANDARD, ASIAN, None, "QMCPy", peers.qmcpy_asian, 2**16, 100),
    Race("Heston European", HESTON, CALL, 64, "PyFENG", peers.pyfeng_heston_call, 2**20, 10),
    Race("Heston Asian", HESTON, ASIAN, None, "QuantLib", peers.quantlib_heston_asian, 2**14, 10),
    Race("Ten-asset basket", TEN, CALL.replace(underlying="basket"), None, "PyFENG", peers.pyfeng_basket, 2**23, 20),
]


def measure(work, paths):
    """CPU seconds, the price and its standard error."""
    seconds, (price, stderr) = timed(lambda: work(paths), repeats=1)
    return seconds, price, stderr


def growing(work):
    """Runs of four times the paths each, and last one of about `SECONDS`."""
    work(paths := 2**12)
    runs = [measure(work, paths)]
    while runs[-1][0] < SECONDS / 4:
        runs.append(measure(work, paths := 4 * paths))
    return [*runs, measure(work, int(paths * SECONDS / runs[-1][0]))]


@cache
def curves(race):
    race.peer(race.peer_paths // 64)
    return {
        "auto": growing(partial(race.ours, "auto")),
        "plain daskmc": growing(partial(race.ours, "mc")),
        race.peer_name: [measure(race.peer, race.peer_paths // share) for share in (16, 4, 1)],
    }


def cost(run):
    """The reciprocal of efficiency."""
    seconds, _, stderr = run
    return stderr**2 * seconds


def gain_over_plain(model, product, steps=None, paths=2**17):
    race = Race("", model, product, steps, "", None, 0, 0)
    race.ours("auto", 2**12)
    plain, auto = (measure(partial(race.ours, method), paths) for method in ("mc", "auto"))
    return cost(plain) / cost(auto) if plain[2] and auto[2] else math.nan


def figures():
    for race in RACES:
        ours, theirs = curves(race)["auto"][-1], curves(race)[race.peer_name][-1]
        detail = "; ".join(
            f"{price:.6f} ± {stderr:.1g} in {seconds:.1f} s" for seconds, price, stderr in (ours, theirs)
        )
        yield Figure(
            f"{race.name}, against {race.peer_name}", cost(theirs) / cost(ours), "×", race.target, None, detail
        )

    others = [
        gain_over_plain(STANDARD.replace(vol=vol), ASIAN.replace(strike=strike, maturity=maturity, fixings=fixings))
        for vol, strike, maturity, fixings in [
            (0.1, 110, 2, 104),
            (0.2, 80, 1, 252),
            (0.5, 130, 1, 365),
            (0.4, 100, 5, 60),
        ]
    ]
    detail = "vols 10% to 50%, strikes 80 to 130, 1 to 5 years"
    yield Figure("Four other Asians, against plain: the least", min(others), detail=detail)

    gains = {}
    for name, case in tomllib.loads(REFERENCES.read_text()).items():
        if "price" in case and case["product"]["type"] != "american":
            job = mc.load_job({"model": case["model"], "product": case["product"]})
            gains[name] = gain_over_plain(job.model, job.product)
    gains = {name: gain for name, gain in gains.items() if not math.isnan(gain)}
    least = min(gains, key=gains.get)
    yield Figure(f"{len(gains)} reference cases, against plain: the least", gains[least], at_least=0.7, detail=least)
    yield Figure("The same: the median", float(np.median(list(gains.values()))), detail="131,072 paths")


def draw(file: Path) -> None:
    with plot(file, len(RACES), 2.7) as row:
        for axes, race in zip(row, RACES, strict=True):
            for name, runs in curves(race).items():
                seconds, _, stderrs = zip(*runs, strict=True)
                axes.loglog(seconds, stderrs, "o-", markersize=3, label=name)
            axes.set(xlabel="CPU seconds", title=race.name)
            axes.legend(loc="lower left", frameon=False, fontsize=8)
        row[0].set(ylabel="standard error")

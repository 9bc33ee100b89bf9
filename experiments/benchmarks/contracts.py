"""Term sheets by the default method, against NumPy on Sobol points, DAL, and plain Monte Carlo."""

import statistics
import tomllib
from pathlib import Path

import numpy as np

import daskmc as mc
from experiments import sheets
from experiments.benchmarks import sheet_peers
from experiments.benchmarks.harness import Figure, timed

SECONDS = 3.0
REFERENCES = Path(__file__).parents[2] / "tests/support/data/references.toml"


def cost(model, product, method="auto", seconds=SECONDS):
    """Error² × CPU seconds of a run of about `seconds`."""
    mc.price(model, product, method, paths=2**14)
    paths, (spent, result) = 2**16, timed(lambda: mc.price(model, product, method, paths=2**16), 1)
    while spent < 0.6 * seconds:
        paths = int(paths * min(seconds / spent, 8))
        spent, result = timed(lambda: mc.price(model, product, method, paths=paths), 1)  # noqa: B023
    return result.stderr**2 * spent


def gain_over_plain(model, product, seconds=1.5):
    return cost(model, product, "mc", 0.3) / cost(model, product, seconds=seconds)


def peer_cost(pricer, truth, paths, runs=12):
    seconds, prices = timed(lambda: np.array([pricer(paths, seed) for seed in range(runs)]), 1)
    return np.mean((prices - truth) ** 2) * seconds / runs


def built_in_gains(paths=2**17):
    """On each European-style reference case of the tests, at the default size."""
    gains = {}
    for name, case in tomllib.loads(REFERENCES.read_text()).items():
        if "price" in case and case["product"]["type"] != "american":
            job = mc.load_job({"model": case["model"], "product": case["product"], "run": {"paths": paths}})
            job.with_values({"run.paths": 2**12}).price()
            (ours, auto), (theirs, plain) = timed(job.price, 1), timed(job.with_values({"method": "mc"}).price, 1)
            if auto.stderr and plain.stderr:
                gains[name] = theirs * plain.stderr**2 / (ours * auto.stderr**2)
    return gains


def figures():
    for name, job in sheet_peers.JOBS.items():
        ours, truth = cost(*job), sheet_peers.PRICES[name]
        peers = {
            "NumPy": peer_cost(sheet_peers.numpy_sobol(name), truth, 2**14, 24),
            "DAL": peer_cost(sheet_peers.dal_sobol(name), truth, 2**16),
        }
        detail = ", ".join(f"{who} {each:.1e}" for who, each in {"daskmc": ours, **peers}.items())
        yield Figure(f"{name.capitalize()}, over the better peer", min(peers.values()) / ours, detail=detail)
    up_and_out = mc.Barrier(option="call", strike=100, maturity=1, barrier=130, direction="up", knock="out", fixings=12)
    others = {
        "phoenix under Heston": (sheets.HESTON, sheets.PHOENIX),
        "phoenix under a local-vol grid": (sheets.LOCAL_VOL, sheets.PHOENIX),
        "monthly up-and-out call": (sheets.ONE, up_and_out),
    }
    gains = {name: gain_over_plain(*job) for name, job in sheets.JUMPING.items()}
    gains |= {name: gain_over_plain(*job, SECONDS) for name, job in others.items()}
    for name in sorted(gains, key=gains.get):
        yield Figure(f"{name[0].upper()}{name[1:]}, over plain Monte Carlo", gains[name])
    gains = built_in_gains()
    least = min(gains, key=gains.get)
    yield Figure(f"The worst of {len(gains)} built-in products, over plain Monte Carlo", gains[least], detail=least)
    yield Figure("The median of those", statistics.median(gains.values()))
    written = mc.Contract(sheets.average, {"dates": np.arange(1, 366) / 365, "strike": 100})
    built_in = mc.Asian(option="call", strike=100, maturity=1, fixings=365)
    seconds = [timed(lambda each=each: mc.price(sheets.ONE, each))[0] for each in (written, built_in)]
    yield Figure("Time of an Asian written as a sheet, over the built-in's", seconds[0] / seconds[1])

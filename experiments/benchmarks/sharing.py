"""The CPU time of a sweep, over that of its middle cell priced alone."""

import numpy as np

import daskmc as mc
from experiments.benchmarks.harness import Figure, timed

MODEL = mc.BlackScholes(spot=100, rate=0.05, vol=0.2)
HESTON = mc.Heston(spot=100, rate=0.05, v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
CALL = mc.European(option="call", strike=100, maturity=1)
DAILY, MONTHLY = (mc.Asian(option="call", strike=100, maturity=1, fixings=count) for count in (365, 12))
NOTE = {"dates": 8, "maturity": 2, "initial": 100, "coupon": 2, "coupon_barrier": 0.8, "recall": 1, "put_barrier": 0.6}
STRIKES = {"product.strike": np.linspace(80, 120, 100)}
COUPONS = {"product.terms.coupon": np.linspace(1, 3, 100)}
VOLS = {"model.vol": np.linspace(0.1, 0.3, 10)}
SHARED = {"share": True}
PHOENIX = mc.Contract("phoenix", NOTE)

SWEEPS = {
    "100 strikes of a daily Asian, `mc`": (MODEL, DAILY, "mc", STRIKES),
    "10 vols of a daily Asian, `mc`": (MODEL, DAILY, "mc", VOLS),
    "100 strikes of a daily Asian, `stackmc`": (MODEL, DAILY, "stackmc", STRIKES),
    "100 strikes of a monthly Asian, `auto`": (MODEL, MONTHLY, "auto", STRIKES),
    "100 strikes of a monthly Asian, `auto` with `share`": (MODEL, MONTHLY, "auto", STRIKES | SHARED),
    "The same Asian, on a million paths": (MODEL, MONTHLY, "auto", STRIKES | SHARED, 10**6),
    "100 strikes of a daily Asian, `auto` with `share`": (MODEL, DAILY, "auto", STRIKES | SHARED),
    "100 strikes of a call under Heston, `auto` with `share`": (HESTON, CALL, "auto", STRIKES | SHARED),
    "100 coupons of a phoenix, `auto` with `share`": (MODEL, PHOENIX, "auto", COUPONS | SHARED),
    "The same phoenix, on a million paths": (MODEL, PHOENIX, "auto", COUPONS | SHARED, 10**6),
}


def figures() -> list[Figure]:
    return [_over_one_price(name, *sweep) for name, sweep in SWEEPS.items()]


def _over_one_price(name: str, model, product, method: str, grid: dict, paths: int = 100_000) -> Figure:
    mc.sweep(model, product, {"seed": [0]}, method, paths=4096)
    one, alone = timed(lambda: mc.price(model, product, method, paths=paths), repeats=2)
    many, cells = timed(lambda: mc.sweep(model, product, grid, method, paths=paths), repeats=1)
    error = float(cells.stderr.median()) / alone.stderr
    detail = f"{many:.2f} s and {one:.2f} s; the median cell has {error:.2f} times that price's error"
    return Figure(f"{name}, over one price", many / one, detail=detail)

"""What a step of each model costs, and how memory grows with assets and steps."""

import math

import numpy as np
from scipy import special

import daskmc as mc
from experiments.benchmarks.harness import Figure, peak_megabytes, timed

MARKET = {"spot": 100, "rate": 0.05}
VARIANCE = {"v0": 0.04, "kappa": 2, "theta": 0.04, "xi": 0.3, "rho": -0.7}
JUMPS = {"jump_intensity": 1, "jump_mean": -0.1, "jump_vol": 0.15}
ROUGH = {"xi0": 0.235**2, "eta": 1.9, "hurst": 0.07, "rho": -0.9}
CALL = mc.European(option="call", strike=100, maturity=1)
STEPS = 256


def smile(time, spots):
    bowl = np.exp(-0.1 * time - 0.001 * (spots * math.exp(0.05 * time) - 100) ** 2)
    return 0.6 * math.exp(-0.05 * math.sqrt(time)) * (1.2 - bowl)


def models():
    times, spots = np.linspace(0, 1, 11), np.linspace(20, 300, 57)
    grid = {"times": times, "spots": spots, "values": [smile(time, spots) for time in times]}
    surfaces = {"parametric": "parametric", "grid": grid, "function": smile}
    return {
        "black_scholes": mc.BlackScholes(**MARKET, vol=0.2),
        "heston, qe": mc.Heston(**MARKET, **VARIANCE),
        "heston, euler": mc.Heston(**MARKET, **VARIANCE, scheme="euler"),
        "merton": mc.Merton(**MARKET, vol=0.2, **JUMPS),
        "bates": mc.Bates(**MARKET, **VARIANCE, **JUMPS),
        "cev, exact": mc.CEV(**MARKET, vol=2, beta=0.5),
        "cev, euler": mc.CEV(**MARKET, vol=2, beta=0.5, scheme="euler"),
        **{
            f"local_vol, {name}, {scheme}": mc.LocalVol(**MARKET, vol=surface, scheme=scheme)
            for name, surface in surfaces.items()
            for scheme in ("milstein", "euler")
        },
        "local_stochastic_vol": mc.LocalStochasticVol(
            **MARKET,
            stochastic_vol=lambda t, v: np.sqrt(v),
            drift=lambda t, v: 2 * (0.04 - v),
            diffusion=lambda t, v: 0.3 * np.sqrt(v),
            v0=0.04,
            rho=-0.7,
            floor=0,
        ),
        "rough_bergomi": mc.RoughBergomi(**MARKET, **ROUGH),
        "mean_reverting, two factors": mc.MeanReverting(**MARKET, vol=[0.3, 0.15], speed=[1.5, 0], correlation=0.3),
    }


def plain(model, product, paths, steps):
    return timed(lambda: mc.price(model, product, method="mc", paths=paths, steps=steps))


def numpy_basket(paths, steps=100, batch=2048):
    """The same Euler scheme, in batches that stay in cache."""
    generator, dt = np.random.default_rng(0), 1 / steps
    root = math.sqrt(dt) * np.linalg.cholesky(0.75 + 0.25 * np.eye(10))
    payoffs = []
    for _ in range(paths // batch):
        spots = np.full((10, batch), 100.0)
        for step in range(steps):
            vol = smile((step + 0.5) * dt, spots * math.exp(0.025 * dt))
            spots *= np.exp(0.05 * dt + vol * (root @ generator.standard_normal((10, batch)) - 0.5 * dt * vol))
        payoffs.append(math.exp(-0.05) * np.maximum(spots.mean(axis=0) - 100, 0))
    return np.concatenate(payoffs)


def numpy_rough(paths, steps, batch=1024):
    """Rough Bergomi with the driver drawn from its exact covariance, given the increments of its Brownian motion."""
    xi0, eta, hurst, rho = ROUGH.values()
    generator, dt, power = np.random.default_rng(0), 1 / steps, hurst + 0.5
    times = dt * np.arange(1, steps)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    shape = special.hyp2f1(1 - power, 1, 1 + power, early / late)
    covariance = 2 * hurst / power * early**power * late ** (power - 1) * shape
    reach = np.maximum(times[:, None] - dt * np.arange(steps + 1), 0) ** power
    loadings = -np.diff(reach) * math.sqrt(2 * hurst / dt) / power
    root = np.linalg.cholesky(covariance - loadings @ loadings.T)
    payoffs = []
    for _ in range(paths // batch):
        driving, apart, rest = generator.standard_normal((3, steps, batch))
        logs = eta * (loadings @ driving + root @ rest[1:]) - 0.5 * eta**2 * times[:, None] ** (2 * hurst)
        variances = xi0 * dt * np.vstack([np.ones(batch), np.exp(logs)])
        moves = np.sqrt(variances) * (rho * driving + math.sqrt(1 - rho**2) * apart) - 0.5 * variances
        payoffs.append(np.maximum(100 * np.exp(moves.sum(axis=0)) - 100 * math.exp(-0.05), 0))
    return np.concatenate(payoffs)


def against_numpy(name, ours, theirs):
    (seconds, result), (numpy_seconds, payoffs) = ours, theirs
    error = math.hypot(result.stderr, payoffs.std() / math.sqrt(len(payoffs)))
    if abs(result.price - payoffs.mean()) > 4.5 * error:
        raise AssertionError(f"{name}: the prices differ, {result.price} and {payoffs.mean()}")
    return Figure(name, numpy_seconds / seconds, detail=f"{seconds:.3f} s, {numpy_seconds:.3f} s")


def memory(name, assets, steps, paths):
    def peak(count):
        model = f"mc.Heston(spot=[100] * {assets}, rate=0.05, correlation=0.3, **{VARIANCE})"
        product = "mc.European(option='call', strike=100, maturity=1, underlying='basket')"
        return peak_megabytes(f"mc.price({model}, {product}, method='mc', steps={steps}, paths={count})")

    few, many = peak(paths), peak(10 * paths)
    detail = f"{few:.0f} MB at {paths:,} paths, {many:.0f} MB at {10 * paths:,}"
    return Figure(f"Peak memory with ten times the paths, {name}", many / few, detail=detail)


def figures():
    basket = mc.LocalVol(spot=[100] * 10, rate=0.05, vol="parametric", correlation=0.75, scheme="euler")
    found = [
        against_numpy(
            "Ten-asset local-vol basket, 100 Euler steps, against NumPy",
            plain(basket, CALL.replace(underlying="basket"), 2**15, 100),
            timed(lambda: numpy_basket(2**15)),
        ),
        against_numpy(
            f"Rough Bergomi, {STEPS} steps, against exact covariance in NumPy",
            plain(mc.RoughBergomi(**MARKET, **ROUGH), CALL, 2**15, STEPS),
            timed(lambda: numpy_rough(2**15, STEPS)),
        ),
    ]
    for name, model in models().items():
        seconds, result = plain(model, CALL, 2**15, STEPS)
        found.append(Figure(f"A path's step, normals included: {name}", 1e9 * seconds / result.paths / STEPS, "ns"))
    return [*found, memory("100 assets", 100, 64, 4000), memory("10,000 steps", 1, 10_000, 4000)]

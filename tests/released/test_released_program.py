"""A program written against release 0.1.0, which uses every public name and command of it."""

import json
import math
import pickle

import numpy as np
import pytest
from released import pinned_jobs as jobs

import daskmc as mc

NAMES = """American Asian Auto Autocall Barrier Bates BlackScholes CEV CallSpread CustomControl Digital European Forward
Hedge Heston Importance InputError Job LocalStochasticVol LocalVol Lookback MC MLMC MeanReverting Merton Model Paths
Payoff PiecewiseLinear PiecewisePolynomial Polynomial PricingWarning Projection ProjectionNet ReluNet Result Ridge
RoughBergomi RunError Sobol StackMC Straddle Stratified closed_forms connect greeks integrate learn load_job price risk
simulate stack sweep"""
RESULT_KEYS = """price stderr ci_low ci_high confidence bias paths variance_ratio method steps seed seconds
plain_seconds warnings details levels"""
MARKET = {"spot": 100, "rate": 0.05, "vol": 0.2}
TERMS = {"option": "call", "strike": 100, "maturity": 1}
MODEL, CALL, PRICE, DELTA = mc.BlackScholes(**MARKET), mc.European(**TERMS), 10.450583572, 0.63683065
TABLES = {
    "model": {"type": "black_scholes", **MARKET},
    "product": {"type": "european", **TERMS},
    "method": "mc",
    "run": {"paths": 20_000, "seed": 1},
}


def is_near(value, stderr, truth, most=0.15):
    return abs(value - truth) <= 4.5 * stderr <= 4.5 * most


def call_on_normals(z):
    return math.exp(-0.05) * np.maximum(100 * np.exp(0.03 + 0.2 * z[:, 0]) - 100, 0)


def test_every_name_is_there():
    assert [name for name in NAMES.split() if name not in mc.__all__ or not getattr(mc, name)] == []


def test_prices_and_their_results():
    control = mc.CustomControl(lambda spots: spots[:, -1], mean=100 * math.exp(0.05), times=[1])
    for method in (None, "auto", mc.Auto(limit_controls=False), {"type": "stackmc"}, mc.MC(controls=[control])):
        result = mc.price(MODEL, CALL, method, paths=20_000, seed=1, steps=1, chunk_size=7000, confidence=0.9)
        assert isinstance(result, mc.Result) and is_near(result.price, result.stderr, PRICE)
        assert set(RESULT_KEYS.split()) <= result.to_dict().keys() and result.ci_low < result.price < result.ci_high
    levelled = mc.price(MODEL.replace(scheme="euler"), CALL, mc.MLMC(refinement=4), tol=0.2, rtol=0.001)
    assert abs(levelled.price - PRICE) < 0.4 and levelled.levels.sizes["level"] > 1 and "alpha" in levelled.rates
    assert levelled.plot_levels().axes
    put = mc.price(MODEL, mc.American(**TERMS | {"option": "put"}, exercises=4, upper_bound=True, basis=3), paths=4096)
    assert 5.9 < put.bracket[0] < put.upper_bound < put.bracket[1] < 6.02 and put.frontier.size == 4


def test_greeks_and_risk():
    greeks = mc.greeks(MODEL, CALL, "mc", names=["delta"], parameters=["vol"], estimator="pathwise", bump=1, paths=9999)
    assert is_near(greeks["delta"].value, greeks.delta.stderr, DELTA, 0.01)
    assert is_near(greeks["model.vol"].value, greeks["model.vol"].stderr, 37.524035, 1)
    risk = mc.risk(MODEL, [(2, CALL), (-1, "stock")], horizon=0.1, drift=0.08, level=0.95, times=2, paths=4096)
    assert float(risk["value"]) == pytest.approx(2 * PRICE - 100) and risk["value_at_risk_stderr"] > 0


def test_paths_samples_and_integrals():
    spots = mc.simulate(MODEL, [0.5, 1], 1000, seed=1, steps=2, chunk_size=300)
    assert spots.dims == ("path", "time") and abs(float(spots[:, 1].mean()) - 105.13) < 3
    z = np.random.default_rng(0).standard_normal((5000, 2))
    stacked = mc.stack(z, call_on_normals(z), fit="ridge", folds=3, seed=1, confidence=0.99)
    integral = mc.integrate(call_on_normals, 2, method="auto", paths=5000)
    assert is_near(stacked.price, stacked.stderr, PRICE, 0.03) and is_near(integral.price, integral.stderr, PRICE, 0.03)
    asian = jobs.PRODUCTS["asian"]
    learned = pickle.loads(pickle.dumps(mc.learn(MODEL, asian, fit="ridge", paths=2048, steps=8, seed=2)))
    assert mc.price(MODEL, asian, mc.StackMC(fit=mc.Ridge(directions=learned)), paths=4096).variance_ratio > 50


def test_jobs_and_sweeps(tmp_path):
    job = mc.load_job(TABLES, {"product.strike": 90}).with_values({"product.strike": 100})
    assert isinstance(job, mc.Job) and (job.model, job.product, job.method) == (MODEL, CALL, mc.MC())
    assert job.run.paths == 20_000 and mc.load_job(job.to_dict()) == job
    (cases := tmp_path / "cases.csv").write_text("id,strike\na,100\nb,110\n")
    with mc.connect("threads", workers=1):
        swept = mc.sweep(MODEL, CALL, {"vol": [0.2]}, "mc", cases=cases, store=tmp_path / "a.zarr", **TABLES["run"])
    assert swept["price"].sel(case="a", vol=0.2) == job.price().price == job.sweep(cases=cases)["price"][0]


def test_a_model_of_ones_own():
    class Lognormal(mc.Model):
        vol: float

        @property
        def exact(self):
            return True

        def stepper(self, grid):
            logs, deviations = self.log_forward(grid.times)[:, :, None], self.vol * np.sqrt(grid.dt)[:, None, None]

            def step(z):
                moves = deviations * self.correlator()(self.by_step(z, grid)) - deviations**2 / 2
                return mc.Paths(log_spot=logs + np.concatenate([0 * moves[:1], np.cumsum(moves, axis=0)]))

            return step

    for method in ("auto", mc.MC(controls=["forward"])):
        result = mc.price(Lognormal(**MARKET), CALL, method, paths=20_000)
        assert is_near(result.price, result.stderr, PRICE) and (result.steps, result.bias) == (1, 0)


def test_formulas():
    forms, flat = mc.closed_forms, {"v0": 0.04, "theta": 0.04, "kappa": 1, "xi": 0, "rho": 0}
    calm, market = {"jump_intensity": 0, "jump_mean": 0, "jump_vol": 0}, {"spot": 100, "rate": 0.05}
    prices = [
        forms.price(MODEL, CALL),
        forms.black_scholes(**MARKET, **TERMS),
        forms.merton(**MARKET, **TERMS, **calm),
        forms.heston(**market, **TERMS, **flat),
        forms.bates(**market, **TERMS, **flat, **calm),
        forms.geometric_asian(**MARKET, **TERMS, fixings=1),
        forms.geometric_basket(**MARKET | {"spot": [100, 100]}, **TERMS, correlation=1),
        forms.barrier(**MARKET, **TERMS, barrier=1, direction="down", knock="out", rebate=0),
    ]
    assert prices == pytest.approx([PRICE] * 8)
    assert forms.digital(**MARKET, **TERMS) == pytest.approx(0.532324815)
    assert forms.lookback(**MARKET, option="call", maturity=1) == pytest.approx(17.2168022)


def test_errors():
    with pytest.raises(mc.InputError, match="vol"):
        MODEL.replace(vol=-1)
    with pytest.raises(mc.RunError, match="NaN"):
        mc.price(MODEL, mc.Payoff(lambda spots: np.log(-spots[:, 0]), maturity=1))
    with pytest.warns(mc.PricingWarning, match="percentage"):
        mc.price(MODEL.replace(rate=5), CALL, paths=100)
    assert issubclass(mc.InputError, ValueError) and issubclass(mc.RunError, RuntimeError)


def test_every_command(cli, tmp_path):
    def printed(*arguments):
        done = cli(*arguments, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out)

    (job := tmp_path / "job.json").write_text(json.dumps(TABLES | {"sweep": {"product.strike": [100, 110]}}))
    priced = printed("price", job, "--set", "run.seed=1", "--cluster", "threads", "--workers", 1)
    assert set(RESULT_KEYS.split()) <= priced.keys() and is_near(priced["price"], priced["stderr"], PRICE)
    delta = printed("greeks", job)["delta"]
    assert is_near(delta["value"], delta["stderr"], DELTA, 0.01) and {"ci_low", "estimator", "bias"} <= delta.keys()
    assert printed("risk", job, "--plot", tmp_path / "risk.png")["value"]["value"] == pytest.approx(PRICE)
    store = tmp_path / "out.zarr"
    assert cli("sweep", job, "-o", store, "--dry-run").code == 0 and not store.exists()
    assert printed("sweep", job, "-o", store)["done"] == 2
    shown = printed("show", store, "--all", "--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    assert shown["results"][0]["price"] == priced["price"] and {"cells", "failed", "running"} <= shown.keys()
    assert printed("simulate", job, "-o", tmp_path / "paths.zarr")["path"] == 20_000
    z = np.random.default_rng(0).standard_normal((5000, 1))
    np.savez(tmp_path / "samples.npz", normals=z, paid=call_on_normals(z))
    stacked = printed("stack", tmp_path / "samples.npz", "--values", "paid", "--fit", "piecewise_linear", "--folds", 3)
    assert is_near(stacked["price"], stacked["stderr"], PRICE) and cli("--version").out.startswith("daskmc ")

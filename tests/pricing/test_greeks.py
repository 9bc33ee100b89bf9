import math
import pickle

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve
from scipy.stats import norm
from support import CALL, SEED, STANDARD, asian

import daskmc as mc
from daskmc.pricing.greeks import stencils

FIVE = ("delta", "gamma", "vega", "rho", "theta")
MERTON = mc.Merton(spot=100, rate=0.05, vol=0.2, jump_intensity=1, jump_mean=-0.1, jump_vol=0.15)
HESTON = mc.Heston(spot=100, rate=0.03, v0=0.04, kappa=2, theta=0.05, xi=0.3, rho=-0.7)
DIGITAL = mc.Digital(option="call", strike=110, maturity=1)
CALL_GREEKS = dict(zip(FIVE, [0.63683065, 0.018762017, 37.524035, 53.232482, -6.4140275], strict=True))


def down_and_out(barrier, **changes):
    terms = {"option": "call", "strike": 100, "maturity": 1, "direction": "down", "knock": "out"}
    return mc.Barrier(**terms | {"barrier": barrier, "fixings": "continuous"} | changes)


def slope(function, step):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def by_formula(model, product, price=mc.closed_forms.price):
    def by_spot(step):
        return price(model.shifted("spot", step), product)

    return {
        "delta": slope(by_spot, 0.02),
        "gamma": (by_spot(0.02) + by_spot(-0.02) - 2 * by_spot(0)) / 0.02**2,
        "vega": slope(lambda step: price(model.shifted("vol", step), product), 1e-3),
        "rho": slope(lambda step: price(model.shifted("rate", step), product), 1e-3),
        "theta": -slope(lambda step: price(model, product.replace(maturity=product.maturity + step)), 1e-3),
    }


def assert_greeks(greeks, truths, share, **shares):
    """Each within 4.5 standard errors, which are at most a share of its size."""
    for name, truth in truths.items():
        value, stderr = greeks[name].value, greeks[name].stderr
        assert np.all(abs(value - truth) <= 4.5 * stderr), f"{name} is {value} ± {stderr}, not {truth}"
        assert np.all(stderr <= shares.get(name, share) * np.abs(truth)), f"{name} is {value} ± {stderr}"


def estimators(greeks):
    return [greek.estimator for greek in greeks.values()]


@pytest.mark.parametrize(
    ("model", "product", "expected"),
    [
        (STANDARD, CALL, CALL_GREEKS.values()),
        (
            STANDARD,
            mc.Digital(option="put", strike=50, maturity=1),
            [-2.7496719e-05, 5.2460109e-06, 0.010492022, -0.0028921164, -0.00090459636],
        ),
        (
            STANDARD.replace(vol=0.25, dividend=0.02),
            down_and_out(90),
            [0.80298931, 0.00034064989, 8.9306021, 38.497715, -2.1084805],
        ),
        (MERTON, CALL, [0.64965955, 0.014530733, 29.061466, 52.204666, -7.6147366]),
    ],
)
def test_the_default_matches_analytic_greeks(model, product, expected):
    greeks = mc.greeks(model, product, paths=2**17, seed=SEED)
    assert_greeks(
        greeks, dict(zip(FIVE, expected, strict=True)), 0.005, gamma=0.1 if product.type == "barrier" else 0.005
    )


@pytest.mark.parametrize("estimator", ["finite_difference", "pathwise", "likelihood_ratio"])
def test_each_estimator_is_used_where_it_applies(estimator):
    greeks = mc.greeks(STANDARD, CALL, "mc", estimator=estimator, paths=2**18, seed=SEED)
    assert_greeks(greeks, CALL_GREEKS, 0.025)
    gamma = "finite_difference" if estimator == "pathwise" else estimator
    assert estimators(greeks) == [estimator, gamma, estimator, estimator, estimator]


@pytest.mark.parametrize(
    ("product", "method", "estimator"),
    [
        (CALL, "mc", "auto"),
        (DIGITAL, "mc", "likelihood_ratio"),
        (DIGITAL, mc.MC(sampler="sobol"), "likelihood_ratio"),
        (down_and_out(90), mc.MC(sampler="sobol"), "auto"),
    ],
)
def test_intervals_cover_the_truth_and_are_not_too_wide(product, method, estimator):
    truths, settings = by_formula(STANDARD, product), {"estimator": estimator, "paths": 2**12}
    runs = [mc.greeks(STANDARD, product, method, **settings, seed=100 * SEED + seed) for seed in range(60)]
    for name, truth in truths.items():
        covered = sum(run[name].ci_low <= truth <= run[name].ci_high for run in runs)
        scores = np.array([(run[name].value - truth) / run[name].stderr for run in runs])
        assert covered >= 49, name
        assert 0.4 < np.sqrt(np.mean(scores**2)) < 1.5, name


@pytest.mark.parametrize("bump", [0.3, 2])
def test_a_bumps_bias_stays_inside_a_tiny_error_bar(bump):
    method = mc.MC(sampler="sobol")
    greeks = mc.greeks(STANDARD, CALL, method, estimator="finite_difference", bump=bump, paths=2**19, seed=SEED)
    assert_greeks(greeks, CALL_GREEKS, 5e-4)


def test_the_default_is_never_pathwise_across_a_jump():
    assert set(estimators(mc.greeks(MERTON, DIGITAL, "mc", names=FIVE[:4], paths=256))) == {"likelihood_ratio"}
    assert set(estimators(mc.greeks(MERTON, down_and_out(90, fixings=12), "mc", paths=256))) == {"finite_difference"}
    own = mc.Payoff(lambda spots: 1.0 * (spots[:, 0] > 110), maturity=1)
    assert_greeks(mc.greeks(STANDARD, own, "mc", paths=2**18, seed=SEED), by_formula(STANDARD, DIGITAL), 0.05)


def test_a_bump_never_crosses_a_barrier():
    product = down_and_out(99.9)
    greeks = mc.greeks(STANDARD, product, mc.MC(sampler="sobol"), estimator="finite_difference", seed=SEED)
    assert_greeks(greeks, by_formula(STANDARD, product), 0.05)
    dead = mc.greeks(STANDARD, down_and_out(100), "mc", paths=256)
    assert [(greek.value, greek.stderr) for greek in dead.values()] == [(0, 0)] * 5


def test_keys_of_the_jumps():
    keys = ["jump_intensity", "jump_mean", "jump_vol"]
    greeks = mc.greeks(MERTON, CALL, "mc", names=[], parameters=keys, paths=2**17, seed=SEED)
    price = mc.closed_forms.price
    truths = {f"model.{key}": slope(lambda step, key=key: price(MERTON.shifted(key, step), CALL), 1e-3) for key in keys}
    assert_greeks(greeks, truths, 0.06)
    assert estimators(greeks) == ["finite_difference", "pathwise", "pathwise"]


def test_a_key_at_the_edge_of_its_range_is_bumped_one_way():
    calm = MERTON.replace(jump_intensity=0)
    greeks = mc.greeks(calm, CALL, "mc", names=[], parameters="jump_intensity", paths=2**18, seed=SEED)
    truth = (mc.closed_forms.price(calm.replace(jump_intensity=1e-6), CALL) - mc.closed_forms.price(calm, CALL)) / 1e-6
    assert_greeks(greeks, {"model.jump_intensity": truth}, 0.4)


def test_heston_and_its_keys():
    greeks = mc.greeks(HESTON, CALL, "mc", parameters=["theta", "rho"], paths=2**15, steps=16, seed=SEED)
    truths = by_formula(HESTON, CALL)
    truths["model.theta"] = slope(lambda step: mc.closed_forms.price(HESTON.shifted("theta", step), CALL), 1e-3)
    assert_greeks(greeks, truths, 0.03)
    assert greeks.delta.bias is None
    assert "time-step bias" in str(greeks)


@pytest.mark.parametrize("estimator", ["auto", "likelihood_ratio"])
def test_an_exchange_option_has_greeks_for_each_asset(estimator):
    """Against Margrabe's formula."""
    spots, vols, correlation = np.array([100.0, 95.0]), np.array([0.2, 0.3]), 0.4
    model = mc.BlackScholes(spot=spots, rate=0.05, vol=vols, correlation=[[1, correlation], [correlation, 1]])
    exchange = mc.European(option="call", strike=0, maturity=1, weights=[1, -1])
    spread = math.sqrt(vols @ vols - 2 * correlation * vols.prod())
    scores = math.log(spots[0] / spots[1]) / spread + np.array([0.5, -0.5]) * spread
    by_spread = spots[0] * norm.pdf(scores[0])
    truths = {
        "delta": norm.cdf(scores) * [1, -1],
        "gamma": norm.pdf(scores) / spots / spread,
        "vega": by_spread * (vols - correlation * vols[::-1]) / spread,
        "theta": -by_spread * spread / 2,
        "model.correlation": -by_spread * vols.prod() / spread,
    }
    greeks = mc.greeks(model, exchange, "mc", parameters="correlation", estimator=estimator, paths=2**17, seed=SEED)
    assert_greeks(greeks, truths, 0.1)
    assert "delta[1]" in str(greeks)


def test_theta_stretches_the_fixings_and_decay_moves_them_alike():
    product, fixings = asian(4, average="geometric"), np.arange(1, 5) / 4

    def later(step):
        return mc.closed_forms.price(STANDARD, product.replace(maturity=1 + step, fixings=fixings + step))

    truths = by_formula(STANDARD, product) | {"decay": -slope(later, 1e-3)}
    for each in (product, product.replace(fixings=fixings)):
        assert_greeks(mc.greeks(STANDARD, each, "mc", names=list(truths), seed=SEED), truths, 0.02)


def test_the_prices_variance_reduction_carries_over():
    plain = mc.greeks(STANDARD, asian(12), "mc", paths=2**14, seed=SEED)
    for method, gain in [(mc.MC(controls="geometric"), 3), ("stackmc", 1.3), ("auto", 100)]:
        reduced = mc.greeks(STANDARD, asian(12), method, paths=2**14, seed=SEED + 1)
        for name, greek in plain.items():
            assert abs(reduced[name].value - greek.value) < 4.5 * math.hypot(greek.stderr, reduced[name].stderr)
        assert gain * reduced.vega.stderr < plain.vega.stderr


def bermudan_put(model, product):
    """By convolution on a fine grid of log spots, which does not move with the inputs."""
    dt, logs = product.maturity / product.exercises, math.log(product.strike) + np.linspace(-1.5, 1.5, 6001)
    payoff = np.maximum(product.strike - np.exp(logs), 0)

    def chances(moves):
        density = norm.pdf(moves, (model.rate - model.vol**2 / 2) * dt, model.vol * math.sqrt(dt))
        return math.exp(-model.rate * dt) * density / density.sum()

    values = payoff
    for _ in range(product.exercises - 1):
        values = np.maximum(payoff, fftconvolve(values, chances(np.linspace(1.5, -1.5, 6001)), "same"))
    return chances(logs - math.log(model.spot)) @ values


def test_early_exercise_keeps_its_frontier_through_the_bumps():
    model = mc.BlackScholes(spot=38, rate=0.06, vol=0.2)
    put = mc.American(option="put", strike=40, maturity=1, exercises=8)
    greeks = mc.greeks(model, put, "mc", paths=2**16, seed=SEED)
    assert_greeks(greeks, by_formula(model, put, bermudan_put), 0.02, gamma=0.05)


def test_a_call_that_is_never_exercised_early_has_the_europeans_greeks():
    greeks = mc.greeks(STANDARD, mc.American(option="call", strike=100, maturity=1), paths=2**15, seed=SEED)
    assert_greeks(greeks, CALL_GREEKS, 0.005)
    assert greeks.delta.bias == 0


def test_a_kink_at_the_spot_of_a_certain_payoff_is_reported():
    with pytest.warns(mc.PricingWarning, match="gamma: nothing is random"):
        mc.greeks(STANDARD, CALL.replace(maturity=0), paths=100)
    assert not mc.greeks(STANDARD, CALL.replace(maturity=0, strike=90), paths=100).warnings


def test_a_kink_that_no_path_met_is_in_the_error_bar():
    product = CALL.replace(strike=45)
    gamma = mc.greeks(STANDARD, product, "mc", names="gamma", paths=1000, seed=SEED).gamma
    assert gamma.ci_low < by_formula(STANDARD, product)["gamma"] < gamma.ci_high < 0.002


def test_a_model_of_your_own_has_all_but_vega():
    class Own(mc.Model):
        sigma: float

        def stepper(self, grid):
            def step(z):
                moves = self.sigma * np.sqrt(grid.dt)[:, None] * z - self.sigma**2 / 2 * grid.dt[:, None]
                walk = np.cumsum(np.vstack([0 * z[0], moves]), axis=0)
                return mc.Paths(log_spot=(self.log_forward(grid.times) + walk)[:, None])

            return step

    greeks = mc.greeks(Own(spot=100, rate=0.05, sigma=0.2), CALL, "mc", parameters="sigma", steps=1, seed=SEED)
    assert "vega" not in greeks
    assert_greeks(greeks, {name.replace("vega", "model.sigma"): value for name, value in CALL_GREEKS.items()}, 0.02)


def test_nothing_random():
    greeks = mc.greeks(STANDARD.replace(vol=0), CALL, names=["delta", "rho", "theta"], paths=64)
    assert_greeks(greeks, {"delta": 1, "rho": 100 * math.exp(-0.05), "theta": -5 * math.exp(-0.05)}, 1e-4)
    expired = mc.greeks(STANDARD, CALL.replace(maturity=0, strike=90), paths=64)
    assert [greek.value for greek in expired.values()] == pytest.approx([1, 0, 0, 0, 0], abs=1e-5)


def test_one_seed_gives_one_answer():
    def run(**settings):
        return mc.greeks(STANDARD, DIGITAL, "mc", paths=5000, seed=SEED, **{"chunk_size": 1000} | settings)

    here = run()
    with dask.config.set(scheduler="synchronous"):
        assert run().to_dict() == here.to_dict()
    assert run(names="vega").vega == here.vega
    assert run(chunk_size=777).delta.value == pytest.approx(here.delta.value, rel=1e-10)
    assert pickle.loads(pickle.dumps(here)).delta == here["delta"]


def test_a_tolerance_sizes_the_run_by_the_price():
    assert mc.greeks(STANDARD, CALL, "mc", tol=0.05, names="delta").paths > (1.96 * 14 / 0.05) ** 2


@given(st.integers(1, 2), st.integers(0, 10), st.lists(st.floats(-9, 9), min_size=5, max_size=5))
def test_wide_stencils_are_exact_for_quartics(order, index, coefficients):
    stencil, quartic = list(stencils.wide(0.5))[index], np.polynomial.Polynomial(coefficients)
    found = stencil.weights(order) @ quartic(np.array(stencil.amounts))
    assert found == pytest.approx(quartic.deriv(order)(0), abs=1e-6)

"""The formulas against quadrature and against their own limits. test_reference_prices.py has the published figures."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import CALL, CALL_PRICE, REFERENCES, SEED, STANDARD, assert_price

import daskmc as mc
from daskmc import closed_forms as cf

MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.02, "maturity": 1.5}
VARIANCE = {"v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.7}
JUMPS = {"jump_intensity": 0.7, "jump_mean": -0.1, "jump_vol": 0.2}
options = st.sampled_from(["call", "put"])


def normal_density(x, mean=0.0, deviation=1.0):
    return math.exp(-0.5 * ((x - mean) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))


def formula_of(case):
    model, product = case["model"], case["product"]
    if product["type"] == "european":
        return getattr(cf, model["type"], None)
    if model["type"] != "black_scholes":
        return None
    if product["type"] == "asian":
        return cf.geometric_asian if product.get("average") == "geometric" else None
    return getattr(cf, product["type"], None) if product.get("fixings", "continuous") == "continuous" else None


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, case in REFERENCES.items()
        if "price" in case and formula_of(case) and "underlying" not in case["product"]
    ],
)
def test_each_function_gives_the_reference_prices(name):
    case = REFERENCES[name]
    unused = {"type", "average"} | ({"fixings"} if case["product"]["type"] != "asian" else set())
    keys = {key: value for key, value in (case["model"] | case["product"]).items() if key not in unused}
    assert formula_of(case)(**keys) == pytest.approx(case["price"], abs=2 * case["tol"])


@pytest.mark.parametrize(
    ("option", "direction", "knock", "strike"),
    list(itertools.product(["call", "put"], ["up", "down"], ["in", "out"], [70, 100, 140])),
)
def test_barriers_against_quadrature(option, direction, knock, strike):
    barrier, deviation = 125 if direction == "up" else 85, 0.3 * math.sqrt(1.5)
    edge = math.log(barrier / 100)

    def payment(x):
        untouched = max(1 - math.exp(-2 * edge * (edge - x) / deviation**2), 0)
        live = untouched if knock == "out" else 1 - untouched
        gain = max((100 * math.exp(x) - strike) * (1 if option == "call" else -1), 0)
        return (live * gain + (1 - live) * 3) * normal_density(x, 0.03 * 1.5 - deviation**2 / 2, deviation)

    truth = math.exp(-0.075) * quad(payment, -4, 4, points=[edge, math.log(strike / 100)], epsabs=1e-11)[0]
    terms = {"option": option, "strike": strike, "barrier": barrier, "direction": direction, "knock": knock}
    assert cf.barrier(**MARKET, vol=0.3, rebate=3, **terms) == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(("option", "strike"), list(itertools.product(["call", "put"], [80, 120])))
@pytest.mark.parametrize("dividend", [0.02, 0.05, 0.05 + 1e-9])
def test_a_lookback_is_an_integral_of_one_touch_options(option, strike, dividend):
    market = MARKET | {"dividend": dividend, "vol": 0.3}
    direction = "up" if option == "call" else "down"

    def one_touch(level):
        terms = {"option": "call", "strike": 1e12, "direction": direction, "knock": "out", "rebate": 1}
        return cf.barrier(**market, **terms, barrier=level)

    edges = [strike, max(strike, 100), 400, 3000] if option == "call" else [1, min(strike, 100), strike]
    nodes, weights = np.polynomial.legendre.leggauss(80)
    truth = sum((b - a) / 2 * weights @ one_touch((a + b + (b - a) * nodes) / 2) for a, b in itertools.pairwise(edges))
    assert cf.lookback(**market, option=option, strike=strike) == pytest.approx(truth, abs=1e-7)


def test_the_geometric_basket_against_quadrature():
    def call_given(z):
        # Given the first asset, the second's power is lognormal.
        first = (100 * math.exp(0.05 - 0.02 + 0.2 * z)) ** 0.3
        vol = 0.7 * 0.4 * math.sqrt(1 - 0.5**2)
        forward = first * (80 * math.exp(0.05 - 0.01 - 0.08 + 0.4 * 0.5 * z)) ** 0.7 * math.exp(vol**2 / 2)
        return normal_density(z) * cf.black_scholes(option="call", spot=forward, strike=90, maturity=1, rate=0, vol=vol)

    assets = {"spot": [100, 80], "vol": [0.2, 0.4], "dividend": [0, 0.01], "weights": [0.3, 0.7], "correlation": 0.5}
    price = cf.geometric_basket(option="call", strike=90, maturity=1, rate=0.05, **assets)
    assert price == pytest.approx(math.exp(-0.05) * quad(call_given, -9, 9)[0], abs=1e-9)


@given(strike=st.floats(30, 300), option=options)
def test_the_fourier_models_reach_their_limits(strike, option):
    terms = MARKET | {"option": option, "strike": strike}
    still = {"v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 1e-7, "rho": 0}
    assert cf.heston(**terms, **still) == pytest.approx(cf.black_scholes(**terms, vol=0.2), abs=1e-8)
    assert cf.bates(**terms, **still, **JUMPS) == pytest.approx(cf.merton(**terms, vol=0.2, **JUMPS), abs=1e-8)


@given(xi=st.floats(0.05, 1.5), rho=st.floats(-0.95, 0.95), maturity=st.floats(0.02, 20), kappa=st.floats(0, 8))
@example(xi=1.5, rho=0.95, maturity=20, kappa=0)
@example(xi=1, rho=0, maturity=1, kappa=5e-324)
def test_heston_calls_are_free_of_arbitrage(xi, rho, maturity, kappa):
    strikes = np.linspace(50, 200, 7)
    variance = VARIANCE | {"xi": xi, "rho": rho, "kappa": kappa}
    calls = cf.heston(option="call", spot=100, strike=strikes, maturity=maturity, rate=0, **variance)
    slopes = np.diff(calls) / 25
    assert (np.diff([-1, *slopes, 0]) > -1e-8).all()
    assert (calls > np.maximum(100 - strikes, 0) - 1e-8).all()


@pytest.mark.parametrize("model", [mc.Heston(spot=100, rate=0.05, **VARIANCE), {"type": "merton", "vol": 0.2} | JUMPS])
def test_a_digital_is_the_limit_of_call_spreads(model):
    model = model | {"spot": 100, "rate": 0.05} if isinstance(model, dict) else model
    spread = cf.price(model, mc.CallSpread(low_strike=104.99, high_strike=105.01, maturity=1))
    assert cf.price(model, mc.Digital(option="call", strike=105, maturity=1)) == pytest.approx(spread / 0.02, abs=1e-6)


@pytest.mark.parametrize("strike", [None, 95])
def test_a_seasoned_geometric_asian_with_jumps_against_simulation(strike):
    model = mc.Merton(spot=100, rate=0.05, vol=0.2, **JUMPS)
    terms = {"fixings": [0.2, 0.5, 0.9], "past_fixings": [110], "average": "geometric"}
    product = mc.Asian(option="put", strike=strike, maturity=1, **terms)
    assert_price(mc.price(model, product, "mc", paths=2**18, seed=SEED), cf.price(model, product), max_stderr=0.02)


def test_arguments_broadcast():
    terms = {"option": "call", "spot": 100, "rate": 0.05}
    table = cf.heston(**terms, strike=[[90], [110]], maturity=[0, 0.5, 2], **VARIANCE)
    assert table.shape == (2, 3)
    assert table[:, 0] == pytest.approx([10, 0])
    assert table[1, 2] == pytest.approx(cf.heston(**terms, strike=110, maturity=2, **VARIANCE))


def test_a_price_is_of_the_continuous_time_model():
    assert cf.price(STANDARD.replace(scheme="euler"), CALL) == pytest.approx(CALL_PRICE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vol": -0.2}, "vol = -0.2: must be at least 0"),
        ({"spot": [100, 0]}, "spot = 0.0: must be above 0"),
        ({"strike": math.nan}, "strike = nan: must be finite"),
        ({"rate": "5%"}, "rate = '5%': must be a number"),
        ({"option": "cal"}, "option = 'cal': must be 'call' or 'put'"),
        ({"strike": [1, 2], "vol": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(mc.InputError, match=message):
        cf.black_scholes(**MARKET | {"option": "call", "strike": 100, "vol": 0.2} | change)

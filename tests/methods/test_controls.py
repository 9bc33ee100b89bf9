import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ASIAN_PRICES, CALL, CALL_PRICE, HESTON, REFERENCES, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.engine.problem import Problem
from daskmc.methods.controls.base import Control
from daskmc.methods.driver import run_method

TWO = mc.BlackScholes(spot=[100, 90], rate=0.05, dividend=[0, 0.04], vol=[0.2, 0.35], correlation=0.4)
MANY = mc.BlackScholes(spot=list(range(90, 110)), rate=0.05, vol=0.3, correlation=0.5)
TWO_HESTON = HESTON.replace(spot=[100, 90], xi=[0.61, 0.3], correlation=0.4)
CURVED = STANDARD.replace(vol={"times": [0.5, 1], "values": [0.3, 0.25]}, rate={"times": [0.5, 1], "values": [0, 0.08]})
BARRIER = mc.Barrier(option="call", strike=100, maturity=1, barrier=90, direction="down", knock="out", fixings=12)


def controlled(model, product, controls, paths=2**15, **run):
    return mc.price(model, product, mc.MC(controls=controls), paths=paths, seed=SEED, **run)


def assert_stated_means(model, product, control, steps=None):
    integrands = Control.build(control).integrands(Problem.of(model, product, steps))
    stream = mc.load_job({"model": model, "product": product, "run": {"seed": SEED}}).run.stream
    for integrand, estimate in zip(integrands, mc.MC().estimate(integrands, 2**17, stream), strict=True):
        assert estimate.stderr <= 0.02 * abs(integrand.mean) + 1e-3
        assert abs(estimate.mean - integrand.mean) <= 4.5 * estimate.stderr + 1e-9


def test_the_geometric_control_on_the_daily_asian():
    result = controlled(STANDARD, asian(365), ["geometric"])
    assert_price(result, ASIAN_PRICES[365], max_stderr=0.0015)
    assert math.sqrt(result.variance_ratio) >= 21.7


def test_the_geometric_control_under_heston():
    result = controlled(HESTON, asian(365), ["geometric"], paths=2**13)
    assert_price(result, 3.614, max_stderr=0.001, slack=0.001)
    assert math.sqrt(result.variance_ratio) >= 44


@pytest.mark.parametrize(
    ("name", "controls", "least_ratio"),
    [
        ("basket-ten-call", ["geometric"], 800),
        ("basket-ten-digital", ["geometric"], 25),
        ("basket-ten-asian-10", ["geometric", "forward"], 200),
        ("basket-seven-indices-matrix", ["geometric", "vanilla", "forward"], 100),
        ("spread-dempster-hong", ["geometric"], 10_000),
        ("asian-half-fixed", ["forward"], 100),
        ("asian-paid-late", ["geometric"], 800),
        ("asian-arithmetic-put-20-dividend-5y", ["geometric"], 50),
        ("stulz-best-of-call", ["vanilla", "forward"], 10),
        ("barrier-down-out-call-25-fusai", ["vanilla"], 2),
        ("bs-digital-call-atm", ["vanilla"], 10),
        ("cev-call-beta-half", ["forward"], 4),
    ],
)
def test_a_control_keeps_the_price_and_cuts_the_variance(name, controls, least_ratio):
    case = REFERENCES[name]
    result = controlled(case["model"], case["product"], controls)
    assert_price(result, case["price"], max_stderr=0.005 * case["price"], slack=case["tol"])
    assert result.variance_ratio >= least_ratio


@pytest.mark.parametrize(
    ("model", "product", "control"),
    [
        (STANDARD, asian(2), "geometric"),
        (STANDARD, asian(3, strike=None, past_fixings=[90]), "geometric"),
        (STANDARD, asian(3, strike=None, average="geometric", option="put"), "geometric"),
        (STANDARD, asian([0, 0.3], strike=10, past_fixings=[120]), "geometric"),
        (STANDARD, asian([0, 0.3], past_fixings=[120]), "forward"),
        (STANDARD, mc.Digital(option="call", strike=-95, maturity=1, weights=[-1]), "geometric"),
        (CURVED, asian(4), "geometric"),
        (CURVED, BARRIER, "vanilla"),
        (TWO, asian(3, weights=[1, -1], strike=-5, option="put"), "geometric"),
        (TWO, asian(3, weights=[0.3, 0.7], average="geometric"), "geometric"),
        (TWO, mc.Digital(option="put", strike=5, maturity=2, weights=[1, -1]), "geometric"),
        (TWO, mc.Straddle(strike=95, maturity=1, underlying="basket"), "geometric"),
        (MANY, CALL.replace(underlying="best_of"), "vanilla"),
        (MANY, CALL.replace(underlying="best_of"), "forward"),
        (TWO_HESTON, CALL.replace(underlying="worst_of"), "vanilla"),
    ],
)
def test_a_stated_mean_is_the_mean_of_what_is_simulated(model, product, control):
    assert_stated_means(model, product, control, steps=16 if model.type == "heston" else None)


@pytest.mark.parametrize("control", ["forward", "vanilla", "geometric"])
def test_a_control_does_not_move_the_price_of_a_coarse_scheme(control):
    # One Euler step makes the spot normal, so the call is Bachelier's: 0.8 below the exact scheme's price.
    model = mc.BlackScholes(spot=100, rate=0.2, vol=0.2, scheme="euler")
    bachelier = math.exp(-0.2) * 20 * (0.5 * math.erfc(-1 / math.sqrt(2)) + math.exp(-0.5) / math.sqrt(2 * math.pi))
    assert_price(controlled(model, CALL, [control], steps=1), bachelier, max_stderr=0.02)


@pytest.mark.parametrize("control", ["forward", "vanilla", "geometric"])
def test_a_mean_from_the_continuous_time_model_is_flagged(control):
    def flags(model):
        return {each.mean_is_of_the_limit for each in Control.build(control).integrands(Problem.of(model, asian(4)))}

    assert flags(HESTON) == {control != "forward"}  # the scheme keeps the forward
    assert flags(STANDARD) == flags(STANDARD.replace(scheme="euler")) == {False}


@given(
    strike=st.floats(-50, 400), option=st.sampled_from(["call", "put"]), past=st.lists(st.floats(1, 500), max_size=3)
)
def test_the_geometric_control_is_finite_at_any_strike(strike, option, past):
    problem = Problem.of(STANDARD, asian(3, strike=strike, option=option, past_fixings=past))
    [control] = Control.build("geometric").integrands(problem)
    values = control(np.random.default_rng(SEED).standard_normal((3, 4096)))
    assert abs(values.mean() - control.mean) <= 4.5 * values.std() / 64 + 0.05


def test_collinear_controls_do_no_harm():
    once, thrice = (controlled(STANDARD, asian(12), ["geometric"] * count) for count in (1, 3))
    assert (thrice.price, thrice.stderr) == pytest.approx((once.price, once.stderr), rel=1e-9)


def test_strikes_that_share_a_reading_get_their_own_prices():
    problems = [Problem.of(STANDARD, asian(12, strike=strike)) for strike in (80, 100)]
    method = mc.MC(controls=["geometric", "vanilla", "forward"])
    run = mc.load_job({"model": STANDARD, "product": CALL, "run": {"paths": 2**14, "seed": SEED}}).run
    low, high = run_method(method, problems, run)
    assert_price(low, REFERENCES["asian-arithmetic-call-12-k80"]["price"], max_stderr=0.003)
    assert_price(high, ASIAN_PRICES[12], max_stderr=0.003)


@pytest.mark.parametrize(
    ("model", "product", "control", "message"),
    [
        (STANDARD, BARRIER, "geometric", "not barrier; use vanilla"),
        (TWO, CALL.replace(underlying="worst_of"), "geometric", "not worst_of; use vanilla"),
        (TWO_HESTON, CALL.replace(underlying="basket"), "geometric", "several assets only if they are lognormal"),
        (mc.CEV(spot=100, rate=0, vol=2, beta=0.5), asian(4), "geometric", "not under cev; use forward"),
        (mc.CEV(spot=100, rate=0, vol=2, beta=0.5), CALL, "vanilla", "not under cev; use forward"),
        (STANDARD, asian(4), mc.CustomControl(np.sum, mean=0, times=[0.3]), "0.3 is not on the grid"),
        (STANDARD, asian(4), mc.CustomControl(np.sum, mean=0, times=[2]), "2 is not on the grid"),
    ],
)
def test_a_control_that_does_not_apply_is_refused_with_the_reason(model, product, control, message):
    with pytest.raises(mc.InputError, match=rf"method\.controls.*{message}"):
        controlled(model, product, [control])


def squared_spot(spots):
    return spots[:, -1] ** 2


SQUARED_SPOT_MEAN = 100**2 * math.exp(2 * 0.05 + 0.2**2)


def test_a_custom_control():
    result = controlled(STANDARD, CALL, [mc.CustomControl(squared_spot, mean=SQUARED_SPOT_MEAN)])
    assert_price(result, CALL_PRICE, max_stderr=0.025)


def test_a_custom_control_sees_each_asset_at_its_times():
    def product_of_spots(spots):
        assert spots.shape[1:] == (2, 2)
        return spots[:, 0].prod(axis=1)

    mean = 100 * 90 * math.exp(0.5 * (0.05 + 0.01 + 0.4 * 0.2 * 0.35))
    control = mc.CustomControl(product_of_spots, mean=mean, times=[0.5, 1])
    assert_stated_means(TWO, asian(4, underlying="basket"), control)


def test_a_custom_control_with_a_wrong_mean_is_left_out():
    result = controlled(STANDARD, CALL, [mc.CustomControl(squared_spot, mean=100**2)])
    assert_price(result, CALL_PRICE, max_stderr=0.1)
    assert any("far from its stated mean" in warning for warning in result.warnings)


@pytest.mark.parametrize(("function", "word"), [(lambda s: s, "shape"), (lambda s: np.log(s[:, 0] - 100), "NaN")])
def test_a_faulty_custom_control_stops_the_run(function, word):
    with pytest.raises(mc.RunError, match=word):
        controlled(STANDARD, CALL, [mc.CustomControl(function, mean=0)])

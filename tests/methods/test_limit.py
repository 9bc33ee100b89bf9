"""The default run's interval holds the continuous-time price, and is not much wider than its sampling error."""

import math

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CALL, CALL_PRICE, SEED, STANDARD

import daskmc as mc
from daskmc import closed_forms
from daskmc.engine.problem import Problem
from daskmc.methods import limit
from daskmc.methods.multilevel import extrapolation, grids
from daskmc.methods.multilevel.ladder import level_weights

EULER = STANDARD.replace(scheme="euler")
HESTON = mc.Heston(spot=100, rate=0.05, dividend=0.02, v0=0.04, kappa=2, theta=0.04, xi=0.3, rho=-0.7)
BARRIER = mc.Barrier(
    option="call", strike=100, maturity=1, barrier=90, direction="down", knock="out", fixings="continuous"
)
BARRIER_PRICE = 7.305697  # by finite differences on three grids
SURE = {"seed": SEED, "confidence": 0.9999}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def stays_in_range(spots):
    return 1.0 * ((spots.min(axis=1) > 80) & (spots.max(axis=1) < 125))


def assert_holds(result, truth, widest):
    assert result.ci_low <= truth <= result.ci_high
    assert result.half_width < widest
    assert result.half_width >= 3.8 * result.stderr + result.bias
    assert "which the ± includes" in str(result)


@pytest.mark.parametrize(
    ("model", "product", "truth", "widest"),
    [
        (HESTON, BARRIER, BARRIER_PRICE, 0.03),
        (EULER, CALL, CALL_PRICE, 0.015),
        (HESTON.replace(scheme="euler"), CALL, closed_forms.price(HESTON, CALL), 0.03),
        # By the method of images. The grid alone gives 0.492.
        (STANDARD.replace(rate=0.02), mc.Payoff(stays_in_range, maturity=1, fixings="continuous"), 0.46319, 0.025),
    ],
)
def test_the_default_interval_holds_the_limit(model, product, truth, widest):
    result = mc.price(model, product, paths=2**15, **SURE)
    assert_holds(result, truth, widest)
    assert result.paths >= 2**15
    assert float((result.levels["weight"] * result.levels["mean"]).sum()) == pytest.approx(result.price)


def one_wild_day(time, spots):
    return np.full_like(spots, 1.0 if 0.3 < time < 0.304 else 0.2)


def a_wild_spike(time, spots):
    return np.full_like(spots, 0.2 + 0.8 * max(1 - abs(time - 0.3) / 0.004, 0))


@pytest.mark.parametrize(
    ("vol", "added_variance"),
    [
        (one_wild_day, 0.004 * 0.96),
        (a_wild_spike, 0.008 * (1.24 / 3 - 0.04)),
        ({"times": [0.296, 0.3, 0.304], "spots": [100], "values": [[0.2], [1], [0.2]]}, 0.008 * (1.24 / 3 - 0.04)),
    ],
    ids=["jumps", "function", "table"],
)
def test_a_day_of_high_vol_is_not_stepped_over(vol, added_variance):
    truth = closed_forms.price(STANDARD.replace(vol=math.sqrt(0.04 + added_variance)), CALL)
    assert_holds(mc.price(mc.LocalVol(spot=100, rate=0.05, vol=vol), CALL, paths=2**13, **SURE), truth, 0.03)


def test_a_function_of_a_continuous_path_weighs_all_times_alike_around_a_dividend():
    model = STANDARD.replace(cash_dividends=[[0.26, 2]])
    mean = mc.Payoff(lambda spots: spots.mean(axis=1), maturity=1, fixings="continuous")
    # The forward, integrated over the year.
    truth = math.exp(-0.05) * (100 * math.expm1(0.05) - 2 * math.expm1(0.05 * 0.74)) / 0.05
    assert_holds(mc.price(model, mean, paths=2**12, **SURE), truth, 0.06)


def test_eulers_bias_is_not_trusted_to_fall_steadily_where_the_variance_lingers_at_zero():
    model = mc.Heston(spot=100, rate=0, v0=0.04, kappa=0.5, theta=0.04, xi=1, rho=-0.9, scheme="euler")
    digital = mc.Digital(**CALL.given())
    # The grids of 4, 16 and 64 steps line up by chance, and point 0.003 too high.
    result = mc.price(model, digital, **SURE)
    assert_holds(result, closed_forms.price(model, digital), 0.03)
    assert result.steps > 64


def test_a_correction_that_rests_on_rare_jumps_is_not_starved_of_paths():
    merton = mc.Merton(spot=100, rate=0.05, dividend=0.02, vol=0.2, jump_intensity=1, jump_mean=-0.1, jump_vol=0.15)
    for seed in range(4 * SEED, 4 * SEED + 4):
        result = mc.price(merton, BARRIER, paths=2**15, **SURE | {"seed": seed})
        assert_holds(result, 9.361641, 0.15)  # by finite differences on three grids
        assert result.levels["paths"][-1] > 4000


def test_a_tolerance_has_room_for_the_bias_beside_the_interval():
    result = mc.price(HESTON, BARRIER, tol=0.03, **SURE)
    assert_holds(result, BARRIER_PRICE, 0.03 - result.bias)


@pytest.mark.parametrize("arguments", [{"steps": 16}, {"method": "mc"}])
def test_a_run_on_one_grid_says_what_it_leaves_out(arguments):
    result = mc.price(HESTON, BARRIER, paths=2000, **arguments)
    assert result.bias is None
    assert "the ± leaves it out" in str(result)
    assert "the ± leaves it out" in str(mc.greeks(HESTON, CALL, paths=2000, **arguments))


def test_the_bridge_allows_for_a_variance_that_moves_with_the_spot():
    # A Brownian bridge is 0.047 too high here.
    result = mc.price(HESTON, BARRIER, steps=32, paths=2**16, seed=SEED)
    assert result.stderr < 0.002
    assert abs(result.price - BARRIER_PRICE) < 0.005 + 4 * result.stderr


def test_with_nothing_random_the_steps_are_the_whole_error():
    result = mc.price(EULER.replace(vol=0, rate=0.3), CALL)
    assert 0 < result.half_width < 1e-3
    assert result.ci_low <= 100 - 100 * math.exp(-0.3) <= result.ci_high


def test_a_function_that_needs_the_default_grid_is_priced_on_it():
    result = mc.price(STANDARD, mc.Payoff(lambda spots: spots[:, 255], maturity=1, fixings="continuous"), paths=512)
    assert (result.steps, result.bias) == (256, None)


def test_the_result_does_not_depend_on_the_chunks():
    one, other = (mc.price(HESTON, CALL, paths=4096, seed=SEED, chunk_size=size) for size in (None, 700))
    assert one.price == pytest.approx(other.price, rel=1e-9)


def test_greeks_hold_their_limits():
    model, asian = STANDARD.replace(vol=0.6), mc.Asian(**CALL.given(), fixings="continuous", average="geometric")
    for model, product in [(model, asian), (HESTON.replace(scheme="euler", xi=0.9), CALL)]:  # noqa: B020
        found = mc.greeks(model, product, paths=2**14, **SURE)
        for name, key, bump in [("delta", "spot", 0.01), ("rho", "rate", 1e-4)]:
            up, down = (model.replace(**{key: getattr(model, key) + side * bump}) for side in (1, -1))
            truth = (closed_forms.price(up, product) - closed_forms.price(down, product)) / (2 * bump)
            assert found[name].ci_low <= truth <= found[name].ci_high < found[name].ci_low + 0.15 * truth
            assert found[name].bias > 0
        assert "each ± includes the time-step bias" in str(found)


@given(terms=st.tuples(*[st.floats(-5, 5)] * 3), alone=st.tuples(st.booleans(), st.booleans()), dates=st.integers(1, 5))
def test_a_bias_with_two_terms_is_removed(terms, alone, dates):
    problems = limit.starting_grids(Problem.of(HESTON, mc.Asian(**CALL.given(), fixings=dates)))
    prices = np.polynomial.polynomial.polyval([grids.step_length(each.grid) for each in problems], terms)
    means = np.where([True, *alone], prices, np.diff(prices, prepend=0))
    weights = level_weights(extrapolation.to_the_limit(problems), [True, *alone])
    assert weights @ means == pytest.approx(terms[0], abs=1e-9)


@pytest.mark.parametrize("order", [0.5, 0.75, 1, 1.5, 2, 3])
def test_the_bias_that_is_reported_covers_any_usual_order(order):
    problems = limit.starting_grids(Problem.of(HESTON, CALL))
    biases = np.array([grids.step_length(each.grid) for each in problems]) ** order
    left = extrapolation.remainder(problems, lambda weights: (weights @ biases, 0.0))
    assert abs(extrapolation.to_the_limit(problems) @ biases) <= left.size + 1e-12

import math

import dask
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from support import ASIAN_PRICES, CALL, CALL_PRICE, HESTON, HESTON_CALL_PRICE, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.extreme_control import ExtremeControl
from daskmc.methods.smoothing.integrands import smoothed
from daskmc.methods.smoothing.lines import Lines

TEN = mc.BlackScholes(spot=[100] * 10, rate=0.05, vol=[0.4] * 10, correlation=0.75)
AT_THE_MONEY = {"option": "call", "strike": 100, "maturity": 1}


def auto(model, product, paths=2**15, **run):
    return mc.price(model, product, paths=paths, seed=SEED, **run)


@pytest.mark.parametrize(
    ("product", "truth", "slack", "published"),
    [
        (mc.European(**AT_THE_MONEY, underlying="basket"), 16.2133525, 2e-5, 674),
        (mc.Asian(**AT_THE_MONEY, fixings=10, underlying="basket"), 9.808611, 3e-5, 379),
        (mc.Digital(**AT_THE_MONEY, cash=100, underlying="basket"), 46.264904, 2e-4, 36),
        (mc.European(**AT_THE_MONEY | {"option": "put"}, underlying="worst_of"), 26.5624725, 1e-7, 22),
    ],
    ids=["basket", "asian", "digital", "worst_of"],
)
def test_it_beats_the_best_neural_control_tenfold(product, truth, slack, published):
    result = auto(TEN, product)
    assert_price(result, truth, 0.002, slack)
    assert result.variance_ratio > 10 * published


def test_it_is_the_default_and_says_what_it_chose():
    result = auto(STANDARD, asian(365))
    assert_price(result, ASIAN_PRICES[365], 2e-5)
    assert result.method.startswith("auto: smoothing, sobol") and result.bias == 0 and not result.warnings
    plain = mc.price(STANDARD, asian(365), "mc", paths=result.paths, seed=SEED)
    assert result.variance_ratio == pytest.approx((plain.stderr / result.stderr) ** 2, rel=0.1)


def test_it_hedges_under_heston():
    result = auto(HESTON, CALL, steps=64)
    assert_price(result, HESTON_CALL_PRICE, 0.004, slack=0.003)
    assert "hedge" in result.method


def test_it_needs_no_more_than_a_black_box():
    payoff = mc.Payoff(lambda spots: np.maximum(spots.mean(axis=1) - 100, 0), maturity=1, fixings=50)
    assert_price(auto(STANDARD, payoff, 2**17), ASIAN_PRICES[50], 4e-4)


@pytest.mark.parametrize("strike", [50, 30, 15])
def test_it_shifts_towards_a_rare_payoff(strike):
    truth = math.exp(-0.05) * stats.norm.cdf((math.log(strike / 100) - 0.03) / 0.2)
    result = auto(STANDARD, mc.Digital(option="put", strike=strike, maturity=1))
    assert_price(result, truth, truth / 100)
    assert "importance" in result.method


@pytest.mark.parametrize("product", [CALL.replace(maturity=10), mc.Straddle(strike=100, maturity=10)])
def test_it_follows_a_mean_that_lies_far_in_the_tail(product):
    wild = STANDARD.replace(vol=2)
    assert_price(auto(wild, product), mc.closed_forms.price(wild, product), 0.1)


@pytest.mark.parametrize(
    "product",
    [CALL, CALL.replace(strike=10), mc.Forward(maturity=1), asian(12, average="geometric"), asian(12, strike=0)],
)
def test_a_random_payoff_never_gets_an_error_of_zero(product):
    result = auto(STANDARD, product, steps=12)
    linear = 100 * math.exp(-0.05) * np.exp(0.05 * np.arange(1, 13) / 12).mean()
    truth = linear if product == asian(12, strike=0) else mc.closed_forms.price(STANDARD, product)
    assert_price(result, truth, 0.005)
    assert result.stderr > 1e-11


@pytest.mark.parametrize("paths", [2, 3, 100, 2047, 2048])
def test_a_short_run_works(paths):
    result = auto(STANDARD, CALL, paths)
    assert result.ci_low < result.ci_high and paths <= result.paths <= 1.02 * paths + 1
    if paths >= 100:
        assert_price(result, CALL_PRICE, 20 / math.sqrt(paths))


def test_a_seed_gives_one_answer(two_processes):
    barrier = mc.Barrier(**AT_THE_MONEY, barrier=130, direction="up", knock="out", fixings=12)
    threaded, cut = auto(STANDARD, barrier, 2**13), auto(STANDARD, barrier, 2**13, chunk_size=999)
    with dask.config.set(scheduler=two_processes):
        assert auto(STANDARD, barrier, 2**13).price == threaded.price
    assert cut.price == pytest.approx(threaded.price, rel=1e-7) and cut.method == threaded.method


def test_a_bad_payoff_stops_the_pilot():
    with pytest.raises(mc.RunError, match="NaN"):
        auto(STANDARD, mc.Payoff(lambda spots: np.where(spots[:, 0] > 120, np.nan, 1.0), maturity=1))


@given(
    vol=st.floats(0.05, 1.5),
    strike=st.floats(-10, 200),
    option=st.sampled_from(["call", "put"]),
    fixings=st.sampled_from([2, 7, 60]),
    past=st.sampled_from([(), (90.0, 250.0)]),
)
def test_smoothing_is_the_integral_along_its_line(vol, strike, option, fixings, past):
    product = asian(fixings, strike=strike, option=option, past_fixings=past)
    problem = Problem.of(STANDARD.replace(vol=vol), product)
    smooth, z = smoothed(problem, Lines.of(problem).obvious), Stream(SEED).normals(problem.dim, 0, 1)
    assume(smooth is not None)  # the strike may be out of reach
    t, u = np.linspace(-9, 11, 20001), smooth.direction
    along = problem(z + np.outer(u, t - u @ z))
    assert smooth(z)[0] == pytest.approx(np.trapezoid(along * stats.norm.pdf(t), t), abs=2e-5)


@given(seed=st.integers(0, 999), assets=st.integers(2, 6), side=st.sampled_from([1.0, -1.0]))
def test_the_rivals_have_their_stated_mean(seed, assets, side):
    random = np.random.default_rng(seed)
    rivals = ExtremeControl(
        random.normal(size=assets), random.normal(size=(assets, 8)) * random.random((assets, 1)), side
    )
    values = rivals(Stream(seed).normals(8, 0, 2**16))
    assert abs(values.mean() - rivals.mean) < 4.5 * values.std() / 2**8


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (mc.CEV(spot=100, rate=0.05, vol=2, beta=0.5), CALL),
        (STANDARD.replace(scheme="euler"), asian(4)),
        (HESTON.replace(rho=-1), CALL),
        (STANDARD, mc.Payoff(lambda spots: spots.max(axis=1), maturity=1, fixings=4)),
    ],
)
def test_smoothing_declines_where_it_would_be_wrong(model, product):
    assert Lines.of(Problem.of(model, product)) is None

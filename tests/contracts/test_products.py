import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr
from support import CALL, HESTON, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc import closed_forms
from daskmc.engine.problem import Problem
from daskmc.methods.controls.geometric import Geometric

THREE = mc.BlackScholes(spot=[100, 95, 110], rate=0.05, dividend=[0, 0.03, 0.01], vol=[0.2, 0.3, 0.25], correlation=0.4)
CARRY = mc.BlackScholes(spot=100, rate=0.05, dividend=0.02, vol=0.3)
UNDERLYINGS = [
    (STANDARD, {}),
    (STANDARD.replace(scheme="euler"), {}),
    (HESTON, {}),
    (THREE, {"underlying": "basket"}),
    (THREE, {"weights": [2, -1, 0]}),
    (THREE, {"underlying": "worst_of"}),
    (THREE, {"underlying": "best_of"}),
]
underlyings = st.sampled_from(UNDERLYINGS)
levels = st.floats(60, 150)
options = st.sampled_from(["call", "put"])
schedules = st.sampled_from([1, 4, (0.25, 0.5), "continuous"])


def values(model, product):
    """Present values on 256 paths of four even steps: the same paths for every product."""
    problem = Problem.of(model, product, steps=4)
    return problem(np.random.default_rng(SEED).standard_normal((16, 256))[: problem.dim])


def price(model, product, paths=2**16, **run):
    return mc.price(model, product, "mc", paths=paths, seed=SEED, **run)


@given(underlyings, levels, st.floats(0.1, 30))
def test_put_call_parity_and_its_relatives_hold_on_each_path(underlying, strike, width):
    model, terms = underlying[0], underlying[1] | {"maturity": 1}
    call, put = (values(model, mc.European(option=side, strike=strike, **terms)) for side in ("call", "put"))
    assert call - put == pytest.approx(values(model, mc.Forward(strike=strike, **terms)))
    assert call + put == pytest.approx(values(model, mc.Straddle(strike=strike, **terms)))
    higher = values(model, mc.European(option="call", strike=strike + width, **terms))
    spread = mc.CallSpread(low_strike=strike, high_strike=strike + width, **terms)
    assert call - higher == pytest.approx(values(model, spread))
    digitals = sum(values(model, mc.Digital(option=side, strike=strike, cash=7, **terms)) for side in ("call", "put"))
    assert digitals == pytest.approx(7 * model.discount(1))


@given(underlyings, options, levels, levels, st.sampled_from(["up", "down"]), schedules, st.floats(0, 5))
def test_in_out_parity_holds_on_each_path(underlying, option, strike, barrier, direction, fixings, rebate):
    model, terms = underlying[0], underlying[1] | {"maturity": 1, "option": option, "strike": strike}
    watch = {"barrier": barrier, "direction": direction, "fixings": fixings, "rebate": rebate}
    both = sum(values(model, mc.Barrier(**terms, **watch, knock=knock)) for knock in ("in", "out"))
    assert both == pytest.approx(values(model, mc.European(**terms)) + rebate * model.discount(1))


@given(underlyings, options, levels, st.sampled_from([4, "continuous"]))
def test_watching_for_longer_only_finds_further_extremes(underlying, option, strike, fixings):
    model, terms = underlying[0], underlying[1] | {"maturity": 1, "option": option, "strike": strike}
    fewer = 2 if fixings == 4 else 4
    assert (
        values(model, mc.Lookback(**terms, fixings=fixings))
        >= values(model, mc.Lookback(**terms, fixings=fewer)) - 1e-9
    ).all()
    down = terms | {"barrier": 80, "direction": "down", "knock": "out"}
    assert (
        values(model, mc.Barrier(**down, fixings=fixings)) <= values(model, mc.Barrier(**down, fixings=fewer)) + 1e-9
    ).all()


def autocall_by_hand(level, discounts):
    paid = np.where(level[:, -1] < 90, -np.maximum(95 - level[:, -1], 0), 0) * discounts[-1] + 100 * discounts[-1]
    for at, (coupon, barrier) in reversed(list(enumerate([(5, 115), (10, 110), (15, 105)]))):
        paid = np.where(level[:, at] >= barrier, (100 + coupon) * discounts[at], paid)
    return paid / discounts[-1]


TIMES = [0.2, 0.5, 0.6, 1.0]
WATCH = {"maturity": 1, "fixings": TIMES[:3]}
AUTOCALL = {"coupon": [5, 10, 15], "recall_barrier": [115, 110, 105], "strike": 95, "put_barrier": 90, "notional": 100}
# From the underlying today and at TIMES, to what is paid at maturity.
BY_HAND = [
    (mc.Asian(option="put", **WATCH, past_fixings=[90, 130]), lambda s: (s[:, 1:4].sum(1) + 220) / 5 - s[:, 4]),
    (mc.Asian(option="call", **WATCH, average="geometric"), lambda s: s[:, 4] - s[:, 1:4].prod(1) ** (1 / 3)),
    (mc.Lookback(option="call", **WATCH), lambda s: s[:, 4] - s[:, :4].min(1)),
    (mc.Lookback(option="put", **WATCH), lambda s: s[:, :4].max(1) - s[:, 4]),
    (mc.Lookback(option="call", strike=90, **WATCH), lambda s: s[:, :4].max(1) - 90),
    (mc.Lookback(option="put", strike=99, **WATCH), lambda s: 99 - s[:, :4].min(1)),
    (
        mc.Barrier(option="put", strike=115, barrier=120, direction="up", knock="in", rebate=2, **WATCH),
        lambda s: np.where(s[:, :4].max(1) >= 120, 115 - s[:, 4], 2),
    ),
    (mc.Autocall(**WATCH, **AUTOCALL), lambda s: autocall_by_hand(s[:, 1:], np.exp(-0.05 * np.array(TIMES)))),
    (mc.Payoff(lambda s: s[:, 1] * s[:, 3] / 100, maturity=1, fixings=TIMES), lambda s: s[:, 2] * s[:, 4] / 100),
]
REDUCTIONS = {"basket": np.mean, "worst_of": np.min, "best_of": np.max}


@pytest.mark.parametrize(("product", "pays"), BY_HAND, ids=[product.type for product, _ in BY_HAND])
@pytest.mark.parametrize("underlying", [None, *REDUCTIONS])
def test_a_price_is_the_mean_of_the_payoff_written_out_on_simulated_paths(product, pays, underlying):
    model = THREE if underlying else STANDARD
    spots = mc.simulate(model, [0, *TIMES], paths=1000, seed=SEED).to_numpy()
    level = REDUCTIONS[underlying](spots, axis=2) if underlying else spots
    result = price(model, product.replace(underlying=underlying), paths=1000)
    assert result.price == pytest.approx(math.exp(-0.05) * np.maximum(pays(level), 0).mean(), rel=1e-10)


def test_an_autocall_discounts_each_coupon_from_its_own_date():
    def above(spot, level):
        return ndtr((math.log(spot / level) + 0.03) / 0.2)

    def second_year(z):
        spot = 100 * math.exp(0.03 + 0.2 * z)
        terms = {"option": "put", "spot": spot, "strike": 70, "maturity": 1, "rate": 0.05, "vol": 0.2}
        put = closed_forms.black_scholes(**terms) + closed_forms.digital(**terms, cash=10)
        return (25 * math.exp(-0.05) * above(spot, 100) - put) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    truth = math.exp(-0.05) * (20 * above(100, 100) + quad(second_year, -9, -0.15)[0])
    note = mc.Autocall(maturity=2, fixings=2, coupon=[20, 25], recall_barrier=100, strike=80, put_barrier=70)
    assert_price(price(STANDARD, note, paths=2**19), truth, max_stderr=0.02)


CONTINUOUS = [
    mc.Barrier(
        option=option,
        strike=100,
        maturity=1,
        barrier=130 if direction == "up" else 85,
        direction=direction,
        knock=knock,
        rebate=2,
        fixings="continuous",
    )
    for option, direction, knock in itertools.product(["call", "put"], ["up", "down"], ["in", "out"])
] + [
    mc.Lookback(option=option, strike=strike, maturity=1, fixings="continuous")
    for option, strike in itertools.product(["call", "put"], [None, 105])
]


@pytest.mark.parametrize("product", CONTINUOUS, ids=lambda product: product.label)
@pytest.mark.parametrize("steps", [1, 5])
def test_continuous_monitoring_has_no_step_bias_under_black_scholes(product, steps):
    result = mc.price(CARRY, product, mc.MC(sampler="sobol"), paths=3 * 2**15, steps=steps, seed=SEED)
    assert result.bias == 0
    assert_price(result, closed_forms.price(CARRY, product), max_stderr=0.012)


@pytest.mark.parametrize("product", [CONTINUOUS[3], CONTINUOUS[5], CONTINUOUS[10]], ids=lambda product: product.label)
@pytest.mark.parametrize("underlying", ["basket", "worst_of", "best_of"])
def test_continuous_monitoring_of_identical_assets_is_that_of_one(product, underlying):
    twins = CARRY.replace(spot=[100, 100], correlation=1)
    result = price(twins, product.replace(underlying=underlying), paths=2**16, steps=32)
    assert result.bias is None
    assert_price(result, closed_forms.price(CARRY, product), max_stderr=0.1)


def test_a_continuous_barrier_on_the_worst_of_independent_assets():
    # With a strike out of reach, it pays the rebate if neither asset touches, and those chances multiply.
    terms = {"option": "call", "strike": 1e9, "maturity": 1, "barrier": 80, "direction": "down", "knock": "in"}
    model = mc.BlackScholes(spot=[100, 110], rate=0, vol=[0.2, 0.3], correlation=0)
    chances = closed_forms.barrier(**terms, spot=model.spot, vol=model.vol, rate=0, rebate=1)
    product = mc.Barrier(**terms, rebate=1, fixings="continuous", underlying="worst_of")
    assert_price(price(model, product, paths=2**16, steps=64), chances.prod(), max_stderr=0.002)


@given(st.integers(16, 300), options, st.sampled_from([None, 100]))
def test_a_continuous_average_has_the_variance_that_lies_between_the_steps(steps, option, strike):
    # The geometric control of a geometric Asian is the payoff itself, and its mean is exact on the grid.
    product = asian("continuous", average="geometric", option=option, strike=strike)
    [control] = Geometric().integrands(Problem.of(STANDARD, product, steps))
    # It exchanges two lognormal legs, whose ratio has a third of the spot's variance.
    average = 100 * math.exp(0.03 / 2 + 0.04 / 6)
    long, short = (average, 100) if strike else (100 * math.exp(0.05), average)
    truth = closed_forms.black_scholes(option=option, spot=long, strike=short, maturity=1 / 3, rate=0, vol=0.2)
    assert control.mean == pytest.approx(truth, abs=1e-10)


@pytest.mark.parametrize(("direction", "knock"), list(itertools.product(["up", "down"], ["in", "out"])))
def test_a_spot_on_the_barrier_has_touched_it(direction, knock):
    terms = {"barrier": 100, "direction": direction, "knock": knock, "rebate": 3, "fixings": 4}
    expected = values(STANDARD, CALL) if knock == "in" else 3 * math.exp(-0.05)
    assert values(STANDARD, mc.Barrier(option="call", strike=100, maturity=1, **terms)) == pytest.approx(expected)


def test_what_the_greeks_are_told():
    barrier, digital = CONTINUOUS[0], mc.Digital(option="call", strike=100, maturity=1)
    products = [barrier, CALL, asian(4), barrier.replace(fixings=12), digital]
    assert [each.sheet(STANDARD).is_continuous for each in products] == [True] * 3 + [False] * 2
    beyond = STANDARD.replace(spot=131)
    assert barrier.sheet(STANDARD).today != barrier.sheet(beyond).today
    assert CALL.sheet(STANDARD).today == CALL.sheet(beyond).today


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda spots: np.log(spots[:, -1] - 100), "returned NaN"),
        (lambda spots: 1 / (spots[:, -1] > 100), "returned infinity"),
        (lambda spots: spots, "wrong shape"),
        (lambda spots: spots.mean(), "wrong shape"),
        (lambda spots: spots[:, -1] * 1j, "real numbers"),
        (lambda spots: spots[:, 9], "raised IndexError"),
    ],
)
def test_a_faulty_payoff_stops_the_run_and_says_why(function, message):
    with pytest.raises(mc.RunError, match=message):
        price(STANDARD, mc.Payoff(function, maturity=1, fixings=2), paths=1000)


@pytest.mark.parametrize(
    ("model", "table", "message"),
    [
        (THREE, CALL.to_dict(), "product.underlying: is missing"),
        (THREE, CALL.to_dict() | {"weights": [1, 2]}, "product.weights = .*each of 3 assets"),
        (THREE, CALL.to_dict() | {"weights": [1, 2, 3], "underlying": "best_of"}, "apply to a basket"),
        (STANDARD, asian(4).to_dict() | {"fixings": []}, "must not be empty"),
        (STANDARD, asian(4).to_dict() | {"fixings": [0.5, 0.25]}, "must increase"),
        (STANDARD, asian(4).to_dict() | {"fixings": "continuous", "past_fixings": [1]}, "product.past_fixings"),
        (STANDARD, asian(4, average="geometric").to_dict() | {"past_fixings": [0]}, "must be positive"),
        (THREE, asian(4, average="geometric").to_dict() | {"weights": [0, 0, 0]}, "product.weights.*all 0"),
        (STANDARD, {"type": "call_spread", "maturity": 1, "low_strike": 2, "high_strike": 1}, "above low_strike"),
        (STANDARD, {"type": "autocall", **AUTOCALL, "maturity": 1, "fixings": 2}, "3 values, but there are 2 fixings"),
        (STANDARD, {"type": "autocall", **AUTOCALL, "maturity": 1, "fixings": "continuous"}, "product.fixings"),
    ],
)
def test_bad_terms_are_refused(model, table, message):
    with pytest.raises(mc.InputError, match=message):
        price(model, table)

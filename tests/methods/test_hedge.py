import math

import numpy as np
import pytest
from scipy.special import ndtr
from support import ASIAN_PRICES, CALL, CALL_PRICE, HESTON, HESTON_CALL_PRICE, SEED, STANDARD, asian, assert_price
from support.example_models import MODELS

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.draws import PseudoDraws
from daskmc.engine.problem import Problem
from daskmc.methods.fits.sample import Source

HEDGED = mc.StackMC(fit="hedge")
TERMS = {"option": "call", "strike": 100, "maturity": 1}
PAIR = mc.BlackScholes(spot=[100, 90], rate=0.05, dividend=[0, 0.2], vol=[0.2, 0.4], correlation=0.5)
BARRIER = mc.Barrier(**TERMS, barrier=135, direction="up", knock="out", fixings=3)
AUTOCALL = mc.Autocall(maturity=1, fixings=3, coupon=[5, 10, 15], recall_barrier=105, strike=100, put_barrier=85)


def standard_score_of_its_mean(model, product):
    """On three long steps, where a scheme is furthest from its model and Sobol points are most accurate."""
    problem, stream = Problem.of(model, product, 3), Stream(SEED)
    source = Source(PseudoDraws(stream.child("training"), problem.dim), [(0, 2048)], [(problem, problem)])
    control = mc.Hedge().train(source.sample(0, stream))
    [estimate] = mc.MC(sampler=mc.Sobol(ordering="bridge")).estimate([control], 48 * 1024, stream)
    assert control.mean == 0 and 0 < estimate.stderr < 0.005 * math.sqrt(estimate.plain_variance)
    return estimate.mean / estimate.stderr


SCHEMES = MODELS | {
    "euler": STANDARD.replace(scheme="euler", rate=0.4),
    "milstein": STANDARD.replace(scheme="milstein", rate=0.4),
    "cev euler": MODELS["cev"].replace(scheme="euler", vol=9),
    "heston euler": HESTON.replace(scheme="euler"),
    "heston near 0": HESTON,
    "heston without its correction": HESTON.replace(rho=0.9, xi=3, v0=0.3),
    "two hestons": HESTON.replace(spot=[100, 100], correlation=0.5),
}


@pytest.mark.parametrize("name", SCHEMES)
def test_its_mean_is_zero_under_every_scheme(name):
    assert (
        abs(standard_score_of_its_mean(SCHEMES[name], CALL.replace(option="put", strike=110, underlying="basket"))) < 5
    )


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (HESTON, asian(3)),
        (HESTON, asian(3, strike=None)),
        (HESTON, BARRIER),
        (HESTON, BARRIER.replace(fixings="continuous", knock="in", barrier=110)),
        (HESTON, mc.Lookback(option="put", maturity=1, fixings=3)),
        (PAIR, AUTOCALL.replace(underlying="worst_of")),
        (PAIR, CALL.replace(underlying="best_of")),
        (PAIR, CALL.replace(weights=[1, -1], strike=5)),
    ],
    ids=lambda each: each.type,
)
def test_no_holding_looks_ahead(model, product):
    assert abs(standard_score_of_its_mean(model, product)) < 5


def test_trading_a_spot_that_is_no_martingale_would_show(monkeypatch):
    monkeypatch.setattr(mc.Capabilities, "is_martingale_on", lambda *_: True)
    assert abs(standard_score_of_its_mean(SCHEMES["euler"], CALL)) > 10


def test_a_model_that_looks_ahead_is_not_hedged():
    class Backwards(mc.BlackScholes):
        def stepper(self, grid):
            forwards = super().stepper(grid)
            return lambda z: forwards(z[::-1])

    with pytest.warns(mc.PricingWarning, match="normals of later steps"):
        result = mc.price(Backwards(spot=100, rate=0.05, vol=0.2), CALL, HEDGED, paths=4000, steps=8, seed=SEED)
    assert_price(result, CALL_PRICE, 0.3)


@pytest.mark.parametrize(
    ("model", "product", "truth", "slack", "ci_ratio"),
    [
        (HESTON, CALL, HESTON_CALL_PRICE, 0.004, 25),
        (HESTON, asian(365), 3.614, 0.001, 80),
        (STANDARD, asian(50), ASIAN_PRICES[50], 0, 80),
    ],
    ids=["Heston call", "Heston Asian", "Asian"],
)
def test_its_ci_ratios(model, product, truth, slack, ci_ratio):
    result = mc.price(model, product, HEDGED, paths=8192, seed=SEED)
    assert_price(result, truth, 0.1 / ci_ratio, slack)
    assert math.sqrt(result.variance_ratio) > ci_ratio


@pytest.mark.parametrize(
    ("model", "product", "variance_ratio"),
    [
        # A barrier's ratio is 13 out and 41 in, but a few paths that graze it can halve a sample's.
        (STANDARD, BARRIER.replace(fixings=32), 6),
        (STANDARD, BARRIER.replace(fixings=32, knock="in"), 18),
        (HESTON, AUTOCALL, 10),
        (STANDARD, mc.Lookback(**TERMS, fixings=32), 200),
        (STANDARD, mc.Digital(**TERMS), 6),
        (STANDARD, mc.CallSpread(low_strike=95, high_strike=110, maturity=1), 200),
        (PAIR, CALL.replace(option="put", underlying="worst_of"), 30),
        (MODELS["rough_bergomi"], CALL, 15),
        (MODELS["local_vol"], CALL, 500),
        (STANDARD, mc.Payoff(lambda spots: np.maximum(spots.mean(axis=1) - 104, 0), maturity=1, fixings=8), 500),
        (STANDARD, mc.Payoff(lambda spots: spots.max(axis=1) - spots[:, -1], maturity=1, fixings=32), 50),
        (PAIR, mc.Payoff(lambda spots: np.maximum(spots[:, 0].max(axis=1) - 100, 0), maturity=1), 30),
    ],
    ids=lambda each: getattr(each, "type", each),
)
def test_it_sees_what_a_product_remembers(model, product, variance_ratio):
    result = mc.price(model, product, HEDGED, paths=8192, steps=32, seed=SEED)
    other = mc.price(model, product, mc.MC(sampler="sobol"), paths=24576, steps=32, seed=SEED + 1)
    assert abs(result.price - other.price) < 4.5 * math.hypot(result.stderr, other.stderr)
    assert result.variance_ratio > variance_ratio


def test_its_rounding_is_in_the_error_bar():
    result = mc.price(STANDARD, mc.Forward(maturity=1), HEDGED, paths=2**17, steps=12, seed=SEED)
    assert_price(result, 100, 1e-5)
    assert result.stderr > 1e-6  # single precision, on a payoff whose deviation is 20


def test_the_error_bar_allows_for_folds_that_train_on_each_other(monkeypatch):
    def price():
        return mc.price(HESTON, CALL, HEDGED, paths=2400, steps=12, seed=SEED)

    allowing = price()
    monkeypatch.setattr(mc.Hedge, "coupling_terms", lambda *_: 0)
    assert allowing.stderr / price().stderr == pytest.approx(math.sqrt(1 + 2 * 100 / 2400))


def test_it_needs_a_model():
    with pytest.raises(mc.InputError, match=r"method\.fit: hedge needs a model's paths"):
        mc.integrate(lambda z: z[:, 0], 2, HEDGED)


def test_a_hedge_of_many_distant_jumps_has_no_bias():
    dates = np.arange(1, 19) / 12

    def count(trade):
        trade.pay(1.5, sum((trade.spot(date) > 85) & (trade.spot(date) < 115) for date in dates))

    above = [ndtr((np.log(100 / level) + (0.05 - 0.25**2 / 2) * dates) / 0.25 / np.sqrt(dates)) for level in (85, 115)]
    model = mc.BlackScholes(spot=100, rate=0.05, vol=0.25)
    result = mc.price(model, mc.Contract(count), mc.StackMC(fit="hedge"), paths=2**21, seed=SEED)
    assert_price(result, np.exp(-0.075) * (above[0] - above[1]).sum(), 5e-4)

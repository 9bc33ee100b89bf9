"""Cash dividends, in both conventions."""

import math
import pickle

import numpy as np
import pytest
from support import CALL, SEED, assert_price
from support.example_models import MODELS
from support.finite_differences import diffusion_price

import daskmc as mc
from daskmc.engine.drops import without_drops
from daskmc.engine.problem import Problem
from daskmc.methods.multilevel import grids

PAID = [[0.2, 2], [0.8, 4]]
PLAIN = mc.BlackScholes(spot=100, rate=0.05, vol=0.3)
SPOT = PLAIN.replace(cash_dividends=PAID)
ESCROWED = SPOT.replace(dividend_model="escrowed")
HESTON = mc.Heston(spot=100, rate=0.05, v0=0.06, kappa=2, theta=0.05, xi=0.4, rho=-0.6, cash_dividends=PAID)
INDEX = mc.BlackScholes(spot=2900, rate=0, vol=0.2, cash_dividends=[[27 / 365, 40]])
TERMS = {"option": "call", "strike": 100, "maturity": 1}
KNOCK_OUT = mc.Barrier(**TERMS, barrier=85, direction="down", knock="out", fixings="continuous")
RUN = {"paths": 2**15, "seed": SEED}
PAYING = [name for name, model in MODELS.items() if name != "mean_reverting"]
DROPPING = [name for name in PAYING if (o := MODELS[name].offers).returns_ignore_level or o.stepper_with_drops]


def call(spots):
    return np.maximum(spots - 100, 0)


def put(spots):
    return np.maximum(100 - spots, 0)


def by_differences(payoff, vol=lambda spots: 0.3, dividends=PAID, **options):
    return diffusion_price(payoff, vol, lambda spots: 0.05 + 0 * spots, 0.05, 1, dividends=dividends, **options)


# From QuantLib's finite differences and formulas.
@pytest.mark.parametrize(
    ("model", "product", "truth", "max_stderr", "slack"),
    [
        (SPOT, CALL, 11.235246, 3e-4, 5e-5),
        (ESCROWED, CALL, 10.818729, 2e-4, 1e-5),
        (SPOT, mc.American(**TERMS), 12.000581, 0.005, 5e-4),
        (SPOT, mc.American(**TERMS, exercises=[0.2, 0.8]), 12.000581, 0.005, 5e-4),
        (SPOT, KNOCK_OUT, 9.378254, 0.01, 3e-5),
        (HESTON, CALL, 8.108819, 0.004, 0.002),
        (INDEX, mc.American(option="call", strike=2800, maturity=28 / 365), 124.303, 0.01, 0.003),
    ],
)
def test_a_price_is_the_published_one(model, product, truth, max_stderr, slack):
    assert_price(mc.price(model, product, **RUN), truth, max_stderr, slack)


@pytest.mark.parametrize("name", DROPPING)
def test_the_spot_drops_by_the_amount_and_never_below_zero(name):
    model = MODELS[name].replace(cash_dividends=[[0.5, 95]])
    before, after, later = mc.simulate(model, [0.5 - 1e-9, 0.5, 1], 2000, seed=SEED, steps=8).to_numpy().T
    np.testing.assert_allclose(after, np.maximum(before - 95, 0), atol=0.02)
    assert 100 < (after == 0).sum() < 1500 and not later[after == 0].any() and np.isfinite(later).all()


@pytest.mark.parametrize(
    ("name", "convention"), [(name, "spot") for name in DROPPING] + [(name, "escrowed") for name in PAYING]
)
def test_the_mean_spot_is_the_forward_less_the_dividends(name, convention):
    model = MODELS[name].replace(cash_dividends=PAID, dividend_model=convention)
    spots = mc.simulate(pickle.loads(pickle.dumps(model)), [0.2, 0.5, 1], 2**15, seed=SEED, steps=12).to_numpy()
    forwards = [
        100 * math.exp(0.03 * t) - sum(cash * math.exp(0.03 * (t - at)) for at, cash in PAID if at <= t)
        for t in (0.2, 0.5, 1)
    ]
    assert (abs(spots.mean(axis=0) - forwards) < 4.5 * spots.std(axis=0) / 2**7.5).all()
    np.testing.assert_allclose(np.exp(model.log_forward(np.array([0.2, 0.5, 1])))[:, 0], forwards)


@pytest.mark.parametrize(
    "model",
    [
        mc.CEV(spot=100, rate=0.05, vol=30, beta=0),
        mc.CEV(spot=100, rate=0.05, vol=30, beta=0, scheme="milstein"),
        mc.LocalStochasticVol(
            spot=100,
            rate=0.05,
            local_vol=lambda t, s: 30 / np.maximum(s, 5),
            stochastic_vol=1,
            drift=0,
            diffusion=0,
            v0=0,
            rho=0,
        ),
    ],
)
def test_a_vol_that_depends_on_the_level_sees_the_drop(model):
    truth = by_differences(call, lambda spots: 30 / spots, [[0.3, 25]])
    result = mc.price(model.replace(cash_dividends=[[0.3, 25]]), CALL, paths=2**13, seed=SEED)
    assert_price(result, truth, 0.025, slack=0.02)


@pytest.mark.parametrize("method", ["auto", mc.MLMC(rmse=0.03)])
def test_a_drop_is_not_smeared_into_a_bridge(method):
    model = PLAIN.replace(cash_dividends=[[0.5, 12]], scheme="exact" if method == "auto" else "milstein")
    truth = by_differences(call, dividends=[[0.5, 12]], low=85)
    assert_price(mc.price(model, KNOCK_OUT, method, seed=SEED), truth, 0.03, slack=0.002)


def test_the_high_just_before_a_drop_counts():
    model = PLAIN.replace(vol=0, cash_dividends=[[0.6, 30]])
    result = mc.price(model, mc.Lookback(**TERMS, fixings="continuous"), paths=256)
    assert result.price == pytest.approx(math.exp(-0.05) * 100 * math.expm1(0.03))


def test_an_escrowed_barrier_is_a_moving_one_on_the_rest():
    # With no carry and one dividend at maturity, the barrier and the strike just move.
    model = ESCROWED.replace(rate=0, cash_dividends=[[1, 10]])
    product = KNOCK_OUT.replace(barrier=130, direction="up")
    terms = {"option": "call", "direction": "up", "knock": "out", "maturity": 1, "rate": 0, "vol": 0.3}
    truth = mc.closed_forms.barrier(spot=90, strike=100, barrier=120, **terms)
    assert_price(mc.price(model, product, **RUN), truth, 0.006, slack=0.001)


def test_an_american_put_waits_for_the_drop():
    result = mc.price(SPOT, mc.American(**TERMS | {"option": "put"}), **RUN)
    assert_price(result, by_differences(put, american=True), 0.005, slack=0.025)


def test_a_sheet_pays_on_the_spot_after_the_drop():
    def bermudan(trade):
        trade.may_end(0.8, np.maximum(trade.spot(0.8) - 100, 0), by="holder")
        trade.pay(1, np.maximum(trade.spot(1) - 100, 0))

    assert_price(mc.price(SPOT, mc.Contract(bermudan), **RUN), 11.235246, 0.01, slack=0.01)


@pytest.mark.parametrize("model", [SPOT.replace(cash_dividends=[[0.25, 60], [0.6, 30]]), ESCROWED, HESTON])
def test_dividends_written_into_the_sheet_give_the_same_cash_on_every_path(model):
    problem = Problem.of(model, mc.Lookback(option="call", maturity=1, fixings=4), 8)
    plain, z = without_drops(problem), np.random.default_rng(SEED).normal(size=(problem.dim, 500))
    assert plain.model.offers.scales_with_spot
    np.testing.assert_allclose(plain(z), problem(z), atol=1e-10)


def test_every_grid_keeps_the_drops():
    problem = Problem.of(HESTON, KNOCK_OUT, 40)
    for each in [grids.on_dates(problem), grids.refined(problem, 4), *grids.coarsenings(problem, 2, 1)]:
        np.testing.assert_allclose(each.grid.times[1:][each.grid.instants], [0.2, 0.8], rtol=1e-15)


def test_dividends_outside_its_life_change_nothing():
    for convention in ("spot", "escrowed"):
        model = PLAIN.replace(cash_dividends=[[-0.1, 3], [0, 2], [1.5, 4]], dividend_model=convention)
        assert mc.price(model, CALL, paths=4096).price == mc.price(PLAIN, CALL, paths=4096).price
        assert mc.closed_forms.price(model, CALL) == mc.closed_forms.price(PLAIN, CALL)


def test_each_asset_pays_its_own():
    pair = PLAIN.replace(spot=[100, 100], correlation=0.4, cash_dividends=[[], PAID])
    assert pair.to_dict()["cash_dividends"] == [[], PAID]
    assert_price(mc.price(pair, CALL.replace(weights=[0, 1]), **RUN), 11.235246, 0.005)
    assert_price(mc.price(pair, CALL.replace(weights=[1, 0]), **RUN), mc.closed_forms.price(PLAIN, CALL), 0.005)


def test_a_formula_is_right_or_refused():
    assert mc.closed_forms.price(ESCROWED, CALL) == pytest.approx(10.818729, abs=1e-5)
    average = mc.Asian(**TERMS, fixings=4, average="geometric")
    for model, product in [(SPOT, CALL), (ESCROWED, KNOCK_OUT), (ESCROWED, average)]:
        with pytest.raises(mc.InputError, match="no closed form"):
            mc.closed_forms.price(model, product)


@pytest.mark.parametrize("model", [SPOT, ESCROWED])
def test_controls_keep_their_means(model):
    product = mc.Asian(**TERMS, fixings=6)
    plain = mc.price(model, product, mc.MC(sampler="sobol"), **RUN)
    for control, gain in [("forward", 3), ("vanilla", 2), ("geometric", 200)]:
        result = mc.price(model, product, mc.MC(controls=[control]), **RUN)
        assert_price(result, plain.price, 0.06, slack=4 * plain.stderr)
        assert result.variance_ratio > gain


def test_the_greeks_of_an_escrow_are_those_of_its_formula():
    def price(time=0.0, maturity=1.0, more=0.0, **keys):
        paid = [[at - time, cash + more] for at, cash in PAID]
        return mc.closed_forms.price(
            ESCROWED.replace(cash_dividends=paid, **keys), CALL.replace(maturity=maturity - time)
        )

    def slope(key, at):
        return (price(**{key: at + 1e-4}) - price(**{key: at - 1e-4})) / 2e-4

    wanted = {"delta": slope("spot", 100), "vega": slope("vol", 0.3), "rho": slope("rate", 0.05)}
    wanted |= {"theta": -slope("maturity", 1), "decay": slope("time", 0)}
    found = mc.greeks(ESCROWED, CALL, names=list(wanted), parameters=["cash_dividends"], **RUN)
    for name, truth in (wanted | {"model.cash_dividends": slope("more", 0)}).items():
        assert abs(found[name].value - truth) < 4.5 * found[name].stderr + 1e-5 < 0.02 * abs(truth)


@pytest.mark.parametrize(("product", "options"), [(KNOCK_OUT, {"low": 85}), (mc.American(**TERMS), {"american": True})])
def test_delta_and_theta_see_the_drops(product, options):
    def price(spot=100, maturity=1):
        flat = (lambda spots: 0.3), (lambda spots: 0.05 + 0 * spots)
        return diffusion_price(call, *flat, 0.05, maturity, dividends=PAID, spot=spot, **options)

    found = mc.greeks(SPOT, product, names=["delta", "theta"], **RUN)
    for name, truth in [
        ("delta", (price(101) - price(99)) / 2),
        ("theta", (price(100, 0.99) - price(100, 1.01)) / 0.02),
    ]:
        assert abs(found[name].value - truth) < 4.5 * found[name].stderr + 0.002 * abs(truth) < 0.1 * abs(truth)


@pytest.mark.parametrize("drift", [None, 0.2])
def test_risk_sees_a_drop_before_the_horizon(drift):
    held = mc.Forward(strike=0, maturity=1)
    found = mc.risk(SPOT, held, horizon=0.5, times=[0.5], drift=drift, paths=2**14, training_paths=2**13, seed=SEED)
    growth = drift or 0.05
    mean = 100 * math.exp(0.5 * growth) - 2 * math.exp(0.3 * growth) - 4 * math.exp(-0.05 * 0.3)
    assert float(found["expected_exposure"].sel(time=0.5)) == pytest.approx(mean, abs=0.8)


def test_an_escrow_serves_one_maturity():
    with pytest.raises(mc.InputError, match="dividend_model"):
        mc.risk(ESCROWED, [CALL, CALL.replace(maturity=0.5)])


class Unstated(mc.BlackScholes):
    def stepper(self, grid):
        return mc.BlackScholes.stepper(self, grid)


class WithKeysOfItsOwn(mc.BlackScholes):
    cash_dividends: float = 0.0
    quanto: bool = False


def test_a_model_of_ones_own_gets_them_or_is_refused():
    with pytest.raises(mc.InputError, match=r"cash_dividends.*returns_ignore_level"):
        Unstated(**SPOT.given())
    assert_price(mc.price(Unstated(**ESCROWED.given()), CALL, **RUN), 10.818729, 0.002)
    own = WithKeysOfItsOwn(**PLAIN.given(), cash_dividends=3, quanto=True)
    assert mc.price(own, CALL, paths=4096).price == mc.price(PLAIN, CALL, paths=4096).price


@pytest.mark.parametrize(
    ("model", "keys", "reason"),
    [
        (PLAIN, {"cash_dividends": [0.2, 2]}, "pairs"),
        (PLAIN, {"cash_dividends": [[0.2, -2]]}, "amount"),
        (PLAIN, {"cash_dividends": [[0.2, 2, 3]]}, "no pair"),
        (PLAIN, {"cash_dividends": PAID, "spot": [1, 2], "correlation": 0}, "each of 2 assets"),
        (SPOT, {"forward_curve": [[1, 101]]}, "forward_curve"),
        (ESCROWED, {"spot": 5}, "escrow"),
        (MODELS["mean_reverting"], {"cash_dividends": PAID}, "reverts"),
    ],
)
def test_what_makes_no_sense_is_refused(model, keys, reason):
    with pytest.raises(mc.InputError, match=f"cash_dividends.*{reason}"):
        mc.price(model.replace(**keys), CALL)

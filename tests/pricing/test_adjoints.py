"""Adjoint Greeks against bumps on the same paths, and against independent values."""

import math

import dask
import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy.stats import norm
from support import CALL, SEED, STANDARD, asian
from support.quadrature import barrier_call, bermudan_put, phoenix, slopes_of
from support.random_sheets import random_sheet
from support.sheets import NOTE, PHOENIX, THREE

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem
from daskmc.pricing.greeks.adjoints import jacobians, recipes
from daskmc.pricing.greeks.inputs import Input
from daskmc.pricing.greeks.scales import Scales

PAIR = {"spot": [1.0, 1.1], "rate": {"times": [0.4, 2], "values": [0.03, 0.04]}, "correlation": 0.4}
SKEW = {"times": [0, 2], "spots": [0.5, 0.93, 1.6], "values": [[0.35, 0.24, 0.2], [0.3, 0.25, 0.22]]}
MODELS = [
    mc.BlackScholes(**PAIR, vol=[0.2, 0.35]),
    mc.Heston(**PAIR, v0=0.05, kappa=1.5, theta=0.06, xi=0.3, rho=[-0.6, -0.3]),
    mc.LocalVol(**PAIR, vol=SKEW),
]
HESTON = mc.Heston(spot=100, rate=0.03, v0=0.04, kappa=2, theta=0.05, xi=0.4, rho=-0.7)
FLAT_LOCAL_VOL = mc.LocalVol(spot=100, rate=0.05, vol=0.2)
FIRST = ["delta", "vega", "rho"]


def gaps_from_bumps(model, product, seed):
    """Between each slope of the sum over some paths and its bump, beside its size. None if a jump is left."""
    problem = Problem.of(model, product, steps=4)
    if not (choice := recipes.chosen(problem, None, 0.2, False)):
        return None
    (recipe, backward), z, scales = choice, Stream(seed).normals(problem.dim, 0, 16), Scales.of(problem)
    inputs = [Input("", "spot", 0), Input("", "vol", 1), Input("", "rate", bucket=0), Input("", "maturity")]
    inputs += [Input("", key, is_parameter=True) for key in ("correlation", "rho") if hasattr(model, key)]
    weights, gradient = np.linspace(0.5, 1.5, 16), np.zeros(backward.size)
    backward.add(z, weights, gradient)

    def total(wanted, amount):
        if (moved := recipe(wanted.moved(problem, amount))) is None:
            reject()  # a bump may part two slopes that were equal, and so leave a jump
        return weights @ moved.add(z, weights, np.zeros(moved.size))

    gaps = []
    for wanted, (places, slopes) in jacobians.rows_of(backward, inputs, scales).items():
        bumped = wanted.sign * (total(wanted, 1e-6) - total(wanted, -1e-6)) / 2e-6
        gaps.append((slopes @ gradient[places] - bumped) / (abs(bumped) + 10))
    return gaps


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), model=st.sampled_from(MODELS))
def test_an_adjoint_equals_a_bump_on_the_same_paths(seed, model):
    gaps = gaps_from_bumps(model, mc.Contract(random_sheet, {"seed": seed + SEED, "simple": seed % 3 > 0}), seed)
    assert gaps is None or (len(gaps) >= 4 and np.abs(gaps).max() < 2e-3)


def watched(trade):
    trade.pay(0.5, trade.highest(0, 0.5, 1) - trade.spot(0.5, 0) / trade.spot(0, 0))
    trade.pay(1, (trade.spot(1, 0) - trade.lowest(0.25, 1, 0)) ** 2)


def knocked_in(trade):
    trade.end(0.5, trade.spot(0.5, 0) > 1.05)
    trade.pay(1, np.where(trade.lowest(0, 1, 0) < 0.85, trade.spot(1, 0), 1.0))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "product",
    [
        mc.Contract(watched),
        mc.Contract(knocked_in),
        mc.Contract("phoenix", NOTE | {"dates": [0.5, 1], "initial": [1, 1.1], "coupon_barrier": 0.9}),
        mc.Contract("tarf", {"dates": 4, "maturity": 1, "strike": 0.95, "target": 0.2, "leverage": 2}),
        asian(12, strike=1, underlying="basket"),
    ],
)
def test_common_sheets_have_adjoints_that_equal_their_bumps(model, product):
    gaps = gaps_from_bumps(model, product, SEED)
    assert len(gaps) >= 5 and np.abs(gaps).max() < 1e-4


def assert_near(greek, truth, most, estimator="adjoint"):
    """Within 4.5 standard errors and its bias, which together are at most `most` for each."""
    error = greek.stderr + (0.0 if greek.bias is None else greek.bias) / 4.5
    assert greek.estimator == estimator
    assert np.all(abs(greek.value - truth) <= 4.5 * error) and np.all(error <= most), f"{greek} for {truth}"


def down_and_out(barrier):
    return mc.Barrier(**CALL.given(), barrier=barrier, direction="down", knock="out", fixings=6)


def one_asset_phoenix():
    return mc.Contract("phoenix", NOTE | {"dates": [0.05, 0.3, 0.55, 0.8], "initial": 100})


CASES = {
    "digital": (100, mc.Digital(option="call", strike=100.5, maturity=0.05), None),
    "barrier": (100, down_and_out(99.5), lambda *market: barrier_call(*market, 100, 99.5, np.arange(1, 7) / 6)),
    "phoenix at its recall": (99.5, one_asset_phoenix(), lambda *market: phoenix(*market, [0.05, 0.3, 0.55, 0.8])),
    "phoenix at its coupon": (70.5, one_asset_phoenix(), lambda *market: phoenix(*market, [0.05, 0.3, 0.55, 0.8])),
}


@pytest.mark.parametrize(("model", "estimator"), [(STANDARD, "adjoint"), (FLAT_LOCAL_VOL, "blurred_adjoint")])
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_independent_values_near_a_jump(case, model, estimator):
    spot, product, price = CASES[case]
    price = price or (
        lambda spot, vol, rate: mc.closed_forms.price(STANDARD.replace(spot=spot, vol=vol, rate=rate), product)
    )
    truths, model = slopes_of(price, spot, 0.2, 0.05), model.replace(spot=spot)
    runs = [mc.greeks(model, product, "mc", names=FIRST, steps=1, paths=2048, seed=10 * SEED + at) for at in range(10)]
    for name, truth in truths.items():
        assert sum(run[name].ci_low <= truth <= run[name].ci_high for run in runs) >= 6, name
    best = mc.greeks(model, product, names=FIRST, steps=1, paths=2**15, seed=SEED)
    for name, truth in truths.items():
        assert_near(best[name], truth, np.mean([run[name].stderr for run in runs]) / 2 + 1e-4 * abs(truth), estimator)


def test_a_worst_of_phoenix_agrees_with_wide_bumps():
    found = mc.greeks(THREE, PHOENIX, names=FIRST, parameters="correlation", paths=2**14, seed=SEED)
    bumps = {"estimator": "finite_difference", "paths": 2**15, "seed": SEED + 1}
    for name, other in mc.greeks(THREE, PHOENIX, "mc", names="delta", parameters="correlation", **bumps).items():
        assert np.all(abs(found[name].value - other.value) < 4.5 * np.hypot(found[name].stderr, other.stderr))
        assert np.all(found[name].stderr < other.stderr) and found[name].estimator == "adjoint"


def two_calls(trade):
    for date in (0.5, 1):
        trade.pay(date, np.maximum(trade.spot(date) - 110, 0))


@pytest.mark.parametrize(("kind", "estimator"), [(mc.Heston, "adjoint"), (mc.Bates, "conditional")])
def test_the_line_of_the_smoothing_turns_with_rho(kind, estimator):
    jumps = {"jump_intensity": 0, "jump_mean": 0, "jump_vol": 0.1} if kind is mc.Bates else {}
    calls, run = [CALL.replace(strike=110, maturity=date) for date in (0.5, 1)], {"steps": 16, "paths": 2**13}
    up, down = (sum(mc.closed_forms.price(HESTON.shifted("rho", by), each) for each in calls) for by in (1e-3, -1e-3))
    model = kind(**HESTON.given(), **jumps)
    found = mc.greeks(model, mc.Contract(two_calls), names=[], parameters="rho", **run, seed=SEED)
    assert "smoothing" in found.method
    assert_near(found["model.rho"], (up - down) / 2e-3, 0.06, estimator)


@pytest.mark.parametrize(("estimator", "used"), [("auto", "adjoint"), ("finite_difference", "finite_difference")])
def test_second_order_greeks_of_an_exchange_option(estimator, used):
    """Against differences of Margrabe's formula."""

    def price(a, b, vol, other):
        spread = math.sqrt(vol**2 + other**2 - 0.8 * vol * other)
        return a * norm.cdf(math.log(a / b) / spread + spread / 2) - b * norm.cdf(math.log(a / b) / spread - spread / 2)

    point = np.array([100, 95, 0.2, 0.3])
    moves = np.diag(1e-3 * point)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = np.array([[sum(w * price(*point + s * u + t * v) for s, t, w in corners) for v in moves] for u in moves])
    hessian /= 4e-6 * np.outer(point, point)
    truths = {"cross_gamma": hessian[:2, :2], "vanna": hessian.diagonal(2), "volga": hessian.diagonal()[2:]}
    model = mc.BlackScholes(spot=point[:2], rate=0.05, vol=point[2:], correlation=0.4)
    exchange = mc.European(option="call", strike=0, maturity=1, weights=[1, -1])
    found = mc.greeks(model, exchange, names=list(truths), estimator=estimator, paths=2**16, seed=SEED)
    for name, truth in truths.items():
        assert_near(found[name], truth, 0.05 * abs(truth).max(), used)


def test_a_bermudan_keeps_each_paths_exercise_date():
    model, put = STANDARD.replace(spot=95), mc.American(option="put", strike=100, maturity=1, exercises=6)
    found = mc.greeks(model, put, names=FIRST, estimator="adjoint", paths=2**15, seed=SEED)
    for name, truth in slopes_of(
        lambda *market: bermudan_put(*market, 100, np.arange(1, 7) / 6), 95, 0.2, 0.05
    ).items():
        assert_near(found[name], truth, 0.015 * abs(truth))


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (STANDARD, mc.Payoff(lambda spots: np.sign(np.sort(spots, axis=1)[:, 0] - 100), maturity=1)),
        (mc.Merton(**STANDARD.given(), jump_intensity=1, jump_mean=0, jump_vol=0.1), CALL),
        (STANDARD.replace(spot=[100, 100], correlation=1), CALL.replace(underlying="worst_of")),
    ],
)
def test_where_no_adjoint_is_sound_another_estimator_is_named(model, product):
    with pytest.warns(mc.PricingWarning, match="rho: no adjoint is sound here, so the estimator is"):
        found = mc.greeks(model, product, "mc", names="rho", estimator="adjoint", paths=1024)
    assert "adjoint" not in found.rho.estimator and found.rho.value


def test_a_drop_across_a_barrier_at_expiry_is_a_jump():
    """The put is knocked out if the spot ends below 95 before the drop, or has touched 85."""
    put = mc.Barrier(
        option="put", strike=100, maturity=1, barrier=85, direction="down", knock="out", fixings="continuous"
    )
    twin = mc.Contract(
        lambda trade: trade.pay(
            1, (trade.lowest(0, 1) > 85) * (trade.spot(1) > 95) * np.maximum(110 - trade.spot(1), 0)
        )
    )
    run = {"names": ["delta", "rho"], "paths": 2**16, "seed": SEED}
    found, truth = mc.greeks(STANDARD.replace(cash_dividends=[[1, 10]]), put, **run), mc.greeks(STANDARD, twin, **run)
    for name, greek in found.items():
        assert abs(greek.value - truth[name].value) < 4.5 * math.hypot(greek.stderr, truth[name].stderr)
    assert found.delta.stderr < 0.1 * truth.delta.value


@pytest.mark.parametrize("estimator", ["adjoint", "finite_difference"])
def test_no_bump_crosses_a_kink_in_todays_spot(estimator):
    sheet = mc.Contract(lambda trade: trade.pay(1, np.maximum(trade.spot(0) - 99.5, 0) * 3 + trade.spot(1)))
    found = mc.greeks(STANDARD, sheet, names="delta", estimator=estimator, paths=4096, seed=SEED)
    assert_near(found.delta, 3 * math.exp(-0.05) + 1, 0.005, estimator)


def test_a_jump_that_no_path_met_is_in_the_error_bar():
    product = mc.Digital(option="call", strike=260, maturity=1)
    truth = slopes_of(lambda spot, *_: mc.closed_forms.price(STANDARD.replace(spot=spot), product), 100, 0.2, 0.05)
    found = mc.greeks(FLAT_LOCAL_VOL, product, "mc", names="delta", steps=1, paths=500, seed=SEED)
    assert found.delta.ci_low < truth["delta"] < found.delta.ci_high and found.warnings


def test_the_answer_is_the_same_on_a_cluster_and_in_any_chunks(two_processes):
    def run(**settings):
        table = {"names": ["delta", "vanna"], "parameters": "rate", "buckets": True, "paths": 3000, "steps": 2}
        return mc.greeks(MODELS[0], asian(2, strike=1, underlying="basket"), "mc", **table, **settings)

    here = run(chunk_size=700)
    with dask.config.set(scheduler=two_processes):
        assert run(chunk_size=700).to_dict() == here.to_dict()
    for name, greek in run().items():
        np.testing.assert_allclose([greek.value, greek.stderr], [here[name].value, here[name].stderr], rtol=1e-9)

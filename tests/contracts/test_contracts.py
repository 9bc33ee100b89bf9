"""Term sheets written as functions: their prices, and what is refused."""

import json
import math
import pickle
from functools import reduce

import dask
import numpy as np
import pytest
from support import ASIAN_PRICES, CALL, SEED, STANDARD, assert_price
from support.example_models import MODELS
from support.sheets import CASES, PHOENIX, THREE, callable_note

import daskmc as mc
from daskmc.contracts.products import contract

FOUR = [0.25, 0.5, 0.75, 1.0]


def price(model, product, method=None, **run):
    return mc.price(model, product, method, **{"paths": 2**14, "seed": SEED} | run)


@pytest.mark.parametrize("name", CASES)
def test_a_sheet_has_its_reference_price(name):
    model, product, truth, slack, most = CASES[name]
    result = price(model, product, paths=2**15)
    assert_price(result, truth, most, slack + (result.bias or 0))


@pytest.mark.parametrize("method", ["mc", "stackmc", "mlmc", mc.MC(sampler="sobol"), mc.StackMC(fit="hedge")], ids=str)
def test_every_method_prices_a_sheet(method):
    assert_price(price(THREE, PHOENIX, method), 93.7022, 0.2, 0.009)


@pytest.mark.parametrize("name", MODELS)
def test_on_every_model_the_default_agrees_with_plain_monte_carlo(name):
    note = PHOENIX.replace(terms={**PHOENIX.terms, "initial": 100, "dates": 4, "maturity": 1})
    plain, default = (
        price(MODELS[name], note, method, steps=8, paths=paths) for method, paths in [("mc", 2**17), (None, 2**14)]
    )
    assert_price(default, plain.price, 0.04, 4.5 * plain.stderr)


def test_an_asian_written_as_a_sheet_is_as_accurate_as_the_built_in():
    def asian(trade):
        trade.pay(1, np.maximum(np.mean([trade.spot(month / 12) for month in range(1, 13)]) - 100, 0))

    assert_price(price(STANDARD, mc.Contract(asian)), ASIAN_PRICES[12], 1e-5)


def test_a_bermudan_written_as_a_sheet_gets_the_built_in_policy():
    def put(trade, cap):
        for time in FOUR[:-1]:
            trade.may_end(time, np.minimum(105 - trade.spot(time), cap), by="holder")
        trade.pay(1, np.maximum(105 - trade.spot(1), 0))

    built_in = price(STANDARD, mc.American(option="put", strike=105, maturity=1, exercises=4))
    assert price(STANDARD, mc.Contract(put, {"cap": np.inf})).price == pytest.approx(built_in.price, rel=1e-9)
    general = price(STANDARD, mc.Contract(put, {"cap": 200}))
    assert_price(general, built_in.price, 0.005, general.bias + 4.5 * built_in.stderr)
    assert general.details["policy_bias_side"] == "low" and general.bias < 0.01


def test_a_right_widens_the_interval_on_the_side_of_the_truth():
    issuer = price(*CASES["issuer_call"][:2])
    assert issuer.details["policy_bias_side"] == "high" and "too high" in str(issuer)
    assert issuer.price - issuer.ci_low > issuer.ci_high - issuer.price


def test_a_right_sees_what_the_trade_remembers():
    """Half way, the holder may take 5 in place of a payment that is known by then, from an earlier date."""

    def sheet(trade):
        gain = np.maximum(trade.spot(0.25) - 100, 0)
        trade.may_end(0.5, 5, by="holder")
        trade.pay(0.5, gain)

    truth = math.exp(-0.025) * 5 + math.exp(-0.0125) * mc.closed_forms.price(
        STANDARD, CALL.replace(strike=105, maturity=0.25)
    )
    result = price(STANDARD, mc.Contract(sheet))
    assert_price(result, truth, 0.002, 1e-3)


def test_a_trade_that_has_ended_is_worth_what_is_still_owed():
    terms = {**PHOENIX.terms, "dates": [-0.26, -0.01, 0.24], "lag": 0.02}
    ended = PHOENIX.replace(terms=terms, history={"times": [-0.26, -0.01], "values": [[90, 60, 90], [101, 102, 103]]})
    result = price(THREE, ended)
    assert (result.price, result.stderr) == pytest.approx((104 * math.exp(-0.03 * 0.01), 0))


def test_a_past_touch_counts():
    history = {"times": [-0.5, -0.2], "values": [79, 95]}
    touched = mc.Contract("one_touch", {"maturity": 1, "low": 80, "start": -0.5}, history)
    assert price(STANDARD, touched).price == pytest.approx(math.exp(-0.05))


def test_extremes_that_are_drawn_agree_with_the_formulas():
    def both(trade):
        low = trade.lowest(0, 1)
        trade.pay(1, trade.spot(1) - low + np.where(low > 85, np.maximum(trade.spot(1) - 100, 0), 0))

    out = mc.Barrier(**CALL.given(), barrier=85, direction="down", knock="out", fixings="continuous")
    parts = [out, mc.Lookback(option="call", maturity=1, fixings="continuous")]
    assert_price(price(STANDARD, mc.Contract(both)), sum(mc.closed_forms.price(STANDARD, each) for each in parts), 0.02)


def test_the_function_runs_once_and_the_price_is_the_same_on_a_cluster(two_processes):
    calls = []

    def digital(trade):
        calls.append(1)
        trade.pay(1, trade.spot(0.5) < trade.spot(1))

    product = pickle.loads(pickle.dumps(mc.Contract(digital)))
    here = price(STANDARD, product, chunk_size=4000)
    with dask.config.set(scheduler=two_processes):
        assert price(STANDARD, product, chunk_size=4000).price == here.price
    assert len(calls) == len(product.function.function.__closure__[0].cell_contents) == 1


def test_a_sheet_has_the_greeks_and_the_risk_of_its_built_in_twin():
    def out(trade):
        for time in FOUR:
            trade.end(time, trade.spot(time) <= 90)
        trade.pay(1, np.maximum(trade.spot(1) - 100, 0))

    twins = [mc.Contract(out), mc.Barrier(**CALL.given(), barrier=90, direction="down", knock="out", fixings=4)]
    ours, theirs = (mc.greeks(STANDARD, each, paths=2**16, seed=SEED + at) for at, each in enumerate(twins))
    for name, greek in ours.items():
        assert (
            abs(greek.value - theirs[name].value)
            < 4.5 * math.hypot(greek.stderr, theirs[name].stderr)
            < 0.1 * abs(greek.value)
        )
    ours, theirs = (mc.risk(STANDARD, each, horizon=0.3, times=3, paths=2**13, training_paths=2**13) for each in twins)
    for name in ("value_at_risk", "expected_exposure"):
        assert (
            abs(ours[name] - theirs[name]) < 4.5 * np.hypot(ours[f"{name}_stderr"], theirs[f"{name}_stderr"]) + 1e-9
        ).all()
        assert (ours[f"{name}_stderr"] < 0.5).all()


def test_risk_counts_coupons_as_they_are_paid():
    def bond(trade):
        for time in FOUR:
            trade.pay(time, 0.01 * trade.spot(time))

    found = mc.risk(STANDARD, mc.Contract(bond), times=[0.3, 0.8], paths=2**13, training_paths=2**12, seed=SEED)
    left = np.array([4, 3 * math.exp(0.05 * 0.3), math.exp(0.05 * 0.8)])
    assert (abs(found.expected_exposure - left) < 4.5 * found.expected_exposure_stderr + 1e-9).all()
    assert found.expected_exposure_stderr.max() < 0.01


def test_cash_flows_add_up_and_the_first_recall_has_its_formula():
    note = PHOENIX.replace(terms={**PHOENIX.terms, "initial": 100})
    result = price(STANDARD, note, cash_flows=True)
    flows = result.cash_flows
    first = mc.closed_forms.digital(option="call", spot=100, strike=100, maturity=0.25, rate=0.05, vol=0.2) * math.exp(
        0.0125
    )
    assert abs(flows.end_chance[0] - first) < 4.5 * flows.end_chance_stderr[0] < 0.02
    assert float(flows.end_chance.sum()) == pytest.approx(1)
    assert float(flows.expected_life) == pytest.approx(float((flows.end_chance * flows.time).sum()))
    assert float(flows.present_value.sum()) == pytest.approx(result.price, abs=0.2)
    assert len(result.plot_cash_flows().axes) == 2 and "cash_flows" in result.to_dict()
    assert "cash_flows" not in price(STANDARD, note).to_dict()


@pytest.mark.parametrize(
    "product", [mc.American(option="put", strike=110, maturity=1, exercises=4), CASES["holder_put"][1]]
)
def test_cash_flows_follow_a_policy(product):
    result = price(STANDARD, product, cash_flows=True)
    assert float(result.cash_flows.present_value.sum()) == pytest.approx(result.price, abs=0.1)
    assert 0.25 < result.cash_flows.expected_life < result.cash_flows.time[-1]


def test_solve_finds_an_implied_vol_and_a_par_coupon():
    vol = mc.solve(STANDARD.replace(vol=0.5), CALL, "model.vol", 10.450583572, paths=2**13, seed=SEED)
    assert abs(vol.value - 0.2) < 4.5 * vol.stderr < 1e-4
    coupon = mc.solve(
        THREE, PHOENIX.replace(terms={**PHOENIX.terms, "coupon": 0}), "coupon", 93.7022, paths=2**14, seed=SEED
    )
    assert abs(coupon.value - 2) < 4.5 * coupon.stderr + 0.003 < 0.06 and coupon.ci_low < coupon.value < coupon.ci_high
    with pytest.raises(mc.RunError, match=r"no model\.vol gives 150"):
        mc.solve(STANDARD, CALL.replace(option="put"), "vol", 150, "mc", paths=500)
    with pytest.raises(mc.InputError, match="one number"):
        mc.solve(THREE, PHOENIX, "product.terms.initial", 100)


def test_terms_are_ordinary_keys(cli, tmp_path):
    job = {"model": THREE.to_dict(), "product": PHOENIX.to_dict(), "method": "mc", "run": {"paths": 2000}}
    (file := tmp_path / "job.json").write_text(json.dumps(job))
    (cases := tmp_path / "cases.csv").write_text("id,terms.coupon\na,2\nb,3\n")
    alone = json.loads(
        cli("price", file, "--set", "product.terms.coupon=3", "--json", "--plot", tmp_path / "a.png").out
    )
    assert mc.load_job(file).sweep(cases=cases)["price"].sel(case="b") == alone["price"]
    assert mc.sweep(THREE, PHOENIX, {"product.terms.coupon": [2, 3]}, "mc", paths=2000)["price"][1] == alone["price"]
    solved = json.loads(cli("solve", file, "--for", "product.terms.coupon", "--price", alone["price"], "--json").out)
    assert solved["value"] == pytest.approx(3, abs=0.01)


def branching(trade):
    if trade.spot(1) > 100:
        trade.pay(1, 1)


def late_end(trade):
    trade.end(1, trade.spot(1) > 100)
    trade.pay(0.5, 1)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (branching, r"test_contracts.py, line \d+, `if trade.spot\(1\) > 100:`: .*np.where"),
        (lambda trade: trade.pay(1, max(trade.spot(1) - 100, 0)), "line.*np.maximum"),
        (lambda trade: trade.pay(1, trade.spot(1) > 90 and trade.spot(1) < 110), "line.*&"),
        (lambda trade: trade.pay(1, math.exp(trade.spot(1))), "line.*no plain number"),
        (lambda trade: trade.pay(1, np.sin(trade.spot(1))), "np.sin cannot be traced"),
        (lambda trade: trade.pay(0.5, trade.spot(1)), "line.*payment at time 0.5 depends on the path at time 1"),
        (lambda trade: trade.end(0.5, trade.lowest(0, 1) < 80), "end at time 0.5 depends on the path at time 1"),
        (late_end, "line.*written after an end"),
        (lambda trade: trade.pay(1, trade.spot(-0.5)), "line.*fixing at time -0.5.*no history"),
        (lambda trade: trade.may_end(1, 100, by="bank"), "'bank'.*issuer"),
        (lambda trade: trade.pay("soon", 1), "'soon' must be a number"),
        (lambda trade: trade.pay(1, trade.spot(1, -1)), "asset -1"),
        (lambda trade: trade.spot(1), "pays nothing"),
        (lambda trade: trade.pay(1, 1 / 0), "line.*ZeroDivisionError"),
        ("phenix", "did you mean 'phoenix'"),
        ("tarf", "terms.dates: is missing"),
    ],
)
def test_a_mistake_is_refused_with_its_line(function, message):
    with pytest.raises(mc.InputError, match=message):
        mc.Contract(function)


def test_mistakes_in_terms_history_and_assets():
    with pytest.raises(mc.InputError, match=r"terms.cupon = 1: .*'coupon'"):
        PHOENIX.replace(terms={**PHOENIX.terms, "cupon": 1})
    with pytest.raises(mc.InputError, match=r"terms.recall = .*each of 12 dates"):
        PHOENIX.replace(terms={**PHOENIX.terms, "recall": [1, 1]})
    with pytest.raises(mc.InputError, match=r"history has no fixing at time -0\.1"):
        mc.Contract("forward_start", {"start": -0.1, "maturity": 1}, {"times": [-0.2], "values": [100]})
    with pytest.raises(mc.InputError, match=r"line \d+.*needs asset 2, and the model has only asset 0"):
        mc.price(STANDARD, PHOENIX)
    with pytest.raises(mc.InputError, match="issuer"):
        mc.Contract(callable_note, {"by": None})


def test_the_limit_is_above_ten_years_of_daily_dates_on_ten_assets(monkeypatch):
    def daily(trade, days):
        for day in range(1, days + 1):
            worst = reduce(np.minimum, [trade.spot(day / 365, asset) / 90 for asset in range(10)])
            trade.pay(day / 365, np.where(worst > 0.7, 0.01, 0))
            trade.end(day / 365, worst > 1.2)

    assert 10 * len(mc.Contract(daily, {"days": 365}).written.graph) < contract.MAX_SHEET_NODES / 4
    monkeypatch.setattr(contract, "MAX_SHEET_NODES", 1000)
    with pytest.raises(mc.InputError, match=r"line.*limit of 1,000 operations"):
        mc.Contract(daily, {"days": 365})


@pytest.mark.parametrize("traceable", [True, False])
def test_a_subclass_with_its_own_payoff_is_priced_by_that(traceable):
    class Capped(mc.European):
        def payoff(self, statistics):
            return np.minimum(super().payoff(statistics if traceable else statistics.copy()), 10)

    capped = Capped(**CALL.given())
    truth = mc.closed_forms.price(MODELS["merton"], mc.CallSpread(low_strike=100, high_strike=110, maturity=1))
    assert_price(price(MODELS["merton"], capped), truth, 0.005 if traceable else 0.02)
    assert abs(mc.risk(MODELS["merton"], capped, paths=2**12, training_paths=1024).value - truth) < 0.03
    with pytest.raises(mc.InputError, match="no closed form"):
        mc.closed_forms.price(STANDARD, capped)

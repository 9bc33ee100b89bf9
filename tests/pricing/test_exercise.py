import json
import math

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import REFERENCES, ROOT, SEED, assert_price
from support.example_models import MODELS
from support.lattice import bermudan

import daskmc as mc
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.methods.driver import run_method
from daskmc.pricing.exercise.dual import measure_gap
from daskmc.pricing.exercise.martingales import Hedged
from daskmc.pricing.exercise.policy import freeze

MODEL = mc.BlackScholes(spot=36, rate=0.06, vol=0.2)
PUT = mc.American(option="put", strike=40, maturity=1, exercises=10)
ANY_TIME = PUT.replace(exercises="continuous")
AMERICAN_PRICE = 4.4866744  # QuantLib's QdFpAmericanEngine, at high precision
CASES = [name for name in REFERENCES if "bermudan" in name]
RUN = Run(seed=SEED)


def price(model=MODEL, product=PUT, method=None, **run):
    return mc.price(model, product, method, seed=SEED, **(run or {"paths": 4096}))


def frozen(model=MODEL, product=PUT):
    return freeze(Problem.of(model, product), RUN)


def hedged(problem):
    return Hedged(problem.model, problem.product, problem.grid)


def test_the_lattice_reproduces_a_reference():
    assert bermudan(MODEL, PUT.replace(exercises=50)) == pytest.approx(4.47781022, abs=2e-5)


def test_every_reference_is_there():
    assert len(CASES) >= 11


@pytest.mark.parametrize("name", CASES)
def test_references_are_close_and_inside_the_bracket(name):
    case = REFERENCES[name]
    tables = {"model": case["model"], "product": case["product"] | {"upper_bound": True}}
    several = "underlying" in case["product"]
    run = {"paths": 2**15 if several else 2**13, "seed": SEED, "confidence": 0.99999}
    result = mc.load_job(tables | {"run": run}).price()
    share = 5e-3 if several or name.startswith("heston") else 1e-3
    assert result.price == pytest.approx(case["price"], rel=share)
    low, high = result.bracket
    assert low - case["tol"] <= case["price"] <= high + case["tol"]
    assert high - low < 3 * share * case["price"]
    assert "martingale" in result.method


@pytest.mark.parametrize(
    ("spot", "rate", "vol", "terms", "value"),
    [
        (20, 0.06, 0.2, {}, 20),
        (100, -0.05, 0.03, {"option": "call", "strike": 80, "maturity": 3}, 20),
        (30, 0.06, 0.2, {"exercises": [0, 0.5]}, 10),
        (36, 0.06, 0.2, {"maturity": 0}, 4),
        (36, 0.06, 0, {}, 4),
        (36, 0.06, 0, {"exercises": 10}, 40 * math.exp(-0.006) - 36),
    ],
)
def test_a_certain_exercise_is_exact(spot, rate, vol, terms, value):
    result = price(mc.BlackScholes(spot=spot, rate=rate, vol=vol), ANY_TIME.replace(**terms), tol=1e-8, steps=64)
    assert result.price == pytest.approx(value, abs=1e-12)
    assert (result.stderr, result.bias, result.warnings) == (0, 0, [])


def test_a_count_of_exercises_leaves_out_today():
    assert_price(price(MODEL.replace(spot=20)), 40 * math.exp(-0.006) - 20, 1e-3)


def test_an_option_never_in_the_money_is_worth_nothing():
    model, put = MODEL.replace(spot=100), PUT.replace(strike=10, exercises=50)
    assert 0 <= price(model, put).price < 1e-8
    result = price(model, put, tol=1e-8)
    assert result.bias == 0 and result.bracket[1] < 1e-8


def test_a_call_with_no_dividend_is_european():
    result = price(product=ANY_TIME.replace(option="call"))
    assert_price(result, 2.1737264, 1e-3, slack=1e-7)
    assert result.bias == 0
    assert result.frontier[:-1].isnull().all()


@settings(max_examples=12)
@given(
    option=st.sampled_from(["put", "call"]),
    spot=st.floats(25, 60),
    rate=st.floats(-0.04, 0.1),
    dividend=st.floats(-0.06, 0.1),
    vol=st.floats(0.08, 0.6),
    maturity=st.floats(0.1, 3),
    exercises=st.integers(2, 12),
)
def test_any_policy_loses_next_to_nothing(option, spot, rate, dividend, vol, maturity, exercises):
    model = mc.BlackScholes(spot=spot, rate=rate, dividend=dividend, vol=vol)
    product = PUT.replace(option=option, maturity=maturity, exercises=exercises)
    problem, truth = frozen(model, product), bermudan(model, product)
    value = bermudan(model, product, problem.product.policy.rule)
    assert -1e-9 <= truth - value <= 1e-3 * truth + 2e-4
    [result] = run_method(mc.MC(), [hedged(problem)], RUN.replace(paths=4096))
    assert_price(result, value, 0.01 * truth + 2e-3, slack=3e-4)


def test_two_frontiers_under_negative_rates():
    model, product = MODEL.replace(rate=-0.02, dividend=-0.07, vol=0.1), PUT.replace(maturity=3)
    # Waiting earns the strike's interest and costs the dividends, which wins below 40 × 0.02 / 0.07.
    deep = model.replace(spot=12)
    assert frozen(deep, product).product.policy.rule.lows[-1] == pytest.approx(11.4, abs=1)
    for each in (model, deep):
        assert_price(price(each, product), bermudan(each, product), 0.01, slack=2e-3)


@pytest.mark.parametrize("name", MODELS)
def test_on_every_model_the_martingale_keeps_the_mean_and_cuts_the_noise(name):
    product = mc.American(option="put", strike=110, maturity=0.5, exercises=4, training_paths=8192)
    problem = freeze(Problem.of(MODELS[name], product, 8), RUN)
    [gains] = problem.product.martingale_controls(problem)
    z = RUN.stream.normals(problem.dim, 0, 2**14)
    cash, control = problem(z), gains(z)
    assert abs(control.mean()) < 4.5 * control.std() / 2**7
    assert (cash - control).var() < cash.var() / 4
    european = Problem(problem.model, mc.European(option="put", strike=110, maturity=0.5), problem.grid)(z)
    assert (cash - european).mean() > 0


def test_the_policy_sees_the_variance():
    """By QuantLib's finite differences, holding on at 85 gains −0.5 when calm, and 1.5 and then 1.0 when wild."""
    problem = frozen(MODELS["heston"], PUT.replace(strike=100, exercises=4))
    variances = np.array([[[0.03, 0.12]]]).repeat(problem.grid.steps + 1, axis=0)
    paths = mc.Paths(spot=np.full_like(variances, 85.0), state=variances)
    calm, wild = problem.product.times[problem.valuer.stopped(paths)[1]]
    assert calm == 0.25 and wild > 0.5


@pytest.mark.parametrize("name", ["black_scholes", "merton"])
def test_the_dual_bound_measures_what_a_poor_policy_loses(name):
    model, product = MODELS[name], PUT.replace(strike=105, exercises=6)
    # A policy for twice the vol waits too long.
    wrong = frozen(model.replace(vol=0.4), product)
    problem = Problem(model, wrong.product, wrong.grid)
    loss = bermudan(model, product) - bermudan(model, product, wrong.product.policy.rule)
    gap = measure_gap(problem, 2**19, RUN.stream)
    assert gap.stderr < loss / 6
    assert loss - 4.5 * gap.stderr < gap.mean < 1.6 * loss + 4.5 * gap.stderr


@pytest.mark.parametrize(("method", "steps"), [("mc", None), ("auto", 10)])
def test_without_a_bound_the_result_says_that_it_is_a_lower_one(method, steps):
    with pytest.warns(mc.PricingWarning, match="lower bound"):
        result = price(method=method, paths=4096, steps=steps)
    assert (result.bias, result.bracket) == (None, None)
    assert "lower bound" in str(result)


LOW_VOL = mc.BlackScholes(spot=100, rate=0.05, dividend=0.02, vol=0.001)
SHORT_PUT = ANY_TIME.replace(strike=100, maturity=180 / 365)


# The first three are from QuantLib's QdFpAmericanEngine, and the last is Ikonen and Toivanen's.
@pytest.mark.parametrize(
    ("model", "product", "truth", "width"),
    [
        (MODEL, ANY_TIME, AMERICAN_PRICE, 0.002),
        (LOW_VOL, SHORT_PUT, 0.00061312, 6e-5),
        (LOW_VOL.replace(rate=0.02, dividend=0.05), SHORT_PUT.replace(option="call"), 0.00061312, 6e-5),
        (
            mc.Heston(spot=10, rate=0.1, v0=0.0625, kappa=5, theta=0.16, xi=0.9, rho=0.1),
            ANY_TIME.replace(strike=10, maturity=0.25),
            0.5200,
            0.02,
        ),
    ],
)
def test_the_default_interval_holds_the_price_of_continuous_exercise(model, product, truth, width):
    result = price(model, product.replace(training_paths=8192), paths=2**13, confidence=0.9999)
    assert result.ci_low < truth < result.ci_high < result.ci_low + width
    assert result.bracket == (result.ci_low, result.ci_high) and result.bias > 0


def test_steps_too_long_for_a_low_vol_widen_the_bracket():
    low, high = price(LOW_VOL, SHORT_PUT.replace(upper_bound=True, training_paths=2048), paths=2048, steps=64).bracket
    assert low < 0.00061312 < high < 0.004


@pytest.mark.parametrize(
    ("model", "product", "tol"),
    [(MODEL, PUT, 2e-3), (MODEL.replace(scheme="euler"), PUT, 0.02), (MODEL, ANY_TIME, 1.5e-3)],
)
def test_tol_covers_the_exercise_bias(model, product, tol):
    result = price(model, product, tol=tol, confidence=0.99999)
    truth = AMERICAN_PRICE if product.at_any_time else bermudan(MODEL, PUT)
    assert result.bias > 0
    assert result.ci_high - result.price + result.bias <= tol
    assert abs(result.price - truth) <= tol
    assert result.bracket[0] <= truth <= result.bracket[1]
    assert not result.warnings


def test_continuous_exercise_under_heston_meets_a_tolerance():
    model = mc.Heston(spot=10, rate=0.1, v0=0.0625, kappa=5, theta=0.16, xi=0.9, rho=0.1)
    result = price(model, ANY_TIME.replace(strike=10, maturity=0.25), tol=5e-3)
    assert abs(result.price - 0.5200) < 5e-3  # Ikonen and Toivanen's put
    assert result.ci_high - result.price + result.bias <= 5e-3
    assert result.frontier.size == 65


def test_a_tolerance_that_the_policy_cannot_meet_is_reported():
    result = price(product=PUT.replace(training_paths=64, basis=1, strike=36), tol=1e-4, paths=2**14)
    assert any("exercise bias" in warning for warning in result.warnings)
    assert result.bias > 1e-4


def test_the_bracket_of_continuous_exercise_allows_for_the_steps():
    result = price(product=ANY_TIME.replace(upper_bound=True), paths=4096, steps=20, confidence=0.99999)
    assert result.ci_high < AMERICAN_PRICE < result.bracket[1] < AMERICAN_PRICE + 0.03


@pytest.mark.parametrize("method", ["mc", mc.MC(sampler="antithetic"), "stackmc", "mlmc"])
def test_other_methods(method):
    assert_price(price(method=method, paths=2**14), bermudan(MODEL, PUT), 0.03)


def test_the_frontier_is_where_holding_on_is_worth_the_payoff():
    frontier = price().frontier
    assert frontier.time.values == pytest.approx(np.arange(1, 11) / 10)
    assert frontier[-1] == 40
    level, rest = float(frontier[4]), PUT.replace(maturity=0.5, exercises=5)
    assert bermudan(MODEL.replace(spot=level - 0.15), rest) < 40.15 - level
    assert bermudan(MODEL.replace(spot=level + 0.15), rest) > 39.85 - level


def test_a_basis_of_the_users_is_the_one_used():
    truth = bermudan(MODEL, PUT)
    cubic = PUT.replace(basis=lambda time, spot, state: spot[:, None] ** [1, 2, 3])
    assert_price(price(product=cubic), truth, 4e-3, slack=2e-3)
    blind = PUT.replace(basis=lambda time, spot, state: 0 * spot[:, None])
    losses = [truth - bermudan(MODEL, PUT, frozen(product=each).product.policy.rule) for each in (cubic, blind)]
    assert 0 <= 2 * losses[0] < losses[1]


@pytest.mark.parametrize(
    ("basis", "text"),
    [(lambda time, spot, state: spot, "shape"), (lambda time, spot, state: np.log(-spot)[:, None], "NaN")],
)
def test_a_broken_basis_is_named(basis, text):
    with pytest.raises(mc.RunError, match=text):
        price(product=PUT.replace(basis=basis))


@pytest.mark.parametrize(
    ("terms", "run", "field"),
    [
        ({"exercises": 0}, {}, "exercises"),
        ({"exercises": []}, {}, "exercises"),
        ({"exercises": [0.5, 2]}, {}, "exercises"),
        ({"exercises": 5000}, {}, "exercises"),
        ({"basis": "cubic"}, {}, "basis"),
        ({"basis": 0}, {}, "basis"),
        ({"upper_bound": "yes"}, {}, "upper_bound"),
        ({"training_paths": 2**22, "exercises": 4000}, {}, "product.training_paths"),
        ({"exercises": "continuous"}, {"steps": 5000}, "run.steps"),
    ],
)
def test_bad_input_is_refused_before_any_work(terms, run, field):
    with pytest.raises(mc.InputError) as caught:
        mc.load_job({"model": MODEL, "product": PUT.replace(**terms), "run": run}).problem()
    assert caught.value.field == field


def test_a_frozen_policy_follows_a_bumped_model_and_maturity():
    product = frozen().product
    model, later = MODEL.replace(spot=36.5, vol=0.21), product.replace(maturity=1.05)
    [result] = run_method(mc.MC(), [hedged(Problem.of(model, later))], RUN.replace(paths=2**14))
    assert_price(result, bermudan(model, PUT.replace(maturity=1.05), product.policy.rule), 2e-3, slack=2e-4)


def test_one_seed_gives_one_answer(two_processes):
    product = PUT.replace(upper_bound=True, basis=lambda time, spot, state: spot[:, None] ** [1, 2])
    alone = price(product=product, method="mc", paths=4096)
    with dask.config.set(scheduler=two_processes):
        spread = price(product=product, method="mc", paths=4096)
    assert (spread.price, spread.bracket) == (alone.price, alone.bracket)
    assert price(product=product, method="mc", paths=4096, chunk_size=333).price == pytest.approx(alone.price, 1e-12)


def test_a_sweep_cell_equals_the_job_alone():
    grid = {"product.strike": [36, 40], "product.option": ["put", "call"]}
    table = mc.sweep(MODEL, PUT, grid, paths=4096, seed=SEED)
    for option in ("put", "call"):
        assert table.price.sel(strike=40, option=option) == price(product=PUT.replace(option=option)).price


def test_the_command(cli):
    job = ROOT / "experiments/jobs/bermudan_put.toml"
    options = ["price", job, "--set", "product.exercises=5", "--set", "run.paths=4096"]
    values = json.loads(cli(*options, "--json").out)
    assert values["bracket"][0] < values["price"] <= values["upper_bound"] < values["bracket"][1]
    assert len(values["frontier"]["level"]) == 5
    assert "bracket" in cli(*options).out

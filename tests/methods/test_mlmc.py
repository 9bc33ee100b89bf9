import json
import math
import pickle
from dataclasses import replace

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom
from support import CALL, CALL_PRICE, HESTON, HESTON_CALL_PRICE, REFERENCES, ROOT, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.methods.multilevel.ladder import Ladder

EULER, MILSTEIN = STANDARD.replace(scheme="euler"), STANDARD.replace(scheme="milstein")
ASIAN, ASIAN_PRICE = asian("continuous"), REFERENCES["asian-continuous-call-atm"]["price"]


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def multilevel(model, product, seed=0, **options):
    run = {key: options.pop(key) for key in ("paths", "tol", "steps", "chunk_size") if key in options}
    return mc.price(model, product, mc.MLMC(**options), seed=1000 * SEED + seed, **run)


def work(result):
    return float(np.dot(result.level_columns["paths"], result.level_columns["cost"]))


@pytest.mark.parametrize(
    ("name", "scheme", "rmse"),
    [
        *(
            (name, scheme, rmse)
            for scheme in ("euler", "milstein")
            for name, rmse in [
                ("bs-european-call-atm", 0.03),
                ("bs-digital-call-atm", 0.003),
                ("asian-continuous-call-atm", 0.03),
                ("lookback-floating-put-continuous", 0.05),
                ("barrier-down-out-call-continuous", 0.05),
            ]
        ),
        ("heston-broadie-kaya-1", "qe", 0.05),
        ("heston-broadie-kaya-1", "euler", 0.1),
        ("cev-call-beta-half", "milstein", 0.05),
        ("merton-call-atm", "euler", 0.05),
    ],
)
def test_it_reaches_the_true_price(name, scheme, rmse):
    case = REFERENCES[name]
    job = mc.load_job({"model": case["model"] | {"scheme": scheme}, "product": case["product"]})
    result = multilevel(job.model, job.product, rmse=rmse)
    assert 0 < result.bias <= rmse / math.sqrt(2)
    assert_price(result, case["price"], rmse / math.sqrt(2), slack=result.bias)
    assert np.nanmax(result.level_columns["check"]) < 1.5


def test_local_volatility_reaches_the_price_of_cev():
    model = mc.LocalVol(spot=100, rate=0.05, vol=lambda time, spot: 2 / np.sqrt(spot))
    result = multilevel(model, CALL, rmse=0.08)
    assert_price(result, REFERENCES["cev-call-beta-half"]["price"], 0.06, slack=result.bias)


@pytest.mark.parametrize(
    "options",
    [
        {"refinement": 3},
        {"sampler": "stratified"},
        {"sampler": "sobol"},
        {"fit": "piecewise_linear", "fitted_levels": 2},
        {"antithetic": True},
    ],
    ids=str,
)
def test_each_variant_meets_a_tolerance(options):
    result = multilevel(EULER, ASIAN, tol=0.03, **options)
    assert result.ci_high - result.price + result.bias <= 0.03
    assert_price(result, ASIAN_PRICE, 0.016, slack=result.bias)


@pytest.mark.parametrize(("model", "beta"), [(EULER, 1), (MILSTEIN, 2)], ids=["euler", "milstein"])
def test_level_variances_fall_at_the_schemes_rate(model, beta):
    rates = multilevel(model, CALL, steps=64, paths=400_000, refinement=2).rates
    assert rates["beta"] == pytest.approx(beta, abs=0.25)
    assert rates["gamma"] == pytest.approx(0.85, abs=0.15)


def test_cost_grows_as_the_inverse_square_of_the_error():
    loose, tight = (work(multilevel(MILSTEIN, CALL, rmse=rmse, initial_paths=1000)) for rmse in (0.08, 0.01))
    assert math.log(tight / loose, 8) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("product", "sampler", "least"),
    [(CALL, "stratified", 3), (ASIAN, "stratified", 1.5), (ASIAN, mc.Stratified(direction="learned"), 4)],
    ids=["european", "asian-terminal", "asian-average"],
)
def test_strata_cut_variance_times_cost(product, sampler, least):
    plain, stratified = (
        multilevel(EULER, product, steps=64, tol=0.05, refinement=2, initial_paths=1000, sampler=each)
        for each in ("pseudo", sampler)
    )
    assert plain.stderr**2 * work(plain) > least * stratified.stderr**2 * work(stratified)


def _coverage_holds(seeds=120):
    results = [
        multilevel(EULER, CALL, seed, rmse=0.15, initial_paths=500, sampler="stratified") for seed in range(seeds)
    ]
    errors = np.array([result.price - CALL_PRICE for result in results])
    covered = sum(result.ci_low <= CALL_PRICE <= result.ci_high for result in results)
    spread = errors.std() / np.sqrt(np.mean([result.stderr**2 for result in results]))
    return covered >= binom.ppf(1e-4, seeds, 0.95) and 0.7 < spread < 1.3 and np.sqrt(np.mean(errors**2)) <= 0.15


def test_the_interval_covers_and_the_error_is_within_rmse():
    assert _coverage_holds()


def test_that_check_catches_an_error_bar_from_level_0_alone(monkeypatch):
    total = Ladder.total
    monkeypatch.setattr(Ladder, "total", lambda self: replace(total(self), stderr=self.levels[0].estimate.stderr))
    assert not _coverage_holds(40)


def test_the_levels_add_up_to_the_result(tmp_path):
    result = multilevel(EULER, CALL, rmse=0.1, refinement=3)
    levels = result.levels
    assert levels.steps.values.tolist() == [3**level for level in levels.level.values]
    assert float(levels["mean"].sum()) == pytest.approx(result.price)
    assert float((levels.variance / levels.paths).sum()) == pytest.approx(result.stderr**2)
    assert (int(levels.paths.sum()), int(levels.steps[-1])) == (result.paths, result.steps)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["levels"]["beta"] == levels.attrs["beta"]
    assert pickle.loads(pickle.dumps(result)).levels.identical(levels)
    figure = result.plot_levels()
    assert figure.axes[0].lines[0].get_ydata().tolist() == levels.variance.values.tolist()


def test_a_plain_result_has_no_levels_to_plot():
    with pytest.raises(mc.InputError, match="no levels"):
        mc.price(STANDARD, CALL, "mc", paths=100).plot_levels()


def test_an_exact_model_needs_one_level():
    result = multilevel(STANDARD, CALL, rmse=0.05)
    assert (result.bias, result.steps) == (0, 1)
    assert_price(result, CALL_PRICE, 0.036)


def test_the_level_cap_is_reported():
    with pytest.warns(mc.PricingWarning, match="rmse = 0.03 was not reached: the cap on steps or levels"):
        result = multilevel(EULER, CALL, rmse=0.03, max_levels=2, refinement=2)
    assert result.steps == 2
    assert result.bias == pytest.approx(CALL_PRICE - result.price, rel=0.6)


@given(st.integers(200, 20_000), st.sampled_from(["pseudo", "stratified", "sobol"]))
def test_a_cap_on_paths_holds_and_is_reported(cap, sampler):
    result = multilevel(EULER, CALL, rmse=1e-4, paths=cap, sampler=sampler)
    assert cap / 2 < result.paths <= cap
    assert f"the cap of {cap:,} paths" in result.warnings[-1]


def test_without_an_accuracy_it_shares_out_the_paths():
    result = multilevel(HESTON, CALL, paths=200_000, steps=50)
    assert (result.paths, result.steps) == (pytest.approx(200_000, rel=0.01), 50)
    assert_price(result, HESTON_CALL_PRICE, 0.06, slack=0.01)


def test_one_seed_gives_one_answer():
    options = {"rmse": 0.1, "sampler": "stratified"}
    alone = multilevel(EULER, ASIAN, **options)
    with dask.config.set(scheduler="threads", num_workers=3):
        assert multilevel(EULER, ASIAN, **options).price == alone.price
    assert multilevel(EULER, ASIAN, chunk_size=999, **options).price == pytest.approx(alone.price, rel=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refinement": 1}, "refinement = 1"),
        ({"rmse": 0}, "rmse = 0"),
        ({"max_levels": 25}, "max_levels = 25"),
        ({"rmse": 0.1, "tol": 0.1}, "method.rmse = 0.1"),
        ({"coarsest_steps": 8, "steps": 4}, "method.coarsest_steps = 8"),
        ({"rmse": 0.1, "sampler": mc.Stratified(direction=[1.0])}, "method.sampler.direction"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(mc.InputError, match=message):
        multilevel(EULER, CALL, **options)


def test_the_example_job_runs(cli):
    ran = cli("price", ROOT / "experiments/jobs/multilevel.toml", "--json", "--set", "method.rmse=0.05")
    result = json.loads(ran.out)
    assert abs(result["price"] - ASIAN_PRICE) < 4.5 * result["stderr"] + result["bias"] < 0.2
    assert sum(result["levels"]["paths"]) == result["paths"]


def test_a_near_barrier_is_followed_past_the_grids_on_which_its_corrections_change_sign():
    model = mc.Heston(spot=100, rate=0.05, v0=0.04, kappa=2, theta=0.04, xi=0.5, rho=-0.7)
    near = mc.Barrier(
        option="call", strike=100, maturity=1, barrier=99, direction="down", knock="out", fixings="continuous"
    )
    # QuantLib's finite differences give 1.463, and a grid of 16 steps 1.70.
    assert_price(mc.price(model, near, "mlmc", tol=0.06, seed=SEED), 1.463, 0.031, slack=0.03)


def test_a_digital_at_refinement_2_goes_on_until_its_bias_is_small_beside_the_interval():
    """The bias is about 0.035 / steps, and the standard error about 0.0023."""
    model = mc.BlackScholes(spot=100, rate=0.05, vol=0.2, scheme="euler")
    method = mc.MLMC(rmse=0.004, initial_paths=2000, refinement=2)
    digital = mc.Digital(option="call", strike=100, maturity=1)
    assert min(mc.price(model, digital, method, seed=SEED + seed).steps for seed in range(8)) >= 64

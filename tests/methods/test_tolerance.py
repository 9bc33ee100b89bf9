import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom
from support import CALL, CALL_PRICE, REFERENCES, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.methods import tolerance
from daskmc.methods.multilevel import adaptive

EULER = STANDARD.replace(scheme="euler")


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def case(name, **model):
    reference = REFERENCES[name]
    job = mc.load_job({"model": reference["model"] | model, "product": reference["product"]})
    return job.model, job.product, reference["price"]


def assert_meets(result, truth, tol):
    assert result.ci_high - result.price + result.bias <= tol
    assert_price(result, truth, tol / 1.9, slack=result.bias)


@pytest.mark.parametrize(
    "method", ["mc", mc.MC(sampler="antithetic"), mc.MC(sampler="sobol"), mc.MC(controls="forward"), "stackmc"], ids=str
)
@pytest.mark.parametrize("model", [STANDARD, EULER], ids=["exact", "euler"])
def test_every_method_meets_a_tolerance(model, method):
    result = mc.price(model, CALL, method, tol=0.04, seed=SEED)
    assert_meets(result, CALL_PRICE, 0.04)
    assert (result.bias == 0) == model.exact


@given(st.floats(0.004, 0.02), st.integers(0, 1000))
def test_a_relative_tolerance_takes_few_more_paths_than_it_must(rtol, seed):
    result = mc.price(STANDARD, CALL, "mc", rtol=rtol, seed=SEED + seed)
    assert 0.85 * rtol < (result.ci_high - result.price) / result.price <= rtol


@pytest.mark.parametrize(
    ("name", "model", "tol"),
    [
        ("heston-broadie-kaya-1", {}, 0.02),
        ("heston-broadie-kaya-1", {"scheme": "euler"}, 0.05),
        ("heston-barrier-down-out-call", {}, 0.1),
        ("cev-call-beta-half", {"scheme": "euler"}, 0.01),
        ("asian-continuous-call-atm", {}, 2e-4),
        ("lookback-floating-put-continuous", {"scheme": "euler"}, 0.03),
    ],
)
def test_auto_covers_the_step_bias(name, model, tol):
    model, product, truth = case(name, **model)
    assert_meets(mc.price(model, product, "auto", tol=tol, seed=SEED), truth, tol)


def test_the_true_error_is_within_the_tolerance_on_most_seeds():
    model, forward = EULER.replace(rate=0.4, vol=0.1), mc.Forward(strike=100, maturity=1)
    truth, tol, seeds = 100 * (1 - np.exp(-0.4)), 0.2, 80
    prices = np.array([mc.price(model, forward, "mc", tol=tol, seed=1000 * SEED + seed).price for seed in range(seeds)])
    assert (abs(prices - truth) <= tol).sum() >= binom.ppf(1e-4, seeds, 0.95)
    # The grid that the run starts on would fail.
    assert mc.price(model, forward, "mc", steps=16, seed=SEED).price < truth - tol


def test_a_control_with_the_limits_mean_is_not_corrected_twice():
    model, product, truth = case("heston-broadie-kaya-1", scheme="euler")
    spread = mc.CallSpread(low_strike=100, high_strike=1e4, maturity=product.maturity)
    assert_meets(mc.price(model, spread, mc.MC(controls="vanilla"), tol=0.02, seed=SEED), truth, 0.02)


def test_a_rare_payoff_is_priced_on_separate_grids(monkeypatch):
    monkeypatch.setattr(tolerance, "_WORTH_A_PILOT", 0)
    model, product, truth = case("bs-digital-put-half-spot", scheme="euler")
    result = mc.price(model, product, mc.MC(sampler="importance"), rtol=0.15, seed=SEED)
    assert_meets(result, truth, 0.15 * result.price)
    assert result.levels is None


def test_a_payoff_that_sees_only_the_grid_converges_slowly_and_is_still_covered():
    highest = mc.Payoff(
        lambda spots: np.maximum(spots.max(axis=1), 100) - spots[:, -1], maturity=1, fixings="continuous"
    )
    result = mc.price(STANDARD, highest, "mc", tol=0.8, seed=SEED)
    assert_meets(result, REFERENCES["lookback-floating-put-continuous"]["price"], 0.8)


def test_no_volatility_leaves_only_the_bias():
    result = mc.price(EULER.replace(vol=0), CALL, "mc", tol=1e-3)
    assert result.stderr == 0
    assert abs(result.price - 100 * (1 - np.exp(-0.05))) <= 1.1 * result.bias <= 1.1e-3


@pytest.mark.parametrize("steps", [2, 16])
def test_given_steps_are_kept_and_their_bias_is_reported(steps):
    tol = 0.1 / steps
    with pytest.warns(mc.PricingWarning, match=f"was not reached: the cap on steps .* at {steps} steps"):
        result = mc.price(EULER, CALL, mc.MC(sampler="sobol"), tol=tol, steps=steps, seed=SEED)
    assert result.steps == steps
    assert 0.5 < result.bias / (CALL_PRICE - result.price) < 4


def test_without_a_tolerance_the_printed_result_owns_up():
    result = mc.price(EULER, CALL, "mc", paths=1000)
    assert result.bias is None
    assert "bias not estimated" in str(result)


@given(st.integers(100, 50_000), st.sampled_from([STANDARD, EULER]), st.sampled_from(["pseudo", "sobol"]))
def test_a_cap_on_paths_holds_and_is_reported(cap, model, sampler):
    result = mc.price(model, asian(4), mc.MC(sampler=sampler), tol=1e-6, paths=cap, seed=SEED)
    assert result.paths <= cap
    assert result.warnings[-1] == f"tol = 1e-06 was not reached: the cap of {cap:,} paths came first"


def test_a_hopeless_tolerance_is_given_up_early(monkeypatch):
    monkeypatch.setattr(adaptive, "_WORK_BEFORE_GIVING_UP", 1e6)
    with pytest.warns(mc.PricingWarning, match="default cap on work"):
        result = mc.price(STANDARD, CALL, "mc", tol=1e-9, seed=SEED)
    assert_price(result, CALL_PRICE, 0.03)


class WorseWhenLarger(mc.MC):
    """Its larger plans shift the normals the wrong way."""

    def plan(self, integrands, paths, stream):
        return mc.MC(sampler=mc.Importance(shift=-1.0 if paths > 2**14 else 0.0)).plan(integrands, paths, stream)


def test_a_worse_plan_is_dropped_for_the_one_before():
    result = mc.price(STANDARD, CALL, WorseWhenLarger(), tol=0.04, seed=SEED)
    assert_meets(result, CALL_PRICE, 0.04)
    assert result.variance_ratio == pytest.approx(1)

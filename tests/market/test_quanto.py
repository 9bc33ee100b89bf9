"""Assets that are quoted in another currency."""

import math

import numpy as np
import pytest
from support import CALL, SEED, assert_price
from support.example_models import MODELS
from support.finite_differences import diffusion_price

import daskmc as mc
from daskmc.core.grid import Grid

QUANTO = {"rate": 0.01, "vol": 0.12, "correlation": -0.4}
STRONG = {"rate": 0.01, "vol": 0.3, "correlation": 0.8}
MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.02}
LOGNORMAL = mc.BlackScholes(**MARKET, vol=0.3, quanto=QUANTO)
RUN = {"paths": 2**14, "seed": SEED}


def test_a_lognormal_quanto_is_blacks_formula_with_another_drift():
    assert mc.closed_forms.price(LOGNORMAL, CALL) == pytest.approx(11.577973, abs=1e-5)
    assert_price(mc.price(LOGNORMAL, CALL, **RUN), 11.577973, 2e-4, slack=1e-5)
    assert LOGNORMAL.offers.lognormal and LOGNORMAL.offers.bridge_is_exact


def test_vega_moves_the_drift_and_rho_only_discounts():
    quanto = {"rate": 0.075, "vol": 0.15, "correlation": -0.75}
    model = mc.BlackScholes(spot=100, rate=0.025, dividend=0.03, vol=0.3, quanto=quanto)
    found = mc.greeks(model, mc.European(option="call", strike=105, maturity=275 / 365), names=["vega", "rho"], **RUN)
    assert (found["vega"].value, found["rho"].value) == pytest.approx((40.5491, -11.28549 * 275 / 365), rel=1e-3)


def test_a_curve_of_vols_is_integrated():
    model = LOGNORMAL.replace(vol=[[0.3, 0.4], [1, 0.3]])
    later = math.sqrt((0.09 - 0.3 * 0.16) / 0.7)
    wanted = math.log(100) - 0.01 * np.array([0.1, 0.9]) + 0.048 * np.array([0.04, 0.12 + 0.6 * later])
    np.testing.assert_allclose(model.log_forward(np.array([0.1, 0.9]))[:, 0], wanted, rtol=1e-13)


@pytest.mark.parametrize(
    "model",
    [
        mc.CEV(**MARKET, vol=3, beta=0.5),
        mc.CEV(**MARKET, vol=3, beta=0.5, scheme="euler"),
        mc.LocalVol(**MARKET, vol=lambda t, spots: 3 / np.sqrt(spots)),
    ],
)
def test_the_drift_follows_a_local_vol(model):
    def vol(spots):
        return 3 / np.sqrt(spots)

    truth = diffusion_price(lambda s: np.maximum(s - 100, 0), vol, lambda s: -0.01 - 0.24 * vol(s), 0.05, 1)
    assert_price(mc.price(model.replace(quanto=STRONG), CALL, **RUN), truth, 0.005, slack=0.015)


@pytest.mark.parametrize("name", ["heston", "bates", "rough_bergomi", "local_stochastic_vol"])
def test_the_drift_follows_a_stochastic_vol_and_leaves_that_alone(name):
    home = MODELS[name].replace(spot=[100, 80], correlation=0.5, **{"local_vol": 1} if "local" in name else {})
    abroad = home.replace(quanto={"rate": [0.05, 0.01], "vol": 0.2, "correlation": [0.5, -0.3]})
    grid = Grid(np.linspace(0, 1, 9) ** 1.3)
    z = np.random.default_rng(SEED).normal(size=(8 * home.factors + home.extra_normals(1), 50))
    plain, moved = home.market_stepper(grid)(z), abroad.market_stepper(grid)(z)
    vol_times = np.sqrt(plain.step_variance() * grid.dt[:, None, None]).sum(axis=0)
    wanted = np.array([[0], [-0.04]]) - np.array([[0.1], [-0.06]]) * vol_times
    np.testing.assert_allclose((moved.log_spot() - plain.log_spot())[-1], wanted, atol=1e-9)
    np.testing.assert_allclose(moved.state, plain.state, atol=1e-9)


def test_no_shortcut_takes_a_random_drift_for_none():
    model = MODELS["heston"].replace(quanto=STRONG)
    product = mc.Asian(option="call", strike=100, maturity=1, fixings=4)
    plain = mc.price(model, product, mc.MC(sampler="sobol"), **RUN)
    for method in ("auto", mc.MC(controls=["forward"]), mc.MLMC(rmse=0.03)):
        assert_price(mc.price(model, product, method, seed=SEED), plain.price, 0.03, slack=4 * plain.stderr)
    for each in (CALL, mc.Forward(maturity=1)):
        with pytest.raises(mc.InputError, match="no closed form"):
            mc.closed_forms.price(model, each)
    with pytest.raises(mc.InputError, match="vanilla"):
        mc.price(model, product, mc.MC(controls=["vanilla"]))


def test_a_quanto_call_may_be_exercised_early():
    model = LOGNORMAL.replace(dividend=0, quanto=STRONG, cash_dividends=[[0.5, 3]])
    flat = (lambda s: 0.3), (lambda s: 0.01 - 0.072 + 0 * s)
    truth = diffusion_price(lambda s: np.maximum(s - 100, 0), *flat, 0.05, 1, dividends=[[0.5, 3]], american=True)
    assert_price(mc.price(model, mc.American(option="call", strike=100, maturity=1), **RUN), truth, 0.01, slack=0.04)


class Unstated(mc.BlackScholes):
    def stepper(self, grid):
        return mc.BlackScholes.stepper(self, grid)


class Deaf(mc.BlackScholes):
    def stepper(self, grid):
        return mc.BlackScholes(spot=self.spot, rate=self.rate, vol=self.vol).stepper(grid)


def test_a_model_of_ones_own_gets_the_drift_or_is_refused():
    assert_price(mc.price(Unstated(**LOGNORMAL.given()), CALL, **RUN), 11.577973, 0.002)
    with pytest.raises(mc.InputError, match=r"quanto.*log_forward"):
        mc.price(Deaf(**LOGNORMAL.given()), CALL)


@pytest.mark.parametrize(
    ("model", "quanto", "reason"),
    [
        (LOGNORMAL, {"vol": 0.1, "correlation": 0}, "quanto.rate: is missing"),
        (LOGNORMAL, QUANTO | {"correlation": 40}, "quanto.correlation = 40"),
        (LOGNORMAL, QUANTO | {"vol": [0.1, 0.2]}, "quanto.vol.*2 values"),
        (MODELS["heston"].replace(rho=-1), QUANTO, "quanto.*rho"),
        (MODELS["mean_reverting"], QUANTO, "quanto.*reverts"),
    ],
)
def test_what_makes_no_sense_is_refused(model, quanto, reason):
    with pytest.raises(mc.InputError, match=reason):
        model.replace(quanto=quanto)

"""A model gets the shortcuts that it states, and only those."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import ASIAN_PRICES, CALL, SEED, STANDARD, asian, assert_price
from support.example_models import JUMPS, MARKET, MODELS, VARIANCE

import daskmc as mc

PAIR = {"spot": [100, 90], "correlation": 0.5}
VARIANTS = {
    **MODELS,
    "two_lognormal": STANDARD.replace(**PAIR, vol=[0.2, 0.3]),
    "two_heston": MODELS["heston"].replace(**PAIR, rho=[-0.7, 0.2]),
    "two_rough": MODELS["rough_bergomi"].replace(**PAIR),
    "euler": STANDARD.replace(scheme="euler"),
    "heston_euler": MODELS["heston"].replace(scheme="euler"),
    "stochastic_vol": MODELS["local_stochastic_vol"].replace(local_vol=1),
    "calm": STANDARD.replace(vol=0),
}


class DisplacedSteps:
    def stepper(self, grid):
        forwards = np.exp(self.log_forward(grid.times))[:, :, None]
        deviations = self.vol / 1.5 * np.sqrt(grid.dt)[:, None, None]

        def step(z):
            moves = deviations * self.by_step(z, grid) - deviations**2 / 2
            logs = np.concatenate([0 * moves[:1], moves.cumsum(axis=0)])
            return mc.Paths(spot=forwards * (1.5 * np.exp(logs) - 0.5))

        return step


class Displaced(mc.BlackScholes):
    stepper = DisplacedSteps.stepper


class Mixed(DisplacedSteps, mc.BlackScholes):
    pass


class Renamed(mc.BlackScholes):
    desk: str = "rates"


@pytest.mark.parametrize("name", VARIANTS)
def test_what_a_built_in_model_states_holds(name):
    assert "mean_is_forward" in mc.check_model(VARIANTS[name], seed=SEED)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (STANDARD, {"deterministic": True}),
        (MODELS["mean_reverting"], {"martingale": True}),
        (MODELS["heston"].replace(xi=1, kappa=6), {"exact": True}),
        (MODELS["heston"], {"gaussian": True}),
        (MODELS["heston"], {"gaussian_factors": np.eye(2)[:1]}),
        (MODELS["heston"], {"cumulant": mc.Bates(**MARKET, **VARIANCE, **JUMPS).offers.cumulant}),
        (MODELS["cev"], {"scales_with_spot": True}),
        (MODELS["merton"], {"bridge_is_exact": True}),
        (MODELS["merton"], {"continuous_in": lambda key: True}),
        (MODELS["cev"], {"returns_ignore_level": True}),
        (STANDARD, {"stepper_with_drops": lambda grid, drops: STANDARD.stepper(grid)}),
        (MODELS["heston"], {"spot_factors": np.eye(2)[:1]}),
        (STANDARD, {"step_variances": STANDARD.replace(vol=0.21).step_variances}),
    ],
)
def test_a_false_statement_is_caught(model, claim):
    class Boastful(type(model)):
        def capabilities(self):
            return replace(super().capabilities(), **claim)

    with pytest.raises(mc.InputError, match=next(iter(claim))):
        mc.check_model(Boastful(**model.given()), seed=SEED)


@pytest.mark.parametrize("kind", [Displaced, Mixed])
def test_a_subclass_with_its_own_dynamics_loses_its_parents_shortcuts(kind):
    model = pickle.loads(pickle.dumps(kind(spot=100, rate=0.05, vol=0.25)))
    assert model.offers == mc.Capabilities() and not model.exact
    floating = mc.Asian(option="call", maturity=1, fixings=12)
    assert_price(mc.price(model, floating, paths=2**15, seed=SEED), 6.551305, 0.005, slack=0.0013)
    with pytest.raises(mc.InputError, match="no closed form"):
        mc.closed_forms.price(model, CALL)
    with pytest.raises(mc.InputError, match="geometric"):
        mc.price(model, floating, mc.MC(controls=["geometric"]))


def test_a_subclass_that_keeps_the_dynamics_keeps_them():
    assert_price(mc.price(Renamed(**STANDARD.given()), asian(12), paths=2**14, seed=SEED), ASIAN_PRICES[12], 2e-5)


def test_a_model_that_ignores_the_forward_gets_no_forward_control():
    class Drifting(mc.Model):
        exact = property(lambda self: True)

        def stepper(self, grid):
            return STANDARD.replace(dividend=-0.002).stepper(grid)

    truth = mc.closed_forms.price(STANDARD.replace(dividend=-0.002), CALL)
    assert_price(mc.price(Drifting(spot=100, rate=0.05), CALL, paths=2**15, seed=SEED), truth, 0.002)

"""Local vol and leverage in slices, against models that have closed forms."""

import numpy as np
import pytest
from support import CALL, SEED, assert_price
from support.example_models import MODELS, SLICES, VARIANCE
from support.smiles import MARKET, price_of

import daskmc as mc
from daskmc.core.grid import Grid

SPOTS = np.geomspace(5, 1000, 40)
ROOT_LAW = {"type": "slices", "times": [1], "spots": [SPOTS], "values": [3 / np.sqrt(SPOTS)]}
SOBOL = mc.MC(sampler="sobol")


@pytest.mark.parametrize("steps", [1, 3, 200])
@pytest.mark.parametrize("strike", [70, 130])
def test_slices_of_a_cev_vol_have_its_prices_on_any_grid(steps, strike):
    call = CALL.replace(strike=strike)
    result = mc.price(mc.LocalVol(**MARKET, vol=ROOT_LAW), call, SOBOL, paths=2**15, steps=steps, seed=SEED)
    assert_price(result, price_of(mc.CEV(**MARKET, vol=3, beta=0.5), call), 0.01, slack=0.008)


def test_a_step_across_slices_has_their_mean_variance():
    surface = {"type": "slices", "times": [0.3, 0.6, 0.7], "spots": [[100]] * 3, "values": [[0.1], [0.4], [0.2]]}
    curve = [[0.3, 0.1], [0.6, (0.051 / 0.6) ** 0.5], [1, 0.067**0.5]]
    grid, z = Grid(np.array([0, 0.35, 1])), np.random.default_rng(SEED).normal(size=(2, 200))
    sliced, exact = (
        each.stepper(grid)(z) for each in (mc.LocalVol(**MARKET, vol=surface), mc.BlackScholes(**MARKET, vol=curve))
    )
    assert sliced.log_spot() == pytest.approx(exact.log_spot(), abs=4e-4)
    assert sliced.step_variance() / exact.step_variance() == pytest.approx(1, rel=1e-6)


def test_a_flat_leverage_is_heston_with_a_scaled_variance():
    scaled = mc.Heston(**MARKET, **VARIANCE | {"v0": 0.16, "theta": 0.16, "xi": 0.6})
    grid, z = Grid(np.linspace(0, 1, 65)), np.random.default_rng(SEED).normal(size=(128, 200))
    levered, plain = (each.stepper(grid)(z) for each in (mc.HestonLocalVol(**MARKET, **VARIANCE, leverage=2), scaled))
    assert levered.log_spot() == pytest.approx(plain.log_spot(), abs=5e-3)
    assert levered.step_variance() == pytest.approx(plain.step_variance(), rel=1e-6)


def test_the_leverage_scheme_agrees_with_eulers_on_a_fine_grid():
    general = MODELS["local_stochastic_vol"].replace(local_vol={"type": "slices", **SLICES})
    put = CALL.replace(option="put", strike=90)
    peer = mc.price(general, put, SOBOL, paths=2**14, steps=250, seed=SEED)
    result = mc.price(MODELS["heston_local_vol"], put, SOBOL, paths=2**15, steps=12, seed=SEED)
    assert_price(result, peer.price, 0.02, slack=4.5 * peer.stderr + 0.02)
    assert peer.stderr < 0.02


@pytest.mark.parametrize(
    "vol", [ROOT_LAW, lambda t, spots: 3 / np.sqrt(np.maximum(spots, 5))], ids=["slices", "function"]
)
def test_a_local_vol_is_read_at_the_spot_that_a_dividend_leaves(vol):
    paying = MARKET | {"cash_dividends": [[0.1, 30]]}
    peer = mc.price(mc.CEV(**paying, vol=3, beta=0.5), CALL.replace(strike=70), SOBOL, paths=2**15, seed=SEED)
    result = mc.price(mc.LocalVol(**paying, vol=vol), CALL.replace(strike=70), SOBOL, paths=2**14, steps=12, seed=SEED)
    assert_price(result, peer.price, 0.02, slack=4.5 * peer.stderr + 0.005)
    assert peer.stderr < 0.02


def test_what_sliced_local_vol_states_holds():
    model = mc.LocalVol(spot=[100, 90], rate=0.05, vol=[ROOT_LAW, 0.2], correlation=0.5)
    assert {"martingale", "stepper_with_drops"} <= set(mc.check_model(model, seed=SEED))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [0, 1]}, "times.*after today"),
        ({"spots": [[80, 100, 125]]}, "spots.*each of 2 times"),
        ({"spots": [[80, 100, 100], [60, 160]]}, "100 follows 100"),
        ({"values": [[1, 1], [1, 1]]}, "values.*one value for each"),
        ({"values": [[1, 0, 1], [1, 1]]}, "above 0"),
    ],
)
def test_bad_slices_are_refused(changes, message):
    with pytest.raises(mc.InputError, match=f"leverage.*{message}"):
        MODELS["heston_local_vol"].replace(leverage=SLICES | changes)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CALL, SEED, assert_price
from support.model_references import black, rough_bergomi_calls, volterra_covariances

import daskmc as mc
from daskmc.core.grid import Grid
from daskmc.core.streams import Stream
from daskmc.engine.problem import Simulator
from daskmc.models import volterra

ROUGH = {"xi0": 0.235**2, "eta": 1.9, "hurst": 0.07, "rho": -0.9}
MODEL = mc.RoughBergomi(spot=100, rate=0, **ROUGH)
UNEVEN = Grid.through(np.array([0.1, 0.37, 2.0])).with_steps(48)


def driver(model, grid, z):
    """Y after today, as (time, asset, column), less its value at normals of 0."""
    simulate = Simulator(model, grid)
    logs = np.log(simulate(np.pad(z, [(0, 0), (0, 1)])).state[1:, : model.assets])
    return (logs[..., :-1] - logs[..., -1:]) / model.each("eta")[:, None]


@given(st.floats(0.001, 0.9), st.floats(1e-6, 1), st.floats(0.01, 100))
def test_the_exponentials_sum_to_the_kernel(hurst, share, horizon):
    rates, weights = volterra.exponentials(hurst, share * horizon, horizon)
    lags = np.geomspace(share * horizon, horizon, 200)
    np.testing.assert_allclose(
        np.exp(-np.outer(lags, rates)) @ weights, np.sqrt(2 * hurst) * lags ** (hurst - 0.5), 3e-4
    )


@pytest.mark.parametrize("hurst", [0.03, 0.1, 0.3, 0.5, 0.7])
def test_the_driver_has_the_exact_moments(hurst):
    # Y is linear in the normals, so unit normals show its covariances with no sampling error.
    loadings = driver(MODEL.replace(hurst=hurst), UNEVEN, np.eye(3 * UNEVEN.steps))[:, 0]
    own, cross = volterra_covariances(UNEVEN.times[1:], hurst)
    np.testing.assert_allclose((loadings**2).sum(axis=1), own.diagonal(), rtol=1e-4)
    np.testing.assert_allclose(np.cumsum(loadings[:, ::3] * np.sqrt(UNEVEN.dt), axis=1), -0.9 * cross, atol=3e-4)
    # The hybrid scheme leaves out how a step's own normal bears on later times.
    np.testing.assert_allclose(loadings @ loadings.T, own, atol=0.01)


def test_the_mean_variance_is_the_forward_variance():
    model = MODEL.replace(eta=0.8, xi0=lambda time: 0.04 + 0.02 * time)
    variances = Simulator(model, UNEVEN)(Stream(SEED).normals(3 * 48, 0, 2**14)).state[:-1, 0]
    errors = variances.std(axis=1) / 2**7
    assert errors.max() < 1e-3
    assert (
        abs(variances.mean(axis=1) - 0.04 - 0.01 * (UNEVEN.times[1:] + UNEVEN.times[:-1])) <= 4.5 * errors + 1e-12
    ).all()


@pytest.mark.parametrize("hurst", [0.07, 0.4])
def test_a_price_agrees_with_exact_covariance(hurst):
    calls = rough_bergomi_calls(np.random.default_rng(SEED), 2**17, 16, 110, **ROUGH | {"hurst": hurst})
    result = mc.price(
        MODEL.replace(hurst=hurst), CALL.replace(strike=110), method="mc", paths=2**18, steps=16, seed=SEED
    )
    assert_price(result, calls.mean(), 0.02, slack=3 * calls.std() / np.sqrt(len(calls)))


def test_with_a_hurst_of_a_half_the_variance_is_a_geometric_brownian_motion():
    z = Stream(SEED).normals(3 * 48, 0, 64)
    variances = Simulator(MODEL.replace(hurst=0.5), UNEVEN)(z).state[1:, 0]
    brownian = np.cumsum(np.sqrt(UNEVEN.dt)[:, None] * (-0.9 * z[::3] + np.sqrt(0.19) * z[1::3]), axis=0)
    np.testing.assert_allclose(variances, 0.235**2 * np.exp(1.9 * (brownian - 0.95 * UNEVEN.times[1:, None])), 1e-6)


def test_without_vol_of_vol_it_is_black_scholes_on_the_forward_variance():
    model = MODEL.replace(eta=0, xi0={"times": [0, 1], "values": [0.02, 0.1]})
    assert_price(mc.price(model, CALL, method="mc", paths=2**18, steps=3, seed=SEED), black(100, 100, 0.06), 0.035)


@pytest.mark.parametrize("hurst", [0.07, 0.5])
@pytest.mark.parametrize(("rho", "correlation"), [([-0.9, -0.3], 0.6), ([-1, -1], 1)])
def test_coarse_normals_are_standard_and_give_the_same_driver(hurst, rho, correlation):
    model = MODEL.replace(spot=[100, 100], hurst=hurst, rho=rho, correlation=correlation)
    coarse = Grid.through(np.array([0.3, 1.0])).with_steps(4)
    fine = coarse.split(np.array([2, 3, 1, 4]))
    units = np.eye(6 * fine.steps)
    mapping = model.coarse_normals(units, fine, coarse)
    np.testing.assert_allclose(mapping @ mapping.T, np.eye(6 * coarse.steps), atol=1e-8)
    on_fine, on_coarse = driver(model, fine, units)[fine.rows(coarse.times[1:]) - 1], driver(model, coarse, mapping)
    assert np.square(on_fine - on_coarse).sum(axis=2).max() < 0.005
    first, second = on_coarse[-1]
    assert first @ second == pytest.approx(rho[0] * rho[1] * correlation, abs=1e-4)

"""Each model against a price found without simulation, and each scheme's bias as the steps double."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from support import CALL, CALL_PRICE, SEED, STANDARD, assert_price
from support.example_models import JUMPS, MARKET, MODELS, SKEW, SQUARE_ROOT, VARIANCE
from support.model_references import black, heston_call, local_vol_put, merton_call

import daskmc as mc
from daskmc.core.grid import Grid
from daskmc.core.streams import Stream
from daskmc.engine.problem import Simulator

PUT = CALL.replace(option="put")
FORWARD, DISCOUNT = 100 * np.exp(0.03), np.exp(-0.05)
# Andersen's (2008) three cases, far outside the Feller condition, with their maturities.
ANDERSEN = [
    ({"v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1.0, "rho": -0.9}, 10),
    ({"v0": 0.04, "kappa": 0.3, "theta": 0.04, "xi": 0.9, "rho": -0.5}, 15),
    ({"v0": 0.09, "kappa": 1.0, "theta": 0.09, "xi": 1.0, "rho": -0.3}, 5),
]


def plain(model, product=PUT, paths=2**16, steps=None):
    return mc.price(model, product, method="mc", paths=paths, steps=steps, seed=SEED)


def sobol(model, product=PUT, paths=2**15, steps=None):
    return mc.price(model, product, method=mc.MC(sampler="sobol"), paths=paths, steps=steps, seed=SEED)


def put_from(call):
    return DISCOUNT * (call - FORWARD + 100)


def assert_bias_falls(results, truth, factor):
    """Each bias is below `factor` times the one before, by more than sampling error could explain."""
    for coarse, fine in pairwise(results):
        noise = 3 * np.hypot(fine.stderr, factor * coarse.stderr)
        assert abs(fine.price - truth) + noise < factor * abs(coarse.price - truth)


@pytest.mark.parametrize(("variance", "maturity"), ANDERSEN)
def test_heston_far_outside_the_feller_condition(variance, maturity):
    result = plain(mc.Heston(spot=100, rate=0, **variance), PUT.replace(maturity=maturity), steps=8 * maturity)
    assert_price(result, heston_call(100, 100, maturity, **variance), 0.12)


@pytest.mark.parametrize(("scheme", "steps", "paths"), [("euler", (10, 20, 40), 2**16), ("qe", (2, 4, 8), 2**19)])
def test_hestons_bias_falls_as_the_steps_double(scheme, steps, paths):
    variance, maturity = ANDERSEN[0]
    model, put = mc.Heston(spot=100, rate=0, scheme=scheme, **variance), PUT.replace(maturity=maturity)
    results = [sobol(model, put, paths, each) for each in steps]
    assert_bias_falls(results, heston_call(100, 100, maturity, **variance), 0.75)


@pytest.mark.parametrize(
    "changes",
    [{}, {"kappa": 0}, {"rho": -1}, {"rho": 1}, {"v0": 0}, {"theta": 0}, {"xi": 1e-3}, {"kappa": 30, "xi": 2}],
)
def test_heston_at_the_edges_of_its_parameters_with_default_steps(changes):
    variance = VARIANCE | changes
    assert_price(
        plain(mc.Heston(**MARKET, **variance), paths=2**15), put_from(heston_call(FORWARD, 100, 1, **variance)), 0.08
    )


@pytest.mark.parametrize("xi", [0, 1e-9, 1e-6])
def test_heston_without_vol_of_vol_is_black_scholes(xi):
    model = mc.Heston(**MARKET, **VARIANCE | {"v0": 0.09, "xi": xi})
    assert_price(sobol(model, steps=16), put_from(black(FORWARD, 100, 0.04 + 0.05 * (1 - np.exp(-2)) / 2)), 0.02)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_black_scholes_schemes_have_first_order_bias(scheme):
    model, truth = STANDARD.replace(scheme=scheme), CALL_PRICE
    assert_bias_falls([sobol(model, CALL, 2**17, steps) for steps in (1, 2, 4)], truth, 0.75)


def test_milstein_follows_the_exact_path_more_closely_than_euler():
    def error(scheme, steps):
        exact, stepped = (
            mc.simulate(model, [1], paths=2000, steps=steps, seed=SEED).values
            for model in (STANDARD, STANDARD.replace(scheme=scheme))
        )
        return abs(exact - stepped).mean()

    assert error("euler", 16) / error("euler", 64) == pytest.approx(2, rel=0.15)
    assert error("milstein", 16) / error("milstein", 64) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    "jumps",
    [
        JUMPS,
        {"jump_intensity": 0.1, "jump_mean": -0.9, "jump_vol": 0.45},
        {"jump_intensity": 90, "jump_mean": 0.01, "jump_vol": 0.02},
    ],
)
def test_merton_has_its_law_at_the_horizon_and_before_it(jumps):
    times = [0.3, 1.0]
    values = mc.simulate(mc.Merton(**MARKET, vol=0.2, **jumps), times, paths=2**16, seed=SEED).values
    for time, puts in zip(times, np.maximum(100 - values.T, 0), strict=True):
        forward = 100 * np.exp(0.03 * time)
        truth, error = merton_call(forward, 100, time, 0.2, **jumps) - forward + 100, puts.std() / 2**8
        assert abs(puts.mean() - truth) < 4.5 * error < 0.4


def test_every_grid_sees_the_same_jumps():
    model = MODELS["merton"].replace(vol=0, jump_intensity=5)
    extra = Stream(SEED).normals(model.extra_normals(1.0), 0, 256)
    coarse, fine = (
        Simulator(model, Grid(np.linspace(0, 1, steps + 1)))(np.vstack([np.zeros((steps, 256)), extra])).spot()
        for steps in (3, 12)
    )
    assert coarse[1].std() > 10
    np.testing.assert_allclose(fine[::4], coarse, rtol=1e-12)


def test_bates_is_a_poisson_mixture_of_hestons():
    jumps = {"jump_intensity": 0.3, "jump_mean": -0.3, "jump_vol": 0}
    chances = np.exp(-0.3) * 0.3 ** np.arange(6) / [1, 1, 2, 6, 24, 120]
    calls = [heston_call(FORWARD * np.exp(-0.3 * (n + np.expm1(-0.3))), 100, 1, **VARIANCE) for n in range(6)]
    assert_price(plain(mc.Bates(**MARKET, **VARIANCE, **jumps), steps=16), put_from(chances @ calls), 0.06)


@pytest.mark.parametrize(("beta", "level"), [(0.5, 0.2), (0.5, 0.9), (0, 0.6), (-1, 0.4), (1, 0.2), (1.3, 0.2)])
@pytest.mark.parametrize("steps", [1, 3])
def test_the_exact_cev_scheme_has_no_bias_even_where_paths_are_absorbed(beta, level, steps):
    truth = local_vol_put(lambda t, s: level * (s / 100) ** (beta - 1), 100, 100, 1, 0.05, 0.02)
    result = sobol(mc.CEV(**MARKET, vol=level * 100 ** (1 - beta), beta=beta), paths=2**18, steps=steps)
    assert_price(result, truth, level / 10, slack=0.002)
    assert result.bias == 0


@pytest.mark.parametrize(("scheme", "beta", "steps"), [("euler", 0.5, (4, 8, 16)), ("milstein", -1, (1, 4, 16))])
def test_the_bias_of_cevs_other_schemes_falls(scheme, beta, steps):
    truth = local_vol_put(lambda t, s: 0.6 * (s / 100) ** (beta - 1), 100, 100, 1, 0.05, 0.02)
    model = mc.CEV(**MARKET, vol=0.6 * 100 ** (1 - beta), beta=beta, scheme=scheme)
    assert_bias_falls([sobol(model, paths=2**18, steps=each) for each in steps], truth, 0.75)


def smile(time, spots):
    return (
        0.6 * (1.2 - np.exp(-0.1 * time - 0.001 * (spots * np.exp(0.05 * time) - 100) ** 2)) * np.exp(-0.05 * time**0.5)
    )


@pytest.mark.parametrize(("scheme", "steps", "factor"), [("euler", (12, 24, 48), 0.7), ("milstein", (3, 6, 12), 0.42)])
def test_local_vols_bias_falls_at_its_schemes_order(scheme, steps, factor):
    model = mc.LocalVol(**MARKET, vol="parametric", scheme=scheme)
    results = [sobol(model, paths=2**16, steps=each) for each in steps]
    assert_bias_falls(results, local_vol_put(smile, 100, 100, 1, 0.05, 0.02), factor)


def test_local_vol_on_a_grid_with_default_steps():
    def skew(time, spots):
        return np.interp(spots, SKEW["spots"], [1 - time / 2, time / 2] @ np.array(SKEW["values"]))

    assert_price(sobol(MODELS["local_vol"]), local_vol_put(skew, 100, 100, 1, 0.05, 0.02), 0.015, slack=0.002)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_a_function_gives_the_paths_of_the_same_compiled_surface(scheme):
    market = {"spot": [100, 95, 110], "rate": 0.05, "dividend": [0, 0.02, 0.04], "correlation": 0.5}
    compiled, grid = {"type": "parametric", "centre": 100}, Grid(np.array([0, 0.1, 0.4, 0.5, 1]))
    called, built_in = (
        Simulator(mc.LocalVol(**market, vol=[0.3, vol, vol], scheme=scheme), grid)(Stream(SEED).normals(12, 0, 200))
        for vol in (smile, compiled)
    )
    np.testing.assert_allclose(called.spot(), built_in.spot(), rtol=1e-10)
    np.testing.assert_allclose(called.step_variance(), built_in.step_variance(), rtol=1e-9)


@given(st.lists(st.tuples(st.floats(1e-3, 60), st.floats(0, 1)), min_size=1, max_size=12))
def test_a_grid_is_read_linearly_however_uneven_its_spots(cells):
    gaps, vols = np.array(cells).T
    knots = 20 + np.cumsum(gaps)
    surface = mc.LocalVol(**MARKET, vol={"times": [1, 2], "spots": knots, "values": [vols, 3 * vols]}).vol
    points = np.concatenate([knots, knots - 0.4 * gaps, [1e-9, 1e9]])
    lookup = surface.lookup(np.array([0.5, 1.5, 9.0]), np.ones(3), 100.0)
    for step in range(3):
        np.testing.assert_allclose(lookup(step, np.log(points)), (step + 1) * np.interp(points, knots, vols), atol=1e-8)


def test_local_stochastic_vol_contains_heston_and_local_vol():
    pair = MARKET | {"spot": [100, 90], "correlation": 0.4}
    flat = {"stochastic_vol": lambda t, v: v, "drift": 0, "diffusion": 0, "v0": 1, "rho": 0}
    table = {"times": [0], "spots": [60, 160], "values": [[0.3, 0.1]]}
    driftless = MARKET | {"dividend": 0.05}
    general, heston = mc.LocalStochasticVol(**pair, **SQUARE_ROOT), mc.Heston(**pair, **VARIANCE, scheme="euler")
    np.testing.assert_allclose(*(mc.simulate(each, [1], paths=500, steps=8).values for each in (general, heston)), 1e-7)
    truth = local_vol_put(lambda t, s: np.interp(s, [60, 160], [0.3, 0.1]), 100, 100, 1, 0.05, 0.05)
    assert_price(sobol(mc.LocalStochasticVol(**driftless, **flat, local_vol=table), steps=32), truth, 0.02, slack=0.01)


def test_mean_reverting_factors_have_their_exact_covariance_on_long_uneven_steps():
    vols, speeds, times = np.array([0.5, 0.2, 0.3]), np.array([2.0, 0.0, 0.7]), [0.25, 3.0]
    correlation = np.array([[1, -0.4, 0.5], [-0.4, 1, 0.2], [0.5, 0.2, 1]])
    model = mc.MeanReverting(
        spot=[80, 30], rate=0.05, vol=[[0.5, 0.2], 0.3], speed=[[2, 0], 0.7], correlation=correlation
    )
    simulator = Simulator(model, Grid.through(np.array(times)))
    # The logs are linear in the normals, so unit normals show the loadings.
    logs = simulator(np.eye(6, 7)).log_spot()[1:].reshape(4, 7)
    loadings = logs[:, :6] - logs[:, 6:]

    def exposures(now):
        rows = [
            (now < time) * np.exp(-speeds * (time - now)) * vols * mine
            for time in times
            for mine in ([1, 1, 0], [0, 0, 1])
        ]
        return np.array(rows) @ correlation @ np.array(rows).T

    truth = integrate.quad_vec(exposures, 0, 3, points=[0.25])[0]
    np.testing.assert_allclose(loadings @ loadings.T, truth, atol=1e-9)
    np.testing.assert_allclose(
        logs[:, 6] + 0.5 * truth.diagonal(), np.log(np.outer(np.exp(0.05 * np.array(times)), [80, 30])).ravel()
    )


def test_perfectly_correlated_brownian_factors_are_black_scholes():
    model = mc.MeanReverting(spot=100, rate=0.05, vol=[0.15, 0.05], speed=[0, 0], correlation=1)
    assert_price(sobol(model, CALL, steps=3), CALL_PRICE, 0.01)


@pytest.mark.parametrize("name", ["black_scholes", "local_vol"])
def test_a_singular_correlation_makes_assets_move_as_one(name):
    values = mc.simulate(MODELS[name].replace(spot=[100] * 3, correlation=1), [1], paths=100, steps=4).values
    assert values.std() > 10
    np.testing.assert_allclose(values[..., 0], values[..., 2], rtol=1e-12)

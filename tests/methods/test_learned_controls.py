import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ASIAN_PRICES, CALL, CALL_PRICE, HESTON, REFERENCES, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem
from daskmc.engine.run import Run
from daskmc.methods.fits import network, splines
from daskmc.pricing.prices import price_together

SMALL = {"iterations": 60, "layers": [8, 8], "dimensions": 2}
FITS = [mc.Ridge(), mc.Hedge(), mc.ReluNet(units=16, iterations=20), mc.ProjectionNet(**SMALL), mc.Projection(**SMALL)]
SAMPLERS = ["antithetic", "moment_matching", "stratified", "importance", "sobol"]


def stacked(product, fit, paths, model=STANDARD, seed=SEED, **options):
    return mc.price(model, product, mc.StackMC(fit=fit, **options), paths=paths, seed=seed)


def test_ridge_on_the_daily_asian():
    result = stacked(asian(365), "ridge", 20_000)
    assert_price(result, ASIAN_PRICES[365], 8.2 / 45 / math.sqrt(20_000))
    assert math.sqrt(result.variance_ratio) > 45


def test_ridge_finds_a_direction_that_has_no_mean_slope():
    direction = np.arange(12) / np.linalg.norm(np.arange(12))
    result = mc.integrate(lambda z: abs(z @ direction), 12, mc.StackMC(fit="ridge"), paths=8000, seed=SEED)
    assert_price(result, math.sqrt(2 / math.pi), 2e-4)


def test_the_hinge_on_top_of_the_geometric_control():
    result = stacked(asian(365), "piecewise_linear", 10**5, controls=["geometric"])
    assert_price(result, ASIAN_PRICES[365], 6e-4)
    assert math.sqrt(result.variance_ratio) > 46 * 0.97


@pytest.mark.parametrize(
    ("case", "published"),
    [
        ("basket-ten-call", (336, 267, 674)),
        ("basket-ten-asian-10", (167, 379, 120)),
        ("basket-ten-digital", (15, 36, 16)),
        ("worst-of-ten-put", (4.1, 11, 22)),
    ],
)
def test_the_neural_papers_variance_ratios(case, published):
    job = mc.load_job({key: REFERENCES[case][key] for key in ("model", "product")})
    units, iterations = {"worst-of-ten-put": (64, 130), "basket-ten-call": (48, 120)}.get(case, (24, 40))
    relu, net = (
        mc.learn(job.model, job.product, fit, paths=16384, seed=SEED)
        for fit in (mc.ReluNet(units=units, iterations=iterations), mc.ProjectionNet(dimensions=5, iterations=40))
    )
    for fit, ratio in zip((mc.Projection(directions=net), net, relu), published, strict=True):
        result = stacked(job.product, fit, 2**16, job.model)
        assert_price(result, REFERENCES[case]["price"], 50 / math.sqrt(ratio * 2**16))
        # A ratio's own sampling error is up to 3% here, and more in the paper.
        assert result.variance_ratio > 0.92 * ratio


@given(st.integers(0, 999), st.floats(0.01, 100))
def test_a_splines_mean_is_exact(seed, size):
    spline = splines.Spline(size * np.random.default_rng([SEED, seed]).normal(size=len(splines.KNOTS)))
    nodes, masses = np.polynomial.legendre.leggauss(8)
    y = (np.arange(-12, 12, 0.125)[:, None] + (nodes + 1) / 16).ravel()
    expected = np.tile(masses / 16, 192) @ (stats.norm.pdf(y) * spline(y))
    assert spline.mean == pytest.approx(expected, abs=1e-11 * size)


@given(st.integers(0, 999))
def test_a_relu_networks_mean_is_exact(seed):
    rng = np.random.default_rng([SEED, seed])
    net = network.Network(rng.normal(size=(3, 2)), [rng.normal(size=(5, 4)), rng.normal(size=(1, 6))])
    axis = np.linspace(-8, 8, 201)
    z = np.reshape(np.meshgrid(axis, axis), (2, -1))
    assert net.exact_mean == pytest.approx(stats.norm.pdf(z).prod(axis=0) @ net(z) * 0.08**2, abs=3e-3)


def test_back_propagation_against_finite_differences():
    rng = np.random.default_rng(SEED)
    matrices = [rng.normal(size=shape).astype(np.float32) for shape in [(2, 3), (6, 3), (5, 7), (1, 6)]]
    pieces = network._pieces(rng.normal(size=(3, 3000)), rng.normal(size=3000))
    for index, gradient in enumerate(network._loss(matrices, pieces, True)[1]):
        step = 1e-3 * gradient / np.linalg.norm(gradient) + np.float32(3e-4) * rng.random(gradient.shape, np.float32)
        up, down = (
            network._loss(
                [each + sign * step if at == index else each for at, each in enumerate(matrices)], pieces, True
            )[0]
            for sign in (1, -1)
        )
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.02)


def test_a_quadratures_error_is_in_the_interval():
    # The control is the payoff itself, so the quadrature's is the only error.
    digital, truth = mc.Digital(option="call", strike=100, maturity=1), 0.532324815454
    fit = mc.Projection(directions=[[1, 2], [0, 1]])
    results = [
        mc.price(STANDARD, digital, mc.StackMC(fit=fit), paths=10**5, steps=2, seed=6 * SEED + seed)
        for seed in range(6)
    ]
    scores = np.array([(result.price - truth) / result.stderr for result in results])
    assert max(result.stderr for result in results) < 5e-4 and 0.1 < np.sqrt(np.mean(scores**2)) < 2


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("fit", [mc.PiecewiseLinear(), *FITS], ids=lambda fit: fit.type)
def test_every_fit_with_every_sampler(fit, sampler):
    assert_price(stacked(asian(12), fit, 3072, sampler=sampler), ASIAN_PRICES[12], 0.02)


@pytest.mark.parametrize("fit", FITS, ids=lambda fit: fit.type)
@pytest.mark.parametrize(
    ("product", "paths"), [(asian(4, strike=1e4), 1000), (asian(4), 20), (asian(4, maturity=0), 1000)], ids=str
)
def test_a_hopeless_fit_falls_back(fit, product, paths):
    with pytest.warns(mc.PricingWarning, match="plain Monte Carlo"):
        assert stacked(product, fit, paths).method == "mc"


@pytest.mark.parametrize("fit", ["piecewise_linear", "ridge", "hedge"])
def test_strikes_priced_together_equal_those_priced_alone(fit):
    problems = [Problem.of(STANDARD, asian(140, strike=strike)) for strike in (90, 100, 1e4, 110)]
    method, run = mc.StackMC(fit=fit), Run(paths=4000, seed=SEED)
    alone = [price_together([problem], method, run)[0] for problem in problems]
    for one, other in zip(price_together(problems, method, run), alone, strict=True):
        assert (one.price, one.stderr) == (other.price, other.stderr)


def test_a_second_fit_removes_some_of_what_the_first_leaves():
    first, both = (stacked(CALL, fit, 8000) for fit in ("polynomial", ["polynomial", "hedge", "ridge"]))
    assert_price(both, CALL_PRICE, first.stderr / 10)
    assert both.method == "stackmc(fit=[polynomial, hedge, ridge])"


@pytest.mark.parametrize("fit", FITS, ids=lambda fit: fit.type)
def test_a_kept_control_serves_other_jobs(fit):
    learned = mc.learn(STANDARD.replace(spot=103), asian(12, strike=98, maturity=1.2), fit, paths=4096, seed=SEED)
    result = stacked(asian(12), pickle.loads(pickle.dumps(learned)), 8000)
    assert_price(result, ASIAN_PRICES[12], 0.02)
    values = learned(Stream(SEED).normals(12, 0, 8000).T)
    assert abs(values.mean() - learned.mean) < 4.5 * values.std() / math.sqrt(8000) < 0.6


def test_kept_directions_serve_a_distant_strike():
    learned = mc.learn(STANDARD, asian(12, strike=80), "ridge", paths=4096, seed=SEED)
    assert learned.directions.shape[1] == 12
    for fit in (mc.Ridge(directions=learned), mc.Projection(directions=learned.directions[0])):
        assert_price(stacked(asian(12), fit, 8000), ASIAN_PRICES[12], 0.006)


def test_what_was_learned_survives_a_job_file():
    learned = mc.learn(STANDARD, asian(12), paths=1024, seed=SEED)
    for fit in (learned, mc.Ridge(directions=learned), ["hedge", "ridge"]):
        job = mc.load_job(
            {"model": STANDARD, "product": asian(12), "method": mc.StackMC(fit=fit), "run": {"paths": 999}}
        )
        assert mc.load_job(json.loads(json.dumps(job.to_dict()))).price().price == job.price().price


def test_sweeps_and_clusters_take_a_kept_control(two_processes):
    import dask

    method = mc.StackMC(fit=mc.learn(STANDARD, asian(12), paths=1024, seed=SEED))
    here = mc.price(STANDARD, asian(12), method, paths=2000)
    with dask.config.set(scheduler=two_processes):
        assert mc.sweep(STANDARD, asian(12), {"product.strike": [100]}, method, paths=2000).price.item() == here.price


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mc.Ridge(ridges=0), "ridges = 0"),
        (lambda: mc.Ridge(directions="pca"), "directions = 'pca': must be a matrix"),
        (lambda: mc.Ridge(directions=[[1, 2], [3]]), "must be a matrix"),
        (lambda: mc.Ridge(directions=[0, 0]), "no row of zeros"),
        (lambda: mc.ReluNet(units=10**6), "units = 1000000"),
        (lambda: mc.ProjectionNet(layers=[]), "must have 1 to 8 layers"),
        (lambda: mc.Projection(directions=[1], dimensions=2), "only one of the two"),
        (lambda: mc.StackMC(fit=[]), "fit = .*1 to 8 fits"),
        (lambda: mc.StackMC(fit=["hedge", "rigde"]), "did you mean 'ridge'"),
        (lambda: stacked(CALL, mc.Ridge(directions=[1, 2]), 100), r"method\.fit\.directions: have 2 normals each"),
        (lambda: stacked(CALL, mc.learn(STANDARD, CALL, paths=99), 100, HESTON), "learned on 1 normals a path"),
        (lambda: mc.learn(STANDARD, CALL, "polynomial").directions, "learns none"),
        (lambda: mc.learn(STANDARD, CALL.replace(maturity=0)), "nothing to learn"),
        (lambda: mc.learn(STANDARD, CALL, paths=1e9), "paths = 1000000000"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(mc.InputError, match=message):
        make()


def test_learning_from_a_payoff_that_never_pays_fails():
    with pytest.raises(mc.RunError, match="nothing was learned"):
        mc.learn(STANDARD, CALL.replace(strike=1e4), paths=500)

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    ASIAN_PRICES,
    CALL,
    CALL_PRICE,
    HESTON,
    HESTON_CALL_PRICE,
    PUT_PRICE,
    SEED,
    STANDARD,
    asian,
    assert_price,
)

import daskmc as mc
from daskmc.methods.fits.hermite import Basis, hermite_basis
from daskmc.methods.fits.piecewise_linear import CutPolynomial, Hinge

HINGE, SQUARE, QUARTIC = mc.PiecewiseLinear(), mc.Polynomial(degree=2), mc.Polynomial(degree=4)


@pytest.mark.parametrize(
    ("fixings", "fit", "paths", "ci_ratio"),
    [
        (1, HINGE, 10**6, 14.9),
        (2, SQUARE, 10**6, 7.18),
        (2, QUARTIC, 10**6, 10.97),
        (2, HINGE, 10**6, 16.71),
        (50, SQUARE, 10**5, 6.87),
        (50, HINGE, 10**5, 19.88),
        (100, SQUARE, 10**5, 6.60),
        (100, HINGE, 10**5, 19.84),
        (365, HINGE, 10**4, 18.77),
        (365, HINGE, 10**5, 19.84),
    ],
    ids=str,
)
def test_the_papers_ci_ratios(fixings, fit, paths, ci_ratio):
    result = mc.price(STANDARD, asian(fixings), mc.StackMC(fit=fit), paths=paths, seed=SEED)
    assert_price(result, ASIAN_PRICES.get(fixings, CALL_PRICE), 16 / ci_ratio / math.sqrt(paths))
    # A ratio's own sampling error is about 2 / √paths, here and in the paper.
    assert math.sqrt(result.variance_ratio) > ci_ratio * (0.98 - 10 / math.sqrt(paths))


@pytest.mark.parametrize(
    ("product", "truth", "ci_ratio"),
    [(CALL, HESTON_CALL_PRICE, 1.69), (asian(365), 3.614, 1.72)],
    ids=["call", "asian"],
)
def test_the_papers_heston_ratios(product, truth, ci_ratio):
    result = mc.price(HESTON, product, "stackmc", paths=10**5, steps=365, seed=SEED)
    assert_price(result, truth, 0.015, slack=0.002)
    assert math.sqrt(result.variance_ratio) > 0.97 * ci_ratio and result.bias is None


@pytest.mark.parametrize(
    "method",
    [
        mc.StackMC(folds=7),
        mc.StackMC(train_fraction=0.2),
        mc.StackMC(training_paths="all"),
        mc.StackMC(fit=mc.PiecewiseLinear(data="all")),
        mc.StackMC(fit=mc.PiecewisePolynomial(degree=3)),
    ],
    ids=lambda method: method.label,
)
@pytest.mark.parametrize(("option", "truth"), [("call", CALL_PRICE), ("put", PUT_PRICE)])
def test_every_variant_on_calls_and_puts(method, option, truth):
    result = mc.price(STANDARD, CALL.replace(option=option), method, paths=50_000, seed=SEED)
    assert_price(result, truth, 0.006)
    assert result.paths == (40_000 if method.train_fraction else 50_000) and not result.warnings


@given(st.integers(1, 3), st.integers(1, 5), st.floats(-2, 2), st.integers(0, 99))
def test_control_means_are_exact(dim, degree, intercept, seed):
    rng = np.random.default_rng([SEED, seed])
    rotation = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    plane, basis = np.append(intercept, 1.5 * rotation[:, 0]), Basis(dim, degree)
    # Gauss-Legendre from the edge outwards, and Gauss-Hermite across it.
    nodes, masses = np.polynomial.legendre.leggauss(60)
    along = -intercept / 1.5 + 6 * (nodes + 1)
    across = np.polynomial.hermite_e.hermegauss(4)
    axes = [(along, 6 * masses * np.exp(-(along**2) / 2)), *[across] * (dim - 1)]
    z = rotation @ np.reshape(np.meshgrid(*(axis[0] for axis in axes)), (dim, -1))
    weights = np.prod(np.meshgrid(*(axis[1] for axis in axes)), axis=0).ravel() / (2 * math.pi) ** (dim / 2)
    for control in Hinge(plane), CutPolynomial(plane, basis, rng.normal(size=basis.terms)):
        assert control.mean == pytest.approx(weights @ control(z), abs=1e-10)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_shortcuts_equal_the_design_matrix(degree):
    rng = np.random.default_rng(SEED)
    basis = hermite_basis(12, degree)
    z, values, coefficients = rng.normal(size=(12, 40)), rng.normal(size=40), rng.normal(size=basis.terms)
    np.testing.assert_allclose(basis.apply(coefficients, z), coefficients @ basis.design(z), atol=1e-12)
    np.testing.assert_allclose(basis.adjoint(values, z), basis.design(z) @ values, atol=1e-12)


@pytest.mark.parametrize("fit", ["piecewise_linear", "polynomial", "piecewise_polynomial"])
@pytest.mark.parametrize(
    ("product", "paths"),
    [
        (CALL.replace(strike=1e4), 1000),
        (asian(100), 50),
        (CALL, 2),
        (mc.Payoff(lambda spots: np.full(len(spots), 3.0), maturity=1), 1000),
        (mc.Payoff(lambda spots: np.sin(1e7 * spots[:, 0]), maturity=1), 10_000),
        (CALL.replace(maturity=0, strike=90), 1000),
    ],
    ids=["never pays", "few paths", "two paths", "constant", "noise", "expired"],
)
def test_a_hopeless_fit_falls_back_to_plain_monte_carlo(fit, product, paths):
    with pytest.warns(mc.PricingWarning, match="plain Monte Carlo"):
        result = mc.price(STANDARD, product, mc.StackMC(fit=fit), paths=paths, seed=SEED)
    plain = mc.price(STANDARD, product, "mc", paths=paths, seed=SEED)
    assert result.method == "mc"
    assert (result.price, result.stderr) == pytest.approx((plain.price, plain.stderr), rel=1e-3)

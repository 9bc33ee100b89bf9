"""At the edges of each key's range, a scheme gives the right price or a warning."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SEED
from support.odd_jobs import SCHEMES, cev_put, is_right_or_doubted, odd_job

import daskmc as mc

STEEP = mc.CEV(spot=100, rate=0.03, vol=4000, beta=-1)
PUT = mc.European(option="put", strike=90, maturity=1)


@pytest.mark.parametrize(("kind", "scheme"), [(kind, scheme) for kind in SCHEMES for scheme in SCHEMES[kind]])
@settings(max_examples=5)
@given(random=st.randoms(use_true_random=True))
def test_odd_parameters_give_the_right_price_or_a_warning(kind, scheme, random):
    with contextlib.suppress(mc.InputError):
        model, product, truth = odd_job(kind, scheme, random.choice)
        result = mc.price(model, product, paths=2**10, seed=SEED)
        assert is_right_or_doubted(
            result, truth, (product.strike + model.spot) * max(1, model.discount(product.maturity))
        )


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_cev_with_a_negative_beta_has_schroders_price(scheme):
    assert STEEP.discount(1) * cev_put(STEEP, 90, 1) == pytest.approx(11.399931, abs=1e-6)
    result = mc.price(STEEP.replace(scheme=scheme), PUT, paths=2**14, seed=SEED)
    assert abs(result.price - 11.399931) < 2.5 * result.half_width < 0.15 and not result.warnings


@pytest.mark.parametrize("beta", [-4, -1, 0.3])
@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_cev_keeps_its_mean_on_long_steps(scheme, beta):
    model = mc.CEV(spot=100, rate=0, vol=0.8 * 100 ** (1 - beta), beta=beta, scheme=scheme)
    spots = mc.simulate(model, [1], 2**16, steps=3, seed=SEED).to_numpy()
    assert abs(spots.mean() - 100) < 4.5 * spots.std() / 2**8 < 2 and (spots == 0).any()


@pytest.mark.parametrize(
    ("model", "text"),
    [
        (mc.Merton(spot=100, rate=0, vol=0.2, jump_intensity=50, jump_mean=0, jump_vol=1), "too rare"),
        (mc.Heston(spot=100, rate=0, v0=0.04, kappa=0, theta=0, xi=8, rho=1), "too rare"),
        (mc.Heston(spot=100, rate=0, v0=1e-4, kappa=0, theta=0.04, xi=5, rho=0, scheme="euler"), "use qe"),
        (mc.BlackScholes(spot=100, rate=0.3, vol=1e-4, scheme="euler"), "error in the drift"),
        (mc.BlackScholes(spot=100, rate=0.03, vol=1e-4, scheme="euler"), "error in the drift"),
        (mc.CEV(spot=100, rate=0, vol=1e10, beta=-4, scheme="milstein"), "use the exact"),
    ],
)
def test_what_a_scheme_cannot_do_is_said(model, text):
    assert any(text in each for each in mc.price(model, PUT.replace(option="call"), "mc", paths=256).warnings)

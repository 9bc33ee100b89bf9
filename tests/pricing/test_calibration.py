"""A fitted model gives back the numbers that made its quotes, and its simulated prices give back the quotes."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SEED, smiles
from support.smiles import MARKET, VARIANCE, quotes_of, simulated_errors, ssvi

import daskmc as mc
from daskmc.market import implied_vols
from daskmc.pricing.calibration.origins import fit_behind

JUMPS = {"jump_intensity": 0.6, "jump_mean": -0.12, "jump_vol": 0.15}
PAID = [[0.04, 1.5], [0.3, 3], [0.8, 3]]
SHORT = ssvi((1 / 12, 0.5, 1))
WIDE = (-2.5, -1.7, -1, -0.4, 0, 0.7, 1.4)
BP = 1e-4


def assert_repriced(model, quotes, paths=2**15, worst=20 * BP, noise=12 * BP, steps=None):
    errors, stderrs = simulated_errors(model, quotes, paths, SEED, steps)
    assert stderrs.max() < noise
    assert (abs(errors) < worst / 2 + 4.5 * stderrs).all(), errors / BP
    assert abs(errors).mean() < worst / 4 + stderrs.mean(), errors / BP


@given(st.floats(-6, 6), st.floats(1e-3, 4), st.floats(1e-3, 5))
def test_an_implied_vol_gives_back_its_price(distance, deviation, guess):
    moneyness = np.array([distance * deviation])
    value = smiles.black(1.0, np.exp(moneyness), deviation)
    assert implied_vols.implied_deviation(moneyness, value, guess) == pytest.approx(deviation, rel=1e-7)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("black_scholes", {"vol": 0.31}),
        ("heston", VARIANCE),
        ("heston", {"v0": 0.01, "kappa": 0.4, "theta": 0.09, "xi": 1.1, "rho": 0.4}),
        ("merton", {"vol": 0.16} | JUMPS),
        ("bates", VARIANCE | JUMPS),
    ],
)
def test_a_fit_finds_the_keys_that_made_the_quotes(kind, keys):
    truth = mc.Model.build({"type": kind, **MARKET, **keys})
    fit = mc.calibrate(kind, quotes_of(truth, distances=WIDE), **MARKET)
    assert abs(fit.errors).max() < 0.05 * BP and not fit.warnings
    assert {key: getattr(fit.model, key) for key in keys} == pytest.approx(keys, rel=2e-3)


def test_errors_are_the_models_vols_less_the_quotes_in_their_order():
    order = np.random.default_rng(SEED).permutation(15)
    quotes = {name: values[order] for name, values in SHORT.items()}
    fit = mc.calibrate("heston", quotes, **MARKET, kappa=3, rho=-0.5)
    assert (fit.model.kappa, fit.model.rho, fit.fitted_keys) == (3, -0.5, ("v0", "theta", "xi"))
    for maturity, strike, vol, error in zip(*quotes.values(), fit.errors, strict=True):
        forward = smiles.forward_of(fit.model, maturity)
        value = mc.closed_forms.price(fit.model, smiles.european(forward, strike, maturity)) * np.exp(0.03 * maturity)
        assert smiles.implied_vol(value, forward, strike, maturity) - vol == pytest.approx(error, abs=1e-6)
    assert fit.rmse > 10 * BP


def test_a_start_far_away_leads_to_the_same_fit():
    start = {"v0": 0.9, "kappa": 0.1, "theta": 0.001, "xi": 4, "rho": 0.8}
    near, far = (mc.calibrate("heston", SHORT, **MARKET, start=each) for each in (None, start))
    assert far.errors == pytest.approx(near.errors, abs=0.1 * BP)


def test_a_weight_pulls_the_fit_and_a_weight_of_zero_leaves_a_quote_out():
    quotes = {"maturity": [1, 1, 1], "strike": [90, 100, 110], "vol": [0.3, 0.2, 0.9], "weight": [1, 3, 0]}
    assert mc.calibrate("black_scholes", quotes, **MARKET).errors == pytest.approx([-0.075, 0.025, -0.675], abs=1e-5)


def test_a_tight_spread_counts_for_more():
    quotes = {"maturity": 1, "strike": [90, 110], "bid": [0.29, 0.195], "ask": [0.31, 0.205]}
    assert mc.calibrate("black_scholes", quotes, **MARKET).model.vol == pytest.approx(0.22, abs=1e-5)


def test_flat_quotes_give_a_flat_local_vol_even_far_from_the_money():
    maturity, strike = (each.ravel() for each in np.meshgrid([1 / 52, 0.5, 2], [60, 80, 100, 120, 150]))
    fit = mc.calibrate("local_vol", {"maturity": maturity, "strike": strike, "vol": 0.25}, **MARKET)
    assert np.concatenate(fit.model.vol.values) == pytest.approx(0.25, abs=10 * BP)
    assert abs(fit.errors).max() < BP and "billionth" in fit.warnings[0]


def test_a_fit_finds_the_local_vol_that_made_the_quotes():
    truth = mc.CEV(**MARKET, vol=0.2 * 100**0.6, beta=0.4)
    fit = mc.calibrate("local_vol", quotes_of(truth, (0.25, 1, 2), WIDE), **MARKET)
    for spots, vols in zip(fit.model.vol.spots, fit.model.vol.values, strict=True):
        inside = abs(np.log(spots) - np.log(97)) < 0.15
        assert np.array(vols)[inside] == pytest.approx(0.2 * (np.array(spots)[inside] / 100) ** -0.6, abs=15 * BP)


def test_simulated_local_vol_reprices_a_surface_from_a_week_to_five_years():
    fit = mc.calibrate("local_vol", ssvi(), **MARKET)
    assert abs(fit.errors).max() < BP and not fit.warnings
    assert_repriced(fit.model, ssvi())


@pytest.mark.parametrize("steps", [1, 4])
def test_local_vol_is_close_on_the_coarsest_grids(steps):
    assert_repriced(mc.calibrate("local_vol", SHORT, **MARKET).model, SHORT, worst=30 * BP, steps=steps)


def test_simulated_heston_local_vol_reprices_a_surface_that_its_heston_misses():
    quotes, held = ssvi((7 / 365, 0.5)), VARIANCE | {"rho": -0.3}
    assert mc.calibrate("heston", quotes, **MARKET, **held).rmse > 100 * BP
    fit = mc.calibrate("heston_local_vol", quotes, **MARKET, **held)
    assert fit.fitted_keys == ("leverage",) and not fit.warnings
    assert_repriced(fit.model, quotes, noise=20 * BP)


@pytest.mark.parametrize(
    ("kind", "convention"),
    [("local_vol", "spot"), ("local_vol", "escrowed"), ("heston", "spot"), ("heston_local_vol", "spot")],
)
def test_with_cash_dividends_the_simulated_quotes_still_reprice(kind, convention):
    market = MARKET | {"cash_dividends": [[0.04, 3], [0.2, 6]], "dividend_model": convention}
    quotes = quotes_of(mc.Heston(**market | {"dividend_model": "escrowed"}, **VARIANCE), (0.1, 0.4), (-1.5, 0, 1))
    fit = mc.calibrate(kind, quotes, **market, **({"kappa": 1.5} if "heston" in kind else {}))
    assert abs(fit.errors).max() < 25 * BP
    assert_repriced(fit.model, quotes | {"vol": quotes["vol"] + fit.errors}, noise=20 * BP)


def test_a_quanto_is_fitted_in_the_assets_own_currency():
    quanto = {"rate": 0.03, "vol": 0.1, "correlation": -0.4}
    home, abroad = (
        mc.calibrate("local_vol", SHORT, **MARKET | each) for each in ({}, {"rate": 0.08, "quanto": quanto})
    )
    assert np.concatenate(abroad.model.vol.values) == pytest.approx(np.concatenate(home.model.vol.values), rel=1e-6)
    assert (abroad.model.rate, abroad.model.quanto.vol) == (0.08, 0.1)


def test_a_bad_quote_is_named_and_does_not_drag_the_rest():
    quotes = ssvi((0.25, 0.5, 1), np.linspace(-2, 1.5, 15))
    quotes["vol"][22] += 0.05
    fit = mc.calibrate("local_vol", quotes, **MARKET)
    assert "row 22: an arbitrage, since a butterfly" in fit.warnings[1] and fit.warnings[-1].startswith(
        "the quotes, row 22"
    )
    assert fit.errors[22] < -0.035 and abs(np.delete(fit.errors, range(19, 26))).max() < 15 * BP


def test_a_calendar_arbitrage_is_named():
    quotes = {"maturity": [1, 1, 1.1, 1.1, 1.1], "strike": [95, 105, 90, 100, 110], "vol": [0.3, 0.3, 0.2, 0.2, 0.2]}
    fit = mc.calibrate("local_vol", quotes, **MARKET)
    assert "row 3" in fit.warnings[0] and "expires sooner" in fit.warnings[0] and "not met" in fit.warnings[1]


@given(st.integers(0, 10**6), st.floats(0.05, 1), st.floats(-0.8, 0.5), st.floats(0, 0.9))
def test_any_clean_surface_with_holes_is_met(seed, vol, rho, holes):
    quotes = ssvi((0.02, 0.25, 0.3, 3), WIDE, vol, rho)
    kept = np.random.default_rng(seed).permutation(28)[: max(round(28 * (1 - holes)), 1)]
    fit = mc.calibrate("local_vol", {name: values[kept] for name, values in quotes.items()}, **MARKET)
    assert abs(fit.errors).max() < 10 * BP and not fit.warnings


def test_each_asset_is_fitted_to_its_own_quotes():
    other = ssvi((0.5, 1), vol=0.35, spot=40)
    quotes = {name: np.append(other[name], SHORT[name]) for name in SHORT} | {"asset": ["B"] * 10 + ["A"] * 15}
    both = mc.calibrate("local_vol", quotes, **MARKET | {"spot": [100, 40]}, assets=["a", "b"], correlation=0.5)
    alone = [mc.calibrate("local_vol", each, **MARKET | {"spot": spot}) for each, spot in [(SHORT, 100), (other, 40)]]
    assert both.model.vol == tuple(each.model.vol for each in alone) and both.model.correlation == 0.5
    assert list(both.errors) == [*alone[1].errors, *alone[0].errors]
    with pytest.raises(mc.InputError, match="another asset's spot"):
        mc.calibrate("heston", quotes, **MARKET | {"spot": [4000, 40]}, correlation=0)


def numbers_of(model, key):
    value = getattr(model, key)
    return np.concatenate(value.values) if hasattr(value, "values") else np.array([value])


@pytest.mark.parametrize("kind", ["heston", "local_vol"])
def test_quote_vegas_follow_the_fit(kind):
    def fitted(bump):
        return mc.calibrate(kind, SHORT | {"vol": SHORT["vol"] + bump * (np.arange(15) == 6)}, **MARKET)

    fit, up, down = map(fitted, (0, 2e-4, -2e-4))
    for key in fit.fitted_keys:
        wanted = (numbers_of(up.model, key) - numbers_of(down.model, key)) / 4e-4
        found = fit.quote_vegas({key: np.eye(len(wanted))})[:, 6]
        assert found == pytest.approx(wanted, abs=0.01 * abs(wanted).max() + 1e-4)


def test_a_fitted_model_is_plain_data_that_leads_back_to_its_fit():
    fit = mc.calibrate("local_vol", SHORT, **MARKET)
    rebuilt = mc.Model.build(fit.model.to_dict())
    assert rebuilt == fit.model and fit_behind(rebuilt) is fit and fit_behind(rebuilt.replace(spot=101)) is None
    assert list(pickle.loads(pickle.dumps(fit)).errors) == list(fit.errors)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("cev", {}, "cannot be fitted.*heston_local_vol"),
        ("hestn", {}, "did you mean 'heston'"),
        ("heston", {"kapa": 2}, "kapa.*kappa"),
        ("heston", {"rho": -2}, "rho = -2"),
        ("heston", {"start": {"xi": -1}}, "start.xi = -1"),
        ("heston", {"xi": 1, "start": {"xi": 1}}, "start.xi.*not being fitted"),
        ("merton", {"vol": [[1, 0.2]]}, "vol.*must be a number"),
        ("local_vol", {"vol": 0.2}, "vol: is what the quotes stand for"),
        ("local_vol", {"spot": [100, 100], "correlation": 0}, "needs a column named asset"),
        ("local_vol", {"cash_dividends": [[0.2, 120]]}, "cash_dividends.*no forward"),
        ("heston_local_vol", {"cash_dividends": PAID, "dividend_model": "escrowed"}, "dividend_model.*escrowed"),
        ("heston_local_vol", {"v0": 0, "theta": 0}, "variance of 0"),
    ],
)
def test_bad_input_is_refused_by_its_key(kind, keys, message):
    with pytest.raises(mc.InputError, match=message):
        mc.calibrate(kind, SHORT, **MARKET | keys)

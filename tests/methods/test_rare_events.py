"""What few paths or none meet must still be in the price, or in its error bar."""

import math

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm
from support import SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.engine.estimate import Estimate

DRIFTLESS = STANDARD.replace(rate=0)
CRASHING = mc.Merton(spot=100, rate=0, vol=0.2, jump_intensity=0.01, jump_mean=-0.9, jump_vol=0.3)
SEEDS = range(SEED, SEED + 4)


def level(deviations):
    return 100 * math.exp(-0.02 + 0.2 * deviations)


@pytest.mark.parametrize("method", ["auto", mc.MC(sampler="importance")], ids=["auto", "importance"])
@pytest.mark.parametrize("paths", [1500, 2**14])
def test_two_separate_rare_regions_both_count(method, paths):
    both = mc.Payoff(lambda s: (s[:, -1] < level(-3)) + 1e3 * (s[:, -1] > level(5)), maturity=1, fixings=12)
    truth = ndtr(-3) + 1e3 * ndtr(-5)
    for seed in SEEDS:
        assert_price(mc.price(DRIFTLESS, both, method, paths=paths, seed=seed), truth, 4 * truth / math.sqrt(paths))


def test_any_of_ten_assets_may_be_the_one_that_falls():
    ten = DRIFTLESS.replace(spot=[100] * 10, correlation=0)
    put = mc.Digital(option="put", strike=level(-4.5), maturity=1, underlying="worst_of")
    truth = 1 - ndtr(4.5) ** 10
    assert_price(mc.price(ten, put, paths=2**15, seed=SEED), truth, truth / 50)


@pytest.mark.parametrize("method", ["auto", "stackmc", mc.MC(sampler="sobol")], ids=["auto", "stackmc", "sobol"])
def test_a_crash_that_no_path_meets_is_in_the_error_bar(method):
    put = mc.European(option="put", strike=100, maturity=1 / 365)
    for seed in SEEDS:
        result = mc.price(CRASHING, put, method, paths=2**13, seed=seed)
        assert_price(result, mc.closed_forms.price(CRASHING, put), 0.015)
        assert result.stderr > 0.001  # crashes are worth 0.0016


def test_a_tolerance_waits_for_the_crashes():
    put = mc.European(option="put", strike=100, maturity=1 / 365)
    assert_price(mc.price(CRASHING, put, tol=1e-3, seed=SEED), mc.closed_forms.price(CRASHING, put), 5.2e-4)


@pytest.mark.parametrize("paths", [2**14, 2**19])
def test_a_far_jump_in_the_payoff_is_in_the_error_bar(paths):
    lottery = mc.Payoff(lambda s: np.maximum(s[:, 0] - 100, 0) + 1e3 * (s[:, 0] < level(-4.3)), maturity=1)
    truth = 100 * (2 * ndtr(0.1) - 1) + 1e3 * ndtr(-4.3)
    for seed in SEEDS:
        assert_price(mc.price(DRIFTLESS, lottery, paths=paths, seed=seed), truth, 0.02)


@pytest.mark.parametrize("model", [STANDARD, STANDARD.replace(scheme="euler")], ids=["exact", "euler"])
def test_a_worthless_option_meets_a_tolerance_at_once(model):
    result = mc.price(model, asian(12, option="put", strike=90, past_fixings=[200] * 12), tol=1e-6, seed=SEED)
    assert result.price == 0 and 0 < result.ci_high < 1e-6 and result.paths < 50_000
    assert result.warnings == ["no path paid, extreme ones included"]


def test_a_price_that_a_few_paths_carry_is_doubted():
    twenty = DRIFTLESS.replace(spot=[100] * 20, correlation=0)
    all_rise = mc.Digital(option="call", strike=level(1), maturity=1, underlying="worst_of")
    result = mc.price(twenty, all_rise, paths=2**14, seed=SEED)
    assert result.warnings or abs(result.price - ndtr(-1) ** 20) < 4.5 * result.stderr


def test_a_relative_tolerance_gives_up_on_a_price_of_zero():
    result = mc.price(STANDARD, mc.European(option="put", strike=0, maturity=1), rtol=0.01, seed=SEED)
    assert "give tol as well" in result.warnings[-1] and result.paths < 50_000


def test_a_payment_that_is_all_but_sure_is_priced_by_what_it_lacks():
    call = mc.Digital(option="call", strike=level(-5), maturity=1)
    result = mc.price(DRIFTLESS, call, paths=2**14, seed=SEED)
    assert_price(result, ndtr(5), ndtr(-5) / 50)
    assert result.variance_ratio == pytest.approx(ndtr(-5) / result.paths / result.stderr**2, rel=0.1)
    assert not result.warnings


def test_an_error_too_small_to_square_is_no_trouble():
    assert Estimate(1e-170, 1e-175, 100, 100, 99, plain_variance=1e-300).variance_ratio == pytest.approx(1e48)


def chances_above(level, vols, correlation):
    """Of each of some assets, given their common factor, and the weights of that factor's values."""
    common = np.linspace(-12, 12, 2001)
    gaps = (np.log(100 / level) + 0.05 - vols[:, None] ** 2 / 2) / vols[:, None] + correlation**0.5 * common
    return norm.cdf(gaps / (1 - correlation) ** 0.5), norm.pdf(common) * (common[1] - common[0])


@pytest.mark.parametrize(("assets", "needed", "level"), [(3, 3, 180), (5, 2, 300), (10, 10, 144)])
def test_a_rare_event_that_takes_several_assets(assets, needed, level):
    vols = np.linspace(0.15, 0.35, assets)
    chances, weights = chances_above(level, vols, 0.2)
    counts = np.eye(assets + 1, 1) * weights
    for chance in chances:
        counts = counts * (1 - chance) + np.roll(counts, 1, axis=0) * chance
    truth = math.exp(-0.05) * counts[needed:].sum()
    model = mc.BlackScholes(spot=[100] * assets, rate=0.05, vol=vols.tolist(), correlation=0.2)
    product = mc.Payoff(lambda spots: 1.0 * ((spots[:, -1] > level).sum(axis=1) >= needed), maturity=1)
    assert 1e-7 < truth < 1e-5
    assert_price(mc.price(model, product, seed=SEED), truth, 0.05 * truth)


def test_a_notch_that_no_path_met_is_within_the_error_bar():
    product = mc.Payoff(lambda spots: 1.0 - (abs(spots[:, -1] - 100) < 1e-5), maturity=1)
    result = mc.price(STANDARD, product, paths=4096, seed=SEED, confidence=0.99)
    missed = 2e-5 * norm.pdf(0.15) / 20
    assert result.ci_low < math.exp(-0.05) * (1 - missed) < result.ci_high < result.ci_low + 0.01


def early_drop_or_late_rise(spots):
    return 1.0 * (spots[:, 0] < 96.2) + 1.0 * (spots[:, -1] > 205)


@pytest.mark.parametrize("method", ["auto", mc.MC(sampler="importance")], ids=["auto", "importance"])
def test_a_shift_does_not_hide_what_hangs_on_a_fixing_tomorrow(method):
    product = mc.Payoff(early_drop_or_late_rise, maturity=1, fixings=[1 / 365, *np.arange(1, 53) / 52])
    true = ndtr((math.log(0.962) + 0.02 / 365) / 0.2 * math.sqrt(365)) + ndtr(-(math.log(2.05) + 0.02) / 0.2)
    result = mc.price(mc.BlackScholes(spot=100, rate=0, vol=0.2), product, method, paths=2**19, seed=SEED)
    assert_price(result, true, true / 3)


def test_a_worst_of_that_is_all_but_recalled_in_two_days_keeps_its_chance_of_going_on():
    def note(trade):
        for date, level in [(2 / 365, 95), (0.5, 90), (1, 85)]:
            worst = np.stack([trade.spot(date, asset) for asset in range(3)]).min()
            trade.pay(date, 4 * (worst >= 70) + 100 * (worst >= level))
            trade.end(date, worst >= level)
        trade.pay(1, np.where(worst < 60, worst, 100))

    variance = {"v0": [0.05, 0.075, 0.1], "kappa": 2.5, "theta": 0.08, "xi": 0.5, "rho": -0.6}
    model, product = mc.Heston(spot=[100] * 3, rate=0.03, correlation=0.5, **variance), mc.Contract(note)
    plain, result = (mc.price(model, product, each, paths=2**17, steps=16, seed=SEED) for each in ("mc", "auto"))
    assert abs(result.price - plain.price) < 4.5 * math.hypot(result.stderr, plain.stderr) < 0.06

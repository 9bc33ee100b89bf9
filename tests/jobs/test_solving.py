"""The search for a term, where the price is flat or bends."""

import math

import pytest
from scipy.special import ndtri
from support import SEED, STANDARD

import daskmc as mc


def digital(trade, strike=100):
    trade.pay(1, trade.spot(1) > strike)


def strike_for(price):
    return 100 * math.exp(0.03 - 0.2 * ndtri(price * math.exp(0.05)))


@pytest.mark.filterwarnings("ignore::daskmc.PricingWarning")
@pytest.mark.parametrize(("terms", "price"), [({}, 0.001), ({}, 0.9), ({"strike": 1000}, 0.5), ({"strike": 1}, 0.2)])
def test_a_strike_is_found_from_a_default_or_from_where_the_price_is_flat(terms, price):
    found = mc.solve(STANDARD, mc.Contract(digital, terms), "strike", price, paths=4096, seed=SEED)
    truth = strike_for(price)
    assert abs(found.value - truth) < 4.5 * found.stderr < 0.01 * truth
    assert 1 / found.slope == pytest.approx((strike_for(1.001 * price) - truth) / (0.001 * price), rel=0.15)


@pytest.mark.filterwarnings("ignore::daskmc.PricingWarning")
def test_a_price_out_of_reach_is_refused_with_the_range_that_was_seen():
    with pytest.raises(mc.RunError, match=r"no product.terms.strike gives 2; from .* prices were .* to 0\.951229"):
        mc.solve(STANDARD, mc.Contract(digital), "strike", 2, "mc", paths=256)


@pytest.mark.filterwarnings("ignore::daskmc.PricingWarning")
@pytest.mark.parametrize("start", [20, 60, 250])
def test_a_price_that_rises_and_falls_is_met_on_one_side(start):
    def band(trade, low):
        trade.pay(1, (trade.spot(1) > low) & (trade.spot(1) < low + 10))

    found = mc.solve(STANDARD, mc.Contract(band, {"low": start}), "low", 0.17, paths=4096, seed=SEED)
    market = {"option": "call", "spot": 100, "maturity": 1, "rate": 0.05, "vol": 0.2}
    above, beyond = (mc.closed_forms.digital(strike=found.value + gap, **market) for gap in (0, 10))
    assert abs(above - beyond - 0.17) < 4.5 * found.result.stderr < 0.01

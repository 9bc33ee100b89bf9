"""Built-in products that are already running, or that pay late."""

import pytest
from support import SEED, STANDARD, assert_price

import daskmc as mc

KNOCK_OUT = mc.Barrier(option="call", strike=100, maturity=1, barrier=120, direction="up", knock="out", fixings=12)
ABOVE = STANDARD.replace(spot=120.5)
LOOKBACK = mc.Lookback(option="call", maturity=1, fixings="continuous", past_extreme=90)
CARRIED = mc.BlackScholes(spot=100, rate=0.02, dividend=0.07, vol=0.3)
LATE_PUT = mc.European(option="put", strike=110, maturity=91 / 365, payment=121 / 365)
DEAR = mc.BlackScholes(spot=100, rate=0.06, dividend=0.01, vol=0.3)
HALF_RUN = {"maturity": 183 / 365, "past_average": 105, "past_time": 182 / 365}
AT_THE_HIT = {"rebate": 5, "rebate_at": "hit", "fixings": "continuous"}


# By backward quadrature, QuantLib's formulas, Sobol points in NumPy, and Black's formula.
@pytest.mark.parametrize(
    ("model", "product", "truth", "max_stderr", "slack"),
    [
        (ABOVE, KNOCK_OUT.replace(watch_today=False), 0.476714, 0.004, 1e-4),
        (CARRIED, LOOKBACK, 19.47218, 0.004, 1e-4),
        (
            STANDARD.replace(vol=0.25),
            KNOCK_OUT.replace(strike=90, barrier=95, direction="down", maturity=2, **AT_THE_HIT),
            11.94023,
            0.03,
            1e-4,
        ),
        (STANDARD, mc.Asian(option="call", strike=100, fixings="continuous", **HALF_RUN), 3.5357, 0.001, 0.001),
        (DEAR, LATE_PUT, 11.388508, 1e-4, 1e-5),
    ],
)
def test_a_running_trade_has_its_reference_price(model, product, truth, max_stderr, slack):
    assert_price(mc.price(model, product, paths=2**14, seed=SEED), truth, max_stderr, slack)


def test_their_formulas_agree():
    assert mc.closed_forms.price(CARRIED, LOOKBACK) == pytest.approx(19.47218, abs=1e-4)
    assert mc.closed_forms.price(DEAR, LATE_PUT) == pytest.approx(11.388508, abs=1e-5)


def test_a_barrier_that_only_today_has_touched_names_the_key():
    result = mc.price(ABOVE, KNOCK_OUT, paths=256)
    assert result.price == 0 and "watch_today" in result.warnings[0]


@pytest.mark.parametrize(
    "product",
    [
        mc.American(option="put", strike=105, maturity=1, exercises=4, training_paths=1024),
        mc.Autocall(maturity=1, fixings=4, coupon=5, recall_barrier=102, strike=100, put_barrier=80),
        KNOCK_OUT.replace(rebate=3, rebate_at="hit"),
    ],
)
def test_a_late_payment_puts_off_every_cash_flow(product):
    prompt, late = (mc.price(STANDARD, product.replace(payment=at), "mc", paths=1024).price for at in (None, 1.5))
    assert late == pytest.approx(prompt * STANDARD.discount(0.5), rel=1e-9)

"""One trade, spelled as different people would."""

import math
from datetime import date, timedelta
from functools import reduce

import numpy as np
import pytest
from support import SEED, STANDARD, assert_price

import daskmc as mc

LEVELS = [91.0, 104.0, 98.0, 117.0]
ON_A_STACK = [
    lambda s: np.min(s / [100, 90, 80, 130], axis=0),
    lambda s: (s - s[0]).max(),
    lambda s: (s >= 117).any(axis=0) + 2 * np.all(s > 91) + 4 * np.any(s[:1]),
    lambda s: ((s > 95) & ~(s > 110)).astype(float).mean(),
    lambda s: np.sum(s > 95),
    lambda s: np.where(s > 100, s, 0).sum(),
    lambda s: np.clip(s[1:] / s[:-1] - 1, -0.02, 0.15).sum(),
    lambda s: np.sum(np.diff(np.log(s)) ** 2),
    lambda s: (1 - s / np.maximum.accumulate(s)).max(),
    lambda s: np.cumsum(s)[2] + np.prod(s / 100),
    lambda s: s @ [0.1, 0.2, 0.3, 0.4] + np.dot([1, 0, 2, 0], s) + np.average(s, weights=[1, 2, 3, 4]),
    lambda s: np.stack([s, 200 - s]).min(axis=0).max() + np.stack([s, 2 * s]).max(),
    lambda s: np.concatenate([[80.0], s]).min() + np.stack([s[0], 95]).max(),
    lambda s: np.select([s < 95, s < 110], [1, s], 3).sum() + np.select([s[1] < 95, s[1] < 110], [1, 2]),
    lambda s: np.interp(s, [95, 100, 110], [1, 5, 2]).sum() + np.interp(s[1], [100, 110], [0, 1]),
]


@pytest.mark.filterwarnings("ignore:the payoff was the same")
@pytest.mark.parametrize("formula", ON_A_STACK)
def test_a_stack_of_values_behaves_as_an_array(formula):
    """With no vol and no rate, the spots stay where they are."""
    model = mc.BlackScholes(spot=LEVELS, rate=0, vol=0, correlation=0)
    sheet = mc.Contract(lambda trade: trade.pay(1, formula(np.stack([trade.spot(1, at) for at in range(4)]))))
    assert mc.price(model, sheet, "mc", paths=8).price == pytest.approx(formula(np.array(LEVELS)), rel=1e-12)


def test_a_stacked_worst_of_has_the_price_of_a_chain_of_minimums():
    model = mc.BlackScholes(spot=[100, 50, 70], rate=0.03, vol=0.3, correlation=0.5)

    def note(trade, worst):
        trade.pay(1, worst([trade.spot(1, at) / level for at, level in enumerate([100, 50, 70])]) > 0.8)

    stacked, chained = (
        mc.price(model, mc.Contract(lambda trade, worst=worst: note(trade, worst)), paths=4096, seed=SEED)
        for worst in (lambda each: np.stack(each).min(axis=0), lambda each: reduce(np.minimum, each))
    )
    assert stacked.price == pytest.approx(chained.price, rel=1e-9)


TIES = [
    lambda x, level: x / level - 1 >= 0,
    lambda x, level: 1 - x / level <= 0,
    lambda x, level: np.log(x / level) >= 0,
    lambda x, level: np.sign(x / level - 1) + 1 > 0.5,
]


@pytest.mark.filterwarnings("ignore:the payoff was the same")
@pytest.mark.parametrize("level", [49.0, 98.0, 103.0, 107.0])
def test_a_tie_is_a_tie_wherever_its_level_is_written(level):
    """49 × (1 / 49) is below 1."""

    def floored(trade):
        trade.pay(1, sum(tie(x, level) for tie in TIES for x in (trade.spot(0), np.maximum(trade.spot(1), level))))

    def at_the_floor(trade):
        trade.pay(1, np.maximum(trade.spot(1), level) / level - 1 == 0)

    model = STANDARD.replace(spot=level)
    assert mc.price(model, mc.Contract(floored), "mc", paths=256).price == pytest.approx(8 * math.exp(-0.05))
    truth = mc.closed_forms.digital(option="put", spot=level, strike=level, maturity=1, rate=0.05, vol=0.2)
    assert_price(mc.price(model, mc.Contract(at_the_floor), paths=2**14, seed=SEED), truth, 1e-3, 1e-9)


def in_place(trade):
    paid = np.zeros_like(trade.spot(1))
    paid[trade.spot(1) > 100] = 1


@pytest.mark.parametrize(
    ("function", "terms", "message"),
    [
        (lambda trade: np.min([trade.spot(1), trade.spot(2)]), {}, "with np.stack"),
        (lambda trade: trade.spot([1, 2]), {}, "with np.stack"),
        (lambda trade: np.sort(np.stack([trade.spot(1), trade.spot(2)])), {}, "np.sort cannot be traced"),
        (lambda trade: np.max(trade.spot(1) - 100, 0), {}, r"np.maximum\(a, b\)"),
        (in_place, {}, "np.where"),
        (lambda trade: trade.price(1), {}, "trade has no price; choose from .*spot"),
        (lambda trade: trade.spot(date(2027, 1, 4)), {}, "2027-01-04 belongs in the terms"),
        (lambda trade, day: day + timedelta(5), {"day": 0.5}, "years from today"),
        (lambda trade, levels: 1 + levels[0], {"levels": ["60%"]}, "term levels has the text '60%'"),
    ],
)
def test_a_mistake_says_what_to_write(function, terms, message):
    with pytest.raises(mc.InputError, match=message):
        mc.Contract(function, terms)


def test_a_term_outside_its_table_is_named():
    with pytest.raises(mc.InputError, match=r"written terms\.coupon"):
        mc.Contract("phoenix", coupon=2)

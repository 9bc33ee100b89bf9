"""A hint names what was meant, and never a key that only looks like it."""

from itertools import permutations

import pytest

import daskmc as mc
from daskmc.contracts.base import Product
from daskmc.core.errors import suggest
from daskmc.engine.run import Run

KEYS = {key for kind in [*mc.Model.kinds().values(), *Product.kinds().values(), Run] for key in kind.model_fields}


@pytest.mark.parametrize(
    ("written", "meant"),
    {
        "strik": "strike",
        "Strikes": "strike",
        "matruity": "maturity",
        "dividned": "dividend",
        "cash_dividend": "cash_dividends",
        "jumpIntensity": "jump_intensity",
        "corelaton": "correlation",
        "corr": "correlation",
        "volatility": "vol",
        "expiry": "maturity",
        "kapa": "kappa",
    }.items(),
)
def test_a_slip_or_a_synonym_gets_its_hint(written, meant):
    assert suggest(written, KEYS) == f"did you mean {meant!r}?"


@pytest.mark.parametrize("written", ["quantity", "date", "jump_var", "low_barrier", "step", "notional_value", "put"])
def test_a_word_that_only_looks_like_a_key_gets_none(written):
    assert suggest(written, KEYS).startswith("choose from")


def test_no_key_is_taken_for_another():
    hints = {pair for pair in permutations(KEYS, 2) if suggest(pair[0], [pair[1]]).startswith("did you mean")}
    assert not hints


def test_a_word_with_two_meanings_is_explained():
    with pytest.raises(mc.InputError, match=r"dividends = 0\.5: unknown key; amounts of cash.*'cash_dividends'.*yield"):
        mc.BlackScholes(spot=100, rate=0, vol=0.2, dividends=0.5)
    with pytest.raises(mc.InputError, match=r"strikes.*local vols.*'quotes'"):
        mc.LocalVol(spot=100, rate=0, vol={"times": [1], "strikes": [100], "values": [[0.2]]})
    assert "cash_dividends" in mc.BlackScholes(spot=100, rate=0, vol=0.2, dividend=0.5).cautions()[0]

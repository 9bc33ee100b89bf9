"""Each model's adjoint against bumps of its paths."""

from dataclasses import replace

import numpy as np
import pytest
from support import SEED

import daskmc as mc
from daskmc.core.grid import Grid
from daskmc.core.streams import Stream
from daskmc.models.adjoints.checks import adjoint_errors

TWO = {"spot": [101, 90], "rate": 0.03, "dividend": 0.01, "correlation": 0.4}
VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.6}
GRID = {"times": [0, 2], "spots": [60, 100, 150], "values": [[0.35, 0.24, 0.2], [0.3, 0.25, 0.22]]}
SLICES = {"type": "slices", "times": [0.3, 2], "spots": [[70, 95, 105, 140], [60, 100, 150]]}
MODELS = {
    "black_scholes": mc.BlackScholes(**TWO, vol=[0.2, {"times": [0.4, 2], "values": [0.3, 0.25]}]),
    "heston": mc.Heston(**TWO, **VARIANCE),
    "heston_euler": mc.Heston(**TWO, **VARIANCE | {"xi": 0.3}, scheme="euler"),
    "local_vol": mc.LocalVol(**TWO, vol=[GRID, "parametric"]),
    "local_vol_euler": mc.LocalVol(**TWO, vol=[0.2, GRID], scheme="euler"),
    "slices": mc.LocalVol(**TWO, vol=SLICES | {"values": [[0.35, 0.22, 0.19, 0.21], [0.3, 0.22, 0.2]]}),
    "leverage": mc.HestonLocalVol(**TWO, **VARIANCE, leverage=SLICES | {"values": [[1.3, 1, 0.9, 1.1], [1.2, 1, 0.9]]}),
}
CASH = [[[0.25, 3], [0.5, 30]], [[0.125, 2]]]
MARKETS = {
    "drops": {"cash_dividends": CASH},
    "escrow": {"cash_dividends": CASH, "dividend_model": "escrowed"},
    "quanto": {"quanto": {"rate": 0.01, "vol": 0.1, "correlation": 0.3}},
}


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("name", MODELS)
def test_an_adjoint_equals_a_bump_of_the_paths(name, market):
    errors = adjoint_errors(MODELS[name].replace(**MARKETS[market]), Grid(np.arange(5) / 4.999 * 1.25), Stream(SEED))
    assert {"spot", "rate", "vol", "correlation", "maturity"} <= errors.keys()
    assert max(errors.values()) < 1e-4, errors


def test_check_model_refuses_an_adjoint_that_is_not_the_steppers():
    class Stale(mc.BlackScholes):
        def capabilities(self):
            return replace(super().capabilities(), adjoint=mc.BlackScholes(spot=1, rate=0, vol=0.2).offers.adjoint)

    with pytest.raises(mc.InputError, match="states adjoint"):
        mc.check_model(Stale(spot=100, rate=0.05, vol=0.2))

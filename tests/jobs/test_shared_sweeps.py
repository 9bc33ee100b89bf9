import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from support import CALL, SEED, STANDARD

import daskmc as mc
from daskmc.methods import sharing

STRIKES = np.linspace(70, 140, 24)


def lognormal_call(mean, variance, strike):
    d2 = (mean - np.log(strike)) / np.sqrt(variance)
    return np.exp(-0.05) * (np.exp(mean + variance / 2) * ndtr(d2 + np.sqrt(variance)) - strike * ndtr(d2))


def two_calls(trade, strike):
    for time in (0.5, 1):
        trade.pay(1, np.maximum(trade.spot(time) - strike, 0))


def call_at(time, strike):
    return lognormal_call(np.log(100) + 0.03 * time, 0.04 * time, strike)


@pytest.mark.parametrize(
    ("product", "truth"),
    [
        (CALL, call_at(1, STRIKES)),
        (mc.Contract(two_calls, {"strike": 100}), call_at(0.5, STRIKES) + call_at(1, STRIKES)),
    ],
)
def test_shared_prices_are_right_and_as_accurate_as_their_anchors(product, truth):
    found = mc.sweep(STANDARD, product, {"strike": STRIKES}, share=True, paths=2**14, seed=SEED)
    is_shared = np.array(["shared" in each for each in found.method.values])
    assert is_shared.sum() >= 15 and (abs(found.price - truth) < 4.5 * found.stderr).all()
    assert found.stderr.max() < min(2 * found.stderr[~is_shared].max(), 2e-3)
    alone = mc.sweep(STANDARD, product, {"strike": STRIKES[:1]}, paths=2**14, seed=SEED)
    assert found.price[0] == alone.price[0]


def test_a_curve_that_no_polynomial_follows_is_still_right():
    def spike(trade, level):
        trade.pay(1, np.maximum(trade.spot(0.5) + trade.spot(1) - 200, 0) * (2 if abs(level - 13) < 0.5 else 1))

    found = mc.sweep(
        STANDARD, mc.Contract(spike, {"level": 0}), {"level": range(24)}, share=True, paths=4096, seed=SEED
    )
    assert abs(found.price[13] - 2 * found.price[0]) < 4.5 * (found.stderr[13] + 2 * found.stderr[0]) < 0.05


def test_shards_of_a_shared_sweep_give_the_same_store(tmp_path):
    def sweep(**options):
        return mc.sweep(
            STANDARD, CALL, {"strike": STRIKES[::-1], "vol": [0.2, 0.3]}, share="strike", paths=2048, **options
        )

    sweep(store=tmp_path / "out.zarr", shard="2/3")
    xr.testing.assert_identical(sweep(store=tmp_path / "out.zarr"), sweep())


@pytest.mark.parametrize(
    ("grid", "share"), [({"strike": [90, 100]}, True), ({"strike": STRIKES}, "vol"), ({"seed": range(20)}, "seed")]
)
def test_sharing_needs_a_long_axis_of_numbers(grid, share):
    with pytest.raises(mc.InputError, match=r"sweep\.share = .* at least 17 numbers"):
        mc.sweep(STANDARD, CALL, grid, share=share)


@given(st.sets(st.floats(-1e6, 1e6), min_size=17, max_size=40))
def test_landmarks_are_distinct_and_span_the_values(values):
    places = sharing.landmarks(np.array(sorted(values)))
    assert (places[0], places[-1]) == (0, len(values) - 1) and np.diff(places).min() > 0

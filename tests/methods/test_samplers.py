import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ASIAN_PRICES, CALL, CALL_PRICE, PUT_PRICE, SEED, STANDARD, asian, assert_price

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem
from daskmc.methods.samplers import directions, layout, sobol_points
from daskmc.methods.samplers.base import Sampler

HALF_SPOT_PUT = mc.Digital(option="put", strike=50, maturity=1)
HALF_SPOT_PRICE = math.exp(-0.05) * stats.norm.cdf((math.log(0.5) - 0.03) / 0.2)
SAMPLERS = [
    *map(Sampler.build, sorted(Sampler.kinds())),
    mc.Sobol(ordering="bridge", dimensions=3),
    mc.Sobol(ordering="learned"),
    mc.Stratified(direction="learned", allocation="optimal"),
    mc.Stratified(strata=[0.1, 0.5], allocation=[1, 2, 5]),
    mc.Importance(shift=1.0),
]


@functools.cache
def draws_of(sampler):
    return sampler.draws(Problem.of(STANDARD, asian(5)), 8192, Stream(SEED))


def price(product, sampler, paths=2**16, **run):
    return mc.price(STANDARD, product, mc.MC(sampler=sampler), paths=paths, seed=SEED, **run)


@pytest.mark.parametrize("sampler", SAMPLERS, ids=lambda sampler: sampler.label)
def test_every_sampler_is_centred_on_the_true_price(sampler):
    assert_price(price(asian(12), sampler), ASIAN_PRICES[12], 0.035)


@pytest.mark.parametrize("sampler", SAMPLERS, ids=lambda sampler: sampler.label)
@given(start=st.integers(0, 5000), left=st.integers(1, 300), right=st.integers(1, 300))
def test_a_path_depends_on_its_index_alone(sampler, start, left, right):
    draws = draws_of(sampler)
    pieces = [draws.normals(start, left)[0], draws.normals(start + left, right)[0]]
    np.testing.assert_allclose(np.hstack(pieces), draws.normals(start, left + right)[0], atol=1e-12)


def test_antithetic_helps_the_asian_and_is_reported_as_harmful_on_the_straddle():
    helped = price(asian(365), "antithetic")
    assert_price(helped, ASIAN_PRICES[365], 0.023)
    assert math.sqrt(helped.variance_ratio) == pytest.approx(1.41, abs=0.06)
    harmed = price(mc.Straddle(strike=100, maturity=1), "antithetic")
    assert_price(harmed, CALL_PRICE + PUT_PRICE, 0.08)
    assert harmed.variance_ratio < 0.8 and "more variance" in str(harmed)


def test_importance_sampling_finds_the_half_spot_digital():
    result = price(HALF_SPOT_PUT, "importance")
    assert_price(result, HALF_SPOT_PRICE, HALF_SPOT_PRICE / 100)
    assert result.variance_ratio > 500 and not result.warnings


def test_strata_can_crowd_between_the_strikes_of_a_call_spread():
    spread = mc.CallSpread(low_strike=100, high_strike=105, maturity=1)
    edges = stats.norm.cdf((np.log([1, 1.05]) - 0.03) / 0.2)
    result = price(spread, mc.Stratified(strata=edges.tolist(), allocation=[1, 98, 1]))
    assert_price(result, CALL_PRICE - 8.021352235, 0.001)


def test_sobol_points_before_scrambling_are_scipys():
    numbers, run = sobol_points.tables()
    ours = np.array([[int(f"{x:032b}"[::-1], 2) for x in row] for row in run.tolist()]) / 2**32
    theirs = stats.qmc.Sobol(len(numbers), scramble=False).random(run.shape[1])
    index = np.arange(run.shape[1])
    np.testing.assert_array_equal(ours.T[index ^ (index >> 1)], theirs)


@given(seed=st.integers(0, 2**32), scramble=st.integers(0, 99), split=st.integers(0, 10))
def test_a_scramble_keeps_one_point_in_each_box(seed, scramble, split):
    u = sobol_points.scrambled(Stream(seed), 40, 1024, 1024 * scramble, 1024)
    assert (np.sort((1024 * u).astype(int), axis=1) == np.arange(1024)).all()
    boxes = (u[0] * 2**split).astype(int) * 2 ** (10 - split) + (u[1] * 2 ** (10 - split)).astype(int)
    assert len(set(boxes.tolist())) == 1024


def test_sobol_pads_dimensions_beyond_its_table():
    result = price(asian(1000, average="geometric"), "sobol", paths=2**13)
    assert_price(result, mc.closed_forms.price(STANDARD, asian(1000, average="geometric")), 0.01)


def test_a_jump_at_the_edge_of_a_cell_still_shows_in_the_error_bar():
    strike = 100 * math.exp(0.03 + 0.2 * stats.norm.ppf(0.5 + 1e-6))
    result = price(mc.Digital(option="call", strike=strike, maturity=1), "sobol")
    assert_price(result, math.exp(-0.05) * (0.5 - 1e-6), 2e-4)
    assert result.stderr > 1e-5 and not result.warnings


def test_matched_blocks_have_the_normals_moments():
    z = Sampler.build("moment_matching").draws(Problem.of(STANDARD, CALL), 2**18, Stream(SEED)).normals(0, 2**18)[0]
    blocks = z.reshape(-1, 128)
    assert abs(blocks.mean(axis=1)).max() < 0.02 and abs(blocks.var(axis=1) - 1).max() < 0.1
    assert stats.kstest(z[0], "norm").pvalue > 1e-5


def test_the_direction_learned_for_an_asian_is_that_of_its_average():
    [learned] = directions.leading(Problem.of(STANDARD, asian(100)), 1, 4096, Stream(SEED))
    average = layout.orthonormal(np.arange(100.0, 0, -1)[None])[0]
    assert learned @ average > 0.999


@pytest.mark.parametrize(
    ("sampler", "field"),
    [
        ({"type": "sobol", "dimensions": 10**4}, "dimensions"),
        ({"type": "stratified", "strata": [0.5, 0.2]}, "strata"),
        ({"type": "stratified", "strata": 3, "allocation": [1, 1]}, "allocation"),
        ({"type": "stratified", "direction": [1, 1]}, "direction"),
        ({"type": "importance", "shift": [1, 1]}, "shift"),
    ],
)
def test_bad_options_are_named(sampler, field):
    with pytest.raises(mc.InputError, match=field):
        price(CALL, sampler)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import SEED

from daskmc.engine.quantiles import Histogram, edges_for


def histogram(values, pilot):
    return Histogram.of(edges_for(pilot), values)


@given(st.lists(st.floats(-1e6, 1e6), min_size=4, max_size=60), st.integers(1, 3), st.floats(0.01, 0.99))
def test_merging_loses_nothing(values, cut, level):
    values = np.array(values)
    edges = edges_for(values[::2])
    whole, merged = Histogram.of(edges, values), Histogram.of(edges, values[:cut]) + Histogram.of(edges, values[cut:])
    assert merged.quantile(level).value == whole.quantile(level).value
    assert values.min() <= merged.quantile(level).value <= values.max() + 1e-9
    assert merged.mean().value == pytest.approx(values.mean(), abs=1e-6)
    assert merged.mean().stderr == pytest.approx(values.std(ddof=1) / np.sqrt(len(values)), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.99, 0.9999])
def test_bins_cost_far_less_than_the_sampling_error(level):
    pilot, values = np.split(1e6 + np.random.default_rng(SEED).lognormal(size=408_192), [8192])
    counted, ordered = histogram(values, pilot), np.sort(values)
    quantile, tail = counted.quantile(level), counted.tail_mean(level)
    assert abs(quantile.value - np.quantile(values, level)) < quantile.stderr
    assert abs(tail.value - ordered[round(level * len(values)) :].mean()) < 0.1 * tail.stderr


def test_errors_match_the_spread_between_samples():
    random = np.random.default_rng(SEED)
    edges = edges_for(random.normal(size=8192))
    counted = [Histogram.of(edges, random.normal(size=10_000)) for _ in range(200)]
    truths = {Histogram.quantile: norm.ppf(0.99), Histogram.tail_mean: norm.pdf(norm.ppf(0.99)) / 0.01}
    for figure, truth in truths.items():
        values, errors = np.array([figure(each, 0.99) for each in counted]).T
        assert 0.75 < np.sqrt(np.mean(((values - truth) / errors) ** 2)) < 1.35


def test_a_value_that_recurs_is_found_exactly():
    pilot, values = np.split(np.clip(np.random.default_rng(SEED).normal(size=20_000), 0, 1.1), 2)
    counted = histogram(values, pilot)
    assert counted.quantile(0.3) == (0, 0)
    assert counted.quantile(0.95) == (1.1, 0)
    assert counted.tail_mean(0.95) == (1.1, 0)


def test_values_that_the_pilot_never_saw():
    values = np.append(np.zeros(9000), np.linspace(50, 60, 1000))
    quantile = histogram(values, np.zeros(100)).quantile(0.95)
    assert quantile.value == pytest.approx(55, abs=0.1)

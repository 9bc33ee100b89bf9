"""Random sheets: the graph, and its smoothed form, against the same function run on NumPy arrays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import SEED
from support.random_sheets import random_sheet

import daskmc as mc
from daskmc.core.streams import Stream
from daskmc.engine.problem import Problem
from daskmc.methods.smoothing.integrands import smoothed
from daskmc.methods.smoothing.lines import Lines

PAIR = {"spot": [1.0, 1.1], "rate": 0.04, "correlation": 0.4}
MODELS = [
    mc.BlackScholes(**PAIR, vol=[0.2, 0.35]),
    mc.Heston(**PAIR, v0=0.05, kappa=1.5, theta=0.06, xi=0.4, rho=[-0.6, -0.3]),
    mc.BlackScholes(**PAIR, vol=[0.2, 0.35], scheme="euler"),
]


class OnArrays:
    def __init__(self, problem, z):
        self.spots, self.grid, self.model = problem.simulator(z).spot(), problem.grid, problem.model
        self.alive, self.value = np.ones(z.shape[1], bool), np.zeros(z.shape[1])

    def spot(self, time, asset=0):
        # A time that the graph found no use for is not on the grid.
        return self.spots[min(self.grid.rows(np.array(time)), self.grid.steps), asset]

    def pay(self, time, amount):
        self.value += self.alive * amount * self.model.discount(time)

    def end(self, time, when):
        self.alive &= ~np.asarray(when)


def on_arrays(problem, z, seed):
    random_sheet(trade := OnArrays(problem, z), seed)
    return trade.value


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), model=st.sampled_from(MODELS))
def test_the_graph_is_the_function(seed, model):
    problem = Problem.of(model, mc.Contract(random_sheet, {"seed": seed + SEED}), steps=4)
    z = Stream(seed).normals(problem.dim, 0, 300)
    np.testing.assert_allclose(problem(z), on_arrays(problem, z, seed + SEED), rtol=1e-10, atol=1e-10)


def smoothing_error(seed, model, fade, alike):
    """None if nothing is smoothed. What is left unsmoothed still moves along the line, so both sides are integrated."""
    problem = Problem.of(model, mc.Contract(random_sheet, {"seed": seed}), steps=4)
    if (lines := Lines.of(problem)) is None or (smooth := smoothed(problem, lines.fading(fade, alike))) is None:
        return None
    z, along = Stream(seed).normals(problem.dim, 0, 1), np.linspace(-7, 7, 14001)
    line = z + np.outer(smooth.direction, along - smooth.direction @ z)
    values = smooth(line)
    return np.trapezoid((values - on_arrays(problem, line, seed)) * stats.norm.pdf(along), along), np.ptp(values)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6), model=st.sampled_from(MODELS[:2]), fade=st.sampled_from([0.1, 1]), alike=st.booleans()
)
def test_the_smoothed_form_is_the_mean_along_its_line(seed, model, fade, alike):
    if found := smoothing_error(seed + SEED, model, fade, alike):
        assert found[0] == pytest.approx(0, abs=2e-3)


def test_many_random_sheets_are_smoothed_whole():
    found = [smoothing_error(seed, MODELS[0], 0.4, True) for seed in range(60)]
    assert sum(each is not None and each[1] < 1e-7 for each in found) >= 5

"""Random sheets: the graph, and its smoothed form, against the same function run on NumPy arrays."""

import random
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import SEED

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


def random_sheet(trade, seed):
    """Carries a total and a flag from date to date, as real sheets do."""
    pick, times = random.Random(seed), [0.25, 0.5, 0.75, 1.0]

    def level(now):
        time = pick.choice([now, now, now, *(each for each in (0, *times) if each < now)])
        first, second = trade.spot(time, 0), trade.spot(time, 1) / 1.1
        forms = [first, first, second, np.minimum(first, second), np.maximum(first, second), (first + second) / 2]
        return pick.choice([*forms, trade.spot(now, 0) / trade.spot(max(now - 0.25, 0), 0), np.sqrt(first * second)])

    def condition(now, depth):
        strike = pick.uniform(0.75, 1.25)
        forms = [
            lambda: level(now) > strike,
            lambda: level(now) <= strike,
            lambda: strike * level(now) >= level(now),
            lambda: np.log(level(now)) < strike - 1,
            lambda: total >= strike - 0.7,
            lambda: flag | (level(now) < strike),
            lambda: value(now, depth - 1) > strike - 0.7,
            lambda: condition(now, depth - 1) & condition(now, depth - 1),
            lambda: np.logical_or(condition(now, depth - 1), np.logical_not(condition(now, depth - 1))),
        ]
        return pick.choice(forms if depth else forms[:6])()

    def value(now, depth):
        strike = pick.uniform(0.75, 1.25)
        forms = [
            lambda: np.maximum(level(now) - strike, 0),
            lambda: level(now) - strike,
            lambda: np.clip(level(now), strike - 0.1, strike + 0.1),
            lambda: strike,
            lambda: total,
            lambda: abs(level(now) - strike),
            lambda: np.minimum(np.maximum(level(now) - strike, 0), strike - 0.6 - total),
            lambda: np.where(condition(now, depth - 1), value(now, depth - 1), value(now, depth - 1)),
            lambda: condition(now, depth - 1) * value(now, depth - 1),
            lambda: value(now, depth - 1) - 2 * value(now, depth - 1),
            lambda: reduce(pick.choice([np.minimum, np.maximum]), [value(now, depth - 1), value(now, depth - 1)]),
            lambda: value(now, depth - 1) * level(now) ** pick.choice([-1, 1, 1.5]),
            lambda: sum(level(now) for _ in range(3)) / level(now),
            lambda: np.exp(-abs(value(now, depth - 1))),
        ]
        return pick.choice(forms if depth else forms[:7])()

    total, flag = 0.0, np.False_
    for now in times:
        trade.pay(now + pick.choice([0, 0.1]), value(now, 2))
        total, flag = total + value(now, pick.choice([0, 0, 1])), condition(now, 1)
        if pick.random() < 0.4:
            trade.end(now, condition(now, 1))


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

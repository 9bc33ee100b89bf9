"""The simulation reprices the curves that it is given."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CALL, SEED, STANDARD, assert_price
from support.example_models import MODELS
from support.model_references import black

import daskmc as mc
from daskmc.core.grid import Grid
from daskmc.engine.problem import Simulator

KNOTS = st.lists(
    st.tuples(st.floats(0.01, 2), st.floats(-0.05, 0.2), st.floats(50, 200), st.floats(0, 0.3)), min_size=1, max_size=6
)


def table(times, values):
    return {"times": times, "values": values}


def seasonal(time):
    return 100 * (1 + 0.6 * math.sin(math.pi * time / 2))


@given(KNOTS, st.integers(1, 20))
def test_forwards_and_implied_vols_are_repriced_on_any_grid(knots, steps):
    gaps, rates, forwards, forward_variances = np.array(knots).T
    times, variances = np.cumsum(gaps), np.cumsum(gaps * forward_variances)
    vol = table(times, np.sqrt(variances / times))
    model = mc.BlackScholes(spot=100, rate=table(times, rates), forward_curve=table(times, forwards), vol=vol)
    grid = Grid.through(times).with_steps(steps)
    # The log is linear in the normals, so unit normals show its mean and variance with no sampling error.
    logs = Simulator(model, grid)(np.eye(grid.steps, grid.steps + 1)).log_spot(grid.rows(times))[:, 0]
    simulated = np.square(logs[:, :-1] - logs[:, -1:]).sum(axis=1)
    np.testing.assert_allclose(simulated, variances, atol=1e-10)
    np.testing.assert_allclose(np.exp(logs[:, -1] + simulated / 2), forwards, rtol=1e-9)


@given(KNOTS, st.booleans())
def test_discount_factors_and_dividends_are_repriced(knots, as_factors):
    gaps, rates, _, dividends = np.array(knots).T
    times = np.cumsum(gaps)
    discounting = (
        {"discount_curve": table(times, np.exp(-rates * times))} if as_factors else {"rate": table(times, rates)}
    )
    model = mc.BlackScholes(spot=100, vol=0, dividend=np.column_stack([times, dividends]), **discounting)
    for at in {0, len(times) - 1}:
        result = mc.price(model, CALL.replace(strike=1, maturity=times[at]), method="mc", paths=2)
        truth = 100 * np.exp(-dividends[at] * times[at]) - np.exp(-rates[at] * times[at])
        assert result.price == pytest.approx(truth, rel=1e-10)


@pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
def test_every_model_fits_a_seasonal_forward_curve(model):
    times = [0.5, 1, 2.5]
    values = mc.simulate(
        model.replace(dividend=0, forward_curve=seasonal), times, paths=2**14, steps=10, seed=SEED
    ).values
    errors = values.std(axis=0) / 2**7
    assert errors.max() < 0.5
    assert (abs(values.mean(axis=0) - [seasonal(time) for time in times]) < 4.5 * errors).all()


def test_a_call_between_the_points_of_every_curve():
    model = mc.BlackScholes(spot=100, rate=[[0.5, 0.02], [1.5, 0.06]], vol=[[0.5, 0.3], [1.5, 0.2]])
    discount, variance = np.exp(-(0.01 + 0.09) / 2), (0.045 + 0.06) / 2
    result = mc.price(model, CALL, method="mc", paths=2**18, seed=SEED)
    assert_price(result, discount * black(100 / discount, 100, variance), 0.035)


def test_vols_that_cross_give_the_assets_their_true_covariance():
    vols = [[[0.5, 0.4], [1, 0.29]], [[0.5, 0.05], [1, 0.3]]]
    model = mc.BlackScholes(spot=[100, 100], rate=0, vol=vols, correlation=1)
    logs = np.log(mc.simulate(model, [1], paths=2**13, seed=SEED).values[:, 0])
    truth = np.sqrt(0.08 * 0.00125) + np.sqrt((0.29**2 - 0.08) * (0.09 - 0.00125))
    assert np.cov(logs.T)[0, 1] == pytest.approx(truth, abs=0.005)


@pytest.mark.parametrize("key", ["spot", "rate", "dividend", "vol"])
@pytest.mark.parametrize("as_functions", [False, True])
def test_a_shift_moves_curves_as_it_moves_the_numbers_they_stand_for(key, as_functions):
    functions = {
        "discount_curve": lambda t: np.exp(-0.05 * t),
        "forward_curve": lambda t: 100 * np.exp(0.05 * t),
        "vol": lambda t: 0.2 + 0 * t,
    }
    times = np.array([0.4, 0.8])
    curves = functions if as_functions else {name: table(times, each(times)) for name, each in functions.items()}
    flat, curved = (
        mc.price(model.shifted(key, 0.01), CALL, method="mc", paths=500).price
        for model in (STANDARD, mc.BlackScholes(spot=100, **curves))
    )
    assert curved == pytest.approx(flat, rel=1e-10)
    assert flat != pytest.approx(mc.price(STANDARD, CALL, method="mc", paths=500).price, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vol": [[0.5, 0.4], [1, 0.2]]}, "vol.*must not fall.*maturity 0.5 and .* maturity 1"),
        ({"vol": lambda t: 0.4 * np.exp(-3 * t)}, "model.vol.*must not fall.*maturity 0.1.* maturity 0.1"),
        ({"rate": table([1, 0.5], [0.01, 0.02])}, "rate.times.*0.5 follows 1"),
        ({"rate": table([0.5, 1], [0.01])}, "rate.values.*each of 2 times"),
        ({"rate": lambda t: np.log(0.5 - t)}, "model.rate.*is nan at time 1"),
        ({"discount_curve": [[1, 0.95]]}, "discount_curve.*only one"),
        ({"forward_curve": [[1, 0]]}, "forward_curve.*above 0"),
        ({"forward_curve": [[0, 90], [1, 95]]}, "forward_curve.*starts at 90"),
        ({"forward_curve": [[1, 95]], "dividend": 0.01}, "forward_curve.*only one"),
    ],
)
def test_a_faulty_curve_is_refused(changes, message):
    with pytest.raises(mc.InputError, match=message):
        mc.price(STANDARD.replace(**changes), CALL, method="mc", paths=2)

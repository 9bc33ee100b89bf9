import json
import math

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.interpolate import RectBivariateSpline
from scipy.stats import norm
from support import CALL, CALL_PRICE, ROOT, SEED, STANDARD, asian

import daskmc as mc
from daskmc.pricing.risk.api import column_names, columns

DRIFT, HORIZON, TIMES = 0.12, 0.04, (0.25, 0.75, 1.0)
SETTINGS = {"drift": DRIFT, "horizon": HORIZON, "times": TIMES, "seed": SEED}
SMALL = {"paths": 2**14, "training_paths": 2**14, "method": "mc"}
FIGURES = ("value_at_risk", "expected_shortfall", "expected_exposure", "potential_exposure")


def call_value(spot, time):
    left = 1 - time
    if not left:
        return np.maximum(spot - 100, 0)
    score = (np.log(spot / 100) + 0.07 * left) / (0.2 * math.sqrt(left))
    return spot * norm.cdf(score) - 100 * math.exp(-0.05 * left) * norm.cdf(score - 0.2 * math.sqrt(left))


def exact_figures(value, side=1):
    """For a value that rises (side 1) or falls with the spot, by its quantiles and by quadrature."""

    def at(score, time):
        return value(100 * math.exp((DRIFT - 0.02) * time + 0.2 * math.sqrt(time) * side * score), time)

    def mean(function, high=9.0):
        return quad(lambda score: function(score) * norm.pdf(score), -9, high, epsabs=1e-5)[0]

    worst = norm.ppf(0.01)
    return {
        "value_at_risk": at(0, 0) - at(worst, HORIZON),
        "expected_shortfall": at(0, 0) - mean(lambda score: at(score, HORIZON), worst) / 0.01,
        "expected_exposure": [mean(lambda score, time=time: max(at(score, time), 0)) for time in TIMES],
        "potential_exposure": [max(at(norm.ppf(0.95), time), 0) for time in TIMES],
    }


def assert_figures(found, truths, share):
    """Each within 4.5 standard errors, which are at most a share of its size."""
    found = found.isel(time=slice(1, None))
    if isinstance(truths, xr.Dataset):
        truths = {name: data.values for name, data in truths.isel(time=slice(1, None)).items()}
    for name in FIGURES:
        value, stderr, truth = found[name].values, found[f"{name}_stderr"].values, np.array(truths[name])
        both = np.hypot(stderr, truths.get(f"{name}_stderr", 0))
        assert np.all(abs(value - truth) <= 4.5 * both + 1e-12), f"{name} is {value} ± {stderr}, not {truth}"
        assert np.all(stderr <= share * abs(truth) + 1e-12), f"{name} is {value} ± {stderr}"


def sampled_figures(today, at_horizon, by_time):
    losses, exposures = today - at_horizon, np.maximum(by_time, 0)
    loss = np.quantile(losses, 0.99)
    figures = [loss, losses[losses >= loss].mean(), exposures.mean(axis=1), np.quantile(exposures, 0.95, axis=1)]
    return dict(zip(FIGURES, figures, strict=True))


@pytest.mark.parametrize(
    ("position", "value", "side"),
    [
        ("stock", lambda spot, time: spot, 1),
        (mc.Forward(strike=105, maturity=1), lambda spot, time: spot - 105 * math.exp(-0.05 * (1 - time)), 1),
        (CALL, call_value, 1),
        ((-2, CALL), lambda spot, time: -2 * call_value(spot, time), -1),
    ],
)
def test_against_closed_forms(position, value, side):
    found = mc.risk(STANDARD, position, paths=2**18, **SETTINGS)
    assert_figures(found, exact_figures(value, side), 0.01)
    assert float(found.value) == pytest.approx(value(100, 0))
    assert float(found.peak_exposure) == float(found.potential_exposure.max())
    weighted = np.diff(found.time) @ found.expected_exposure.values[1:]
    assert float(found.average_exposure) == pytest.approx(weighted)


def test_intervals_cover_the_truth_and_are_not_too_wide():
    truths = exact_figures(call_value)
    runs = [mc.risk(STANDARD, CALL, paths=10_000, **SETTINGS | {"seed": 100 * SEED + seed}) for seed in range(40)]
    for name in FIGURES:
        scores = [
            (run[name].values.flat[-1] - np.ravel(truths[name])[-1]) / run[f"{name}_stderr"].values.flat[-1]
            for run in runs
        ]
        assert 0.55 < np.sqrt(np.mean(np.square(scores))) < 1.55, name


def test_regression_finds_what_the_formula_knows():
    own = mc.Payoff(lambda spots: np.maximum(spots[:, 0] - 100, 0), maturity=1)
    found = mc.risk(STANDARD, own, **SETTINGS)
    assert found.revaluation == "payoff by regression"
    assert_figures(found, exact_figures(call_value), 0.03)


def test_an_option_that_no_training_path_pays_is_not_called_riskless():
    own = mc.Payoff(lambda spots: np.maximum(spots[:, 0] - 280, 0), maturity=1)
    settings = {"paths": 2**14, "training_paths": 2**12, "times": 1, "seed": SEED}
    truth = mc.risk(STANDARD, (-1, CALL.replace(strike=280)), **settings)
    with pytest.warns(mc.PricingWarning, match="too few training paths show the risk of the payoff"):
        found = mc.risk(STANDARD, (-1, own), **settings)
    for name in FIGURES[:2]:
        assert abs(found[name] - truth[name]) < 2 * found[f"{name}_stderr"] < 50 * truth[name]


def test_a_call_that_is_never_exercised_early_is_revalued_by_formula():
    found = mc.risk(STANDARD, mc.American(option="call", strike=100, maturity=1), **SETTINGS)
    assert found.revaluation == "american by formula"
    assert_figures(found, exact_figures(call_value), 0.01)


def test_regression_remembers_an_average():
    fixings = np.arange(1, 5) / 4
    times = np.append(HORIZON, fixings)
    steps = np.diff(times, prepend=0)[:, None]
    shocks = np.random.default_rng(SEED).normal(size=(5, 400_000))
    logs = math.log(100) + np.cumsum((DRIFT - 0.02) * steps + 0.2 * np.sqrt(steps) * shocks, axis=0)

    def value(time, log_spot):
        left = fixings[fixings > time] - time
        mean = (logs[1:][fixings <= time].sum(axis=0) + len(left) * log_spot + 0.03 * left.sum()) / 4
        deviation = 0.2 * math.sqrt(np.minimum.outer(left, left).sum()) / 4 + 1e-12
        score = (mean - math.log(100)) / deviation
        undiscounted = np.exp(mean + deviation**2 / 2) * norm.cdf(score + deviation) - 100 * norm.cdf(score)
        return math.exp(-0.05 * (1 - time)) * undiscounted

    later = [value(time, logs[times == time][0]) for time in (HORIZON, *TIMES)]
    truths = sampled_figures(value(0, math.log(100)), later[0], later[1:])
    assert_figures(mc.risk(STANDARD, asian(4, average="geometric"), **SETTINGS | SMALL), truths, 0.06)


@pytest.mark.parametrize(("knock", "direction", "level"), [("out", "down", 95), ("in", "up", 115)])
def test_a_barrier_by_regression_agrees_with_its_formula(knock, direction, level):
    terms = {"knock": knock, "direction": direction, "barrier": level, "fixings": "continuous", "rebate": 1}
    barrier = mc.Barrier(option="call", strike=100, maturity=1, **terms)
    by_formula = mc.risk(STANDARD, barrier, **SETTINGS)
    by_regression = mc.risk(STANDARD.replace(vol=[[1, 0.2]]), barrier, steps=4, **SETTINGS | SMALL)
    assert (by_formula.revaluation, by_regression.revaluation) == ("barrier by formula", "barrier by regression")
    assert_figures(by_regression, by_formula, 0.08)


def test_regression_sees_the_variance_under_heston():
    """A delta-hedged call, whose risk is nearly all in the variance, against the formula at simulated states."""
    dynamics = {"rate": 0.03, "kappa": 2, "theta": 0.04, "xi": 0.3, "rho": 0}
    random, spot, variance = np.random.default_rng(SEED), 100.0, np.full(400_000, 0.04)
    for shocks in random.normal(size=(8, 2, 400_000)):
        spot = spot * np.exp((DRIFT - variance / 2) * 0.005 + np.sqrt(variance * 0.005) * shocks[0])
        variance = abs(variance + 2 * (0.04 - variance) * 0.005 + 0.3 * np.sqrt(variance * 0.005) * shocks[1])
    spots, variances = np.linspace(70, 140, 24), np.linspace(0.001, 0.14, 6)
    terms = {"option": "call", "strike": 100, **dynamics}
    table = mc.closed_forms.heston(spot=spots[:, None], v0=variances, maturity=1 - HORIZON, **terms)
    values = 0.6 * spot - RectBivariateSpline(spots, variances, table).ev(spot, variance)
    truth = np.quantile(60 - mc.closed_forms.heston(spot=100, v0=0.04, maturity=1, **terms) - values, 0.99)
    model = mc.Heston(spot=100, v0=0.04, **dynamics)
    found = mc.risk(model, [(-1, CALL), (0.6, "stock")], **SETTINGS | {"times": [HORIZON], "steps": 25})
    assert abs(found.value_at_risk - truth) < 4.5 * found.value_at_risk_stderr < 0.3 * truth


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (mc.Merton(spot=100, rate=0.05, vol=0.2, jump_intensity=1, jump_mean=-0.1, jump_vol=0.15), CALL),
        (STANDARD.replace(rate=[[0.5, 0.02], [1, 0.06]], vol=[[0.5, 0.3], [1, 0.25]], dividend=0.03), CALL),
        (STANDARD.replace(spot=[90, 50], vol=[0.1, 0.3], correlation=0.5), CALL.replace(weights=[0, 2])),
        (STANDARD, mc.Digital(option="put", strike=100, maturity=1, cash=7)),
        (STANDARD, mc.Straddle(strike=100, maturity=1)),
        (STANDARD, mc.CallSpread(low_strike=95, high_strike=110, maturity=1)),
        (STANDARD, mc.Lookback(option="put", maturity=1, fixings="continuous")),
        (STANDARD.replace(spot=[100, 90], correlation=0.3), CALL.replace(underlying="best_of")),
    ],
)
def test_with_no_drift_the_discounted_value_is_a_martingale(model, product):
    found = mc.risk(model, product, **SETTINGS | SMALL | {"drift": None})
    today = mc.price(model, product, "mc", paths=2**17, seed=SEED + 1)
    discounted = found.expected_exposure * np.exp(model.log_discount(found.time.values))
    errors = np.hypot(found.expected_exposure_stderr, today.stderr)
    assert np.all(abs(discounted - today.price) < 4.5 * errors)
    assert np.all(errors < 0.025 * today.price)


def test_what_has_been_paid_is_a_gain_and_no_longer_an_exposure():
    terms = {"fixings": [0.25, 1], "coupon": 5, "recall_barrier": 1, "strike": 100, "put_barrier": 70, "notional": 100}
    found = mc.risk(STANDARD, mc.Autocall(maturity=1, **terms), **SETTINGS | SMALL | {"horizon": 0.5})
    today = 105 * math.exp(-0.05 * 0.25)
    assert found.expected_exposure.values == pytest.approx([today, 105, 0, 0])
    assert float(found.value_at_risk) == pytest.approx(today - today * math.exp(0.05 * 0.5))


def test_an_exercised_option_is_no_longer_an_exposure():
    put = mc.American(option="put", strike=100, maturity=1, exercises=[0.5, 1])
    found = mc.risk(STANDARD.replace(spot=50), put, **SETTINGS | SMALL)
    exercised = 100 * math.exp(-0.05 * 0.25) - 50 * math.exp(DRIFT * 0.25)
    assert abs(found.expected_exposure[1] - exercised) < 4.5 * found.expected_exposure_stderr[1] < 0.5
    assert found.expected_exposure[2] < 0.01


def test_positions_net_within_each_scenario():
    parity = [CALL, (-1, CALL.replace(option="put")), (-1, "stock"), (-1, mc.Forward(strike=100, maturity=1)), "stock"]
    found = mc.risk(STANDARD, parity, paths=1000, **SETTINGS)
    assert all(np.all(abs(found[name]) < 1e-10) for name in FIGURES)


def test_one_seed_gives_the_same_risk_and_greeks_on_a_cluster(two_processes):
    def run(chunk_size):
        return mc.risk(STANDARD, asian(4), "mc", paths=9000, training_paths=2048, chunk_size=chunk_size, **SETTINGS)

    def greeks():
        return mc.greeks(STANDARD, CALL, "mc", estimator="likelihood_ratio", paths=4000, chunk_size=1000).to_dict()

    here, greeks_here = run(4500), greeks()
    with dask.config.set(scheduler=two_processes):
        xr.testing.assert_equal(run(4500), here)
        assert greeks() == greeks_here
    xr.testing.assert_allclose(run(1234), here, rtol=1e-7)


@pytest.mark.parametrize(
    ("positions", "settings", "message"),
    [
        (CALL, {"level": 99}, "risk.level = 99: must be below 1"),
        (CALL, {"horizon": 0}, "risk.horizon = 0"),
        (CALL, {"times": 1000}, "risk.times = 1000: must be at most 128"),
        (CALL, {"times": [0.5, 0.2]}, "must increase"),
        (CALL, {"drift": [0.1, 0.2]}, "risk.drift.*each of 1 assets"),
        (CALL.replace(maturity=900), {"drift": 5}, "risk.drift = 5.0: changes a spot"),
        (CALL, {"horizn": 1}, "did you mean 'horizon'"),
        (CALL, {"quantity": 2}, "goes with its product"),
        ([], {}, "risk.positions.*must not be empty"),
        ([CALL] * 10_001, {}, "the limit is 10,000"),
        ([CALL, ("two", CALL)], {}, "risk.positions.1"),
        ({"product": "stock", "asset": 1}, {}, "risk.positions.0.asset = 1"),
        ([CALL.replace(weights=[1, 1])], {}, "risk.positions.0.product.weights"),
        (asian(4), {"method": "mlmc"}, "use auto, mc or stackmc"),
        (CALL, {"plot": "profile.txt"}, "must end in .png"),
    ],
)
def test_bad_input_is_refused(positions, settings, message):
    with pytest.raises(mc.InputError, match=message):
        mc.risk(STANDARD, positions, **settings)


def test_doubtful_input_is_warned_of():
    with pytest.warns(mc.PricingWarning):
        found = mc.risk(STANDARD, "stock", drift=8, exposure_level=0.05, paths=1000)
    assert [warning.split()[0] for warning in found.warnings] == ["risk.drift", "risk.exposure_level", "only"]


def test_a_sweeps_columns_are_the_figures():
    job = mc.load_job({"model": STANDARD, "product": CALL, "run": {"paths": 9999}, "risk": {"quantity": -3}})
    alone, stored = mc.risk(STANDARD, (-3, CALL), paths=9999), columns(job)[0]
    assert list(stored) == column_names(job)
    assert stored == {name: float(alone[name]) for name in stored}
    assert float(alone.value) == pytest.approx(-3 * CALL_PRICE)


def test_the_command(cli, tmp_path):
    job, image = ROOT / "experiments/jobs/risk.toml", tmp_path / "exposure.svg"
    small = [
        word for each in ("run.paths=9999", "risk.training_paths=4096", "risk.times=2") for word in ("--set", each)
    ]
    printed = json.loads(cli("risk", job, "--json", *small).out)
    assert printed["time"] == [0, 0.5, 1]
    assert printed["value"]["value"] == pytest.approx(60 - 6.156040766, abs=1e-3)
    assert 0 < printed["value_at_risk"]["stderr"] < printed["value_at_risk"]["value"]
    assert "expected shortfall" in cli("risk", job, "--plot", image, *small).out
    assert "potential exposure" in image.read_text()
    refused = cli("risk", job, "--set", "risk.horizen=1")
    assert (refused.code, refused.out) == (2, "")
    assert "did you mean 'horizon'" in refused.err

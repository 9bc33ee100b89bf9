"""Greeks by bucket: their shapes, their sums, and where they are shown and kept."""

import json

import numpy as np
import pytest
from scipy.stats import norm
from support import CALL, ROOT, SEED, STANDARD, asian
from support.smiles import ssvi

import daskmc as mc

CURVE = {"times": [0.25, 0.5, 2], "values": [0.02, 0.025, 0.03]}
VOLS = {"times": [0.5, 2], "values": [0.25, 0.2]}
SKEW = {"times": [0, 0.6, 2], "spots": [60, 90, 110, 150], "values": [[0.35, 0.26, 0.22, 0.2]] * 3}
SLICES = {"type": "slices", "times": [0.4, 2], "spots": [[80, 95, 120], [70, 130]], "values": [[1.2, 1, 0.9], [1.1, 1]]}
VARIANCE = {"v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.3, "rho": -0.6}
MATRIX = [[1, 0.5, 0.3], [0.5, 1, 0.2], [0.3, 0.2, 1]]
THREE = mc.BlackScholes(spot=[100, 90, 95], rate=CURVE, vol=[VOLS, 0.3, VOLS], correlation=MATRIX)
BASKET, DIGITAL = asian(4, underlying="basket"), mc.Digital(option="call", strike=100, maturity=1)
JOB = ROOT / "experiments/jobs/buckets.toml"


@pytest.mark.parametrize(
    ("model", "product", "key", "sizes"),
    [
        (mc.LocalVol(spot=100, rate=0.03, vol=SKEW), asian(4), "vol", {"time": 3, "spot": 4}),
        (mc.LocalVol(spot=100, rate=0.03, vol=SKEW), DIGITAL, "vol", {"time": 3, "spot": 4}),
        (mc.Heston(spot=100, rate=CURVE, **VARIANCE), DIGITAL, "rate", {"time": 3}),
        (mc.HestonLocalVol(spot=100, rate=0, **VARIANCE, leverage=SLICES), CALL, "leverage", {"time": 2, "knot": 3}),
        (THREE, BASKET, "vol", {"asset": 3, "point": 2}),
        (THREE, BASKET, "correlation", {"asset": 3, "other": 3}),
        (STANDARD.replace(cash_dividends=[[0.3, 1], [0.7, 2]]), CALL, "cash_dividends", {"time": 2}),
        (
            mc.Merton(spot=100, rate=CURVE, vol=0.2, jump_intensity=1, jump_mean=0, jump_vol=0.1),
            CALL,
            "rate",
            {"time": 3},
        ),
    ],
)
def test_buckets_have_the_shape_of_their_key_and_sum_to_the_parallel_greek(model, product, key, sizes):
    run = {"names": ["vega"], "parameters": key, "paths": 1024, "steps": 8, "seed": SEED}
    found = mc.greeks(model, product, "mc", buckets=True, **run)
    is_blurred = "blurred" in found.vega.estimator  # and more narrowly where there are buckets
    whole = found.vega if is_blurred else mc.greeks(model, product, "mc", **run)[f"model.{key}"]
    apart = found[f"model.{key}"]
    assert dict(apart.value.sizes) == dict(apart.stderr.sizes) == sizes
    total = float(apart.value.sum()) / (2 if key == "correlation" else 1)
    assert total == pytest.approx(np.sum(whole.value), rel=1e-4 if key == "leverage" else 1e-5)


def test_each_point_of_a_curve_has_its_formula():
    model, product = STANDARD.replace(rate=CURVE, vol=VOLS), CALL
    found = mc.greeks(model, product, names=[], parameters=["rate", "vol"], buckets=True, paths=2**15, seed=SEED)
    for key, curve in (("rate", CURVE), ("vol", VOLS)):
        moved = (curve | {"values": curve["values"] + move} for move in 1e-6 * np.eye(len(curve["times"])))
        prices = np.array([mc.closed_forms.price(model.replace(**{key: each}), product) for each in moved])
        truth, greek = (prices - mc.closed_forms.price(model, product)) / 1e-6, found[f"model.{key}"]
        assert greek.value["time"].values.tolist() == curve["times"]
        assert (abs(greek.value - truth) <= 4.5 * greek.stderr + 1e-4).all() and greek.stderr.max() < 0.05


def test_a_bucket_of_a_surface_equals_its_own_bump():
    def price(step):
        values = np.array(SKEW["values"]) + step * (np.arange(12) == 6).reshape(3, 4)
        return mc.price(mc.LocalVol(spot=100, rate=0.03, vol=SKEW | {"values": values}), CALL, "mc", **run).price

    run = {"paths": 1024, "steps": 5, "seed": SEED}
    found = mc.greeks(
        mc.LocalVol(spot=100, rate=0.03, vol=SKEW), CALL, "mc", names=[], parameters="vol", buckets=True, **run
    )
    assert found["model.vol"].value.sel(time=0.6, spot=110) == pytest.approx((price(1e-7) - price(0)) / 1e-7, rel=1e-4)


@pytest.mark.parametrize("digital", [False, True])
def test_the_buckets_of_a_flat_surface_have_their_formula(digital):
    """Each is its hat function's mean along the Brownian bridge to the strike, times the density there."""
    times, spots, z = np.linspace(0, 1, 5), np.linspace(70, 140, 15), np.linspace(-6, 6, 241)
    angles = (np.arange(200)[:, None] + 0.5) * np.pi / 400
    t, logs = np.sin(angles) ** 2, np.log(1.02) * np.sin(angles) ** 2 + 0.1 * np.sin(2 * angles) * z
    weights = np.sin(2 * angles) * np.pi / 400 * norm.pdf(z) * 0.05 * norm.pdf(np.log(1.02), -0.02, 0.2) * 0.2
    weights = weights * ((np.log(1.02) - logs) / (0.04 * (1 - t)) - 0.5 if digital else 102)
    by_spot = [(np.interp(100 * np.exp(logs), spots, hat) * weights).sum(axis=1) for hat in np.eye(15)]
    truth = np.array([by_spot @ np.interp(t[:, 0], times, hat) for hat in np.eye(5)])
    model = mc.LocalVol(spot=100, rate=0, vol={"times": times, "spots": spots, "values": np.full((5, 15), 0.2)})
    product = (DIGITAL if digital else CALL).replace(strike=102)
    found = mc.greeks(model, product, names=[], parameters="vol", buckets=True, paths=2**14, seed=SEED)["model.vol"]
    assert ((found.ci_low <= truth) & (truth <= found.ci_high)).mean() > 0.85
    assert (abs(found.value - truth) < 4.5 * found.stderr + found.bias).all()
    assert (found.ci_high - found.value).mean() < 0.05 * abs(truth).max()


def test_a_trade_that_has_ended_has_buckets_of_zero():
    surface = {"times": np.arange(20), "spots": np.arange(80, 120), "values": np.full((20, 40), 0.2)}
    dead = mc.Barrier(**CALL.given(), barrier=101, direction="down", knock="out", fixings="continuous")
    found = mc.greeks(mc.LocalVol(spot=100, rate=0, vol=surface), dead, names=[], parameters="vol", buckets=True)
    assert found["model.vol"].value.shape == (20, 40) and not found["model.vol"].ci_high.any()


def test_a_model_with_no_adjoint_has_vegas_to_its_quotes_by_bumps():
    quotes, market = ssvi([1]), {"spot": 100, "rate": 0.02, "jump_intensity": 0.5, "jump_vol": 0.1}
    refits = (mc.calibrate("merton", quotes | {"vol": quotes["vol"] + step}, **market) for step in (1e-3, -1e-3))
    truth = np.subtract(*(mc.closed_forms.price(each.model, CALL) for each in refits)) / 2e-3
    model = mc.calibrate("merton", quotes, **market).model
    whole, apart = (
        mc.greeks(model, CALL, names=[], parameters="quotes", buckets=each, paths=2**14, seed=SEED)["model.quotes"]
        for each in (False, True)
    )
    assert abs(whole.value - truth) < 4.5 * whole.stderr < 0.05 * truth
    assert abs(apart.value.sum() - truth) < 4.5 * apart.stderr.sum() < 0.2 * truth


@pytest.mark.parametrize("kind", ["local_vol", "heston"])
def test_the_vega_to_each_quote_is_that_of_a_new_fit(kind):
    quotes, market = ssvi([0.5, 1], eta=0.5), {"spot": 100, "rate": 0.02} | ({"kappa": 2} if kind == "heston" else {})
    fit, at = mc.calibrate(kind, quotes, **market), 7
    option = CALL.replace(strike=quotes["strike"][at])
    found = mc.greeks(fit.model, option, names=[], buckets=True, paths=2**15, seed=SEED)["model.quotes"]
    if kind == "heston":
        refits = (
            mc.calibrate(kind, quotes | {"vol": quotes["vol"] + 2e-3 * s * (np.arange(10) == at)}, **market)
            for s in (1, -1)
        )
        truth = np.subtract(*(mc.closed_forms.price(each.model, option) for each in refits)) / 4e-3
    else:
        # The fit meets every quote, so an option that is quoted has Black's vega to its own, and none to the others.
        vol = quotes["vol"][at]
        truth = 100 * norm.pdf((np.log(100 / option.strike) + 0.02) / vol + vol / 2)
        assert abs(found.value).sum() - found.value[at] < 0.08 * truth
    assert found.value["strike"].values.tolist() == pytest.approx(quotes["strike"].tolist())
    assert abs(found.value[at] - truth) < 0.02 * truth + 4.5 * found.stderr[at] < 0.15 * truth


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (STANDARD, {"buckets": True}, "greeks.buckets.*needs parameters"),
        (STANDARD, {"buckets": "yes", "parameters": "vol"}, "greeks.buckets"),
        (STANDARD, {"parameters": "quotes"}, "needs a model just as it was fitted"),
        (STANDARD, {"parameters": "quanto.vol"}, "it has no quanto"),
        (
            STANDARD.replace(rate={"times": np.arange(1, 401) / 200, "values": [0.03] * 400}),
            {"parameters": "rate", "buckets": True, "estimator": "pathwise"},
            "405 sensitivities that no adjoint gives here",
        ),
    ],
)
def test_bad_input_is_refused(model, settings, message):
    with pytest.raises(mc.InputError, match=message):
        mc.greeks(model, CALL, **settings)


def test_the_command_prints_and_plots_buckets(cli, tmp_path):
    small = ["--set", "run.paths=1024", "--set", "run.steps=4", "--set", "method.type=mc"]
    printed = json.loads(cli("greeks", JOB, "--json", *small).out)
    surface = printed["model.vol"]
    assert surface["dims"] == ["time", "spot"] and surface["coords"]["spot"] == [50, 70, 85, 100, 115, 140]
    assert np.shape(surface["stderr"]) == (4, 6) and np.sum(surface["value"]) == pytest.approx(printed["vega"]["value"])
    text = cli("greeks", JOB, "--plot", tmp_path / "buckets.png", *small).out
    assert "model.vol[time 0.5, spot 85]" in text and "blurred" in text and (tmp_path / "buckets.png").stat().st_size
    refused = cli("greeks", JOB, "--plot", tmp_path / "other.png", "--set", "greeks.buckets=false")
    assert refused.code == 2 and "--plot" in refused.err


def test_a_sweep_stores_buckets(cli, tmp_path):
    table = {"names": ["cross_gamma"], "parameters": ["rate", "vol", "correlation"], "buckets": True}
    run, store = {"paths": 512, "seed": SEED}, tmp_path / "out.zarr"
    tables = {"model": THREE, "product": BASKET, "method": "mc", "run": run, "greeks": table}
    stored = mc.load_job(tables | {"sweep": {"product.strike": [90, 100]}}).sweep(store=store).sel(strike=100)
    alone = mc.greeks(THREE, BASKET, "mc", **run, **table)
    assert stored["d_rate"]["rate_time"].values.tolist() == CURVE["times"]
    for name, greek in alone.items():
        np.testing.assert_array_equal(stored[name.replace("model.", "d_")], greek.value)
        np.testing.assert_array_equal(stored[name.replace("model.", "d_") + "_stderr"], greek.stderr)
    assert cli("show", store, "--csv", tmp_path / "out.csv").code == 0

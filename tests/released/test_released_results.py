"""What release 0.1.0 computed and stored, as `record.py` wrote it."""

import json
import math
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from released import pinned_jobs as jobs

import daskmc as mc
from daskmc.contracts.bridges import Bridges

DATA = Path(__file__).parent / "0.1.0"
PRICES, CONTROLS = (json.loads((DATA / f"{name}.json").read_text()) for name in ("prices", "controls"))
JOBS = jobs.priced_jobs()


def learns_nothing(name):
    """What is learned or chosen may improve from one release to the next. The paths may not change."""
    plain = ("mc", "antithetic", "moment_matching", "sobol", "stratified", "importance")
    return name.rpartition("/")[2] in plain and "bermudan" not in name


@pytest.mark.parametrize("name", PRICES)
def test_a_price_is_as_released(name, monkeypatch):
    # The one correction since: a bridge now allows for a variance that moves with the spot.
    watched = Bridges.of
    monkeypatch.setattr(Bridges, "of", lambda *arguments: replace(watched(*arguments), tilts=None))
    result, (price, stderr) = mc.price(*JOBS[name], **jobs.RUN), PRICES[name]
    if learns_nothing(name):
        assert (result.price, result.stderr) == pytest.approx((price, stderr), rel=1e-9)
    else:
        assert abs(result.price - price) <= 4.5 * math.hypot(stderr, result.stderr)
        assert result.stderr <= 2.5 * stderr


@pytest.mark.parametrize("name", CONTROLS)
def test_a_kept_control_opens_and_serves(name):
    learned = pickle.loads((DATA / f"{name}.pickle").read_bytes())
    assert [learned.mean, *learned(jobs.normals(8)[:4])] == pytest.approx(CONTROLS[name], rel=1e-6, abs=1e-5)
    result = mc.price(jobs.MODELS["black_scholes"], jobs.PRODUCTS["asian"], mc.StackMC(fit=learned), paths=4096)
    price, stderr = PRICES["black_scholes/asian/auto"]
    assert abs(result.price - price) <= 4.5 * math.hypot(stderr, result.stderr)
    assert result.variance_ratio > 10


def test_a_finished_store_opens_and_is_left_alone(tmp_path, cli):
    store = shutil.copytree(DATA / "finished.zarr", tmp_path / "store.zarr")
    stored = xr.open_zarr(DATA / "finished.zarr").load()
    assert stored["done"].all()
    xr.testing.assert_equal(jobs.sweep(store)[list(stored)], stored)
    shown = json.loads(cli("show", store, "--json").out)
    assert [row["price"] for row in shown["results"]] == stored["price"].values.ravel().tolist()


def test_a_half_done_store_resumes_and_keeps_its_cells(tmp_path):
    store = shutil.copytree(DATA / "half-done.zarr", tmp_path / "store.zarr")
    before, finished = (xr.open_zarr(DATA / name).load() for name in ("half-done.zarr", "finished.zarr"))
    kept, after = before["done"].values, jobs.sweep(store)
    assert kept.sum() == 2 and after["done"].all()
    np.testing.assert_array_equal(after["price"].values[kept], before["price"].values[kept])
    np.testing.assert_allclose(after["price"], finished["price"], rtol=1e-9)


def test_saved_paths_are_those_of_today():
    stored = xr.open_zarr(DATA / "paths.zarr")
    assert stored.attrs["format_version"] == 1
    paths = mc.simulate(jobs.MODELS["black_scholes"], stored["time"].values, 50, seed=3)
    np.testing.assert_allclose(stored["spot"], paths, rtol=1e-12)

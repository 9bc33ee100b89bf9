import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, SEED, STANDARD, asian
from support.example_models import MODELS

import daskmc as mc
from daskmc.core.grid import Grid

JOB = ROOT / "experiments/jobs/commodity.toml"


@pytest.mark.parametrize("model", MODELS.values(), ids=list(MODELS))
def test_the_paths_are_those_that_plain_monte_carlo_averages(model):
    options = {"paths": 600, "seed": SEED, "steps": 8}
    averages = mc.simulate(model, [0.25, 0.5, 0.75, 1], **options).mean("time").values
    expected = np.exp(-0.05) * np.maximum(averages - 100, 0).mean()
    assert mc.price(model, asian(4), method="mc", **options).price == pytest.approx(expected, rel=1e-12)


def test_a_huge_array_is_lazy():
    spots = mc.simulate(STANDARD.replace(spot=[100, 50], correlation=0.5), [0, 1], paths=10**9)
    assert dict(spots.sizes) == {"path": 10**9, "time": 2, "asset": 2}
    np.testing.assert_allclose(spots[-1, 0].values, [100, 50])


@pytest.mark.parametrize("times", [[], [1, 0.5], [-1], "soon", [float("nan")]])
def test_bad_times_are_refused(times):
    with pytest.raises(mc.InputError, match="times"):
        mc.simulate(STANDARD, times, paths=2)


@given(st.lists(st.floats(1e-3, 30), min_size=1, max_size=20), st.integers(1, 200))
def test_a_grid_has_the_steps_asked_for_and_every_date(dates, steps):
    bare = Grid.through(np.array(dates))
    grid = bare.with_steps(steps)
    assert grid.steps == max(steps, bare.steps)
    assert (grid.dt > 0).all()
    np.testing.assert_allclose(grid.times[grid.rows(np.array(dates))], dates, atol=1e-11)


def test_the_command_saves_paths_that_xarray_reads(cli, tmp_path):
    store = tmp_path / "paths.zarr"
    done = cli("simulate", JOB, "-o", store, "--set", "run.paths=300", "--json")
    assert (done.code, json.loads(done.out)["path"]) == (0, 300)
    saved, job = xr.open_zarr(store), mc.load_job(JOB)
    np.testing.assert_array_equal(saved.spot, mc.simulate(job.model, job.product.dates(), paths=300, seed=1))
    assert mc.Model.build(json.loads(saved.attrs["job"])["model"]) == job.model
    assert [each.name for each in tmp_path.iterdir()] == ["paths.zarr"]


def test_the_command_neither_overwrites_nor_fills_the_disk(cli, tmp_path):
    (tmp_path / "kept.txt").write_text("mine")
    refused = cli("simulate", JOB, "-o", tmp_path)
    assert refused.code == 2
    assert "already exists" in refused.err
    refused = cli(
        "simulate", JOB, "-o", tmp_path / "new.zarr", "--set", "run.paths=1e12", "--set", "run.chunk_size=1e10"
    )
    assert refused.code == 2
    assert "GB are free" in refused.err
    assert [each.name for each in tmp_path.iterdir()] == ["kept.txt"]

"""zarr arrays that `stack` reads and `simulate` writes, which zarr alone would let go wrong in silence."""

import json
import os
import shutil

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from support import ROOT, SEED

import daskmc as mc
from daskmc.engine import scheduling

pytestmark = pytest.mark.slow

Z = np.random.default_rng(SEED).normal(size=(1000, 2))
VALUES = np.round(10 + Z[:, 0] + Z[:, 1] ** 2, 3)
QUICK = ["--fit", "polynomial", "--json"]
SIMULATE = ["simulate", ROOT / "experiments/jobs/commodity.toml", "--set=run.paths=300", "--set=run.chunk_size=100"]


def saved(path, values=VALUES, zarr_format=2, **encoding):
    dataset = xr.Dataset({"normals": (("path", "step"), Z), "values": ("path", values)})
    dataset.to_zarr(path, zarr_format=zarr_format, encoding={"values": encoding}, consolidated=zarr_format == 2)
    return path


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_packed_numbers_are_unpacked(cli, tmp_path, zarr_format):
    packing = {"dtype": "int32", "scale_factor": 0.001, "add_offset": 5.0, "_FillValue": -(2**31)}
    path = saved(tmp_path / "s.zarr", zarr_format=zarr_format, **packing)
    expected = pytest.approx(mc.stack(Z, VALUES, "polynomial").price, abs=1e-6)
    assert json.loads(cli("stack", path, *QUICK).out)["price"] == expected
    assert mc.stack(Z, zarr.open_array(path / "values"), "polynomial").price == expected
    raw = xr.open_zarr(path, mask_and_scale=False, consolidated=False)
    assert mc.stack(Z, raw["values"], "polynomial").price == expected


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("dtype", ["int32", "float64"])
def test_the_mark_of_a_missing_number_is_not_averaged(cli, tmp_path, zarr_format, dtype):
    values = np.append(VALUES[:-1].round(), np.nan)
    done = cli("stack", saved(tmp_path / "s.zarr", values, zarr_format, dtype=dtype, _FillValue=-999), *QUICK)
    assert done.code == 2 and "path 999 has nan" in done.err


def test_chunks_that_were_never_written_are_reported(cli, tmp_path):
    group = zarr.open_group(tmp_path / "s.zarr")
    group.create_array("normals", data=Z)
    group.create_array("unused", shape=10, dtype=float)
    values = group.create_array("values", shape=1000, chunks=(100,), dtype=float)
    values[:900] = VALUES[:900]
    done = cli("stack", tmp_path / "s.zarr", *QUICK)
    assert "values: 1 of 10 chunks are not in the store" in done.err and "chunks" in json.loads(done.out)["warnings"][0]
    assert "1 of 10 chunks" in mc.stack(Z, values, "polynomial").warnings[0]
    values[900:] = VALUES[900:]
    assert "chunks" not in cli("stack", tmp_path / "s.zarr", *QUICK).err


def test_rows_added_since_the_metadata_was_consolidated_are_read(cli, tmp_path):
    path = saved(tmp_path / "s.zarr")
    more = np.random.default_rng([SEED, 1]).normal(size=(500, 2))
    zarr.open_array(path / "normals").append(more)
    zarr.open_array(path / "values").append(10 + more[:, 0] + more[:, 1] ** 2)
    assert json.loads(cli("stack", path, *QUICK).out)["paths"] == 1500


def test_a_relative_path_means_the_same_on_workers_in_another_folder(cli, two_processes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert str(tmp_path) not in two_processes.run(os.getcwd).values()
    here = json.loads(cli("stack", saved("s.zarr"), *QUICK).out)["price"]
    assert json.loads(cli("stack", "s.zarr", *QUICK, "--cluster", two_processes.scheduler.address).out)["price"] == here
    with dask.config.set(scheduler=two_processes):
        assert mc.stack(Z, zarr.open_array("s.zarr/values"), "polynomial").price == here


def elsewhere(folder):
    """A scheduler whose tasks find another, empty disk at `folder`."""

    def get(graph, keys, **options):
        folder.rename(away := folder.with_name("away"))
        folder.mkdir()
        try:
            return dask.get(graph, keys)
        finally:
            assert not list(folder.iterdir())
            folder.rmdir()
            away.rename(folder)

    return get


def test_workers_that_cannot_see_the_samples_say_so(tmp_path):
    values = zarr.open_array(saved(tmp_path / "disk/s.zarr") / "values")
    with dask.config.set(scheduler=elsewhere(tmp_path / "disk")), pytest.raises(mc.RunError, match="cannot see"):
        mc.stack(Z, values, "polynomial")


def test_workers_that_cannot_see_the_output_write_nothing(cli, tmp_path, monkeypatch):
    (disk := tmp_path / "disk").mkdir()
    monkeypatch.setattr(scheduling, "compute_collection", lambda writing: writing.compute(scheduler=elsewhere(disk)))
    done = cli(*SIMULATE, "-o", disk / "paths.zarr")
    assert done.code == 1 and f"cannot see {disk}; it must be on a disk that all the workers share" in done.err
    assert not list(disk.iterdir())


def test_paths_with_a_chunk_missing_are_not_saved(cli, tmp_path, monkeypatch):
    def lose_a_chunk(writing):
        writing.compute()
        shutil.move(next(tmp_path.glob(".*.partial/spot/1.0")), tmp_path / "lost")

    monkeypatch.setattr(scheduling, "compute_collection", lose_a_chunk)
    done = cli(*SIMULATE, "-o", tmp_path / "paths.zarr")
    assert done.code == 1 and "1 of 3 chunks did not reach" in done.err
    assert [each.name for each in tmp_path.iterdir()] == ["lost"]


@pytest.mark.parametrize("url", ["s3://bucket/paths.zarr", "simplecache::s3://bucket/paths.zarr"])
def test_a_url_is_not_taken_for_a_folder(cli, tmp_path, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    done = cli(*SIMULATE, "-o", url)
    assert done.code == 2 and "must be a path on a disk" in done.err and not list(tmp_path.iterdir())

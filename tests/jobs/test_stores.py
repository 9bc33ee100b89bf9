"""Stores that several writers fill, that grow, and that lie at a URL."""

import contextlib
import itertools
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CALL, SEED, STANDARD, s3
from support.sweeps import job_tables, read, snapshot, write_fragile_job, write_job

import daskmc as mc
from daskmc.jobs.sweeps import claims, folders, layout, loading, replacing, rows
from daskmc.jobs.sweeps.driver import sweep_job
from daskmc.jobs.sweeps.shards import Shard
from daskmc.jobs.sweeps.store import Store

pytestmark = pytest.mark.slow

SMALL = {"strike": [90, 110], "vol": [0.2]}
LARGE = {"strike": [80, 90, 92.5, 110], "vol": [0.1, 0.2]}
FINISHED = rows.COLUMNS | {"stderr": 1.0, "ci_low": -1.0, "ci_high": 999.0, "done": True}


def sweep(grid, store=None, **options):
    return mc.sweep(STANDARD, CALL, grid, "mc", store=store, paths=500, seed=SEED, **options)


@pytest.fixture(scope="module")
def bucket():
    with s3.bucket() as url:
        yield url


@pytest.fixture
def priced(monkeypatch):
    """The jobs that have been priced."""
    jobs, price_rows = [], rows.price_rows
    monkeypatch.setattr(rows, "price_rows", lambda some, *rest: jobs.extend(some) or price_rows(some, *rest))
    return jobs


def new_store(path, shape):
    coordinates = {f"x{at}": (f"x{at}", np.arange(size), "") for at, size in enumerate(shape)}
    store = Store(folders.Disk(path, durable=False), "job")
    assert store.create(layout.empty_dataset(coordinates, {"fingerprint": "job"}))
    return store


@settings(max_examples=6)
@given(shape=st.lists(st.integers(1, 6), min_size=1, max_size=3), seed=st.integers(0, 99))
def test_a_store_holds_numbers_and_labelled_arrays_written_in_any_order(tmp_path_factory, shape, seed):
    def row(cell):
        labels = {"x0": [1.0 + cell % 3, 0.5], "asset": ["b", "a"]}
        return FINISHED | {"price": float(cell), "vega": rows.Labelled(cell + np.array([[0, 0.1], [0.2, 0.3]]), labels)}

    path = tmp_path_factory.mktemp("any") / "out.zarr"
    chosen = np.random.default_rng(seed).permutation(np.prod(shape))[:9].tolist()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "_CELLS_PER_CHUNK", 20)
        patch.setattr(layout, "_VALUES_PER_CHUNK", 30)
        store = new_store(path, shape)
        for part in (chosen[:1], chosen[1:4], chosen[4:]):
            store.write({cell: row(cell) for cell in part})
        store.write({chosen[0]: rows.failed("another process was less lucky")})
    store.close()
    saved = read(path).stack(cell=[f"x{at}" for at in range(len(shape))])
    assert np.flatnonzero(saved.done).tolist() == sorted(chosen) and saved.price[chosen].values.tolist() == chosen
    assert saved.result_x0.values.tolist() == sorted({0.5, *(1 + cell % 3 for cell in chosen)})
    assert saved.vega.count() == 4 * len(chosen)
    for cell in chosen:
        assert saved.vega.isel(cell=cell).sel(result_x0=1 + cell % 3, asset="a") == cell + 0.1


def test_a_figure_may_be_an_xarray(monkeypatch):
    from daskmc.pricing.greeks import api

    def columns(job):
        return {"vega": xr.DataArray([job.product.strike, 1], {"time": [0.5, 1]})}, []

    monkeypatch.setattr(api, "columns", columns)
    saved = mc.load_job(job_tables({"strike": [90, 110]}, greeks={})).sweep()
    assert saved.vega.dims == ("strike", "time") and saved.vega.sel(time=0.5).values.tolist() == [90, 110]


@given(total=st.integers(1, 5000), count=st.integers(1, 40))
def test_shards_share_out_every_cell_once_and_evenly(total, count):
    parts = [Shard(number, count).cells(total) for number in range(1, count + 1)]
    assert sorted(np.concatenate(parts)) == list(range(total))
    assert max(map(len, parts)) <= total / count * 9 / 8 + 1


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_shards_make_and_extend_one_store_at_once(request, tmp_path, place, priced):
    store = f"{request.getfixturevalue('bucket')}/shards.zarr" if place == "s3" else tmp_path / "out.zarr"
    for grid, added in [(SMALL, 2), (LARGE, 6)]:
        job = mc.load_job(job_tables(grid) | ({"greeks": {"names": ["delta"]}} if place == "disk" else {}))
        whole = job.sweep()
        priced.clear()
        with dask.config.set(scheduler="synchronous"), ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda number, job=job: sweep_job(job, store, None, True, (number, 3)), [1, 2, 3]))
        xr.testing.assert_identical(read(store), whole)
        assert len(priced) == added


def test_a_run_with_no_shard_finishes_what_is_left(cli, tmp_path):
    job, out = write_job(tmp_path, LARGE), tmp_path / "out.zarr"
    assert cli("sweep", job, "-o", out, "--shard", "9/9").out == "shard 9/9: 0 of 0 cells done; 0 of 8 in all\n"
    assert json.loads(cli("sweep", job, "-o", out, "--shard", "2/2", "--json").out)["shard"]["done"] == 4
    assert read(out).done.sum() == 4 and "resuming: 4 of 8" in cli("sweep", job, "-o", out).err
    xr.testing.assert_identical(read(out), mc.load_job(job).sweep())


def test_a_shard_answers_for_its_own_failures_and_for_any_invalid_cell(cli, tmp_path):
    job, out = write_fragile_job(tmp_path, {"spot": [100, 300]}), tmp_path / "out.zarr"
    (tmp_path / "fail").touch()
    assert [cli("sweep", job, "-o", out, "--shard", shard).code for shard in ("2/2", "1/2")] == [1, 0]
    job, out = write_job(tmp_path, {"vol": [0.2, -1]}), tmp_path / "other.zarr"
    for shard, message in [("1/2", "vol=-1"), *((each, "must be I/N") for each in ("0/2", "3/2", "2", "1/0", "a/b"))]:
        refused = cli("sweep", job, "-o", out, "--shard", shard)
        assert refused.code == 2 and message in refused.err and not out.exists()


def test_a_turn_waits_for_a_live_writer_and_outlasts_a_dead_one(tmp_path, monkeypatch):
    (tmp_path / "done").mkdir()
    one, other = (claims.Claims(folders.Disk(tmp_path)) for _ in range(2))

    def is_free(scope):
        with other.turn(scope, wait=False) as has_turn:
            return has_turn

    with one.turn("0"):
        assert [is_free(scope) for scope in ("0", "1", claims.EVERYTHING)] == [False, True, False]
    (tmp_path / claims.FOLDER / f"0_{claims._machine()}_{2**22 + 1}_ended").touch()
    assert is_free("0")
    (tmp_path / claims.FOLDER / f"0_elsewhere_{os.getpid()}_silent").touch()
    assert not is_free("0")
    later = time.monotonic() + 61, time.time() + 31
    monkeypatch.setattr(time, "monotonic", lambda: later[0])
    with other.turn("0"), pytest.raises(TimeoutError):
        monkeypatch.setattr(time, "time", lambda: later[1] + 10)
        other.check()


def test_extending_prices_only_the_new_cells(tmp_path, priced):
    whole, out = sweep(LARGE), tmp_path / "out.zarr"
    sweep(SMALL, out)
    before = snapshot(tmp_path)
    with pytest.raises(mc.InputError, match="give --extend"):
        sweep(LARGE, out)
    for grid, message in [
        (LARGE | {"strike": [90, 120]}, "it has strike = '110', which this sweep lacks"),
        (LARGE | {"spot": [100]}, "its dimensions are strike, vol, and this sweep's are strike, vol, spot"),
    ]:
        with pytest.raises(mc.InputError, match=message):
            sweep(grid, out, extend=True)
    with pytest.raises(mc.InputError, match=r"run\.steps is not set there and 2 here"):
        sweep(LARGE, out, extend=True, steps=2)
    assert snapshot(tmp_path) == before
    priced.clear()
    xr.testing.assert_identical(sweep(LARGE, out, extend=True), whole)
    xr.testing.assert_identical(read(out), whole)
    assert len(priced) == 6


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("id,strike\na,90\nb,110\n", "id,product,Strike,fixings\nc,asian,100,4\nb,,110,\na,,90,\n"),
        ("strike\n90\n110\n", "strike\n90\n110\n90\n"),
        ("strike,option\n90,put\n110,\n", "strike,option\n95.5,\n90,put\n110,\n"),
    ],
)
def test_a_table_may_gain_rows_anywhere_and_columns_for_them(tmp_path, priced, old, new):
    (cases := tmp_path / "cases.csv").write_text(old)
    sweep({}, tmp_path / "out.zarr", cases=cases)
    cases.write_text(new.replace("110", "111"))
    with pytest.raises(mc.InputError, match=r"product\.\w+ of case '.' is \w+ there"):
        sweep({}, tmp_path / "out.zarr", cases=cases, extend=True)
    cases.write_text(new)
    extended = sweep({}, tmp_path / "out.zarr", cases=cases, extend=True)
    assert len(priced) == 3
    xr.testing.assert_identical(extended, sweep({}, cases=cases))


class Killed(BaseException):
    pass


@pytest.mark.parametrize("can_swap", [True, False])
def test_an_extension_that_stops_at_any_write_loses_nothing(tmp_path, monkeypatch, can_swap):
    def dying(action):
        def act(*arguments):
            if next(writes) >= moment:
                raise Killed
            return action(*arguments)

        return act

    old, whole, readable = sweep(SMALL, tmp_path / "old.zarr"), sweep(LARGE), []
    monkeypatch.setattr(os, "fsync", lambda _: None)
    if not can_swap:
        monkeypatch.setattr(replacing, "_exchanged", lambda *_: False)
    for moment in itertools.chain(range(3), itertools.count(44, 6)):
        out, writes = shutil.copytree(tmp_path / "old.zarr", tmp_path / f"{moment}.zarr"), itertools.count()
        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            patch.setattr(folders.Disk, "write", dying(folders.Disk.write))
            sweep(LARGE, out, extend=True)
            break
        stopped = loading.load(folders.Disk(out))
        xr.testing.assert_equal(stopped.sel(SMALL), old)
        readable.append((out / ".zgroup").exists())
        xr.testing.assert_identical(sweep(LARGE, out, extend=True), whole)
        assert not replacing.is_untidy(folders.Disk(out))
    assert len(readable) > 4 and (can_swap or not all(readable))


def test_a_variable_added_by_xarray_costs_nothing(cli, tmp_path):
    out = tmp_path / "out.zarr"
    half = sweep(SMALL, out, shard="1/2")
    (half.price * 2).rename("pv").to_dataset().to_zarr(out, mode="a")
    assert not read(out).attrs and "1 of 2 cells done" in cli("show", out).out
    assert sweep(SMALL, out).done.all() and read(out).attrs == half.attrs
    extended = sweep(LARGE, out, extend=True)
    xr.testing.assert_identical(extended.drop_vars("pv"), sweep(LARGE))
    xr.testing.assert_equal(extended.pv.sel(SMALL), half.price.rename("pv") * 2)


def test_a_store_at_a_url_is_shown_and_other_objects_are_left_alone(cli, tmp_path, bucket):
    job = write_job(tmp_path, SMALL)
    assert cli("sweep", job, "-o", f"{bucket}/a/out.zarr", "--shard", "1/2").code == 0
    assert "1 of 2 cells done" in cli("show", f"{bucket}/a/out.zarr/").out
    for url, message in [
        (f"{bucket}/a", "is not a sweep store"),
        ("s3://absent/out.zarr", "cannot create s3://absent/out.zarr"),
        (f"simplecache::{bucket}/out.zarr", "or one URL"),
        ("nowhere://a/out.zarr", "is not a usable URL"),
    ]:
        refused = cli("sweep", job, "-o", url)
        assert refused.code == 2 and message in refused.err
    assert "does not exist" in cli("show", f"{bucket}/none.zarr").err
    assert cli("sweep", job, "-o", f"file://{tmp_path}/out.zarr").code == 0 and read(tmp_path / "out.zarr").done.all()

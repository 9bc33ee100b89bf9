import errno
import json
import os
import signal
import subprocess
import sys

import numba
import numpy as np
import pytest
import xarray as xr
from support import CALL, STANDARD, next_message
from support.sweeps import read, snapshot, wait_until, write_fragile_job, write_job

import daskmc as mc
from daskmc.engine import windows
from daskmc.jobs.sweeps import fingerprints, running

pytestmark = pytest.mark.slow

FRAGILE = {"model.spot": [100, 110, 300], "run.paths": [2000, 3000]}
SEEDS = {"run.seed": [1, 2, 3], "product.strike": [90, 100]}

# Forks a driver for each moment, which gets SIGKILL as it is about to rename its nth file.
KILLED_AT_EVERY_MOMENT = """
import itertools, os, signal, sys
import dask
import daskmc as mc
from daskmc.jobs.sweeps import cells, driver, layout

dask.config.set(scheduler="synchronous")
layout._CELLS_PER_CHUNK = 4
job = mc.load_job("job.json")
job.price()
for moment in itertools.chain([1, 20, 40], itertools.count(48, 3)):
    if not (child := os.fork()):
        renames = itertools.count(1)
        sys.addaudithook(lambda event, _: event == "os.rename" and next(renames) == moment and os.kill(os.getpid(), 9))
        with driver.Sweep(cells.Cells(job), f"{moment}/out.zarr", durable=False) as sweep:
            sweep.run()
        os._exit(0)
    if os.waitpid(child, 0)[1] != signal.SIGKILL:
        break
"""


def assert_done_cells_are_right(partial, whole):
    for name in whole.data_vars:
        np.testing.assert_array_equal(partial[name].values[partial.done], whole[name].values[partial.done])


def assert_same(dataset, other):
    xr.testing.assert_equal(dataset, other)
    assert dataset.fingerprint == other.fingerprint


def half_finished(cli, folder):
    job, out = write_fragile_job(folder, FRAGILE), folder / "out.zarr"
    (folder / "fail").touch()
    done = cli("sweep", job, "-o", out)
    (folder / "fail").unlink()
    return job, out, done


def test_a_driver_killed_at_any_write_loses_and_corrupts_nothing(tmp_path):
    job = mc.load_job(write_job(tmp_path, SEEDS))
    subprocess.run([sys.executable, "-c", KILLED_AT_EVERY_MOMENT], cwd=tmp_path, check=True, timeout=600)
    whole, counts = job.sweep(), set()
    for folder in tmp_path.glob("[0-9]*"):
        if exists := (folder / "out.zarr").exists():
            assert_done_cells_are_right(partial := read(folder / "out.zarr"), whole)
        counts.add(int(partial.done.sum()) if exists else None)
        assert_same(job.sweep(folder / "out.zarr"), whole)
        assert [path.name for path in folder.iterdir()] == ["out.zarr"]
    assert {None, 0, 6} < counts


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_running_sweep_is_shown_keeps_others_out_and_resumes_after_a_signal(cli, tmp_path, number):
    (tmp_path / "cases.csv").write_text("spot,seed\n100,1\n110,2\n300,3\n")
    job, out = write_fragile_job(tmp_path, {}), tmp_path / "out.zarr"
    arguments = ["sweep", job, "--cases", tmp_path / "cases.csv", "-o", out, "--workers", "1"]
    (tmp_path / "wait").touch()
    with subprocess.Popen([sys.executable, "-m", "daskmc", *arguments], stderr=subprocess.PIPE, text=True) as driver:
        try:
            wait_until(lambda: driver.poll() is not None or (out.exists() and read(out).done.sum() == 2))
            assert "2 of 3 cells done; running" in cli("show", out).out
            before, second = snapshot(out), cli(*arguments)
            assert second.code == 2 and "another sweep" in second.err and snapshot(out) == before
            driver.send_signal(number)
            next_message(driver)
        finally:
            (tmp_path / "wait").unlink()
    assert driver.returncode in (-number, 128 + number)
    resumed = cli(*arguments)
    assert resumed.code == 0 and "resuming: 2 of 3" in resumed.err
    assert_same(read(out), mc.load_job(job).sweep(cases=tmp_path / "cases.csv"))


def test_a_failing_write_stops_the_run_and_keeps_what_was_saved(cli, tmp_path, monkeypatch):
    job, out, _ = half_finished(cli, tmp_path)
    syncs = []

    def full_disk(descriptor):
        syncs.append(descriptor)
        if len(syncs) > 3:
            os.ftruncate(descriptor, 5)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        patch.setattr(running, "_WRITE_PAUSES", (0,))
        stopped = cli("sweep", job, "-o", out)
    assert stopped.code == 1 and "No space left" in stopped.err and read(out).done.sum() == 4
    assert cli("sweep", job, "-o", out).code == 0
    assert_same(read(out), mc.load_job(job).sweep())


def test_a_failed_cell_is_recorded_and_alone_is_tried_again(cli, tmp_path, monkeypatch):
    job, out, first = half_finished(cli, tmp_path)
    assert first.code == 1 and "spot=300, paths=2000 and 1 more: failed: payoffs:call raised ValueError" in first.err
    saved = read(out)
    assert saved.done.sum() == 4 and "no quote" in saved.error.sel(spot=300).values[0] and saved.price[2].isnull().all()
    whole, priced, price_rows = mc.load_job(job).sweep(), [], running.rows.price_rows
    monkeypatch.setattr(running.rows, "price_rows", lambda jobs, _: priced.extend(jobs) or price_rows(jobs))
    assert cli("sweep", job, "-o", out).code == 0 and [each.model.spot for each in priced] == [300, 300]
    assert_same(read(out), whole)
    before = snapshot(out)
    assert cli("sweep", job, "-o", out).code == 0 and snapshot(out) == before and len(priced) == 2


def test_killed_workers_cost_only_the_cell_that_always_kills_them(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    job = mc.load_job(write_fragile_job(tmp_path, {"model.spot": [100, 300], "run.paths": [2000]}))
    whole = job.sweep()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 0}, **loopback
        ) as cluster,
        Client(cluster),  # A client in Dask's configuration would keep the worker from being restarted.
    ):
        (tmp_path / "die_once").touch()
        assert_same(job.sweep(), whole)
        assert not (tmp_path / "die_once").exists()
        (tmp_path / "die").touch()
        partial = job.sweep(tmp_path / "out.zarr")
        assert partial.done.values.ravel().tolist() == [True, False] and "worker died" in partial.error.values[1, 0]
        (tmp_path / "die").unlink()
        monkeypatch.setattr(windows, "_SHORTEST_SPREAD_SECONDS", 0)
        assert_same(job.sweep(tmp_path / "out.zarr"), whole)


def _edit_attributes(store, **changes):
    (store / ".zattrs").write_text(json.dumps(json.loads((store / ".zattrs").read_text()) | changes))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda folder: write_fragile_job(folder, FRAGILE | {"run.paths": [9]}), "run.paths is [2000, 3000] there"),
        (
            lambda folder: (file := folder / "payoffs.py").write_text(file.read_text().replace("- 100", "- 99")),
            "function",
        ),
        (lambda folder: _edit_attributes(folder / "out.zarr", streams="0"), "other random streams"),
        (lambda folder: _edit_attributes(folder / "out.zarr", format_version=2), "format version 2"),
        (lambda folder: (folder / "out.zarr/price/0.0").write_bytes(b"x"), "is damaged"),
        (lambda folder: (folder / "out.zarr/.zmetadata").unlink(), "is damaged"),
        (lambda folder: (folder / "out.zarr/.zattrs").write_text("[]"), "is not a sweep store"),
    ],
)
def test_a_store_that_cannot_be_resumed_is_refused_untouched(cli, tmp_path, change, message):
    job, out, _ = half_finished(cli, tmp_path)
    change(tmp_path)
    before, refused = snapshot(tmp_path), cli("sweep", job, "-o", out)
    assert refused.code == 2 and message in refused.err and snapshot(tmp_path) == before


@pytest.mark.parametrize("variable", ["price", "stderr"])
def test_cells_whose_file_was_lost_are_priced_again(tmp_path, variable):
    job, out = mc.load_job(write_job(tmp_path, {"strike": [90, 100]})), tmp_path / "out.zarr"
    whole = job.sweep(out)
    (out / variable / "0").unlink()
    assert_same(job.sweep(out), whole)


def test_edited_code_is_not_mixed_in_silence(cli, tmp_path):
    job, out, _ = half_finished(cli, tmp_path)
    _edit_attributes(out, source="0")
    assert "has been edited since" in cli("sweep", job, "-o", out).err


def test_only_nothing_or_an_empty_folder_becomes_a_store(cli, tmp_path):
    job = write_job(tmp_path, SEEDS)
    xr.Dataset({"price": ("x", [1.0])}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    before = snapshot(tmp_path)
    for path in [
        job,
        job / "below",
        tmp_path,
        tmp_path / "other.zarr",
        "simplecache::memory://out",
        tmp_path / ("x" * 300),
    ]:
        assert cli("sweep", job, "-o", path).code == 2 and snapshot(tmp_path) == before
    (tmp_path / "empty").mkdir()
    assert cli("sweep", job, "-o", tmp_path / "empty").code == cli("sweep", job, "-o", tmp_path / "a/b [1]").code == 0


def _function(source):
    exec(source, namespace := {"np": np, "numba": numba, "__name__": "__main__"})
    return namespace["f"]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda s: s - {}",
        "K = {{'cap': {}}}\nf = lambda s: s - K['cap']",
        "K = np.full(9999, 1); K[5000] = {}\nf = lambda s: [k for k in K]",
        "def g(s): return g(s) - {}\nf = lambda s: g(s)",
        "f = (lambda k: lambda s: s - k)({})",
        "def f(s, *, k={}): return s - k",
        "f = numba.njit(lambda s: s - {})",
        "f = np.vectorize(lambda s: s - {})",
        "import functools\nf = functools.partial(np.maximum, {})",
        "class F:\n  def __init__(self, k): self.k = k\n  def __call__(self, s): return s\nf = F({})",
        "class F:\n  def __call__(self, s): return s - {}\nf = F()",
    ],
)
def test_a_functions_fingerprint_follows_all_that_it_depends_on(source):
    def fingerprint(text):
        return fingerprints.digest(mc.Payoff(_function(text), maturity=1))

    assert fingerprint(source.format(1)) == fingerprint(f"# moved\n{source.format(1)}") != fingerprint(source.format(2))


def test_subclasses_of_the_users_have_the_fingerprint_that_release_0_1_0_gave_them():
    source = "class Mine(mc.BlackScholes):\n  extra: float = {}\nclass Own(mc.European):\n  extra: float = 1"

    def fingerprint(default):
        exec(source.format(default), made := {"mc": mc, "__name__": "__main__"})
        model, product = made["Mine"](spot=100, rate=0.05, vol=0.2), made["Own"](option="call", strike=1, maturity=1)
        return fingerprints.digest([model, product])

    assert fingerprint(1) == "af7e283b83a49a7e404d0b1b7a27cb81" != fingerprint(2)


def test_a_file_that_a_job_names_is_part_of_it(tmp_path):
    def fingerprint(text):
        (tmp_path / "quotes.csv").write_text(text)
        return fingerprints.files_named({"model": {"quotes": ["quotes.csv", "absent.csv"]}}, tmp_path)

    assert fingerprint("1") == fingerprint("1") != fingerprint("2")


def test_a_store_in_python_refuses_another_job(tmp_path):
    mc.sweep(STANDARD, CALL, {"strike": [90]}, "mc", paths=100, store=tmp_path / "out")
    mc.sweep(STANDARD, CALL, {"product.strike": np.array([90.0])}, mc.MC(), paths=1e2, seed=0, store=tmp_path / "out")
    with pytest.raises(ValueError, match=r"run\.seed is not set there and 1 here"):
        mc.sweep(STANDARD, CALL, {"strike": [90]}, "mc", paths=100, seed=1, store=tmp_path / "out")

import csv
import json
import shutil

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr
from support import CALL, HESTON, ROOT, SEED, STANDARD, asian
from support.sweeps import job_tables, read, write_job

import daskmc as mc
from daskmc.engine import windows
from daskmc.jobs.sweeps import batches
from daskmc.jobs.sweeps.cells import Cells

GRID = {"product.strike": [90, 100, 110], "model.vol": {"start": 0.1, "stop": 0.4, "num": 4}}


def assert_cells_equal_jobs_alone(job, dataset):
    cells = Cells(job)
    for cell in range(cells.count):
        alone = cells.job(cell).price()
        assert (dataset.price.values.flat[cell], dataset.stderr.values.flat[cell]) == (alone.price, alone.stderr)


def test_a_grid_matches_black_scholes_and_is_indexed_by_its_values(tmp_path, recwarn):
    returned = mc.sweep(STANDARD, CALL, GRID, "mc", paths=50_000, seed=SEED, store=tmp_path / "out.zarr")
    saved = xr.open_zarr(tmp_path / "out.zarr")
    assert not recwarn.list
    xr.testing.assert_identical(saved.load(), returned)
    assert saved.price.dims == ("strike", "vol") and saved.vol.values.tolist() == [0.1, 0.2, 0.3, 0.4]
    d1 = (np.log(100 / saved.strike) + 0.05) / saved.vol + saved.vol / 2
    truth = 100 * ndtr(d1) - saved.strike * np.exp(-0.05) * ndtr(d1 - saved.vol)
    assert (abs(saved.price - truth) < 4.5 * saved.stderr).all() and saved.stderr.max() < 0.17
    assert saved.done.dtype == bool and saved.done.all() and (saved.paths == 50_000).all()
    assert (saved.format_version, saved.version) == (1, mc.__version__)
    xr.testing.assert_equal(mc.load_job(json.loads(saved.job)).sweep(), returned)


@pytest.mark.parametrize(
    ("method", "grid"),
    [
        ("mc", {"strike": [90, 110], "option": ["call", "put"], "fixings": [2, 4], "seed": [SEED, SEED + 1]}),
        ("stackmc", {"product": {"strike": [90, 100, 1000]}, "model.vol": [0, 0.2]}),
        ({"type": "stackmc", "folds": 3}, {"method.type": ["mc", "stackmc"], "run.paths": [1e3, 2e3]}),
        ("stackmc", {"method.fit.data": ["all", "positive"]}),
        ("auto", {"product.strike": [90, 110]}),
        ("mc", {"run.tol": [1.0, 0.5]}),
    ],
)
def test_a_cell_equals_its_job_priced_alone(method, grid):
    job = mc.load_job(job_tables(grid, product=asian(4), method=method))
    assert_cells_equal_jobs_alone(job, job.sweep())


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_spreading_a_batch_over_the_workers_changes_nothing(monkeypatch, scheduler):
    job = mc.load_job(job_tables(GRID | {"seed": [1, 2]}, method="stackmc", run={"paths": 3000, "chunk_size": 500}))
    as_tasks = job.sweep()
    monkeypatch.setattr(windows, "_LONGEST_TASK_SECONDS", 0)
    with dask.config.set(scheduler=scheduler, num_workers=3):
        xr.testing.assert_identical(job.sweep(), as_tasks)


def test_names_that_clash_are_told_apart():
    grid = {"method.type": ["mc", "stackmc"], "product.type": ["european", "straddle"], "run.paths": [1e3, 2e3]}
    dataset = mc.sweep(STANDARD, CALL, grid)
    assert dataset.price.dims == ("method_type", "product_type", "paths")
    assert dataset.result_paths.sel(paths=2000, method_type="mc").values.tolist() == [2000, 2000]


def test_objects_and_functions_can_be_swept():
    grid = {"model": [STANDARD, HESTON], "function": [lambda s: s[:, 0], lambda s: 2 * s[:, 0]]}
    prices = mc.sweep(STANDARD, mc.Payoff(len, maturity=1), grid, "mc", paths=500, steps=2).price
    assert prices.function.values.tolist() == ["<lambda> #1", "<lambda> #2"]
    np.testing.assert_allclose(prices[:, 1], 2 * prices[:, 0])


def test_levels_and_greeks_are_saved():
    model = STANDARD.replace(scheme="euler")
    dataset = mc.sweep(model, CALL, {"method.type": ["mc", "mlmc"]}, tol=0.5, seed=SEED)
    alone = mc.price(model, CALL, "mlmc", tol=0.5, seed=SEED)
    saved = dataset.sel(type="mlmc")
    np.testing.assert_array_equal(saved.level_paths.dropna("level"), alone.levels.paths)
    np.testing.assert_equal(saved.rate_beta.item(), alone.rates["beta"])

    job = mc.load_job(job_tables({"product.strike": [90, 100]}, greeks={"names": ["delta"]}))
    saved = job.sweep().sel(strike=100)
    assert abs(saved.delta - ndtr(0.35)) < 4.5 * saved.delta_stderr < 0.1


def test_the_warnings_of_greeks_and_risk_are_saved_once():
    job = mc.load_job(job_tables({"rate": [5.0]}, greeks={"names": ["delta"]}, risk={"times": 1}), {"run.paths": 500})
    warnings = job.sweep().warnings.item()
    assert warnings.count("looks like a percentage") == 1 and "paths lie beyond" in warnings


def test_an_upper_bound_is_saved_and_shown_with_the_bias(cli, tmp_path):
    product = {"type": "american", "option": "put", "strike": 100, "maturity": 1, "exercises": 2}
    job = write_job(tmp_path, {"upper_bound": [False, True]}, product=product | {"training_paths": 1000})
    shown = cli("sweep", job, "-o", tmp_path / "out.zarr").out.splitlines()
    saved, alone = read(tmp_path / "out.zarr"), mc.load_job(job, {"product.upper_bound": True}).price()
    np.testing.assert_array_equal(saved.result_upper_bound, [np.nan, alone.upper_bound])
    assert (saved.upper_stderr[1], saved.bracket_low[1], saved.bracket_high[1]) == (alone.upper_stderr, *alone.bracket)
    assert shown[1].endswith("not estimated") and shown[2].endswith(f"{alone.upper_bound:.5g}")


def test_cells_that_can_share_are_batched_and_others_are_not():
    def sizes(grid):
        cells = Cells(mc.load_job(job_tables(grid, product=asian(365), run={"paths": 1e6})))
        return [len(batch.cells) for batch in batches.plan(cells, np.arange(cells.count))]

    assert sizes({"strike": list(range(50, 150)), "seed": [1, 2]}) == [100, 100]
    assert len(sizes({"vol": {"start": 0.1, "stop": 0.4, "num": 10}})) <= 2
    assert sizes({"fixings": [12, 52, 365]}) == [1, 1, 1]


def test_few_batches_are_in_flight(monkeypatch):
    in_flight, submit = [], windows.Window.submit
    monkeypatch.setattr(
        windows.Window, "submit", lambda self, *rest: (submit(self, *rest), in_flight.append(len(self)))
    )
    with dask.config.set(num_workers=2):
        assert mc.sweep(STANDARD, CALL, {"seed": range(60)}, "mc", paths=100).done.all()
    assert len(in_flight) == 60 and max(in_flight) == 6


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "sweep: is missing"),
        ({"model.vol": [0.2, -0.1]}, "in the cell vol=-0.1: model.vol = -0.1: must be at least 0"),
        ({"product.strik": [1]}, "sweep.product.strik: unknown key; did you mean 'product.strike'"),
        ({"type": ["mc"]}, "is ambiguous"),
        ({"strike": []}, "must have 1 to"),
        ({"strike": 90}, "must be a list"),
        ({"strike": [90, 90.0]}, "has 90.0 twice"),
        ({"strike": [90], "product.strike": [95]}, "is swept twice"),
        ({"strike": {"start": 1, "stop": 2}}, "needs either num or step"),
        ({"strike": {"start": 1, "stop": 2, "step": -1}}, "must lead from start to stop"),
        ({"strike": {"start": 1, "stop": 2, "num": 1e12}}, "must be at most 1,000,000"),
        ({name: {"start": 1, "stop": 2, "num": 101} for name in ("strike", "spot", "vol")}, "past the limit"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(cli, tmp_path, grid, message):
    done = cli("sweep", write_job(tmp_path, grid), "-o", tmp_path / "out.zarr")
    assert (done.code, done.out) == (2, "") and message in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["job.json"]


def test_a_setting_can_replace_an_axis_and_warns_if_the_axis_overrules_it(cli, tmp_path):
    fixings = 'sweep."product.fixings"={start=2,stop=100,num=3,log=true}'
    job = write_job(tmp_path, {"product.fixings": [1]}, product=asian(4).to_dict())
    done = cli("sweep", job, "-o", tmp_path / "out.zarr", "--set", fixings, "--set", "product.fixings=7")
    assert read(tmp_path / "out.zarr").fixings.values.tolist() == [2, 14, 100]
    assert done.err == "warning: --set product.fixings has no effect, since each cell sets it\n"


def test_a_dry_run_prints_the_cells_the_time_and_the_script_and_writes_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = ["sweep", write_job(tmp_path, GRID), "-o", "out.zarr", "--dry-run"]
    done = cli(*arguments, "--cluster", ROOT / "cluster/slurm.toml")
    assert done.code == 0 and all(
        part in done.out for part in ["12 cells", "strike=110, vol=0.4", "CPU time", "#SBATCH"]
    )
    # A hundred billion paths take hours, and not years.
    assert 600 < json.loads(cli(*arguments, "--json", "--set", "run.paths=1e11").out)["cpu_seconds"] < 1e6
    assert [path.name for path in tmp_path.iterdir()] == ["job.json"]


def test_show_exports_text_as_text_and_plots(cli, tmp_path):
    (tmp_path / "cases.csv").write_text('id,strike\n=1+1,90\n"@a\x1b[2J$^$",100\nZürich,110\n', encoding="utf-8")
    out, job = tmp_path / "out.zarr", write_job(tmp_path, {"vol": [0.1, 0.2]})
    assert cli("sweep", job, "-o", out, "--cases", tmp_path / "cases.csv").code == 0
    shown = cli("show", out, "--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.svg")
    assert shown.code == 0 and "6 of 6 cells done" in shown.out and "\x1b" not in shown.out
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["case"][:5] for row in rows[::2]] == ["'=1+1", "'@a\x1b[", "Züric"]
    assert [float(row["price"]) for row in rows] == read(out).price.values.ravel().tolist()
    assert "Zürich" in (tmp_path / "out.svg").read_text(encoding="utf-8")
    assert json.loads(cli("show", out, "--json").out)["results"][0]["strike"] == 90
    for arguments in [
        [tmp_path],
        [tmp_path / "none"],
        [out, "--csv", out / "a.csv"],
        [out, "--plot", tmp_path / "a.b"],
    ]:
        assert cli("show", *arguments).code == 2


def test_a_store_of_format_version_1_opens_and_this_version_gives_its_numbers(cli, tmp_path):
    old = shutil.copytree(ROOT / "tests/support/data/sweep_v1.zarr", tmp_path / "old.zarr")
    saved = read(old)
    assert saved.format_version == 1 and saved.done.values.tolist() == [[True, True], [True, False]]
    assert "3 of 4 cells done" in cli("show", old).out
    job = mc.load_job(json.loads(saved.job))
    np.testing.assert_allclose(job.sweep().price.where(saved.done), saved.price, rtol=1e-12)
    assert job.sweep(old).priced_by.values.tolist() == [["0.1.0", "0.1.0"], ["0.1.0", mc.__version__]]

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import ASIAN_PRICES, CALL, ROOT, STANDARD, next_message

import daskmc as mc

JOB = ROOT / "experiments/jobs/asian.toml"
SMALL = ["--set", "run.paths=2e4", "--set", "product.fixings=12"]
CONTRACT = "price stderr ci_low ci_high confidence bias paths variance_ratio method steps seed seconds warnings"


def test_price_prints_the_interval_the_gain_and_the_plain_time(cli):
    done = cli("price", JOB, *SMALL)
    assert (done.code, done.err) == (0, "")
    assert all(part in done.out for part in ["6.1", "±", "less variance than plain", "would need about"])


def test_json_has_the_names_of_the_result(cli):
    values = json.loads(cli("price", JOB, *SMALL, "--json", "--workers", 1).out)
    result = mc.load_job(JOB, {"run.paths": 2e4, "product.fixings": 12}).price()
    assert all(values[name] == getattr(result, name) for name in CONTRACT.split() if name != "seconds")
    assert abs(values["price"] - ASIAN_PRICES[12]) < 4.5 * values["stderr"] < 0.02
    assert "<table>" in result._repr_html_()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("model.vol=-0.2", "model.vol = -0.2: must be at least 0"),
        ("model.spot=nan", "model.spot = nan"),
        ("model.spot=true", "model.spot = True: must be a number"),
        ("model.spot=[100,-1]", "model.spot = [100, -1]"),
        ("model.type=hestn", "did you mean 'heston'"),
        ("product.strik=100", "product.strik = 100: unknown key; did you mean 'strike'"),
        ("product.option=cal", "product.option = 'cal'"),
        ("product.fixings=1e12", "product.fixings = 1000000000000.0: must be at most 100,000"),
        ("product.fixings=[0.5,1.5]", "1.5 is after the maturity"),
        ("product.weights=[1,2]", "product.weights = [1.0, 2.0]"),
        ("rum.paths=5", "did you mean 'run'"),
        ("strike=105", "strike: belongs in a table; write product.strike"),
        ("run.paths=0", "run.paths = 0"),
        ("run.paths=10.5", "run.paths = 10.5: must be a whole number"),
        ("run.paths=1e13", "run.paths"),
        ("run.chunk_size=1", "run.chunk_size = 1"),
        ("run.seed=-1", "run.seed = -1"),
        ("method.folds=1", "method.folds = 1"),
        ("method.fit=polynomial method.fit.degree=4", "method.fit.degree = 4: has"),
        ("method.fit=cubic", "method.fit = 'cubic'"),
        ("strike", "--set = 'strike'"),
    ],
)
def test_bad_input_is_named_in_one_line(cli, settings, message):
    done = cli("price", JOB, *(f"--set={setting}" for setting in settings.split()))
    assert (done.code, done.out) == (2, "")
    assert message in done.err and done.err.count("\n") == 1


@pytest.mark.parametrize("content", [b"[model\n", b'{"model": 1, "model": 2}', b"\x89PNG\0\0\0\0\xd8", None])
def test_an_unreadable_job_is_named(cli, tmp_path, content):
    if content:
        (tmp_path / "job.toml").write_bytes(content)
    done = cli("price", tmp_path / "job.toml")
    assert done.code == 2 and "job.toml" in done.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_job_reads_in_any_encoding(tmp_path, encoding, line_end):
    (tmp_path / "job.toml").write_bytes(f"# café\n{JOB.read_text()}".replace("\n", line_end).encode(encoding))
    assert mc.load_job(tmp_path / "job.toml") == mc.load_job(JOB)


@pytest.mark.parametrize("setting", ["model.vol=20", "model.rate=5"])
def test_a_percentage_draws_a_warning(cli, setting):
    done = cli("price", JOB, *SMALL, "--set", setting)
    assert done.code == 0 and "looks like a percentage" in done.err


def test_a_job_round_trips_through_its_dict():
    job = mc.load_job({"model": STANDARD, "product": CALL, "method": {"type": "stackmc", "fit": "polynomial"}})
    assert mc.load_job(json.loads(json.dumps(job.to_dict()))) == job


def test_simulate_saves_the_paths_and_overwrites_nothing(cli, tmp_path):
    store = tmp_path / "paths.zarr"
    assert cli("simulate", JOB, *SMALL, "-o", store).code == 0
    assert cli("simulate", JOB, "--set", "run.paths=10", "-o", store).code == 2
    assert "must be a path on a disk" in cli("simulate", JOB, *SMALL, "-o", "s3://bucket/paths.zarr").err
    saved = xr.open_zarr(store)
    np.testing.assert_array_equal(saved.spot, mc.simulate(STANDARD, np.arange(1, 13) / 12, 20_000, seed=1))
    assert saved.format_version == 1


def test_help_imports_no_numerical_library():
    code = "import atexit, sys, daskmc.cli; atexit.register(lambda: print(*sys.modules)); daskmc.cli.main(['--help'])"
    words = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split())
    assert "price" in words and not words & {"numpy", "numba", "dask", "scipy", "xarray", "pandas"}


def test_a_long_run_shows_progress_and_stops_cleanly_on_ctrl_c():
    command = [sys.executable, "-m", "daskmc", "price", JOB, "--set", "run.paths=1e9", "--workers", "1"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        first_line = next_message(process)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "interrupted\n"
    assert "of 1,000,000,000 paths" in first_line and process.returncode == 130

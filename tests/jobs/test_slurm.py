"""On a real Slurm: run these with `.ci/slurm .venv/bin/pytest tests/jobs/test_slurm.py`."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from support import ROOT

pytestmark = pytest.mark.skipif("DASKMC_TEST_SLURM" not in os.environ, reason="needs the Slurm that .ci/slurm starts")

CELLS = 32
JOB = f"""
model = {{ type = "black_scholes", spot = 100, rate = 0.05, vol = 0.2 }}
product = {{ type = "payoff", function = "payoffs:asian", maturity = 1 }}
method = {{ type = "mc" }}
run = {{ paths = 1e4, seed = 1 }}
sweep = {{ "product.fixings" = {list(range(1, CELLS + 1))} }}
"""
# Workers stall in the second half of the cells while `hold` exists, so "half-way" does not depend on the clock.
PAYOFFS = f"""
import os, pathlib, time

def asian(spots):
    while spots.shape[1] > {CELLS // 2} and "SLURM_JOB_ID" in os.environ and os.path.exists("hold"):
        pathlib.Path("held-" + os.environ["SLURM_JOB_ID"]).touch()
        time.sleep(0.1)
    return (spots.mean(axis=1) - 100).clip(0)
"""
SWEEP = ["job.toml", "-o", "out.zarr"]


def slurm(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.split()


def queue():
    return slurm("squeue", "--noheader", "--format=%i")


def logs():
    return "\n".join(f"{file}:\n{file.read_text()}" for file in sorted(Path().rglob("*.log")))


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting, with jobs {queue()}\n{logs()}"
        time.sleep(0.2)
    return value


def joined():
    """The addresses of the workers that have joined, by the jobs' logs."""
    return {
        address
        for file in Path("daskmc-logs").glob("*.log")
        if (text := file.read_text()).count("Registered to") >= 2
        for address in re.findall(r"Start worker at: +(\S+)", text)
    }


def results(store):
    return xr.open_zarr(store, chunks=None).load()


def wait_until_half_way():
    """The id of a job that is in the middle of a cell."""
    marker = wait_for(lambda: next(Path().glob("held-*"), None))
    wait_for(lambda: results("out.zarr").done.any())
    assert results("out.zarr").done.sum() <= CELLS // 2
    return marker.name.removeprefix("held-")


def node_of(job):
    (node,) = slurm("squeue", "--noheader", "--format=%N", f"--jobs={job}")
    return node


def profile(line=""):
    Path("slurm.toml").write_text(f'{(ROOT / "cluster/slurm.toml").read_text()}\nhost = "127.0.0.1"\n{line}')
    return "slurm.toml"


@pytest.fixture(autouse=True)
def folder_with_the_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for name, text in {"job.toml": JOB, "payoffs.py": PAYOFFS, "hold": ""}.items():
        Path(name).write_text(text)
    yield
    slurm("scancel", "--me")
    for node in slurm("sinfo", "--noheader", "--Node", "--format=%N"):
        slurm("slurm-node", "restore", node)


@pytest.fixture
def threaded(cli):
    assert cli("sweep", "job.toml", "-o", "threaded.zarr").code == 0
    return results("threaded.zarr")


LOSSES = {
    "job cancelled": lambda job: slurm("scancel", job),
    "node lost": lambda job: slurm("slurm-node", "lose", node_of(job)),
    "node silent": lambda job: slurm("slurm-node", "freeze", node_of(job)),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_sweep_on_two_nodes_that_loses_one_half_way_equals_the_threaded_one(threaded, loss, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "nonesuch")
    if loss == "node silent":
        monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL", "15s")  # in place of five minutes
    with Path("driver.log").open("w") as log:
        driver = subprocess.Popen(["daskmc", "sweep", *SWEEP, "--cluster", profile()], stdout=log, stderr=log)
    monkeypatch.delenv("SQUEUE_PARTITION")
    try:
        victim = wait_until_half_way()
        wait_for(lambda: len(joined()) >= 4)
        assert len(set(slurm("squeue", "--noheader", "--format=%N"))) == 2
        first_workers = joined()
        listeners = {each.laddr.ip for each in psutil.net_connections() if each.status == psutil.CONN_LISTEN}
        LOSSES[loss](victim)
        wait_for(lambda: len(joined() - first_workers) >= 2)
        Path("hold").unlink()
        assert driver.wait(timeout=180) == 0, logs()
    finally:
        driver.kill()
    xr.testing.assert_equal(results("out.zarr"), threaded)
    said = Path("driver.log").read_text()
    # Slurm itself requeues the job of a node that is down, and either may replace it first.
    assert f"job {victim} was lost; submitting another" in said or loss != "job cancelled"
    assert "Traceback" not in said and "before its workers connected" not in said
    assert listeners == {"127.0.0.1"}
    assert not slurm("squeue", "--noheader", "--states=pending,running")


def test_a_sweep_in_one_allocation_requeues_itself_and_resumes(threaded):
    (job,) = slurm("sbatch", "--parsable", "--cpus-per-task=1", ROOT / "cluster/sweep.sbatch", *SWEEP)
    wait_until_half_way()
    slurm("scancel", "--batch", "--signal=USR1", job)  # As Slurm does before the time limit.
    wait_for(lambda: "stopped by SIGTERM" in logs())
    Path("hold").unlink()
    wait_for(lambda: job not in queue())
    assert {"JobState=COMPLETED", "Restarts=1"} <= set(slurm("scontrol", "show", "job", job)), logs()
    assert "resuming" in logs()
    xr.testing.assert_equal(results("out.zarr"), threaded)


def test_a_job_array_that_loses_a_node_and_runs_out_of_time_fills_the_threaded_store(threaded):
    options = ["--parsable", "--array=0-2", "--cpus-per-task=1", "--mem-per-cpu=3G"]  # so one job to a node
    (array,) = slurm("sbatch", *options, ROOT / "cluster/array.sbatch", *SWEEP, "--cluster=local")
    wait_for(lambda: len(list(Path().glob("held-*"))) == 3)
    wait_until_half_way()
    slurm("slurm-node", "lose", node_of(f"{array}_0"))
    slurm("scancel", "--batch", "--signal=USR1", f"{array}_2")
    wait_for(lambda: "stopped by SIGTERM" in logs())
    Path("hold").unlink()
    wait_for(lambda: not queue())
    ends = [set(slurm("scontrol", "show", "job", f"{array}_{at}")) for at in range(3)]
    assert all({"JobState=COMPLETED", f"Restarts={n}"} <= end for n, end in zip((1, 0, 1), ends, strict=True)), logs()
    assert all(f"shard {number}/3:" in logs() for number in (1, 2, 3))
    xr.testing.assert_equal(results("out.zarr"), threaded)


def test_an_array_with_gaps_is_refused():
    slurm("sbatch", "--array=1,3", ROOT / "cluster/array.sbatch", *SWEEP)
    wait_for(lambda: not queue())
    assert logs().count("must be a range with no gaps") == 2 and not Path("out.zarr").exists()


def test_a_wrong_partition_is_refused_at_once(cli):
    done = cli("sweep", *SWEEP, "--cluster", profile('queue = "nonesuch"'))
    assert done.code == 2 and "invalid partition specified: nonesuch" in done.err


def test_jobs_that_die_before_connecting_stop_the_run(cli, tmp_path):
    done = cli("sweep", *SWEEP, "--cluster", profile('python = "/no/python"'), "--workers=1")
    assert done.code == 1 and f"see the job logs in {tmp_path / 'daskmc-logs'}" in done.err
    assert logs().count("/no/python: No such file") == 3

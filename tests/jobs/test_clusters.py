import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import psutil
import pytest
from distributed import LocalCluster, get_client
from support import CALL, ROOT, STANDARD, next_message

import daskmc as mc
from daskmc.engine.scheduling import reporting
from daskmc.jobs.clusters import start
from daskmc.jobs.clusters.connect import connect

pytestmark = pytest.mark.slow

PRICE = ["price", ROOT / "experiments/jobs/asian.toml", "--set=product.fixings=12", "--json"]
SMALL = [*PRICE, "--set=run.paths=2e4"]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def listening_hosts(process):
    sockets = process.net_connections()
    for child in process.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):  # such as a submit command that has just ended
            sockets += child.net_connections()
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


@pytest.fixture
def idle_slurm(tmp_path, monkeypatch):
    """Stand-ins for Slurm's commands, whose jobs never start. Gives a function that writes a profile."""
    for name, body in {
        "sbatch": 'echo $$ >> submitted; /bin/cp "$1" script; echo "Submitted batch job $$"; eval "$THEN"',
        "squeue": "/bin/cat submitted",
        "scancel": 'echo "$@" >> cancelled',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)

    def profile(**changes):
        table = {"type": "slurm", "cores": 1, "memory": "1GB", "host": "127.0.0.1", "no_worker_timeout": 60}
        (tmp_path / "profile.json").write_text(json.dumps(table | changes))
        return "profile.json"

    return profile


def assert_nothing_is_left(folder, jobs):
    submitted = (folder / "submitted").read_text().split()
    assert len(submitted) == jobs and (folder / "cancelled").read_text().split() == submitted
    assert not list((folder / "daskmc-logs").iterdir())


def test_an_address_and_a_scheduler_file_give_the_threaded_price(cli, two_processes, tmp_path):
    two_processes.write_scheduler_file(tmp_path / "scheduler.json")
    clusters = ["threads", two_processes.scheduler.address, tmp_path / "scheduler.json"]
    assert len({json.loads(cli(*SMALL, "--cluster", cluster).out)["price"] for cluster in clusters}) == 1
    assert len(two_processes.nthreads()) == 2


def test_workers_of_another_version_are_refused(cli, two_processes, monkeypatch):
    monkeypatch.setattr(mc, "__version__", "0.0.1")
    done = cli(*SMALL, "--cluster", two_processes.scheduler.address)
    assert done.code == 2 and "worker tcp://127.0.0.1" in done.err and "needs 0.0.1" in done.err


def test_a_worker_of_another_version_that_joins_late_prices_nothing(two_processes, monkeypatch):
    monkeypatch.setattr(mc, "__version__", "0.0.1")
    with dask.config.set(scheduler=two_processes), pytest.raises(mc.RunError, match=r"a worker has .* needs 0\.0\.1"):
        mc.price(STANDARD, CALL, method="mc", paths=1000)


def test_a_local_cluster_is_on_loopback_and_ctrl_c_ends_it_quietly():
    long_run = ["--set=method={type='mc'}", "--set=run.paths=2e9", "--set=run.chunk_size=2e6"]
    command = [sys.executable, "-m", "daskmc", *PRICE, *long_run, "--cluster=local", "--workers=1"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "of 2,000,000,000 paths" in next_message(process)
            hosts = listening_hosts(psutil.Process(process.pid))
        finally:
            os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=120)[1] == "interrupted\n"
    assert (process.returncode, hosts) == (130, {"127.0.0.1"})


def test_with_no_workers_the_run_stops_and_points_to_the_logs(cli, idle_slurm, tmp_path):
    done = cli(*SMALL, "--cluster", idle_slurm(no_worker_timeout="1s", jobs=5), "--workers", 2)
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert f"no workers for 1.0 s; see the job logs in {tmp_path / 'daskmc-logs'}" in done.err
    assert_nothing_is_left(tmp_path, jobs=2)


def test_the_timeout_also_stops_a_run_outside_the_main_thread(idle_slurm):
    def price():
        with connect(idle_slurm(no_worker_timeout=1)):
            mc.price(STANDARD, CALL, method="mc", paths=1000)

    with ThreadPoolExecutor() as threads, pytest.raises(mc.RunError, match="no workers"):
        threads.submit(price).result(timeout=120)


def test_sigterm_in_the_middle_of_a_submission_still_cancels_the_job(cli, idle_slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("THEN", f"kill -TERM {os.getpid()}")
    handler = signal.getsignal(signal.SIGTERM)
    done = cli(*SMALL, "--cluster", idle_slurm())
    assert (done.code, done.err) == (143, "stopped by SIGTERM\n")
    assert_nothing_is_left(tmp_path, jobs=1)
    assert signal.getsignal(signal.SIGTERM) == handler


def test_the_scheduler_of_a_profile_needs_the_key_that_only_the_user_can_read(idle_slurm, tmp_path):
    with connect(idle_slurm()):
        scheduler = get_client().cluster.scheduler
        assert scheduler.address.startswith("tls://127.0.0.1") and scheduler.security.require_encryption
        assert listening_hosts(psutil.Process()) == {"127.0.0.1"}
        (key,) = tmp_path.glob("daskmc-logs/.keys-*/key.pem")
        assert key.stat().st_mode & 0o077 == 0 and str(key) in (tmp_path / "script").read_text()


def test_a_joined_scheduler_with_no_workers_times_out(cli, monkeypatch):
    monkeypatch.setenv("DASKMC_NO_WORKER_TIMEOUT", "0.5")
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        done = cli(*SMALL, "--cluster", cluster.scheduler_address)
    assert done.code == 1 and "no workers for 0.5 s" in done.err


def test_a_scheduler_that_goes_away_ends_the_run():
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        pytest.raises(mc.RunError, match="lost the connection to the scheduler"),
        connect(cluster.scheduler_address),
    ):
        threading.Timer(0.5, cluster.close).start()
        mc.price(STANDARD, CALL, method="mc", paths=1000)


def test_an_address_where_nothing_listens_is_named(cli, monkeypatch):
    monkeypatch.setattr(start, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        done = cli(*SMALL, "--cluster", address)
    assert (done.code, done.err) == (2, f"error: --cluster = '{address}': no Dask scheduler answered within 0.5 s\n")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"type": "pbs"}, "qsub is not on PATH"),
        ({"host": None, "interface": "nonesuch0"}, "interface = 'nonesuch0'"),
        ({"log_directory": "sbatch/logs"}, "log_directory = 'sbatch/logs': cannot be written"),
        ({}, "the first job was refused: sbatch failed: invalid partition"),
    ],
)
def test_a_profile_that_cannot_start_says_why_in_one_line(cli, idle_slurm, monkeypatch, changes, message):
    monkeypatch.setenv("THEN", "echo invalid partition >&2; exit 1")
    done = cli(*SMALL, "--cluster", idle_slurm(**changes))
    assert (done.code, done.err.count("\n")) == (2, 1) and message in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cluster=locl", "--cluster = 'locl': must be threads, local"),
        ("--cluster=missing.toml", "--cluster = 'missing.toml'"),
        ("--cluster=tcp://127.0.0.1:99999", "--cluster = 'tcp://127.0.0.1:99999'"),
        ("--workers=0", "--workers = 0: must be at least 1"),
        ("--cluster=local --workers=9999", "--workers = 9999: must be at most"),
    ],
)
def test_a_wrong_cluster_is_named_in_one_line(cli, arguments, message):
    done = cli(*SMALL, *arguments.split())
    assert (done.code, done.err.count("\n")) == (2, 1) and message in done.err


def test_showing_progress_keeps_no_finished_chunks_on_the_workers(two_processes):
    held = []

    def count_held(done, total):
        if done > total / 2:
            held.append(sum(map(len, two_processes.has_what().values())))

    def price():
        return mc.price(STANDARD, CALL, method="mc", paths=160_000, chunk_size=1000).price

    with dask.config.set(scheduler=two_processes), reporting(count_held):
        on_workers = price()
    assert len(held) == 80 and min(held) < 60 and on_workers == price()

"""Who can reach a `local` cluster, and what becomes of workers that are short of memory."""

import os
import signal
import socket
import ssl
import sys

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, get_client
from support import ROOT

import daskmc as mc
from daskmc.jobs.clusters import security

pytestmark = pytest.mark.slow

PRICE = ["price", ROOT / "experiments/jobs/asian.toml", "--set=run.paths=1000"]


def listening_ports():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes if process.status() != "zombie" for each in process.net_connections()]
    return {tuple(each.laddr) for each in sockets if each.status == psutil.CONN_LISTEN}


def greeting(address, context=None):
    """Dask speaks first to whoever it lets in."""
    try:
        with socket.create_connection(address, timeout=60) as plain:
            if context is None:
                plain.sendall(b"GET /health HTTP/1.0\r\n\r\n")
                return plain.recv(100).partition(b"\x15\x03")[0]  # Those two bytes start a TLS alert.
            with context.wrap_socket(plain) as wrapped:
                return wrapped.recv(100)
    except (ssl.SSLError, ConnectionResetError):
        return b""


def trusting(context):
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


@pytest.mark.parametrize("extra", ["hpc", "none"])
def test_every_port_of_a_local_cluster_needs_its_key(extra, monkeypatch):
    if extra == "none":
        monkeypatch.setitem(sys.modules, "cryptography", None)
    another_key = trusting(security.for_one_run().get_connection_args("client")["ssl_context"])
    before = listening_ports()
    with dask.config.set({"distributed.deploy.lost-worker-timeout": 0}), mc.connect("local", workers=1):
        client = get_client()
        if extra == "none":  # A worker that has died is started again, however long that takes, and as safely.
            first = client.submit(os.getpid, pure=False).result()
            os.kill(first, signal.SIGKILL)
            assert client.submit(os.getpid, pure=False).result(timeout=120) != first
        ports = listening_ports() - before
        assert len(ports) == 3  # the scheduler's, the nanny's and the worker's
        for address in ports:
            assert address[0] == "127.0.0.1"
            assert greeting(address, client.security.get_connection_args("client")["ssl_context"])
            strangers = [None, trusting(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)), another_key]
            assert [greeting(address, context) for context in strangers] == [b""] * 3
        assert list(client.run(dask.config.get, "distributed.worker.http.routes").values()) == [[]]
        assert client.submit(os.getpid).result() != os.getpid()
    assert dask.config.get("distributed.worker.http.routes")


def test_with_no_way_to_make_a_key_a_local_cluster_does_not_start(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography", None)
    monkeypatch.setattr(security, "_openssl", lambda: None)
    done = cli(*PRICE, "--cluster=local")
    assert (done.code, done.err.count("\n")) == (2, 1) and "needs a TLS key" in done.err


def test_a_worker_of_our_own_works_on_with_its_memory_nearly_full():
    async def fill_memory(dask_worker):
        manager = dask_worker.memory_manager
        dask_worker.monitor.get_process_memory = lambda: 0.85 * manager.memory_limit
        await manager.memory_monitor(dask_worker)
        return dask_worker.status.name

    with mc.connect("local", workers=1):
        assert list(get_client().run(fill_memory).values()) == ["running"]
        assert get_client().submit(abs, -1).result(timeout=120) == 1


def test_a_joined_cluster_whose_workers_are_all_paused_stops_the_run(cli, monkeypatch):
    monkeypatch.setenv("DASKMC_NO_WORKER_TIMEOUT", "1")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, processes=False, memory_limit="10MB", **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        while client.sync(client.scheduler.ncores_running):
            pass
        done = cli(*PRICE, "--cluster", cluster.scheduler_address)
    assert done.code == 1 and "every worker is paused, for lack of memory" in done.err

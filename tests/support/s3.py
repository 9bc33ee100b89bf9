"""An S3 server on loopback."""

import logging
import os
from contextlib import contextmanager
from unittest import mock


@contextmanager
def bucket():
    """Gives its URL. Meanwhile this process and its children know no other endpoint, credentials or proxy."""
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    kept = {
        name: value
        for name, value in os.environ.items()
        if not (name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy"))
    }
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
    }
    try:
        with (
            mock.patch.dict(os.environ, kept | settings, clear=True),
            mock.patch.dict("fsspec.config.conf", {"s3": {"endpoint_url": endpoint}}),
        ):
            s3fs.S3FileSystem().call_s3("create_bucket", Bucket="prices")
            yield "s3://prices"
    finally:
        _close_connections(s3fs.S3FileSystem)
        server.stop()


def _close_connections(kind):
    """s3fs closes its own, but not the asynchronous ones that zarr opens when xarray reads a URL."""
    from zarr.core.sync import sync

    for system in list(kind._cache.values()):
        if system.asynchronous and system._s3:
            sync(system._s3creator.__aexit__(None, None, None))
    kind.clear_instance_cache()

"""Keeps other users out of a cluster that daskmc starts. Whoever can talk to one can run code as its owner."""

import copy
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from daskmc.core.errors import InputError

_OPENSSL_SETTINGS = """
[req]
prompt = no
distinguished_name = name
x509_extensions = extensions
[name]
CN = dask-internal
[extensions]
subjectAltName = DNS:dask-internal
"""


def for_one_run() -> Security:
    """TLS in which each side must show a key that is made now, and that only this user's processes hold."""
    try:
        return Security.temporary()
    except ImportError:
        certificate, key = _made_by_openssl()
    roles = ("client", "scheduler", "worker")
    return Security(
        require_encryption=True,
        tls_ca_file=certificate,
        **{f"tls_{role}_cert": certificate for role in roles},
        **{f"tls_{role}_key": key for role in roles},
    )


def _made_by_openssl() -> tuple[str, str]:
    advice = 'install openssl, or in daskmc\'s source folder run: pip install ".[hpc]"'
    if not (program := _openssl()):
        raise InputError(f"needs a TLS key, to keep other users out; {advice}", "--cluster", "local")
    request = "req -x509 -config settings -newkey rsa:2048 -nodes -sha256 -days 365 -keyout key -out certificate"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "settings").write_text(_OPENSSL_SETTINGS)
        if subprocess.run([program, *request.split()], cwd=folder, capture_output=True).returncode:
            raise InputError(f"{program} could not make a TLS key; {advice}", "--cluster", "local")
        return (folder / "certificate").read_text(), (folder / "key").read_text()


def _openssl() -> str | None:
    """A batch job's PATH may be bare, and conda keeps its own copy beside Python."""
    places = [os.environ.get("PATH", ""), str(Path(sys.executable).parent), os.defpath]
    return shutil.which("openssl", path=os.pathsep.join(filter(None, places)))


def without_web_pages() -> dict[str, Any]:
    """Dask's configuration for its `distributed` section, less all that the HTTP servers would serve.

    They take no key, and they cannot be kept from starting, only closed once they have.
    """
    section = copy.deepcopy(dask.config.get("distributed"))
    for role in ("scheduler", "worker"):
        section[role]["http"]["routes"] = []
    return {"distributed": section}

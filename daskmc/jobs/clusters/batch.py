"""A batch scheduler as seen from its commands. dask-jobqueue writes the job scripts."""

import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path
from types import ModuleType
from typing import Any

import dask

from daskmc.core.errors import InputError, RunError
from daskmc.core.extras import require
from daskmc.jobs.clusters.profile import Profile

_COMMAND_SECONDS = 120
_NOT_FOR_JOBQUEUE = {"type", "jobs", "no_worker_timeout", "host", "log_directory"}
_LIST_COMMANDS = {
    "slurm": "squeue --me --all --noheader --format=%i --states=pending,configuring,running,suspended,requeued",
    "pbs": "qstat",
    "sge": "qstat",
    "lsf": "bjobs",
}


class BatchSystem:
    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._job_class = getattr(_import_jobqueue(profile.type), f"{profile.type.upper()}Job")

    def setting(self, key: str) -> Any:
        """The profile's value, or else the one in Dask's configuration."""
        value = getattr(self.profile, key)
        return dask.config.get(f"jobqueue.{self.profile.type}.{key}", None) if value is None else value

    def check_commands(self) -> None:
        for command in (self._job_class.submit_command, self._job_class.cancel_command):
            if not shutil.which(command):
                reason = f"{command} is not on PATH; run this where you submit jobs, or use --cluster local"
                raise InputError(reason, "type", self.profile.type)

    def script(self, address: str, name: str, keys: Path) -> str:
        """The script of a job whose workers join `address`, with the certificate and key in the folder `keys`."""
        options = {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in self.profile
            if value is not None and key not in _NOT_FOR_JOBQUEUE
        }
        certificate, key = keys / "certificate.pem", keys / "key.pem"
        arguments = [
            *("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *(self.setting("worker_extra_args") or ()),
        ]
        # Told nothing, a worker listens on every address of its node.
        if address.startswith("tls://127.") and not self.setting("interface") and "--host" not in arguments:
            arguments += ["--host", "127.0.0.1"]
        scratch = self.setting("local_directory")
        # dask-jobqueue pastes all of these into the script as they are.
        options |= {
            "processes": self.profile.processes or self.profile.cores,
            "python": _shell_path(self.setting("python") or sys.executable),
            "local_directory": scratch and _shell_path(scratch),
            "worker_extra_args": [shlex.quote(str(argument)) for argument in arguments],
            "job_extra_directives": [*self._log_directives(), *(self.setting("job_extra_directives") or ())],
        }
        # Given a log directory, dask-jobqueue would create it, even for a dry run.
        with dask.config.set({f"jobqueue.{self.profile.type}.log-directory": None}):
            return self._job_class(shlex.quote(address), name=name, protocol="tls", **options).job_script()

    def _log_directives(self) -> list[str]:
        names_its_files = self.profile.type in ("slurm", "lsf")
        file = f"daskmc-%{'j' if self.profile.type == 'slurm' else 'J'}.log" if names_its_files else ""
        path = f"{self.profile.logs}/{file}"
        output = f"-o {path}" if shlex.quote(path) == path else f'-o "{path}"'
        return [output, "-j oe"] if self.profile.type == "pbs" else [output]

    def submit(self, script: str) -> str:
        """The new job's id."""
        command = self._job_class.submit_command
        if self.profile.type == "lsf" and self.setting("use_stdin"):
            answer = _call([command], script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
                file.write(script)
                file.flush()
                answer = _call([command, file.name])
        # Sites print banners, with numbers in them, before the answer.
        found = re.search(r"(?i)job <?(\d+)", answer) or re.search(r"(?m)^(\d+)\S*$", answer)
        if not found:
            raise RunError(f"{command} gave no job id: {answer.strip()}")
        return found[1]

    def cancel(self, ids: Collection[str]) -> None:
        if ids:
            _call([self._job_class.cancel_command, *ids])

    def ended(self, ids: Collection[str]) -> set[str]:
        """Those of the jobs that are known to be neither waiting nor running."""
        try:
            listing = _call(_LIST_COMMANDS[self.profile.type].split())
        except RunError:
            return set()
        return set(ids) - set(re.findall(r"(?m)^\s*(\d+)", listing))


def _shell_path(path: str) -> str:
    """One shell word, in which only a leading ~ and variables such as $TMPDIR are expanded."""
    parts = re.split(r"(\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\})", re.sub(r"^~(?=/|$)", "$HOME", path), flags=re.ASCII)
    return "".join(f'"{part}"' if index % 2 else shlex.quote(part) for index, part in enumerate(parts) if part)


def _call(command: list[str], text: str = "") -> str:
    try:
        # In a session of its own, Ctrl-C cannot kill it between submitting a job and telling us the id.
        done = subprocess.run(
            command,
            input=text,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{command[0]} failed: {error}") from None
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join((done.stderr or done.stdout).split())}")
    return done.stdout


def _import_jobqueue(scheduler: str) -> ModuleType:
    """The import makes Ctrl-C call `sys.exit`, which would lose its exit code, so the handler is put back."""
    handler = signal.getsignal(signal.SIGINT)
    module = require(f"dask_jobqueue.{scheduler}", "hpc")
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return module

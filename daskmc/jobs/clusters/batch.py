"""A profile's job scripts, which dask-jobqueue writes, and the commands that take them."""

import re
import shlex
import shutil
import signal
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import dask

from daskmc.core.errors import InputError
from daskmc.core.extras import require
from daskmc.jobs.clusters.commands import Commands
from daskmc.jobs.clusters.profile import Profile, words

_NOT_FOR_JOBQUEUE = {"type", "jobs", "no_worker_timeout", "host", "log_directory"}
_OLD_NAMES = {"worker_extra_args": "extra", "job_extra_directives": "job-extra"}
# sbatch prefers these variables to the script's directives.
_SBATCH_VARIABLES = {
    "queue": "SBATCH_PARTITION",
    "account": "SBATCH_ACCOUNT",
    "walltime": "SBATCH_TIMELIMIT",
    "memory": "SBATCH_MEM_PER_NODE",
    "log_directory": "SBATCH_OUTPUT",
}


class BatchSystem:
    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._job_class = getattr(_import_jobqueue(profile.type), f"{profile.type.upper()}Job")

    def setting(self, key: str) -> Any:
        """The profile's value, or else the one in Dask's configuration."""
        if (value := getattr(self.profile, key)) is not None:
            return value
        names = [key, *([_OLD_NAMES[key]] if key in _OLD_NAMES else [])]
        values = (dask.config.get(f"jobqueue.{self.profile.type}.{name}", None) for name in names)
        return next(filter(None, values), None)

    def commands(self) -> Commands:
        kind, submit, cancel = self.profile.type, self._job_class.submit_command, self._job_class.cancel_command
        for command in (submit, cancel):
            if not shutil.which(command):
                reason = f"{command} is not on PATH; run this where you submit jobs, or use --cluster local"
                raise InputError(reason, "type", kind)
        return Commands(
            kind,
            submit,
            cancel,
            use_stdin=kind == "lsf" and bool(self.setting("use_stdin")),
            server=(self.setting("queue") or "").partition("@")[2] if kind == "pbs" else "",
            overruled=tuple(variable for key, variable in _SBATCH_VARIABLES.items() if getattr(self.profile, key)),
        )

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
        ]
        extra = self._worker_arguments()
        # Told nothing, a worker listens on every address of its node.
        is_told = self.setting("interface") or re.search(r"--(host|interface|listen-address)\b", " ".join(extra))
        if address.startswith("tls://127.") and not is_told:
            arguments += ["--host", "127.0.0.1"]
        scratch = self.setting("local_directory")
        # dask-jobqueue pastes all of these into the script as they are.
        options |= {
            "processes": self.profile.processes or self.profile.cores,
            "python": _shell_path(self.setting("python") or sys.executable),
            "local_directory": scratch and _shell_path(scratch),
            "worker_extra_args": [*(shlex.quote(str(argument)) for argument in arguments), *extra],
            "job_extra_directives": [*self._log_directives(), *(self.setting("job_extra_directives") or ())],
        }
        if " " in (self.profile.queue or ""):
            options["queue"] = f'"{self.profile.queue}"'
        # Given a log directory, dask-jobqueue would create it, even for a dry run.
        with dask.config.set({f"jobqueue.{self.profile.type}.log-directory": None}):
            return self._job_class(shlex.quote(address), name=name, protocol="tls", **options).job_script()

    def _worker_arguments(self) -> list[str]:
        """As shell text. A site's were written for dask-jobqueue, which leaves them for the shell to read."""
        if self.profile.worker_extra_args is None:
            return [str(item) for item in self.setting("worker_extra_args") or ()]
        return [shlex.quote(word) for item in self.profile.worker_extra_args for word in words(item)]

    def _log_directives(self) -> list[str]:
        names_its_files = self.profile.type in ("slurm", "lsf")
        file = f"daskmc-%{'j' if self.profile.type == 'slurm' else 'J'}.log" if names_its_files else ""
        path = f"{self.profile.logs}/{file}"
        output = f"-o {path}" if shlex.quote(path) == path else f'-o "{path}"'
        return [output, "-j oe"] if self.profile.type == "pbs" else [output]


def _shell_path(path: str) -> str:
    """One shell word, in which only a leading ~ and variables such as $TMPDIR are expanded."""
    parts = re.split(r"(\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\})", re.sub(r"^~(?=/|$)", "$HOME", path), flags=re.ASCII)
    return "".join(f'"{part}"' if index % 2 else shlex.quote(part) for index, part in enumerate(parts) if part)


def _import_jobqueue(scheduler: str) -> ModuleType:
    """The import makes Ctrl-C call `sys.exit`, which would lose its exit code, so the handler is put back."""
    handler = signal.getsignal(signal.SIGINT)
    module = require(f"dask_jobqueue.{scheduler}", "hpc")
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return module

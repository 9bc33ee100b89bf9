"""A profile: what each job asks of a batch scheduler. The keys are dask-jobqueue's, and checked first."""

import math
import re
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

from dask.utils import parse_bytes, parse_timedelta
from pydantic import PlainValidator

from daskmc.core.errors import InputError
from daskmc.core.fields import Check, list_of, number, optional, whole
from daskmc.core.spec import Spec

MOST_JOBS = 10_000


def _text(pattern: str, reason: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str):
            raise InputError("must be text, in quotes")
        if not (value.isprintable() and re.fullmatch(pattern, value)):
            raise InputError(reason)
        return value

    return check


def _size(value: Any) -> str:
    try:
        if isinstance(value, str) and parse_bytes(value) >= 10**8:
            return value
    except (ValueError, OverflowError):
        pass
    raise InputError('must be a size of at least 100 MB, such as "4GB"')


def seconds(value: Any) -> float:
    """From a number of seconds, or text such as "30min"."""
    try:
        value = parse_timedelta(value) if isinstance(value, str) and value[:1].isdigit() else value
        return math.inf if value in ("inf", math.inf) else number(0, strict=True)(value)
    except (ValueError, KeyError):
        raise InputError('must be a time above 0, such as "90s", "30min" or "2h", or inf') from None


def words(argument: str) -> list[str]:
    """An option with its value, as in "--lifetime 55m", is several words. Anything else is one."""
    try:
        return shlex.split(argument) if re.match(r"\s*-[\w-]+(=\S*\s+-|\s)", argument) else [argument]
    except ValueError:
        raise InputError("has a quote that is not closed") from None


def _argument(value: Any) -> str:
    words(_line(value))
    return value


_line = _text(r".+", "must be one line of text")
_word = _text(r"\w[\w.,:=@+/*-]*", "must be one word, of letters, digits and . , : = @ + / * -")
# A directive is no shell line, so only spaces and quotes could make it ask for something else.
_REQUEST = r"[\w*@!(][\w.,:=@+/*?!|&()<>\[\]-]*"
_request = _text(_REQUEST, "must be one word, with no quotes")
_queues = _text(rf"{_REQUEST}( {_REQUEST})*", "must be one word, or for LSF several, with no quotes")
_folder = _text(r"[\w ./~,=@+()-]+", "must be a path of letters, digits, spaces and . / ~ , = @ + ( ) -")

Count = Annotated[int, PlainValidator(whole(1, MOST_JOBS))]
Word = Annotated[str | None, PlainValidator(optional(_word))]
Line = Annotated[str | None, PlainValidator(_line)]
Lines = Annotated[tuple[str, ...] | None, PlainValidator(list_of(_line))]

# The keys that only some schedulers have.
_ONLY_FOR = {
    "account": ("slurm", "pbs"),
    "project": ("sge", "lsf"),
    "resource_spec": ("pbs", "sge"),
    "job_cpu": ("slurm",),
    "job_mem": ("slurm",),
    "lsf_units": ("lsf",),
    "use_stdin": ("lsf",),
}


class Profile(Spec):
    """A key that is left out takes its value from Dask's own `jobqueue` configuration, as sites often provide."""

    type: Literal["slurm", "pbs", "sge", "lsf"]
    jobs: Count = 1
    no_worker_timeout: Annotated[float | None, PlainValidator(seconds)] = None
    host: Word = None
    log_directory: Annotated[str, PlainValidator(_folder)] = "daskmc-logs"

    cores: Count
    memory: Annotated[str, PlainValidator(_size)]
    processes: Annotated[int | None, PlainValidator(whole(1, MOST_JOBS))] = None
    walltime: Word = None
    queue: Annotated[str | None, PlainValidator(optional(_queues))] = None
    job_name: Word = "daskmc"
    interface: Word = None
    python: Line = None
    local_directory: Line = None
    death_timeout: Annotated[int | None, PlainValidator(whole(1, 10**6))] = None
    job_script_prologue: Lines = None
    job_extra_directives: Lines = None
    job_directives_skip: Lines = None
    worker_extra_args: Annotated[tuple[str, ...] | None, PlainValidator(list_of(_argument))] = None

    account: Word = None
    project: Word = None
    resource_spec: Annotated[str | None, PlainValidator(optional(_request))] = None
    job_cpu: Annotated[int | None, PlainValidator(whole(1, MOST_JOBS))] = None
    job_mem: Word = None
    lsf_units: Literal["kb", "mb", "gb", "tb"] | None = None
    use_stdin: bool | None = None

    def validate_together(self) -> None:
        for key, types in _ONLY_FOR.items():
            if getattr(self, key) is not None and self.type not in types:
                raise InputError(f"is only for {' and '.join(types)}", key, getattr(self, key))
        if " " in (self.queue or "") and self.type != "lsf":
            raise InputError("must be one word; only LSF takes several with spaces", "queue", self.queue)
        if self.processes and self.cores % self.processes:
            raise InputError(f"must divide cores, {self.cores}", "processes", self.processes)

    @property
    def logs(self) -> Path:
        try:
            return Path(self.log_directory).expanduser()
        except RuntimeError:
            raise InputError("names no user's home", "log_directory", self.log_directory) from None

"""Submits, lists and cancels jobs through a batch scheduler's commands."""

import os
import re
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from daskmc.core.errors import RunError

_COMMAND_SECONDS = 120
_LIST_COMMANDS = {
    "slurm": "squeue --me --all --noheader --format=%i --states=pending,configuring,running,suspended,requeued",
    "pbs": "qstat",
    "sge": "qstat",
    "lsf": "bjobs",
}
# Variables that would hide some jobs from the list or from cancelling, or make a submission wait or multiply.
_MISLEADING = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY_INX")
_ELSEWHERE = " on "


@dataclass(frozen=True)
class Commands:
    """A job's id is its number, or such as "41 on other" where it went to a named Slurm cluster or PBS server.

    The same number on the default one may be another job of the user's.
    """

    type: str
    submit_command: str
    cancel_command: str
    use_stdin: bool = False
    server: str = ""  # of a PBS queue that is given as queue@server
    overruled: tuple[str, ...] = ()  # variables that would win over what the script asks for

    def submit(self, script: str) -> str:
        """The new job's id."""
        if self.use_stdin:
            answer = self._call([self.submit_command], script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
                file.write(script)
                file.flush()
                answer = self._call([self.submit_command, file.name])
        # Sites print banners, with numbers in them, before the answer.
        patterns = (
            r"Submitted batch job (\d+)(?: on cluster (\S+))?",
            r"(?i)job <?(\d+)()",
            r"(?m)^(\d+)(?:;(\S+)|\S*)$",
        )
        if not (found := next(filter(None, (re.search(pattern, answer) for pattern in patterns)), None)):
            raise RunError(f"{self.submit_command} gave no job id: {answer.strip()}")
        return _id(found[1], found[2] or self.server)

    def cancel(self, ids: Collection[str]) -> None:
        failures = []
        for place, numbers in _by_place(ids).items():
            if place and self.type == "pbs":
                arguments = [f"{number}.{place}@{place}" for number in numbers]
            else:
                arguments = [*self._naming(place), *numbers]
            try:
                self._call([self.cancel_command, *arguments])
            except RunError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def ended(self, ids: Collection[str]) -> set[str]:
        """Those of the jobs that are known to be neither waiting nor running."""
        ended: set[str] = set()
        for place, numbers in _by_place(ids).items():
            try:
                listing = self._call([*_LIST_COMMANDS[self.type].split(), *self._naming(place)])
            except RunError as error:
                # Some sites have LSF count an empty list as a failure.
                if "No unfinished job found" not in str(error):
                    continue
                listing = ""
            if self.type == "pbs":
                listing = re.sub(r"(?m)^.* C +\S+ *$", "", listing)  # Torque goes on listing completed jobs.
            ended |= {_id(number, place) for number in set(numbers) - set(re.findall(r"(?m)^\s*(\d+)", listing))}
        return ended

    def _naming(self, place: str) -> list[str]:
        return [f"@{place}" if self.type == "pbs" else f"--clusters={place}"] if place else []

    def _call(self, command: list[str], text: str = "") -> str:
        kept = {name: value for name, value in os.environ.items() if not name.startswith(_MISLEADING + self.overruled)}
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
                env=kept,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RunError(f"{command[0]} failed: {error}") from None
        if done.returncode:
            raise RunError(f"{command[0]} failed: {' '.join((done.stderr or done.stdout).split())}")
        return done.stdout


def _id(number: str, place: str) -> str:
    return f"{number}{_ELSEWHERE}{place}" if place else number


def _by_place(ids: Collection[str]) -> dict[str, list[str]]:
    numbers = defaultdict(list)
    for number, _, place in (each.partition(_ELSEWHERE) for each in ids):
        numbers[place].append(number)
    return numbers

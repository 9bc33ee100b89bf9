"""Kills sweeps at seeded moments, and checks that each still ends in the undisturbed store.

It needs the test Slurm and the `dev` extra: `.ci/slurm .venv/bin/python -m experiments kills --publish`.
"""

import contextlib
import itertools
import json
import os
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import psutil
import xarray as xr

from daskmc.jobs.sweeps import folders, loading
from experiments import books, report
from tests.support import s3

ROOT = Path(__file__).parent.parent
VICTIMS, PHASES = ("driver", "worker", "shard", "node"), ("pricing", "saving", "extending")
# A file of the user's in a store rules out swapping its folder, as a network disk does.
PLACES = ("disk", "disk without a swap", "S3")
SPOTS, SHARDS = range(90, 108), 3
# How many steps of `kill_victim` a phase is sure to take, in each place.
STEPS = {
    "saving": dict(zip(PLACES, (50, 50, 28), strict=True)),
    "extending": dict(zip(PLACES, (124, 129, 69), strict=True)),
}
JOB = {
    "model": books.MODEL,
    "product": {"type": "payoff", "function": "experiments.kill_victim:call", "maturity": 1, "fixings": [0, 1]},
    "method": "mc",
    "run": {"paths": 2000},
}
_PATIENCE_SECONDS = 900


@dataclass(frozen=True)
class Kill:
    victim: str
    phase: str
    place: str
    moment: dict

    @classmethod
    def number(cls, seed: int) -> "Kill":
        chance, victim, phase = random.Random(seed), VICTIMS[seed % 4], PHASES[seed % 3]
        place = PLACES[seed // 12 % 3]
        if phase == "pricing":
            return cls(victim, phase, place, {"spot": chance.choice([spot for spot in SPOTS if spot % 3])})
        return cls(victim, phase, place, {"phase": phase, "step": chance.randint(1, STEPS[phase][place])})


def write_files() -> None:
    """Each case has a seed of its own, so that it is priced and saved by itself."""
    rows = [
        {"id": f"T{spot}", "book": "AB"[spot % 2], "quantity": spot - 99, "spot": spot, "seed": spot} for spot in SPOTS
    ]
    books.write(Path("small.csv"), rows[::3])
    books.write(Path("large.csv"), rows)
    Path("job.json").write_text(json.dumps(JOB))
    Path("moment.json").write_text("{}")
    Path("priced").touch()


def command(store: str, *options: str, cases: str = "large.csv") -> list[str]:
    sweep = ["sweep", "job.json", "--cases", cases, "-o", store, "--extend", "--workers", "1", *options]
    return [sys.executable, "-m", "experiments.kill_victim", *sweep]


def environment() -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(ROOT)}


def start(arguments: list[str]) -> subprocess.Popen:
    with Path("sweep.log").open("a") as log:
        return subprocess.Popen(arguments, stdout=log, stderr=log, env=environment())


def finish(process: subprocess.Popen) -> None:
    assert process.wait(_PATIENCE_SECONDS) == 0, "a command failed"


def wait_until(condition, what: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)


def output(*arguments: str) -> str:
    return subprocess.run(arguments, stdout=subprocess.PIPE, text=True, check=True, env=environment()).stdout.strip()


def launch(victim: str, store: str) -> list[subprocess.Popen]:
    if victim == "node":
        shard = f"{shlex.join(command(store))} --shard $SLURM_ARRAY_TASK_ID/{SHARDS}"
        options = [f"--array=1-{SHARDS}", "--cpus-per-task=2", "--requeue", "--output=sweep.log", "--open-mode=append"]
        output("sbatch", *options, "--wrap", shard)
        return []
    if victim == "shard":
        return [start(command(store, "--shard", f"{number}/{SHARDS}")) for number in range(1, SHARDS + 1)]
    return [start(command(store, *(["--cluster", "local"] if victim == "worker" else [])))]


def strike(kill: Kill, halted: dict) -> None:
    if kill.victim == "node":
        output("slurm-node", "lose", halted["node"])
        return
    process = psutil.Process(halted["process"])
    if kill.victim == "worker" and kill.phase != "pricing":
        [process] = [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]
    process.kill()


def finished_spots(store: str) -> set[int]:
    saved = loading.load(folders.folder_at(store))
    return set(saved["spot"].values[saved["done"].values].tolist())


def trial(kill: Kill, store: str, small: folders.Files, undisturbed: xr.Dataset) -> tuple[int, bool]:
    """How many cells were saved when the kill came, and whether xarray alone could open the store just after."""
    if kill.place != "S3":
        Path(store).mkdir()
    folders.folder_at(store).write_many(small | ({"README": b"Mine"} if "without" in kill.place else {}))
    Path("moment.json").write_text(json.dumps(kill.moment))
    processes = launch(kill.victim, store)

    def is_running() -> bool:
        return any(each.poll() is None for each in processes) if processes else bool(output("squeue", "--noheader"))

    try:
        wait_until(lambda: Path("halted").exists() or not is_running(), "the moment")
        assert Path("halted").exists(), "the moment never came"
        halted, saved = json.loads(Path("halted").read_text()), finished_spots(store)
        priced = len(Path("priced").read_text().split())
        strike(kill, halted)
        Path("struck").touch()
        assert set(SPOTS[::3]) <= saved <= finished_spots(store), "a finished cell has gone"
        opens = False
        with contextlib.suppress(FileNotFoundError, ValueError):
            opens = xr.open_zarr(store, chunks=None) is not None
        wait_until(lambda: not is_running(), "the others")
        # Restored sooner, a node may get the requeued job and then Slurm's late order to cancel the lost one.
        if kill.victim == "node":
            output("slurm-node", "restore", halted["node"])
    finally:
        for each in processes:
            each.kill()
    codes = sorted(each.wait() for each in processes)
    # A lost worker or node is made up for by Dask or by Slurm, with no new command.
    if kill.victim in ("driver", "shard"):
        assert codes == [-signal.SIGKILL, *[0] * (len(codes) - 1)], f"the commands ended with {codes}"
        finish(start(command(store)))
    else:
        assert not any(codes), "the driver failed"
    assert saved.isdisjoint(map(int, Path("priced").read_text().split()[priced:])), "a finished cell was priced again"
    xr.testing.assert_identical(xr.open_zarr(store, chunks=None).load(), undisturbed)
    return len(saved), opens


PAGE = """# Kills

{passed} of {kills} seeded kills ended in the undisturbed store, with no finished cell lost or priced again.

```sh
.ci/slurm .venv/bin/python -m experiments kills --publish
```

Each run extends a stored book of {small} trades to one of {large}. It halts at a seeded moment: inside the payoff of
one cell, or at one of the file operations that save cells or replace the store. The victim then gets SIGKILL.

| Victim | The run | What finishes it |
| --- | --- | --- |
| driver | One command | The same command again |
| worker | One command on a `local` cluster | That command, with the worker that Dask restarts |
| shard | {shards} commands with `--shard` | The other shards, and then a command with no `--shard` |
| node | A Slurm job array of {shards} shards, one to a node | The array, whose lost task moves to another node |

A kill passes if every cell that was saved before it is still there, none of those is priced again, and the final store,
read by `xarray.open_zarr` alone, is identical to that of an undisturbed run in every value and attribute.

{by_victim}

Where a store's folder cannot be swapped in one step, as on a network disk or in S3, an extension replaces it file by
file. Other programs refuse it meanwhile, and after a kill until a sweep has finished the job. daskmc always reads it.

{by_place}

The nodes are three `slurmd` on one machine, and a lost one has every process killed at once. S3 is a moto server on
loopback. NFS, Lustre, Amazon's own S3 and power loss have not been tested.
"""


def page(kills: list[Kill], outcomes: list[tuple[int, bool] | None]) -> str:
    def passed(**wanted: str) -> tuple[int, list[tuple[int, bool]]]:
        found = [each for kill, each in zip(kills, outcomes, strict=True) if wanted.items() <= vars(kill).items()]
        return len(found), list(filter(None, found))

    by_victim, by_place = [], []
    for victim, phase in itertools.product(VICTIMS, PHASES):
        count, good = passed(victim=victim, phase=phase)
        by_victim.append([victim, phase, count, len(good), sum(saved for saved, _ in good)])
    for place in PLACES:
        count, good = passed(place=place)
        by_place.append([place, count, len(good), sum(not opens for _, opens in good)])
    return PAGE.format(
        passed=len(passed()[1]),
        kills=len(kills),
        small=len(SPOTS[::3]),
        large=len(SPOTS),
        shards=SHARDS,
        by_victim=report.table(["Victim", "During", "Kills", "Passed", "Cells saved before the kills"], by_victim),
        by_place=report.table(["Store", "Kills", "Passed", "Refused by xarray just after the kill"], by_place),
    )


def try_kills(seeds: Iterable[int], folder: Path) -> None:
    """Save the outcome of each that has none yet in `folder`: null if it failed."""
    with tempfile.TemporaryDirectory() as home, contextlib.chdir(home), s3.bucket() as bucket:
        write_files()
        finish(start(command("small.zarr", cases="small.csv")))
        finish(start(command("undisturbed.zarr")))
        undisturbed = xr.open_zarr("undisturbed.zarr", chunks=None).load()
        files = (file for file in Path("small.zarr").rglob("*") if file.is_file())
        small = {str(file.relative_to("small.zarr")): file.read_bytes() for file in files}
        for seed in seeds:
            if (saved := folder / f"{seed}.json").exists():
                continue
            kill, outcome = Kill.number(seed), None
            Path(str(seed)).mkdir()
            with contextlib.chdir(str(seed)):
                write_files()
                try:
                    store = f"{bucket}/{seed}.zarr" if kill.place == "S3" else "out.zarr"
                    outcome = trial(kill, store, small, undisturbed)
                except AssertionError as error:
                    print(error, Path("sweep.log").read_text(), file=sys.stderr)
            saved.write_text(json.dumps(outcome))
            print(seed, kill, "passed" if outcome else "FAILED", file=sys.stderr, flush=True)


def run(folder: Path, quick: bool) -> str:
    seeds = range(1 if quick else 100)  # The first needs no Slurm.
    if not quick and "DASKMC_TEST_SLURM" not in os.environ:
        sys.exit("the kills need the test Slurm: .ci/slurm python -m experiments kills")
    try_kills(seeds, folder.resolve())
    outcomes = [json.loads((folder / f"{seed}.json").read_text()) for seed in seeds]
    return page(list(map(Kill.number, seeds)), outcomes)

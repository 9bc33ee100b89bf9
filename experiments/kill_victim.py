"""The `daskmc` command, halted at a chosen moment so that `experiments.kills` can strike then.

It runs in a folder whose `moment.json` has the phase, and the step or the cell at which to halt. The first process to
get there writes `halted`, and waits until `struck` exists. No process halts after that.
"""

import itertools
import json
import os
import sys
import time
from pathlib import Path

_CELL_SECONDS = 0.25


def halt() -> None:
    try:
        Path("chosen").mkdir()
    except FileExistsError:
        return
    Path("halting").write_text(json.dumps({"process": os.getpid(), "node": os.environ.get("SLURMD_NODENAME")}))
    Path("halting").rename("halted")
    while not Path("struck").exists():
        time.sleep(0.05)


def call(spots):
    """A payoff that takes a while, and notes each cell that it prices by that cell's spot."""
    moment, spot = json.loads(Path("moment.json").read_text()), round(spots[0, 0])
    with Path("priced").open("a") as log:
        log.write(f"{spot}\n")
    if moment.get("spot") == spot:
        halt()
    time.sleep(_CELL_SECONDS)
    return (spots[:, -1] - 100).clip(0)


def _halt_at_step(phase: str, step: int) -> None:
    """A step is the start of a write or a removal, or on a disk, the flush in the middle of a write."""
    from daskmc.jobs.sweeps import folders, store

    steps, is_inside = itertools.count(1), [False]

    def counted(action):
        def act(*arguments):
            if is_inside[0] and next(steps) == step:
                halt()
            return action(*arguments)

        return act

    name = {"saving": "write", "extending": "rewrite"}[phase]
    whole = getattr(store.Store, name)

    def marked(*arguments):
        is_inside[0] = True
        try:
            return whole(*arguments)
        finally:
            is_inside[0] = False

    setattr(store.Store, name, marked)
    os.fsync = counted(os.fsync)
    for kind, action in itertools.product([folders.Disk, folders.Remote], ["write", "remove"]):
        setattr(kind, action, counted(getattr(kind, action)))


if __name__ == "__main__":
    from daskmc.cli import main

    moment = json.loads(Path("moment.json").read_text())
    if "step" in moment:
        _halt_at_step(moment["phase"], moment["step"])
    main(sys.argv[1:])

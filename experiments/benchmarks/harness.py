"""How the benchmark measures."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import dask
from threadpoolctl import threadpool_limits

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    """A line of the report. `detail` has the measurements behind a ratio."""

    name: str
    value: float
    unit: str = "×"
    detail: str = ""


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least CPU seconds of some calls on one thread, and the last value. Warm up first if there is one call."""
    best = math.inf
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        for _ in range(repeats):
            started = time.process_time()
            value = work()
            best = min(best, time.process_time() - started)
    return best, value


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh process that runs `code`, with daskmc imported as `mc`."""
    report = "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    script = f"import daskmc as mc\n{code}\n{report}"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    return int(output.split()[-1]) / 1024


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 10**digits else f"{rounded:g}"

"""Messages and progress, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from daskmc.core.formatting import duration, printable

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 30.0


def tell(message: str) -> None:
    # In one write, so that the lines of two threads do not run together.
    print(f"{printable(message)}\n", end="", file=sys.stderr, flush=True)


@contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A function to tell the count done and the total: a bar on a terminal, and a line now and then in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(BarColumn(), TextColumn("{task.description}"), console=Console(stderr=True), transient=True)
    task = bar.add_task("")
    on_terminal = sys.stderr.isatty()
    started = time.monotonic()
    next_line = started + 5 * _QUIET_SECONDS
    first = last = (started, -1, -1)

    def report(done: int, total: int) -> None:
        nonlocal first, last, next_line
        now = time.monotonic()
        # The pace is measured from a stage's first report, which leaves out compiling and resumed work.
        if total != last[2] or done < last[1] or not last[1]:
            first = (now, done, total)
        last = (now, done, total)
        text = f"{done:,} of {total:,} {unit}"
        if first[1] < done < total:
            text += f", about {duration((now - first[0]) * (total - done) / (done - first[1]))} left"
        if on_terminal and now > started + _QUIET_SECONDS:
            bar.update(task, completed=done, total=total, description=text)
            bar.start()
        elif not on_terminal and now > next_line:
            tell(text)
            next_line = now + _LOG_SECONDS

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()

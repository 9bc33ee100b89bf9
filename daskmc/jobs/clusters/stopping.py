"""Ends a run from outside by an exception in the main thread, so that it saves its work on the way out."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from daskmc.core.errors import RunError

# A batch scheduler and a wrapper script may each send the same signal, and the second must not cut the saving short.
_REPEAT_SECONDS = 5.0
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, SIGTERM, or a terminal that closed."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


class Stopper:
    def __init__(self) -> None:
        self.failure: str | None = None
        self._in_main_thread = threading.current_thread() is threading.main_thread()
        self._holding = False
        self._held: int | None = None
        self._last_heard = -math.inf

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Inside it, a signal raises `Interrupted`; what follows `fail` leaves it as a `RunError`."""
        # A signal that was set to be ignored, as by nohup, stays so. `fail` needs SIGTERM.
        numbers = [n for n in _SIGNALS if n == signal.SIGTERM or signal.getsignal(n) != signal.SIG_IGN]
        previous = {number: signal.signal(number, self._handle) for number in numbers if self._in_main_thread}
        try:
            yield
        except (Exception, Interrupted):
            if self.failure:
                raise RunError(self.failure) from None
            raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def fail(self, message: str) -> bool:
        """Stop the run, from any thread. False if the run is not in the main thread, which alone can be interrupted."""
        self.failure = message
        if not self._in_main_thread:
            return False
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        else:
            signal.raise_signal(signal.SIGTERM)
        return True

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put signals off until the end of a step that must not be left half done."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        if self._held is not None:
            number, self._held = self._held, None
            raise Interrupted(number)

    def hold(self) -> None:
        """Ignore a signal from now on: the run is over, and what remains is to tidy up."""
        self._holding = True

    def _handle(self, number: int, _frame: Any = None) -> None:
        if time.monotonic() < self._last_heard + _REPEAT_SECONDS:
            return
        self._last_heard = time.monotonic()
        # Only one is held, so that a step which hangs can still be left.
        if not self._holding or self._held is not None:
            raise Interrupted(number)
        self._held = number

"""One clock and one stop flag for a whole run."""

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stochcgen.base.errors import Interrupted


class Deadline:
    """Tells long work when to give up: at a time, or when a signal has come."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._signals: list[str] = []
        self._reserves: tuple[Callable[[], float], ...] = ()
        self.hears_signals = False

    @property
    def remaining(self) -> float:
        kept = sum(reserve() for reserve in self._reserves)
        return 0.0 if self._signals or kept == math.inf else max(0.0, self._end - kept - time.monotonic())

    @property
    def is_set(self) -> bool:
        return self._end < math.inf

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def reason(self) -> str:
        return f"{self._signals[0]} was received" if self._signals else "the time limit was reached"

    @property
    def signalled(self) -> bool:
        return bool(self._signals)

    def keeping(self, seconds: Callable[[], float]) -> "Deadline":
        """One that keeps so much time back, by the latest estimate. Signals reach it too."""
        sooner = copy.copy(self)
        sooner._reserves += (seconds,)
        return sooner

    def share(self, fraction: float) -> "Deadline":
        """A deadline after a fraction of the time that is left."""
        return self.within(self.remaining * fraction)

    def within(self, seconds: float) -> "Deadline":
        sooner = self.unlimited()
        sooner._end = time.monotonic() + min(seconds, self.remaining)
        return sooner

    def unlimited(self) -> "Deadline":
        """One that only signals reach."""
        endless = copy.copy(self)
        endless._end, endless._reserves = math.inf, ()
        return endless

    def __copy__(self) -> "Deadline":
        twin = Deadline()
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[type, tuple[float]]:
        """Another machine has another clock, so what travels is the time that is left."""
        return Deadline, (self.remaining,)

    def check(self) -> None:
        if self.expired:
            raise Interrupted(self.reason)

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Make SIGINT and SIGTERM expire this deadline. A second SIGINT interrupts at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(number: int, _frame: object) -> None:
            if number == signal.SIGINT and self._signals:
                raise KeyboardInterrupt
            self._signals.append(signal.Signals(number).name)

        before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
        self.hears_signals = True
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

"""Where text goes: summaries to standard output, progress and errors to standard error."""

import contextlib
import logging
import re
import sys
import time
from collections.abc import Iterable

from stochcgen.base.errors import Problem

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str, error: bool = False) -> None:
    """Print text that may hold a user's names: control characters are shown, not obeyed."""
    stream = sys.stderr if error else sys.stdout
    shown = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    with contextlib.suppress(BrokenPipeError):
        stream.write(shown.encode(encoding, "replace").decode(encoding) + "\n")
        stream.flush()


def warn(problems: Iterable[Problem]) -> None:
    for problem in problems:
        say(f"warning: {problem}", error=True)


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._began = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        say(f"[{time.monotonic() - self._began:6.1f} s] {kind}{record.getMessage()}", error=True)


def show_progress(verbose: bool) -> None:
    logger = logging.getLogger("stochcgen")
    logger.handlers, logger.propagate = [_Progress()], False
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)

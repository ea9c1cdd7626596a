"""Where text goes: summaries to standard output, progress and errors to standard error."""

import contextlib
import logging
import re
import sys
import time
from collections.abc import Iterable, Iterator

from stochcgen.base import progress
from stochcgen.base.errors import Problem

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _escaped(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str, error: bool = False) -> None:
    """Print text that may hold a user's names: control characters are shown, not obeyed."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    with contextlib.suppress(BrokenPipeError):
        stream.write(_escaped(text).encode(encoding, "replace").decode(encoding) + "\n")
        stream.flush()


def warn(problems: Iterable[Problem]) -> None:
    for problem in problems:
        say(f"warning: {problem}", error=True)


class _LogLines(logging.Handler):
    """Each record as a line, behind the time since the command began."""

    def __init__(self) -> None:
        super().__init__()
        self._began = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        say(f"[{time.monotonic() - self._began:6.1f} s] {kind}{record.getMessage()}", error=True)


@contextlib.contextmanager
def _status_line(status: progress.Status) -> Iterator[None]:
    """Keep the status up to date on a terminal's last line. rich puts the lines of the log above it."""
    from rich.console import Console  # only a terminal repays the time to import these
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    console = Console(stderr=True, soft_wrap=True)
    spinner = Spinner("line")

    def current() -> Spinner:
        spinner.update(text=Text(_escaped(str(status)), no_wrap=True, overflow="ellipsis"))
        return spinner

    live = Live(console=console, get_renderable=current, transient=True, redirect_stdout=False)
    with live if console.is_interactive else progress.logged(status):
        yield


def show_progress(verbose: bool) -> None:
    logger = logging.getLogger("stochcgen")
    logger.handlers = [_LogLines()]
    logger.propagate = False
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    progress.display = _status_line if sys.stderr.isatty() else progress.logged

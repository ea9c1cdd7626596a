import io
import logging
import sys

import pytest

from stochcgen.base import progress
from stochcgen.cli.console import show_progress
from tests.support.processes import wait_for


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("kind", "redrawn"), [(io.StringIO, False), (Terminal, True)])
def test_the_status_is_redrawn_on_a_terminal_and_repeated_in_a_log(monkeypatch, kind, redrawn):
    stream = kind()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_EVERY_S", 0.01)
    for name in ("handlers", "propagate", "level"):  # so that they are restored
        monkeypatch.setattr(progress.log, name, getattr(progress.log, name))
    monkeypatch.setattr(progress, "display", progress.display)
    monkeypatch.setenv("TERM", "xterm")
    show_progress(verbose=False)

    status = progress.Status("committing", cost=1100, bound=1000)
    with progress.heartbeat(status):
        logging.getLogger("stochcgen.run").warning("unit [bold]a is idle")
        status.begin("dispatching")
        wait_for(lambda: stream.getvalue().count("dispatching; best cost 1,100, bound 1,000, gap 9.091%") >= 2, 20)
    assert "warning: unit [bold]a is idle\n" in stream.getvalue()
    assert ("\x1b[" in stream.getvalue()) == redrawn

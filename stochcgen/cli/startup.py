"""While the `stochcgen` command loads its libraries, Ctrl-C ends it quietly. Other programs are left alone."""

import gc
import signal
import sys
from pathlib import Path

_COLLECT_EVERY = 100_000  # allocations. At Python's 700, the collector takes a quarter of the libraries' loading

_as_module = sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)] in ("stochcgen", "-mstochcgen")
IS_COMMAND = (_as_module or Path("".join(sys.argv[:1])).name in ("stochcgen", "stochcgen.exe")) and (
    signal.getsignal(signal.SIGINT) is signal.default_int_handler
)
if IS_COMMAND:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(_COLLECT_EVERY)

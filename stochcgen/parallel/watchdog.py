"""End a private Ray's processes, and remove its folder, if the run that started them is killed.

It runs as a script, and reads the ids of Ray's daemons from its standard input, which closes when the run ends.
"""

import contextlib
import shutil
import sys
import threading
import time

import psutil


def main(folder: str) -> None:
    known: set[psutil.Process] = set()
    daemons: list[psutil.Process] = []
    ended = threading.Event()

    def listen() -> None:
        for line in sys.stdin:
            with contextlib.suppress(psutil.Error):
                daemons.append(psutil.Process(int(line)))
        ended.set()

    def look() -> None:
        for daemon in list(daemons):
            with contextlib.suppress(psutil.Error):
                known.update([daemon, *daemon.children(recursive=True)])

    threading.Thread(target=listen, daemon=True).start()
    pause_s = 0.1
    while not ended.wait(pause_s):  # orphans cannot be traced, so they must be known beforehand
        look()
        pause_s = min(5.0, pause_s * 1.2) if daemons else pause_s
    look()
    for process in known:
        with contextlib.suppress(psutil.Error):
            process.kill()  # psutil refuses an id that has passed to another process
    time.sleep(0.05)  # for their last writes
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])

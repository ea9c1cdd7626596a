"""Start a private Ray, join a cluster, or use the Ray that the caller has started."""

import contextlib
import ipaddress
import logging
import os
import secrets
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil

from stochcgen.base.errors import InputError, SolveError
from stochcgen.parallel.ray_internals import fresh_settings, shut_down_at_once

_OBJECT_STORE_BYTES = 300 << 20
_CONNECT_TIMEOUT_S = 5
_TEMP_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


@contextlib.contextmanager
def environment(changes: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def private_environment(home: Path) -> dict[str, str]:
    """The variables under which Ray's processes listen on loopback alone, and call no outside address.

    Ray asks the cloud metadata addresses about its host, even with usage statistics off, unless it finds a cluster
    configuration in HOME.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        **_QUIET,
        **_LOOPBACK,
        "STOCHCGEN_HOME": str(Path.home()),  # an actor goes back to it, as solvers look for their licences there
        "HOME": str(home),
        "USERPROFILE": str(home),  # which is HOME on Windows
        "PYTHONUSERBASE": site.getuserbase(),  # packages installed under the real HOME stay importable
        "RAY_AUTH_MODE": "token",  # whatever the caller's environment says
        "RAY_AUTH_TOKEN": secrets.token_hex(32),  # other users of the machine can reach loopback too
        "OPENBLAS_NUM_THREADS": "1",
    }


@contextlib.contextmanager
def ray_session(address: str | None, cores: int) -> Iterator[None]:
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if address:
            raise InputError("Ray is already running in this process; shut it down, or leave out the address")
        yield
    elif address:
        with _connected(_QUIET | (_LOOPBACK if _probe(address) else {}), address=address):
            yield
    else:
        # Ray's socket paths may be only about 100 bytes long, which a deep TMPDIR would break.
        short = (folder for folder in _TEMP_FOLDERS if os.access(folder, os.W_OK) and os.name == "posix")
        parent = None if len(tempfile.gettempdir()) < 16 else next(short, None)
        with tempfile.TemporaryDirectory(prefix="scg", dir=parent, ignore_cleanup_errors=True) as home:
            settings = {"num_cpus": cores, "num_gpus": 0, "object_store_memory": _OBJECT_STORE_BYTES, "_temp_dir": home}
            variables = private_environment(Path(home))
            with (
                _watchdog(home) as watch,
                _connected(variables, watch, address="local", include_dashboard=False, **settings),
            ):
                yield


@contextlib.contextmanager
def _watchdog(folder: str) -> Iterator[Callable[[int], object]]:
    """Gives a function that puts a process, and all that it starts, under watch."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("watchdog.py")), folder]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True, **quiet) as process:

        def watch(pid: int) -> None:
            with contextlib.suppress(OSError):
                os.write(process.stdin.fileno(), b"%d\n" % pid)  # type: ignore[union-attr]

        yield watch


def _probe(address: str) -> bool:
    """Fail at once if nothing listens at the address, where Ray would retry for minutes. Says if it is loopback."""
    if address == "auto":
        return False
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"the Ray address must be HOST:PORT or auto, not {address!r}")
    try:
        with socket.create_connection((host, port), timeout=_CONNECT_TIMEOUT_S) as connection:
            peer = connection.getpeername()[0]
            # Ray speaks HTTP/2, whose servers answer this greeting with a settings frame.
            connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0")
            if os.environ.get("RAY_USE_TLS", "0") == "0" and connection.recv(9)[3:4] != b"\4":
                raise OSError("something else listens there")
    except OSError as error:
        raise SolveError(f"no Ray cluster answers at {address}: {error.strerror or error}") from None
    return ipaddress.ip_address(peer).is_loopback


@contextlib.contextmanager
def _connected(variables: dict[str, str], watch: Callable[[int], object] = id, **settings: Any) -> Iterator[None]:
    verbose = logging.getLogger("stochcgen.solvers").isEnabledFor(logging.DEBUG)
    on_sigterm = signal.getsignal(signal.SIGTERM)
    with contextlib.ExitStack() as stack:
        import ray

        stack.enter_context(fresh_settings(loopback=_LOOPBACK.keys() <= variables.keys()))
        started: list[psutil.Process] = []
        stack.callback(_shut_down, started)
        before = set(psutil.Process().children())
        with environment(variables), _deaf_to_sigterm("num_cpus" in settings):
            try:
                ray.init(logging_level=logging.INFO if verbose else logging.ERROR, log_to_driver=verbose, **settings)
            except Exception as error:
                raise SolveError(
                    f"Ray could not {'start' if 'num_cpus' in settings else 'join the cluster'}: {error}"
                ) from error
        daemons = set(psutil.Process().children()) - before
        for daemon in daemons:
            watch(daemon.pid)
        if threading.current_thread() is threading.main_thread() and on_sigterm is not None:
            signal.signal(signal.SIGTERM, on_sigterm)  # Ray's own handler would exit without writing anything
        try:
            yield
        finally:
            for daemon in daemons:
                with contextlib.suppress(psutil.Error):
                    started += [daemon, *daemon.children(recursive=True)]


@contextlib.contextmanager
def _deaf_to_sigterm(wanted: bool) -> Iterator[None]:
    """Processes started here inherit that. Slurm signals a whole job, and without Ray the driver cannot end in time."""
    if not wanted or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _shut_down(processes: list[psutil.Process]) -> None:
    """Ray ends its daemons, but leaves their agents to notice by themselves."""
    try:
        shut_down_at_once()
    finally:
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()

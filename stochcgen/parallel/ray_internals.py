"""The private parts of Ray that a private session cannot do without. pyproject.toml bounds Ray for their sake."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def fresh_settings(loopback: bool) -> Iterator[None]:
    """Make Ray forget what it read from the environment earlier in this process."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    with contextlib.ExitStack() as stack:
        # Ray keeps the first token that it sees for the life of the process.
        AuthenticationTokenLoader.instance().reset_cache()
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        # It reads these on import, which the caller may have done already.
        for name in ("RAY_ENABLE_UV_RUN_RUNTIME_ENV", *(["ENABLE_RAY_CLUSTER"] if loopback else [])):
            stack.callback(setattr, ray_constants, name, getattr(ray_constants, name))
            setattr(ray_constants, name, False)
        yield


def shut_down_at_once() -> None:
    """Ray's own shutdown waits a second for each daemon to heed SIGTERM, to which a private session's are deaf."""
    import ray
    from ray._private import worker

    node = worker._global_node
    worker._global_node = None
    ray.shutdown()
    if node is not None:
        node.kill_all_processes(check_alive=False, allow_graceful=False, wait=True)

"""Where a run's tasks go: to a pool of Ray actors, or to the calling process if Ray would not repay its start."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING

from stochcgen.case.case import Case
from stochcgen.parallel.allocation import allocated_cores
from stochcgen.parallel.session import ray_session
from stochcgen.run.options import Options

if TYPE_CHECKING:
    from stochcgen.parallel.pool import Pool

_REPAYS_RAY = 2_000  # the size of all scenarios together. Less is solved in about the time that Ray takes to start
_PRELOADED = ("stochcgen.run.tables",)  # which imports all that an actor will need

_pool: "ContextVar[Pool | None]" = ContextVar("pool", default=None)


def scenario_size(case: Case) -> int:
    return case.steps * (len(case.units) + len(case.gas_nodes))


def pool_for(
    case: Case, options: Options, scenarios: int, useful: int
) -> contextlib.AbstractContextManager["Pool | None"]:
    """A pool of at most `useful` actors, or None if so many `scenarios` of this case are better solved in this process.

    A pool that is running already is always used.
    """
    if _pool.get() is not None or options.address:
        uses_ray = True
    elif options.workers is not None:
        uses_ray = options.workers > 1
    else:
        uses_ray = scenarios * scenario_size(case) > _REPAYS_RAY
    return started_pool(options, useful) if uses_ray else contextlib.nullcontext()


@contextlib.contextmanager
def started_pool(options: Options, useful: int) -> Iterator["Pool"]:
    """A pool of at most `useful` actors. Runs inside this block share it."""
    running = _pool.get()
    if running is not None:
        yield running
        return
    local_cores = min(options.workers or allocated_cores(), useful)
    with ray_session(options.address, local_cores):
        from stochcgen.parallel.pool import Pool  # which imports Ray, and so must wait for the session's settings

        actors = min(options.workers or useful, useful)
        with contextlib.closing(Pool(actors, _PRELOADED, elastic=bool(options.address))) as pool:
            token = _pool.set(pool)
            try:
                yield pool
            finally:
                _pool.reset(token)

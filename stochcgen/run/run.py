"""One whole run: from a case to a result folder, through the outer loop, with checkpoints on the way."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Interrupted, Problem, SolveError, Unreachable
from stochcgen.base.progress import heartbeat, status, timed
from stochcgen.base.work import tallied
from stochcgen.case.case import Case
from stochcgen.coupling.outer_loop import OuterLoop
from stochcgen.coupling.state import State
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.parallel.trace import Trace
from stochcgen.parallel.workers import RayWorkers, Workers
from stochcgen.power.milp.search import Infeasible
from stochcgen.report.words import counted
from stochcgen.results import layout, migrations
from stochcgen.results.checkpoint import Checkpoint, earlier_identity
from stochcgen.results.commitment import slow_states
from stochcgen.results.result import Result
from stochcgen.run.assembly import assemble
from stochcgen.run.infeasibility import explained
from stochcgen.run.kinds import Plan, RunKind
from stochcgen.run.operation import Operator
from stochcgen.run.options import COUPLINGS, Options
from stochcgen.run.pools import pool_for
from stochcgen.run.pressures import initial_pressures_bar
from stochcgen.run.problem import prepare
from stochcgen.run.uncoordinated import without_gas_limits
from stochcgen.run.warm_start import WarmStart
from stochcgen.run.worker import Extras
from stochcgen.run.writing import ResultWriter

log = logging.getLogger(__name__)


class Run:
    """`acceptable_gap` is a wider gap that the extensive form settles for, where `options.gap` is slow to prove."""

    def __init__(
        self,
        case: Case,
        options: Options,
        out: Path,
        kind: RunKind,
        deadline: Deadline | None = None,
        acceptable_gap: float = 0.0,
        extras: Extras | None = None,
    ) -> None:
        self._case = case.on_grid(options.gas_grid)
        self._options = options
        self._kind = kind
        self._acceptable_gap = acceptable_gap
        self._extras = extras or Extras()
        self.out = out
        self.deadline = deadline or Deadline(options.time_limit)
        self.state = State()
        self.trace = Trace()
        self._began = time.monotonic()
        self._earlier_seconds = 0.0  # spent before it was resumed

    @property
    def seconds(self) -> float:
        return self._earlier_seconds + time.monotonic() - self._began

    def check(self, resume: bool) -> None:
        """Refuse what `solve` would refuse of the input, and touch nothing. A study asks this before it begins."""
        self._prepare(resume)
        if resume and (earlier := earlier_identity(self.out)):
            self.checkpoint.require_same(earlier)

    def solve(self, resume: bool = False, overwrite: bool = False, start: WarmStart | None = None) -> None:
        status.cost = status.bound = None
        with heartbeat(), tallied(self.trace.work):
            self._prepare(resume)
            for warning in self.problem.warnings:
                log.warning("%s", warning)
            try:
                with self.checkpoint.claimed(resume, overwrite), self.deadline.on_signals():
                    self._solve_in_folder(resume, start or WarmStart())
            except OSError as error:
                fault = error.strerror or error
                raise SolveError(f"could not write to {self.out}: {fault}. After making room, use --resume") from error

    def _prepare(self, resume: bool) -> None:
        """Check the input, and settle the identity: what must be the same for the run to be resumed."""
        options = self._options
        if options.coupling is None:  # a resumed run goes on under its own
            earlier = earlier_identity(self.out).get("coupling") if resume else None
            options = options.changed(coupling=earlier if earlier in COUPLINGS else "joint")
        case, identity = migrations.identified(self._case, self.out, resume)
        identity |= {"mode": options.mode, "coupling": options.coupling_name, "gap": options.gap}
        if options.risk_weight:
            identity["risk"] = list(options.risk)
        if self._kind.commitment is not None:
            identity["commitment"] = key_of("on", self._kind.commitment)
        self.checkpoint = Checkpoint(self.out, identity)
        self.problem = prepare(case, options, self._kind, self._extras, self.checkpoint.store, self._acceptable_gap)

    def _solve_in_folder(self, resume: bool, start: WarmStart) -> None:
        saved = self.checkpoint.load()
        if resume and saved is None and (self.out / layout.SUMMARY).exists():
            self.checkpoint.require_same(Result(self.out).summary.get("identity", {}))
            log.info("this run has already finished")
            return
        initial_bar = self._begin(start) if saved is None else self._restore(saved)
        self.problem = self.problem.with_pressures(initial_bar)
        self._save()
        if not self.problem.needs_uncoordinated_plan:
            self._iterate(start)
            return
        with self._pool():  # which the two runs share
            self.problem = self.problem.with_commitment(self._uncoordinated_plan())
            self._iterate(start)

    def _begin(self, start: WarmStart) -> Array:
        """Gives the initial pressures."""
        self.state.caps = list(start.caps)
        with timed(self.state.seconds, "initial_state"):
            return initial_pressures_bar(self.problem.case, self.deadline, self.problem.options, self._extras)

    def _restore(self, saved: dict[str, Any]) -> Array:
        """Gives the initial pressures."""
        try:
            self.state = State.from_json(migrations.upgraded_state(saved, self.problem.case, self.checkpoint.store))
            self._earlier_seconds = saved["seconds"]
            initial_bar = saved["initial_bar"]
        except (KeyError, TypeError, AttributeError) as error:
            message = f"the checkpoint is damaged ({error!r}); use --overwrite"
            raise InputError(Problem(message, str(self.checkpoint.folder))) from None
        log.info("resuming after outer iteration %d", len(self.state.history))
        return initial_bar

    def _uncoordinated_plan(self) -> Array:
        """The slow units' states in a plan that takes gas for granted."""
        log.info("planning as if gas had no limits")
        folder = self.checkpoint.folder / "plan"
        case = without_gas_limits(self.problem.case)
        options = self.problem.options.changed(coupling="joint")
        with timed(self.state.seconds, "plan_without_limits"):
            Run(case, options, folder, Plan(), self.deadline, extras=Extras(self._extras.power)).solve(resume=True)
        self.deadline.check()
        log.info("holding that plan's slow units, with the gas network as it is")
        status.cost = status.bound = None
        return slow_states(Result(folder))

    def _iterate(self, start: WarmStart) -> None:
        """Run the outer loop, and write the best schedule that it finds."""
        problem, choice = self.problem, self.problem.choice
        scenarios = counted(len(problem.base), "scenario")
        log.info("%s, mode %s, method %s (%s)", scenarios, problem.options.mode, choice.method, choice.reason)
        with self._workers() as workers:
            loop = assemble(problem, workers, start, self.state, self._save_and_tidy, self.deadline)
            self.trace.rename("outer loop")
            stopped_by = self._run_loop(loop)
            self._save()
            stopped_by = self._operate(loop, stopped_by)

            has_failed = stopped_by is not None and not isinstance(stopped_by, Interrupted)
            actors_may_be_gone = has_failed or self.deadline.signalled
            if not actors_may_be_gone:
                workers.join()
            writers = Workers(workers.worker) if actors_may_be_gone else workers
            writer = ResultWriter(problem, self.state, self.checkpoint, workers, writers, self.deadline)
            writer.write(str(stopped_by) if stopped_by else None, lambda: self.seconds)
        if has_failed:
            written = "The best schedule before this failure is written, with status stopped."
            raise SolveError(f"{stopped_by}\n{written}") from stopped_by
        if stopped_by is None:
            self.checkpoint.clear()

    def _pool(self) -> contextlib.AbstractContextManager[Any]:
        """Without gas, an extensive form has no work for actors. Otherwise there is one more of them for a master."""
        problem, scenarios = self.problem, len(self.problem.base)
        if not (problem.case.has_gas or problem.choice.is_decomposed):
            return contextlib.nullcontext()
        return pool_for(problem.case, problem.options, scenarios, useful=scenarios + 1)

    @contextlib.contextmanager
    def _workers(self) -> Iterator[Workers]:
        status.begin("building the model")
        worker = self.problem.worker(self.checkpoint.store)
        with contextlib.ExitStack() as stack:
            with timed(self.state.seconds, "ray_start"):
                pool = stack.enter_context(self._pool())
            if pool is None:
                yield Workers(worker, self.trace)
            else:
                timeout_s = self.problem.options.task_timeout
                yield stack.enter_context(contextlib.closing(RayWorkers(worker, self.trace, pool, timeout_s)))

    def _run_loop(self, loop: OuterLoop) -> SolveError | None:
        """Gives what stopped it early, if that left a schedule to write. Otherwise that is raised."""
        try:
            try:
                loop.run(loop.stopping.deadline)
            finally:
                loop.stopping.require_valid_bound()
        except SolveError as error:
            incumbent = self.state.incumbent
            if incumbent and incumbent.slack:
                raise Unreachable(incumbent.slack) from None
            if incumbent or (isinstance(error, Interrupted) and self.state.pending):
                return error
            if isinstance(error, Interrupted):
                raise Interrupted(
                    f"{error} before any schedule was found; --resume keeps whatever was solved"
                ) from None
            if isinstance(error, Infeasible) and loop.system.own:
                raise explained(self.problem, self.deadline) from None
            raise
        return None

    def _operate(self, loop: OuterLoop, stopped_by: SolveError | None) -> SolveError | None:
        """Gives what has stopped the run, if anything has. A plan whose failures were not operated says so."""
        problem, state = self.problem, self.state
        if state.incumbent and problem.has_surprises:
            state.incumbent = replace(state.incumbent, surprise_cost=None)
        planned = state.incumbent
        may_go_on = stopped_by is None or (isinstance(stopped_by, Interrupted) and not self.deadline.expired)
        if planned and may_go_on:
            operator = Operator(problem, loop, self.deadline)
            try:
                operator.operate()
            except SolveError as error:
                stopped_by = error
            problem.warnings.extend(operator.warnings)
            for warning in operator.warnings:
                log.warning("%s", warning)
        if stopped_by and state.incumbent is planned and problem.has_surprises and not problem.kind.foresees_failures:
            raise stopped_by  # its scenarios have yet to meet their failures, so there is nothing to write
        return stopped_by

    def _save(self) -> None:
        self.checkpoint.save(
            {
                "model_revision": layout.MODEL_REVISION,
                "seconds": self.seconds,
                "initial_bar": self.problem.case.gas_nodes["initial_bar"].tolist(),
                "state": self.state.to_json(),
            }
        )

    def _save_and_tidy(self) -> None:
        """Between two iterations, also drop the dispatches of schedules that can no longer be written."""
        self._save()
        state, store = self.state, self.checkpoint.store
        if state.pending or state.has_ended:
            return
        needed = {key for candidate in (state.incumbent, state.last) if candidate for key in candidate.plan.keys}
        # What the tasks remember names dispatches, so it goes first.
        store.discard(lambda key: key.startswith("task-") and not key.startswith("task-master"))
        store.discard(lambda key: key.startswith("dispatch-") and key not in needed)

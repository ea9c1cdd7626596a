"""One whole run: from a case to a result folder, through the outer loop, with checkpoints on the way."""

import contextlib
import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Interrupted, Problem, SolveError, Unreachable
from stochcgen.base.files import write_json
from stochcgen.base.progress import heartbeat, status, timed
from stochcgen.case.case import Case
from stochcgen.coupling.iteration import OuterLoop
from stochcgen.coupling.rules.records import caps_to_json
from stochcgen.coupling.state import Candidate, State
from stochcgen.parallel import trace
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.ranks import launch_command
from stochcgen.parallel.store import key_of
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import RayWorkers, Workers
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.prices import FuelPrices
from stochcgen.power.model.system import PowerSystem
from stochcgen.report.words import counted
from stochcgen.results import layout, migrations
from stochcgen.results.adequacy import adequacy, is_sample
from stochcgen.results.checkpoint import Checkpoint, earlier_identity
from stochcgen.results.commitment import slow_states
from stochcgen.results.result import Result
from stochcgen.results.write import publishing
from stochcgen.run import replay, setup
from stochcgen.run.assembly import assemble
from stochcgen.run.infeasibility import explained
from stochcgen.run.kinds import Plan, RunKind
from stochcgen.run.options import COUPLINGS, Options
from stochcgen.run.summary import summarise
from stochcgen.run.tables import write_tables
from stochcgen.run.uncoordinated import without_gas_limits
from stochcgen.run.warm_start import WarmStart
from stochcgen.run.worker import Extras, Worker
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.tree import is_fan, tree_nodes

log = logging.getLogger(__name__)

_RAY_SIZE = 2_000  # scenarios × units × steps. Without gas, less is solved before Ray has started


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
        self.extras, self.replays, self.kept = extras or Extras(), kind.replays, kind.operated_steps
        self.began, self.trace = time.monotonic(), trace.Trace()
        options = options if kind.seeks_bound else options.changed(cost_gap=1.0)
        self.case, self.options, self.out = case.on_grid(options.gas_grid), options, out
        self.fixed_on, self.acceptable_gap = kind.commitment, acceptable_gap
        self.deadline = deadline or Deadline(options.time_limit)
        self.state, self.earlier_seconds, self.apart = State(), 0.0, kind.wait_and_see

    def solve(self, resume: bool = False, overwrite: bool = False, start: WarmStart | None = None) -> None:
        self.start = start or WarmStart()
        status.cost = status.bound = None
        with heartbeat(), contextlib.ExitStack() as stack:
            self._prepare(resume)
            if self._uncoordinated:  # its two runs share one
                stack.enter_context(setup.started_pool(self.options, len(self.base) + 1))
            self._solve(resume, overwrite)

    def _solve(self, resume: bool, overwrite: bool) -> None:
        try:
            with self.checkpoint.claimed(resume, overwrite), self.deadline.on_signals():
                saved = self.checkpoint.load()
                if resume and saved is None and (self.out / layout.SUMMARY).exists():
                    self.checkpoint.require_same(Result(self.out).summary.get("identity", {}))
                    log.info("this run has already finished")
                    return
                self.state.caps = list(self.start.caps)
                self._restore(saved)
                self.fixed_on = self._plan_without_limits() if self._uncoordinated else self.fixed_on
                self._iterate()
        except OSError as error:
            raise SolveError(
                f"could not write to {self.out}: {error.strerror or error}. After making room, use --resume"
            ) from error

    def _prepare(self, resume: bool) -> None:
        if self.options.coupling is None:  # a run goes on under its own rule
            earlier = earlier_identity(self.out).get("coupling") if resume else None
            self.options = self.options.changed(coupling=earlier if earlier in COUPLINGS else "joint")
        self.case, identity = migrations.identified(self.case, self.out, resume)
        case, options = self.case, self.options
        case.require_solvable()
        if not (joint := options.is_joint):
            setup.require_no_joint_input(case)
        self.system = PowerSystem(
            case, options.mode, options.seed, FuelPrices.exact(case) if joint else None, extra=self.extras.power
        )
        self.scenarios = scenarios_of(case, options.mode)
        if self.fixed_on is None:
            setup.require_enough_inflow(case, options.mode)
        self.base = Instance.uncapped(self.system, self.scenarios, options.risk)
        if self.apart:
            self.base = replace(self.base, nodes=tree_nodes(self.scenarios, "perfect"))
        # Without coordination the slow units' states will be given, by a plan that is yet to be made.
        self._uncoordinated = options.coupling == "none" and case.has_gas and self.fixed_on is None
        choice = setup.choose_method(
            self.system, self.base, options, self.system.on_low if self._uncoordinated else self.fixed_on
        )
        self.choice = choice._replace(acceptable_gap=max(choice.acceptable_gap, self.acceptable_gap))
        if choice.method == "ph":
            launch_command(options.ranks)  # fail now if MPI is missing
        setup.require_solvers(case, options)
        self.warnings = [*case.warnings, *setup.run_warnings(self.system, joint)]
        for warning in self.warnings:
            log.warning("%s", warning)
        identity |= {"mode": options.mode, "coupling": options.coupling_name, "gap": options.gap}
        if options.risk_weight:
            identity["risk"] = list(options.risk)
        if self.fixed_on is not None:
            identity["commitment"] = key_of("on", self.fixed_on)
        self.checkpoint = Checkpoint(self.out, identity)
        if options.solver != "highs":  # the sizes of the MILPs do not depend on the initial pressures
            sized = setup.with_pressures(case, case.gas_nodes["initial_bar"].fillna(case.gas_nodes["p_max_bar"]))
            worker = Worker(sized, options.for_actors(), self.checkpoint.store, self.extras, self.fixed_on is not None)
            self.choice = setup.licensed(worker.subproblems, self.base, self.choice, options)

    def _restore(self, saved: dict[str, Any] | None) -> None:
        if saved is None:
            with timed(self.state.seconds, "initial_state"):
                pressures = setup.initial_pressures_bar(self.case, self.deadline, self.options, self.extras)
        else:
            try:
                self.state, pressures = State.from_json(saved["state"]), saved["initial_bar"]
                self.earlier_seconds = saved["seconds"]
            except (KeyError, TypeError, AttributeError) as error:
                raise InputError(
                    Problem(f"the checkpoint is damaged ({error!r}); use --overwrite", str(self.checkpoint.folder))
                ) from None
            if "valid_cuts" not in saved["state"]:  # an earlier release's tasks were of another model
                self.checkpoint.store.discard(lambda key: key.startswith("task-"))
            if saved.get("model_revision", 1) < migrations.SAFE_DEFAULTS and migrations.outdates_earlier_schedules(
                self.case
            ):
                log.info("the model has changed since this checkpoint, so only its initial pressures are kept")
                self.state = State()
                self.checkpoint.store.discard(lambda key: True)
            log.info("resuming after outer iteration %d", len(self.state.history))
        self.case = setup.with_pressures(self.case, pressures)
        self._save(tidy=False)

    def _plan_without_limits(self) -> Array:
        log.info("planning as if gas had no limits")
        folder, options = self.checkpoint.folder / "plan", self.options.changed(coupling="joint")
        with timed(self.state.seconds, "plan_without_limits"):
            plan = Run(
                without_gas_limits(self.case), options, folder, Plan(), self.deadline, extras=Extras(self.extras.power)
            )
            plan.solve(resume=True)
        self.deadline.check()
        log.info("holding that plan's slow units, with the gas network as it is")
        status.cost = status.bound = None
        return slow_states(Result(folder))

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self.began

    def _save(self, tidy: bool = True) -> None:
        state = self.state
        pressures = self.case.gas_nodes["initial_bar"].tolist()
        facts = {"model_revision": layout.MODEL_REVISION, "seconds": self.seconds, "initial_bar": pressures}
        self.checkpoint.save(facts | {"state": state.to_json()})
        if tidy and state.pending is None and state.ending is None:
            needed = {key for candidate in (state.best, state.last) if candidate for key in candidate.plan.keys}
            # What the tasks remember names dispatches, so it goes first.
            self.checkpoint.store.discard(lambda key: key.startswith("task-") and not key.startswith("task-master"))
            self.checkpoint.store.discard(lambda key: key.startswith("dispatch-") and key not in needed)

    def _iterate(self) -> None:
        options, state = self.options, self.state
        log.info("%s, mode %s, method %s (%s)", counted(len(self.base), "scenario"), options.mode, *self.choice[:2])
        with contextlib.ExitStack() as stack:
            workers = self._workers(stack)
            arguments = self.choice, self.fixed_on, self.start, state, self._save, self.deadline
            judging = self.apart and self.fixed_on is not None
            loop = assemble(workers, self.scenarios.names, self.base, options, *arguments, judging)
            self.trace.rename("outer loop")
            stopped = self._loop(loop)
            self._save(tidy=False)
            # After a signal or a failure the actors may be gone.
            if sound := isinstance(stopped, Interrupted | None) and not self.deadline.signalled:
                workers.join()
            self._write(workers, workers if sound else Workers(workers.worker), str(stopped) if stopped else None)
        if stopped is None:
            self.checkpoint.clear()
        elif not isinstance(stopped, Interrupted):
            raise SolveError(
                f"{stopped}\nThe best schedule before this failure is written, with status stopped."
            ) from stopped

    def _workers(self, stack: contextlib.ExitStack) -> Workers:
        status.begin("building the model")
        options = self.options.for_actors()
        worker = Worker(self.case, options, self.checkpoint.store, self.extras, self.fixed_on is not None)
        large = len(self.base) * self.system.on_low.size > _RAY_SIZE
        if not (self.case.has_gas or (self.choice.in_blocks and (large or setup.has_pool()))):
            return Workers(worker, self.trace)
        with timed(self.state.seconds, "ray_start"):
            pool = stack.enter_context(setup.started_pool(options, len(self.base) + 1))  # one more for a master
        return stack.enter_context(contextlib.closing(RayWorkers(worker, self.trace, pool, options.task_timeout)))

    def _loop(self, loop: OuterLoop) -> SolveError | None:
        """Gives what stopped it early, if that left a schedule to write."""
        try:
            try:
                loop.run(loop.stopping.deadline)
            finally:
                loop.stopping.require_valid_bound()
        except SolveError as error:
            if self.state.best and self.state.best.slack:
                raise Unreachable(self.state.best.slack) from None
            if isinstance(error, Infeasible) and self.system.own and self.state.best is None:
                arguments = self.base, self.scenarios.names, self.fixed_on, self.deadline
                raise explained(Subproblems(self.system), *arguments) from None
            if not isinstance(error, Interrupted) and self.state.best is None:
                raise
            if self.state.best is None and self.state.pending is None:
                raise Interrupted(
                    f"{error} before any schedule was found; --resume keeps whatever was solved"
                ) from None
            return error
        return None

    def _replay(self, workers: Workers, folder: Path, candidate: Candidate, s: int) -> dict[str, Any]:
        if not (self.replays and candidate.gas_keys and len(self.case.pipes)) or self.deadline.expired:
            return {}
        status.begin("replaying the tightest scenario")
        key = candidate.gas_keys[s]
        with timed(self.state.seconds, "replay"):
            try:
                arguments = self.scenarios.names[s], key, self.scenarios.profile_values[s]
                task = Task("the replay", replay.replay_stored, arguments, reads=[key], solves=0)
                figures, warnings = replay.checked(folder, self.case, workers.call(task, Deadline()))
            except SolveError as error:
                figures, warnings = {}, [Problem(f"the pressures were not checked on a fine grid: {error}")]
        for warning in warnings:
            log.warning("%s", warning)
        self.warnings += warnings
        return {"replay": figures} if figures else {}

    def _write(self, workers: Workers, writers: Workers, stopped: str | None) -> None:
        state, candidate = self.state, self.state.best or self.state.pending
        assert candidate is not None
        self.trace.rename("writing")
        other_gas_cost = workers.worker.subproblems.system.other_gas_cost
        status.begin("writing the result")
        with publishing(self.out) as folder:
            with timed(state.seconds, "writing"):
                saved = workers.in_background("writing the case", lambda: self.case.save(folder / layout.CASE))
                totals, shortfalls, tightest, worst = write_tables(
                    writers, folder, self.scenarios, candidate, self.kept
                )
                write_json(folder / layout.CAPS, {"format": layout.FORMAT, "caps": caps_to_json(candidate.caps)})
                saved()
            replayed = self._replay(writers, folder, candidate, tightest)
            if self.case.is_simulated and replay.breaks_a_limit(replayed.get("replay")):
                totals.loc[self.scenarios.names[tightest], "unsafe"] = 1.0
            totals.reset_index().to_parquet(folder / layout.TOTALS, index=False)
            events = self.trace.events()
            write_json(folder / layout.TRACE, {"traceEvents": events, "displayTimeUnit": "ms"}, indent=None)
            drawn = not self.case.settings.exact_scenarios and is_fan(self.scenarios)
            facts = {
                "shortfalls": shortfalls,
                **adequacy(totals, drawn and is_sample(self.base.probability)),
                "bottlenecks": worst,
                **replayed,
                "warnings": [str(warning) for warning in self.warnings],
                "method": self.choice.method,
                **({"finished_by": state.finished_by} if state.finished_by else {}),
                **({"scenarios_apart": True} if self.apart else {}),
                "fixed_commitment": self.fixed_on is not None,
                "workers": len(workers.used),
                "identity": self.checkpoint.identity,
                "case_hash": self.checkpoint.identity["case_hash"],
                "parallel_seconds": round(workers.waited_seconds, 3),
                "work_seconds": round(trace.work_seconds(events), 3),
                "critical_path_seconds": round(trace.critical_path_seconds(events), 3),
                "seconds": round(self.seconds, 3),
            }
            write_json(
                folder / layout.SUMMARY,
                summarise(self.case, self.options, state, candidate, totals, stopped, other_gas_cost) | facts,
            )

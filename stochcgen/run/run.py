"""One whole run: from a case to a result folder, through the outer loop, with checkpoints on the way."""

import contextlib
import logging
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stochcgen.arrays import Array
from stochcgen.case.case import Case
from stochcgen.coupling.costs import Accountant
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.limits import CapLimits
from stochcgen.coupling.loop import Loop
from stochcgen.coupling.repair import Repair
from stochcgen.coupling.rules.caps import Cap, CapRule
from stochcgen.coupling.rules.group_caps import GroupCaps
from stochcgen.coupling.rules.unit_caps import UnitCaps
from stochcgen.coupling.state import State
from stochcgen.deadline import Deadline
from stochcgen.errors import InputError, Interrupted, Problem, SolveError
from stochcgen.parallel.ranks import launch_command, run_ranks
from stochcgen.power.methods.aggregate.benders import Aggregate
from stochcgen.power.methods.ef import ExtensiveForm
from stochcgen.power.methods.ph.job import Hedging
from stochcgen.power.methods.recourse import FixedCommitment
from stochcgen.power.methods.schedule import Method, Workers
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.progress import timed
from stochcgen.results import layout
from stochcgen.results.checkpoint import Checkpoint
from stochcgen.results.result import Result
from stochcgen.run import setup
from stochcgen.run.options import Options
from stochcgen.run.summary import write_result
from stochcgen.scenarios.tree import scenarios_of
from stochcgen.store import key_of

log = logging.getLogger(__name__)

_RULES: dict[str, CapRule] = {rule.name: rule for rule in (UnitCaps(), GroupCaps())}


class Run:
    """`fixed_on` holds the slow units to given states, as [unit, step] with NaN for the others.

    `enough` is a wider gap that the extensive form settles for, where `options.gap` is slow to prove.
    """

    def __init__(
        self,
        case: Case,
        options: Options,
        out: Path,
        fixed_on: Array | None = None,
        deadline: Deadline | None = None,
        enough: float = 0.0,
    ) -> None:
        self.began = time.monotonic()
        self.case, self.options, self.fixed_on, self.enough = case, options, fixed_on, enough
        self.deadline = deadline or Deadline(options.time_limit)
        self.system, self.wind = PowerSystem(case, options.mode, options.seed), scenarios_of(case, options.mode)
        self.base = Instance.uncapped(self.system, self.wind)
        self.method, self.reason = setup.choose_method(self.system, self.base, options)
        if self.method == "ph":
            launch_command(options.ranks)  # fail now if MPI is missing
        identity = {
            "case_hash": case.fingerprint(),
            "mode": options.mode,
            "coupling": options.coupling_name,
            "gap": options.gap,
        }
        if fixed_on is not None:
            identity["commitment"] = key_of("on", fixed_on)
        self.checkpoint = Checkpoint(out, identity)
        self.state, self.earlier_seconds = State(), 0.0

    def solve(self, resume: bool = False, overwrite: bool = False, caps: Sequence[Cap] = ()) -> None:
        out = self.checkpoint.out
        try:
            with self.checkpoint.claimed(resume, overwrite), self.deadline.on_signals():
                saved = self.checkpoint.load()
                if resume and saved is None and (out / layout.SUMMARY).exists():
                    self.checkpoint.require_same(Result(out).summary.get("identity", {}))
                    log.info("this run has already finished")
                    return
                self.state.caps = list(caps)
                self._restore(saved)
                self._iterate()
        except OSError as error:
            raise SolveError(
                f"could not write to {out}: {error.strerror or error}. After making room, use --resume"
            ) from error

    def _restore(self, saved: dict[str, Any] | None) -> None:
        if saved is None:
            with timed(self.state.seconds, "initial_state"):
                pressures = setup.initial_pressures_bar(self.case, self.deadline, self.options.task_timeout)
        else:
            try:
                self.state, pressures = State.from_json(saved["state"]), saved["initial_bar"]
                self.earlier_seconds = saved["seconds"]
            except (KeyError, TypeError, AttributeError) as error:
                raise InputError(
                    Problem(f"the checkpoint is damaged ({error!r}); use --overwrite", str(self.checkpoint.folder))
                ) from None
            log.info("resuming after outer iteration %d", len(self.state.history))
        self.case = setup.with_pressures(self.case, pressures)
        self._save(tidy=False)

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self.began

    def _save(self, tidy: bool = True) -> None:
        state = self.state
        pressures = self.case.gas_nodes["initial_bar"].tolist()
        self.checkpoint.save({"seconds": self.seconds, "initial_bar": pressures, "state": state.to_json()})
        if tidy:
            needed = {
                key for candidate in (state.best, state.last, state.pending) if candidate for key in candidate.plan.keys
            }
            self.checkpoint.store.discard(lambda key: key not in needed and not key.startswith(("gas-", "weights-")))

    def _iterate(self) -> None:
        case, options, state = self.case, self.options, self.state
        log.info("%d scenarios, mode %s, method %s (%s)", len(self.base), options.mode, self.method, self.reason)
        stopped = None
        with contextlib.ExitStack() as stack:
            workers: Any = None
            if case.has_gas or self.method == "aggregate":
                with timed(state.seconds, "ray_start"):
                    workers = stack.enter_context(setup.started_workers(case, options, len(self.base)))
            store, names = self.checkpoint.store, self.wind.names
            gas = GasStage(case, names, store, workers) if case.has_gas else None
            published = options.coupling == "unit-caps"  # which is kept as it was published, without repairs
            loop = Loop(
                case=case,
                wind=self.wind,
                method=self._method(workers),
                gas=gas,
                rule=_RULES[options.coupling] if isinstance(options.coupling, str) else options.coupling,
                repair=Repair(self.system, store, options.gap, workers, names, gas) if gas and not published else None,
                limits=CapLimits(self.system, self.base, names, self.fixed_on),
                accountant=Accountant(self.system),
                store=store,
                state=state,
                save=self._save,
            )
            try:
                loop.run(self.deadline, options.max_iterations)
            except SolveError as error:
                if not isinstance(error, Interrupted) and state.best is None:
                    raise
                if state.best is None and state.pending is None:
                    raise Interrupted(
                        f"{error} before any schedule was found; --resume keeps whatever was solved"
                    ) from None
                stopped = error
            self._save(tidy=False)
            facts = {
                "method": self.method,
                "fixed_commitment": self.fixed_on is not None,
                "workers": workers.largest if workers else 0,
                "parallel_seconds": round(workers.busy_seconds, 3) if workers else 0,
                "identity": self.checkpoint.identity,
            }
            write_result(
                self.checkpoint.out, loop, options, facts, str(stopped) if stopped else None, lambda: self.seconds
            )
        if stopped is None:
            self.checkpoint.clear()
        elif not isinstance(stopped, Interrupted):
            raise SolveError(
                f"{stopped}\nThe best schedule before this failure is written, with status stopped."
            ) from stopped

    def _method(self, workers: Workers) -> Method:
        system, store, options, names = self.system, self.checkpoint.store, self.options, self.wind.names
        if self.method == "ef" or (self.method == "ph" and self.fixed_on is not None):
            return ExtensiveForm(system, store, options.gap, self.fixed_on, self.enough)
        if self.method == "ph":
            return Hedging(system, store, options.gap, options.ranks, run_ranks)
        if self.fixed_on is not None:
            return FixedCommitment(system, store, options.gap, workers, names, self.fixed_on)
        return Aggregate(system, store, options.gap, workers, names)

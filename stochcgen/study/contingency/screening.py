"""Screen the failures in one of the plan's scenarios: hand out the tasks, and write the aftermath as a result."""

import contextlib
import logging
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.files import remove
from stochcgen.case.case import Case
from stochcgen.coupling.state import Candidate, State
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task, TaskLost
from stochcgen.parallel.trace import Event, Trace
from stochcgen.parallel.workers import RayWorkers, Workers
from stochcgen.power.methods.schedule import Schedule
from stochcgen.results import layout
from stochcgen.results.checkpoint import Checkpoint
from stochcgen.results.contingencies import FAILED, REFERENCE
from stochcgen.run.kinds import Evaluation
from stochcgen.run.options import Options
from stochcgen.run.problem import RunProblem, prepare
from stochcgen.run.worker import Extras
from stochcgen.run.writing import ResultWriter
from stochcgen.study.contingency.tasks import Reference, solve_failure, solve_reference

if TYPE_CHECKING:
    from stochcgen.parallel.pool import Pool

log = logging.getLogger(__name__)

Figures = dict[str, Any]


@dataclass
class Screened:
    """The figures of the reference and of each failure, by their names in the aftermath, and the timeline."""

    figures: dict[str, Figures] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    began: float = field(default_factory=time.monotonic)


class Screening:
    """`case` is the aftermath with its failures. `planned_on` has the plan's own on/off states for its steps."""

    def __init__(self, scenario: str, case: Case, planned_on: Array, options: Options, folder: Path) -> None:
        self.scenario = scenario
        self.case_hash = case.fingerprint()
        self._planned_on = planned_on
        self._checkpoint = Checkpoint(folder, {"case_hash": self.case_hash})
        self._problem = prepare(case, options, Evaluation(), Extras(), self._checkpoint.store, 0.0)

    def run(self, pool: "Pool | None", deadline: Deadline) -> Screened:
        """Tasks that the checkpoint has the answers to are not done again."""
        screened, trace, problem = Screened(), Trace(), self._problem
        # A unit may be unable to stop as quickly as its gas does. Its output is then lost load, as in an evaluation.
        worker = replace(problem.worker(self._checkpoint.store), commitment_given=True)
        workers = RayWorkers(worker, trace, pool, problem.options.task_timeout) if pool else Workers(worker, trace)
        with contextlib.closing(workers):
            found = self._solve_reference(workers, deadline)
            screened.figures[REFERENCE] = _plain(found)
            if "cost" in found:
                screened.figures |= self._solve_failures(workers, Reference.among(found), deadline)
                self._write_aftermath(workers, screened, deadline)
            else:
                unsolved = {"status": FAILED, "message": f"the reference could not be solved: {found['message']}"}
                screened.figures |= dict.fromkeys(problem.scenarios.names[1:], unsolved)
        screened.events = trace.events()
        return screened

    def clear(self) -> None:
        remove(self._checkpoint.folder)

    def _solve_reference(self, workers: Workers, deadline: Deadline) -> Arrays:
        arguments = self._problem.base.take(np.array([0])), self._planned_on, deadline
        return workers.call(Task("the reference", solve_reference, arguments, memo="task-reference"), deadline)

    def _solve_failures(self, workers: Workers, reference: Reference, deadline: Deadline) -> dict[str, Figures]:
        """A failure that keeps ending its actor is given up, and the others go on."""
        problem = self._problem
        shared_reference = workers.share(reference)
        outages = dict(list(problem.case.outages.groupby("scenario")))
        tasks = {}
        for s, name in enumerate(problem.scenarios.names[1:], 1):
            arguments = name, problem.base.take(np.array([s])), outages[name], shared_reference, deadline
            tasks[name] = Task(f"failure {name!r}", solve_failure, arguments, memo=f"task-{s}", reads=reference.files)

        found: dict[str, Figures] = {}
        waiting = list(tasks)

        def note(number: int, arrays: Arrays) -> bool:
            found[waiting[number]] = figures = _plain(arrays)
            outcome = self._in_words(figures)
            log.info("%s: %s %s (%d of %d)", self.scenario, waiting[number], outcome, len(found), len(tasks))
            return False

        while waiting:
            try:
                workers.map([tasks[name] for name in waiting], deadline, "failures", until=note)
            except TaskLost as error:
                lost = next(name for name in waiting if str(error).startswith(tasks[name].label))
                note(waiting.index(lost), {"status": np.array(FAILED), "message": np.array(str(error))})
            waiting = [name for name in waiting if name not in found]
        return {name: found[name] for name in tasks}

    def _in_words(self, figures: Figures) -> str:
        if figures["status"] == FAILED:
            return f"could not be solved: {figures['message']}"
        case = self._problem.case
        if figures["survival_steps"] == case.steps:
            return "need cut no firm demand"
        return f"is survived for {figures['survival_steps'] * case.settings.step_hours:g} h"

    def _write_aftermath(self, workers: Workers, screened: Screened, deadline: Deadline) -> None:
        """With those of its scenarios that have a schedule."""
        solved = {name: figures for name, figures in screened.figures.items() if "dispatch_key" in figures}

        def each(key: str) -> list[Any]:
            return [figures[key] for figures in solved.values()]

        schedule = Schedule(each("dispatch_key"), float(np.mean(each("objective"))), float(np.mean(each("bound"))))
        candidate = Candidate(
            iteration=1,
            plan=schedule,
            caps=[],
            revision=layout.MODEL_REVISION,
            gas_keys=each("gas_key") if self._problem.case.has_gas else [],
            margin_cost=None,
            max_shed_mwh=max(each("shed_mwh")),
            shedding=sum(each("sheds")),
        )
        state = State(incumbent=candidate)
        state.end("every failure was tried", fault="some output cannot be fuelled" if candidate.shedding else "")
        problem = _with_only(self._problem, list(solved))
        writer = ResultWriter(problem, state, self._checkpoint, workers, workers, deadline)
        writer.write(None, lambda: time.monotonic() - screened.began)


def _with_only(problem: RunProblem, names: list[str]) -> RunProblem:
    """With only these scenarios, which stay equally likely."""
    case = problem.case
    members = np.flatnonzero(np.isin(problem.scenarios.names, names))
    base = problem.base.take(members)
    rows = case.scenarios[case.scenarios["scenario"].isin(names)].assign(probability=1 / len(names))
    case = replace(case, scenarios=rows, outages=case.outages[case.outages["scenario"].isin(names)])
    scenarios = replace(problem.scenarios.take(members), probability=base.probability)
    return replace(problem, case=case, scenarios=scenarios, base=base)


def _plain(arrays: Arrays) -> Figures:
    """The single figures among a task's arrays, as Python's own numbers and text."""
    return {name: values.item() for name, values in arrays.items() if values.ndim == 0}

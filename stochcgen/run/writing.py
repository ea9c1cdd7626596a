"""Write a run's best schedule as a result folder."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochcgen.base.errors import Problem, SolveError
from stochcgen.base.files import write_json
from stochcgen.base.progress import status, timed
from stochcgen.base.work import in_full
from stochcgen.coupling.rules.records import caps_to_json
from stochcgen.coupling.state import Candidate, State
from stochcgen.parallel import trace
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.results import layout
from stochcgen.results.checkpoint import Checkpoint
from stochcgen.results.write import publishing
from stochcgen.run import replay
from stochcgen.run.problem import RunProblem
from stochcgen.run.summary import summarise
from stochcgen.run.tables import Written, write_tables

log = logging.getLogger(__name__)


@dataclass
class ResultWriter:
    """`workers` have run the loop. `writers` are the same, unless their actors may be gone."""

    problem: RunProblem
    state: State
    checkpoint: Checkpoint
    workers: Workers
    writers: Workers
    deadline: Deadline

    def write(self, stopped_by: str | None, seconds: Callable[[], float]) -> None:
        """`seconds` gives the run's length, which is read last."""
        candidate = self.state.incumbent or self.state.pending
        assert candidate is not None
        self.workers.trace.rename("writing")
        status.begin("writing the result")
        with publishing(self.checkpoint.out) as folder:
            with timed(self.state.seconds, "writing"):
                written = self._write_tables(folder, candidate)
            replayed, warnings = self._replay_tightest(folder, candidate, written.tightest)
            if self.problem.case.is_simulated and replay.breaks_a_limit(replayed):
                written.totals.loc[self.problem.scenarios.names[written.tightest], "unsafe"] = 1.0
            written.totals.reset_index().to_parquet(folder / layout.TOTALS, index=False)

            other_gas_cost = self.workers.worker.subproblems.system.other_gas_cost
            summary = summarise(self.problem, self.state, candidate, written, stopped_by, other_gas_cost)
            if replayed:
                summary["replay"] = replayed
            summary["warnings"] = [str(warning) for warning in (*self.problem.warnings, *warnings)]
            summary |= self._write_trace(folder)
            summary["identity"] = self.checkpoint.identity
            summary["case_hash"] = self.checkpoint.identity["case_hash"]
            summary["seconds"] = round(seconds(), 3)
            write_json(folder / layout.SUMMARY, summary)

    def _write_tables(self, folder: Path, candidate: Candidate) -> Written:
        problem = self.problem
        wait_for_case = self.workers.in_background("writing the case", lambda: problem.case.save(folder / layout.CASE))
        written = write_tables(self.writers, folder, problem.scenarios, candidate, problem.kind.operated_steps)
        write_json(folder / layout.CAPS, {"format": layout.FORMAT, "caps": caps_to_json(candidate.caps)})
        wait_for_case()
        return written

    def _replay_tightest(
        self, folder: Path, candidate: Candidate, s: int
    ) -> tuple[dict[str, Any] | None, list[Problem]]:
        """The figures of scenario s in a finer simulation, and a warning for each kind of limit that it breaks."""
        problem = self.problem
        if not (problem.kind.replays and candidate.gas_keys and len(problem.case.pipes)) or self.deadline.expired:
            return None, []
        status.begin("replaying the tightest scenario")
        key = candidate.gas_keys[s]
        arguments = problem.scenarios.names[s], key, problem.scenarios.packed_values.of_scenario(s)
        task = Task("the replay", replay.replay_stored, arguments, reads=[key], solves=0)
        figures: dict[str, Any] | None
        with timed(self.state.seconds, "replay"):
            try:
                figures, warnings = replay.checked(folder, problem.case, self.writers.call(task, Deadline()))
            except SolveError as error:
                figures, warnings = None, [Problem(f"the tightest scenario could not be replayed: {error}")]
        for warning in warnings:
            log.warning("%s", warning)
        return figures, warnings

    def _write_trace(self, folder: Path) -> dict[str, Any]:
        """Gives the summary's figures on the use of the processors."""
        events = self.workers.trace.events()
        write_json(folder / layout.TRACE, {"traceEvents": events, "displayTimeUnit": "ms"}, indent=None)
        return {
            "workers": len(self.workers.used),
            "parallel_seconds": round(self.workers.waited_seconds, 3),
            "work": in_full(self.workers.trace.all_work()),
            "work_seconds": round(trace.work_seconds(events), 3),
            "critical_path_seconds": round(trace.critical_path_seconds(events), 3),
        }

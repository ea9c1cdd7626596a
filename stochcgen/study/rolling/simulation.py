"""One mode's simulation of one period, window after window, with a checkpoint after each."""

import datetime
import logging
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.files import read_json, remove, write_json
from stochcgen.coupling.rules.records import caps_from_json, caps_to_json
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.trace import end_to_end
from stochcgen.results import layout
from stochcgen.results.checkpoint import Checkpoint
from stochcgen.results.migrations import with_newer_columns
from stochcgen.results.result import Result
from stochcgen.run.options import Options
from stochcgen.run.stages import joined, steps_of
from stochcgen.run.warm_start import WarmStart
from stochcgen.study.plans import group_caps
from stochcgen.study.rolling.guide import Guide
from stochcgen.study.rolling.joined import Operated, day_steps, write_joined
from stochcgen.study.rolling.period import Period
from stochcgen.study.rolling.planner import Planner
from stochcgen.study.rolling.window import Past, Window, shifted_caps, shifted_steps

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Simulation:
    """`identity` is what must be the same for it to be resumed."""

    period: Period
    planner: Planner
    window: int
    advance: int
    options: Options
    identity: dict[str, Any]

    def run(self, out: Path, deadline: Deadline, resume: bool, overwrite: bool) -> None:
        checkpoint = Checkpoint(out, self.identity)
        with checkpoint.claimed(resume, overwrite):
            saved = checkpoint.load()
            if resume and saved is None and (out / layout.SUMMARY).exists():
                checkpoint.require_same(Result(out).summary.get("identity", {}))
                log.info("this simulation has already finished")
                return
            progress = _Progress(self, checkpoint, deadline, saved)
            stopped_by = progress.roll()
            if stopped_by and not progress.rows:
                kind = Interrupted if isinstance(stopped_by, Interrupted) else SolveError
                raise kind(f"{stopped_by}, before the first window was finished") from None
            design = {"window": self.window, "advance": self.advance}
            write_joined(out, self.period, progress.operated(stopped_by), self.options, checkpoint.identity, design)
            if stopped_by is None:
                checkpoint.clear()
        if stopped_by and not isinstance(stopped_by, Interrupted):
            raise SolveError(f"{stopped_by}\nThe windows before this failure are written, with status stopped.")


class _Progress:
    """How far a simulation has come. `rows` are those of windows.parquet, and windows are numbered from 0."""

    def __init__(
        self, simulation: Simulation, checkpoint: Checkpoint, deadline: Deadline, saved: dict[str, Any] | None
    ) -> None:
        self._simulation = simulation
        self._checkpoint = checkpoint
        self._deadline = deadline
        self._guide = Guide(simulation.period.case, simulation.window, simulation.options.gap, deadline)
        self.rows: list[dict[str, Any]] = saved["state"]["windows"] if saved else []
        self._caps = saved["state"]["caps"] if saved else []
        self._past = Past()
        for number, row in enumerate(self.rows):
            columns = with_newer_columns(checkpoint.store.get(f"window-{number}"))
            kept = steps_of(columns, 0, row["last_step"] - row["first_step"] + 1)
            self._past = self._past.followed_by(kept, simulation.period.stages)
        self._save()

    def roll(self) -> SolveError | None:
        """Operate the windows that are left. Gives what stopped it early, if anything did."""
        simulation, deadline = self._simulation, self._deadline
        count = math.ceil(simulation.period.case.steps / simulation.advance)
        while len(self.rows) < count:
            try:
                deadline.check()
                self._advance()
            except SolveError as error:
                return Interrupted(deadline.reason) if deadline.expired else error
            seconds_left = (count - len(self.rows)) * np.mean([row["seconds"] for row in self.rows])
            time_left = datetime.timedelta(seconds=round(seconds_left))
            mode = simulation.options.mode
            log.info("%s: %d of %d windows done, about %s left", mode, len(self.rows), count, time_left)
        return None

    def _advance(self) -> None:
        simulation, period = self._simulation, self._simulation.period
        began = time.monotonic()
        number, begin = len(self.rows), self._past.steps
        kept_end = min(begin + simulation.advance, period.case.steps)
        end = period.window_end(kept_end, min(begin + simulation.window, period.case.steps))
        folder = self._checkpoint.folder / f"window-{number}"
        window = Window(
            period, simulation.planner, self._guide, simulation.options, folder, self._deadline, kept_end, end
        )
        past, last_run = window.run(self._past, self._warm_start(number, end - begin))

        # The steps beyond the kept ones are stored too, as the next window starts from them.
        last_run_steps = last_run.columns["units.on"].shape[1]
        kept_of_last_run = last_run_steps - (end - kept_end)
        beyond = steps_of(last_run.columns, kept_of_last_run, last_run_steps)
        self._checkpoint.store.put(f"window-{number}", joined(steps_of(past.columns, begin, kept_end), beyond))
        # What limited the last step was where the window ended, so its caps are not carried on.
        self._caps = caps_to_json([*shifted_caps(group_caps(last_run.result), kept_of_last_run, last_run_steps - 1)])

        record = window.record
        details = {"events": end_to_end(record.traces), "bottlenecks": record.bottlenecks, "prices": record.prices}
        write_json(self._details_path(number), details, indent=None)
        self.rows.append(
            {
                "window": number + 1,
                "first_step": begin + 1,
                "last_step": kept_end,
                "planned_to_step": end,
                "iterations": record.iterations,
                "trips": record.trips,
                "planned_cost": record.planned_cost,
                "plan_gap": record.plan_gap,
                "plan_status": record.plan_status,
                "seconds": time.monotonic() - began,
            }
        )
        self._past = past
        self._save()
        remove(folder)

    def _warm_start(self, number: int, steps: int) -> WarmStart:
        simulation = self._simulation
        caps = caps_from_json(self._caps)
        # Trying the last window's on/off states costs an LP, which pays only if most of them were planned.
        if number == 0 or 2 * simulation.advance > simulation.window:
            return WarmStart(caps)
        last_on = self._checkpoint.store.get(f"window-{number - 1}", "units.on")["units.on"]
        return WarmStart(caps, shifted_steps(last_on, simulation.advance, steps, day_steps(simulation.period.case)))

    def _save(self) -> None:
        self._checkpoint.save({"state": {"windows": self.rows, "caps": self._caps}})

    def _details_path(self, number: int) -> Path:
        return self._checkpoint.folder / f"trace-{number}.json"

    def operated(self, stopped_by: SolveError | None) -> Operated:
        details = [read_json(self._details_path(number)) for number in range(len(self.rows))]
        prices = {
            (table, name, row["planned_to_step"]): price
            for row, of_window in zip(self.rows, details, strict=True)
            for table, name, price in of_window.get("prices", ())
        }
        return Operated(
            columns=self._past.columns,
            windows=self.rows,
            events=end_to_end(of_window["events"] for of_window in details),
            bottlenecks=[row for of_window in details for row in of_window.get("bottlenecks", ())],
            prices=prices,
            stopped_by=stopped_by,
        )

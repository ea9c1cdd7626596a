"""One mode's simulation, window after window, with a checkpoint after each."""

import datetime
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.files import read_json, remove, write_json
from stochcgen.case.case import Case
from stochcgen.coupling.rules.records import caps_from_json, caps_to_json
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.trace import end_to_end
from stochcgen.results import layout
from stochcgen.results.checkpoint import Checkpoint
from stochcgen.results.migrations import with_newer_columns
from stochcgen.results.result import Result
from stochcgen.run.options import Options
from stochcgen.run.warm_start import WarmStart
from stochcgen.study.rolling.ends import ending_ready_for
from stochcgen.study.rolling.joined import day_steps, write_joined
from stochcgen.study.rolling.period import Period
from stochcgen.study.rolling.window import Window, shifted_caps, shifted_steps
from stochcgen.verify.simulation import NetworkState

log = logging.getLogger(__name__)


@dataclass
class Simulation:
    """`scenarios` gives the planner's tables for a window's case and its first step, counted from 0."""

    period: Period
    scenarios: Callable[[Case, int], dict[str, Any]]
    window: int
    advance: int
    options: Options
    identity: dict[str, Any]
    deadline: Deadline

    def run(self, out: Path, resume: bool, overwrite: bool) -> None:
        self._checkpoint = checkpoint = Checkpoint(out, self.identity | {"mode": self.options.mode})
        self._simulated: tuple[int, NetworkState | None] = 0, None
        with checkpoint.claimed(resume, overwrite):
            saved = checkpoint.load()
            if resume and saved is None and (out / layout.SUMMARY).exists():
                checkpoint.require_same(Result(out).summary.get("identity", {}))
                log.info("this simulation has already finished")
                return
            self._state: dict[str, Any] = {"windows": [], "caps": []} if saved is None else saved["state"]
            checkpoint.save({"state": self._state})
            stopped = self._roll()
            rows = self._state["windows"]
            if stopped and not rows:
                raise type(stopped)(f"{stopped}, before the first window was finished") from None
            each = [read_json(self._trace(number)) for number in range(len(rows))]
            events, limits = (
                end_to_end(one["events"] for one in each),
                [row for one in each for row in one.get("bottlenecks", ())],
            )
            facts = {"window": self.window, "advance": self.advance}
            write_joined(
                out, self.period, self._past(), rows, events, limits, self.options, checkpoint.identity, facts, stopped
            )
            if stopped is None:
                checkpoint.clear()
        if stopped and not isinstance(stopped, Interrupted):
            raise SolveError(f"{stopped}\nThe windows before this failure are written, with status stopped.")

    def _trace(self, number: int) -> Path:
        return self._checkpoint.folder / f"trace-{number}.json"

    def _past(self) -> Arrays:
        rows = self._state["windows"]
        parts = [
            (
                with_newer_columns(self._checkpoint.store.get(f"window-{k}")),
                row["last_step"] - row["first_step"] + 1,
            )
            for k, row in enumerate(rows)
        ]
        return {
            name: np.hstack([arrays[name][:, :kept] for arrays, kept in parts])
            for name in (parts[0][0] if parts else ())
        }

    def _roll(self) -> SolveError | None:
        """Gives what stopped it early."""
        rows, past, count = self._state["windows"], self._past(), -(-self.period.case.steps // self.advance)
        for number in range(len(rows), count):
            try:
                self.deadline.check()
                past = self._advance(number, past)
            except SolveError as error:
                return Interrupted(self.deadline.reason) if self.deadline.expired else error
            left = datetime.timedelta(seconds=round((count - len(rows)) * np.mean([row["seconds"] for row in rows])))
            log.info("%s: %d of %d windows done, about %s left", self.options.mode, len(rows), count, left)
        return None

    def _advance(self, number: int, past: Arrays) -> Arrays:
        period, checkpoint, began = self.period, self._checkpoint, time.monotonic()
        begin, steps = number * self.advance, period.case.steps
        kept = min(self.advance, steps - begin)
        end = period.window_end(begin + kept, min(begin + self.window, steps))
        foreseen = ending_ready_for(period.stages.stretch(begin, end, past), period.case, end)
        planned = foreseen if self.options.mode == "perfect" else replace(foreseen, **self.scenarios(foreseen, begin))
        window = Window(
            self.options,
            checkpoint.folder / f"window-{number}",
            self.deadline,
            kept,
            kept == steps,
            self._network_state(past, begin),
        )
        arrays, caps = window.run(planned, foreseen, self._start(number, end - begin))
        past = {name: np.hstack([*([past[name]] if past else []), values[:, :kept]]) for name, values in arrays.items()}
        row: dict[str, Any] = {
            "window": number + 1,
            "first_step": begin + 1,
            "last_step": begin + kept,
            "planned_to_step": end,
        }
        row |= window.facts | {"seconds": time.monotonic() - began}
        checkpoint.store.put(f"window-{number}", arrays)
        write_json(
            self._trace(number), {"events": end_to_end(window.traces), "bottlenecks": window.bottlenecks}, indent=None
        )
        self._state["windows"].append(row)
        self._state["caps"] = caps_to_json([*shifted_caps(caps, kept, end - begin)])
        checkpoint.save({"state": self._state})
        remove(window.folder)
        return past

    def _network_state(self, past: Arrays, step: int) -> NetworkState | None:
        """Where the simulation of the gas network stands after so many steps. It goes on from where it last stood."""
        known_step, state = self._simulated
        if self.period.case.is_simulated and known_step < step:
            state = self.period.stages.simulated(past, known_step, step, state).final
            self._simulated = step, state
        return state

    def _start(self, number: int, steps: int) -> WarmStart:
        if not number:
            return WarmStart()
        last = self._checkpoint.store.get(f"window-{number - 1}", "units.on")["units.on"]
        on = shifted_steps(last, self.advance, steps, day_steps(self.period.case))
        # Trying states costs an LP, which pays only if most of them were planned.
        return WarmStart(caps_from_json(self._state["caps"]), on if 2 * self.advance <= self.window else None)

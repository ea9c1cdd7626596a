"""One window: plan it, and then operate its first steps against what came about."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH, GroupCap
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.files import read_json, remove
from stochcgen.results import layout
from stochcgen.results.result import Result
from stochcgen.run.options import Options
from stochcgen.run.run import Run
from stochcgen.run.warm_start import WarmStart
from stochcgen.scenarios.paths import profile_sizes_mw, scenarios_of
from stochcgen.scenarios.tree import tree_nodes
from stochcgen.study.compare import group_caps
from stochcgen.study.rolling.period import with_lower_ends

log = logging.getLogger(__name__)

_EF_UNIT_STEPS = 20_000  # of all scenarios. A window is a fan, whose one LP beyond this outlasts all of aggregate
_END_SHARES = (1.0, 0.0)  # of what stores and pipes hold, tried in turn where the end conditions cannot be met


@dataclass
class Window:
    """The first `kept` steps are operated. `facts` become its row of windows.parquet."""

    options: Options
    folder: Path
    deadline: Deadline
    kept: int
    facts: dict[str, Any] = field(default_factory=lambda: {"iterations": 0, "trips": 0, "ends_lowered": False})
    traces: list[Any] = field(default_factory=list)

    def run(self, planned: Case, operated: Case, start: WarmStart) -> tuple[Arrays, list[GroupCap]]:
        """The operator's result columns for the whole window, and its caps."""
        large = len(planned.scenarios) * len(planned.units) > _EF_UNIT_STEPS and self.options.ranks == 1
        method = self.options.method or ("aggregate" if large else None)
        plan = self._solve("plan", planned, replace(self.options, method=method), None, start)
        self.facts |= {"planned_cost": plan.expected_cost, "plan_gap": plan.summary["gap"], "plan_status": plan.status}
        arrays = read_scenario(plan, planned, _followed(planned, operated, self.options.mode, self.kept))
        if self.options.mode == "perfect" and planned.scenarios.equals(operated.scenarios):
            return arrays, group_caps(plan)
        units = planned.filled("units")
        held = (units["committable"] & ~units["fast_start"]).to_numpy()[:, None] & (
            np.arange(planned.steps) < self.kept
        )
        plan_on, options = arrays["units.on"], replace(self.options, mode="two-stage", method=None, ranks=1)
        start = WarmStart([cap.without_margin() for cap in group_caps(plan)], plan_on)
        tripping = held & False
        while True:  # a unit that the plan has on, and that cannot be fuelled, may trip
            fixed_on = np.where(held & ~tripping, plan_on, np.nan)
            result = self._solve(f"operation-{tripping.sum()}", operated, options, fixed_on, start)
            arrays = read_scenario(result, operated, result.scenario_totals.index[0])
            shed_mwh = planned.settings.step_hours * arrays["units.gas_shed_mw"][:, : self.kept].sum(axis=1)
            starved = held & (plan_on > 0) & (shed_mwh > 0)[:, None] & ~tripping
            if shed_mwh.sum() <= SHED_TOLERANCE_MWH or not starved.any():
                self.facts["trips"] = int((tripping & (arrays["units.on"] == 0)).any(axis=1).sum())
                return arrays, group_caps(result)
            tripping |= starved

    def _solve(self, name: str, case: Case, options: Options, fixed_on: Array | None, start: WarmStart) -> Result:
        failure = None
        for number, share in enumerate((None, *_END_SHARES)):
            folder = self.folder / f"{name}-{number}"
            try:
                Run(
                    case if share is None else with_lower_ends(case, share), options, folder, fixed_on, self.deadline
                ).solve(resume=True, start=start)
            except Interrupted:
                raise
            except SolveError as error:
                self.deadline.check()
                if not (folder / layout.SUMMARY).exists():
                    failure = failure or error
                    remove(folder)
                    continue
            self.deadline.check()
            if failure:
                log.warning("the window's end conditions were lowered, after this: %s", failure)
            result = Result(folder)
            self.facts["iterations"] += result.summary["iterations"]
            self.facts["ends_lowered"] |= share is not None
            self.traces.append(read_json(folder / layout.TRACE)["traceEvents"])
            return result
        raise failure or AssertionError


def read_scenario(result: Result, case: Case, scenario: str) -> Arrays:
    """One scenario's result columns, as [component, step]."""
    arrays = {}
    for table, columns in layout.TABLES.items():
        names, frame = getattr(case, table).index, result.table(table, [scenario])
        frame = frame.set_index(["name", "step"]).reindex(pd.MultiIndex.from_product([names, case.profiles.index]))
        for name in columns:
            values = frame[name].to_numpy(np.int8 if name == "on" else float)
            arrays[f"{table}.{name}"] = values.reshape(len(names), case.steps)
    return arrays


def _followed(planned: Case, operated: Case, mode: str, kept: int) -> str:
    """The scenario whose plan is carried out: at each branching, the branch that has been nearest to the facts."""
    scenarios = scenarios_of(planned, mode)
    nodes, members = tree_nodes(scenarios, mode), np.arange(len(scenarios.names))
    errors = (scenarios.shares - scenarios_of(operated).shares) * profile_sizes_mw(planned, scenarios.profiles)[:, None]
    for t in range(kept if mode == "multistage" else 0):
        nearest = members[(errors[members, :, t] ** 2).sum(axis=1).argmin()]
        members = members[nodes[members, t] == nodes[nearest, t]]
    return scenarios.names[members[0]]


def shifted_caps(caps: list[GroupCap], by: int, steps: int) -> list[GroupCap]:
    """Those that lie after the steps kept, and short of the window's end, whose conditions no longer apply there."""

    def shifted(values: Any) -> dict[tuple[str, int], float]:
        return {(name, step - by): value for (name, step), value in values.items()}

    return [
        replace(cap.without_margin(), weights=shifted(cap.weights), shift_mwh=shifted(cap.shift_mwh))
        for cap in caps
        if all(by < step < steps for _, step in (*cap.weights, *cap.shift_mwh))
    ]


def shifted_steps(values: Array, by: int, steps: int, day: int) -> Array:
    """Values as [component, step] for the next window. Steps that they do not reach repeat their last day."""
    known, wanted = values.shape[1], np.arange(by, by + steps)
    day = min(day, known)
    return values[:, np.where(wanted < known, wanted, known - day + (wanted - known) % day)]

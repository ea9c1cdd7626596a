"""One window: plan it, and then operate its first steps against what came about."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Unreachable
from stochcgen.base.files import read_json, remove
from stochcgen.case.case import Case
from stochcgen.case.profiles import uncertain_profiles
from stochcgen.case.quantities import ADDED
from stochcgen.coupling.rules.caps import GroupCap, without_margins
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.storage import KEEP_WATER
from stochcgen.results import layout
from stochcgen.results.result import Result
from stochcgen.run import kinds
from stochcgen.run.options import Options
from stochcgen.run.run import Run
from stochcgen.run.warm_start import WarmStart
from stochcgen.run.worker import Extras
from stochcgen.scenarios.paths import forecast_of, profile_sizes_mw, scenario_tables, scenarios_of
from stochcgen.scenarios.reduce import forward_selection
from stochcgen.scenarios.tree import tree_nodes
from stochcgen.study.plans import group_caps, with_case, with_nominations
from stochcgen.study.rolling.ends import GAS, POWER, with_ends_at, within_rates
from stochcgen.verify.simulation import NetworkState

log = logging.getLogger(__name__)

_FUTURES_SIZE = 8_000  # units × steps, over the futures that operation looks ahead to; there are at least two
_HALVINGS = 5  # in the search for end conditions that can be met


@dataclass
class Window:
    """The first `kept` steps are operated. `facts` become its row of windows.parquet.

    `network_state` is that in which the gas network's simulation of the earlier windows ended.
    """

    options: Options
    folder: Path
    deadline: Deadline
    kept: int
    is_whole_period: bool
    network_state: NetworkState | None
    facts: dict[str, Any] = field(default_factory=lambda: {"iterations": 0, "trips": 0, "ends_lowered": False})
    traces: list[Any] = field(default_factory=list)
    bottlenecks: list[Any] = field(default_factory=list)  # of the last run, which is the one that is operated

    def run(self, planned: Case, actual: Case, start: WarmStart) -> tuple[Arrays, list[GroupCap]]:
        """The operator's result columns for the whole window, and its caps."""
        mode, plan = self.options.mode, self._solve("plan", planned, self.options, None, start)
        self.facts |= {"planned_cost": plan.expected_cost, "plan_gap": plan.summary["gap"], "plan_status": plan.status}
        arrays = read_scenario(plan, planned, _followed(planned, actual, mode, self.kept))
        if mode == "perfect":
            return arrays, group_caps(plan)
        units, operated = planned.filled("units"), self._operated(planned, actual)
        operated = replace(operated, added=operated.added.holding(arrays[ADDED], self.kept))
        if planned.nominated.any():
            operated = with_nominations(operated, arrays["terminals.nominated_mw"])
        held = (units["committable"] & ~units["fast_start"]).to_numpy()[:, None] & (
            np.arange(planned.steps) < self.kept
        )
        options = self.options.changed(mode="multistage" if mode == "multistage" else "two-stage", method=None, ranks=1)
        options = options.changed(ph_options={}, rho_setter=None, extensions=())
        plan_on, tripping = arrays["units.on"], held & False
        start = WarmStart(without_margins(group_caps(plan)), plan_on)
        while True:  # a unit that the plan has on, and that cannot be fuelled, may trip
            fixed_on = np.where(held & ~tripping, plan_on, np.nan)
            result = self._solve(f"operation-{tripping.sum()}", operated, options, fixed_on, start)
            arrays = read_scenario(result, operated, result.scenario_totals["probability"].idxmax())
            shed_mwh = planned.settings.step_hours * arrays["units.gas_shed_mw"][:, : self.kept].sum(axis=1)
            starved = held & (plan_on > 0) & (shed_mwh > 0)[:, None] & ~tripping
            if result.status != "stopped" or not starved.any():
                self.facts["trips"] = int((tripping & (arrays["units.on"] == 0)).any(axis=1).sum())
                return arrays, group_caps(result)
            tripping |= starved

    def _operated(self, planned: Case, actual: Case) -> Case:
        """The kept steps as they came about, and then the futures that the plan saw, or the most representative."""
        names = list(dict.fromkeys(uncertain_profiles(actual) + uncertain_profiles(planned)))
        facts, seen = (
            one.over(forecast_of(planned, names))
            for one in (scenarios_of(actual), scenarios_of(planned, self.options.mode))
        )
        if self.kept == planned.steps:
            return actual
        profile_values = seen.profile_values.copy()
        profile_values[:, :, : self.kept] = facts.profile_values[:, :, : self.kept]
        futures, count = (
            replace(seen, profile_values=profile_values),
            max(2, _FUTURES_SIZE // max(1, len(planned.units) * planned.steps)),
        )
        if count < len(profile_values):
            futures = forward_selection(futures, count, profile_sizes_mw(planned, seen.profiles))[0]
        return replace(actual, **scenario_tables(futures))

    def _solve(self, name: str, case: Case, options: Options, fixed_on: Array | None, start: WarmStart) -> Result:
        """Under the highest end conditions that can be met."""

        keeps_water = case.pumped_storage["inflow_mw"].any() and not self.is_whole_period
        is_plan = self.is_whole_period and fixed_on is None
        kind = kinds.Plan() if is_plan else kinds.Window(fixed_on, self.kept)
        extras = Extras([KEEP_WATER] if keeps_water else [], network_state=self.network_state)

        def attempt(case: Case) -> Result:
            folder = self.folder / f"{name}-{case.fingerprint()[:12]}"
            try:
                Run(case, options, folder, kind, self.deadline, extras=extras).solve(resume=True, start=start)
            except (Infeasible, Unreachable):
                remove(folder)
                raise
            self.deadline.check()
            return Result(folder)

        case, lowered = within_rates(case)
        result, searched = _nearest_ends(attempt, case, {POWER, GAS})
        if searched:
            log.warning("the window's end conditions could not be met, and were lowered")
        self.facts["iterations"] += result.summary["iterations"]
        self.facts["ends_lowered"] |= lowered or searched
        self.bottlenecks = result.bottlenecks.assign(chance=1.0).to_numpy().tolist()
        self.traces.append(read_json(result.folder / layout.TRACE)["traceEvents"])
        return result


def _nearest_ends(attempt: Callable[[Case], Result], case: Case, tables: set[str]) -> tuple[Result, bool]:
    """Lower those of the network that has no solution, by bisection. Also says whether any were lowered."""
    try:
        return attempt(case), False
    except (Infeasible, Unreachable) as error:
        if (table := POWER if isinstance(error, Infeasible) else GAS) not in tables:
            raise
    low, high, best = 0.0, 2.0, _nearest_ends(attempt, with_ends_at(case, table, 0), tables - {table})[0]
    for _ in range(_HALVINGS + 1):
        try:
            best = _nearest_ends(attempt, with_ends_at(case, table, (low + high) / 2), tables - {table})[0]
            low = (low + high) / 2
        except (Infeasible, Unreachable):
            high = (low + high) / 2
    return best, True


def read_scenario(result: Result, case: Case, scenario: str) -> Arrays:
    """`case` is the result's own, which need not be read again."""
    return with_case(result, case).arrays([scenario])[scenario]


def _followed(planned: Case, operated: Case, mode: str, kept: int) -> str:
    """The scenario whose plan is carried out: at each branching, the branch that has been nearest to the facts."""
    scenarios = scenarios_of(planned, mode)
    nodes, members = tree_nodes(scenarios, mode), np.arange(len(scenarios.names))
    errors = (
        scenarios.profile_values - scenarios_of(operated).over(forecast_of(planned)).profile_values
    ) * profile_sizes_mw(planned, scenarios.profiles)[:, None]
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

"""One window: plan it, and then operate its first steps against what comes about."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.files import read_json
from stochcgen.case.case import Case
from stochcgen.case.quantities import ADDED
from stochcgen.coupling.rules.caps import GroupCap, without_margins
from stochcgen.linking.future_cost import ACCOUNT
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.results import layout
from stochcgen.results.result import Result
from stochcgen.run import kinds
from stochcgen.run.options import Options
from stochcgen.run.run import Run
from stochcgen.run.stages import Stages, joined, steps_of
from stochcgen.run.warm_start import WarmStart
from stochcgen.run.worker import Extras
from stochcgen.study.plans import group_caps, with_case, with_nominations
from stochcgen.study.rolling.guide import Guide, Valuation
from stochcgen.study.rolling.period import ACTUAL, Period
from stochcgen.study.rolling.planner import Planner, followed_scenario, operated_case
from stochcgen.verify.simulation import NetworkState

log = logging.getLogger(__name__)

_MOST_CORRECTIONS = 2  # how often a window is solved again, when it ends where the guide's cuts were too low


@dataclass(frozen=True)
class Past:
    """The result columns of the steps that have been kept, and where the gas network's simulation of them ended."""

    steps: int = 0
    columns: Arrays = field(default_factory=dict)
    network_state: NetworkState | None = None

    def followed_by(self, later: Arrays, stages: Stages) -> "Past":
        columns = joined(self.columns, later)
        steps = columns["units.on"].shape[1]
        if not stages.case.is_simulated:
            return Past(steps, columns)
        return Past(steps, columns, stages.simulated(columns, self.steps, steps, self.network_state).final)


class _Foreseen(kinds.Window):
    """With perfect foresight, a window's plan is its operation."""

    seeks_cause_of_lost_load = True


class _Job(NamedTuple):
    """A run, but for the price of what it leaves. Unless one is `followed`, its likeliest scenario is carried out."""

    name: str
    case: Case
    options: Options
    kind: kinds.RunKind
    start: WarmStart
    followed: str | None = None


class Solved(NamedTuple):
    """A run, and the result columns of the one scenario in it that is carried out."""

    result: Result
    columns: Arrays


@dataclass
class WindowRecord:
    """What a window reports of its runs."""

    planned_cost: float = np.nan  # of the window's own steps
    plan_gap: float = np.nan
    plan_status: str = ""
    iterations: int = 0
    trips: int = 0
    traces: list[Any] = field(default_factory=list)
    bottlenecks: list[Any] = field(default_factory=list)  # of the kept steps
    prices: list[Any] = field(default_factory=list)  # the table, name and price of each stock at the window's end


@dataclass
class Window:
    """It runs from the end of the past up to `end`, and its steps up to `kept_end` are kept. Steps count from 0."""

    period: Period
    planner: Planner
    guide: Guide
    options: Options
    folder: Path
    deadline: Deadline
    kept_end: int
    end: int
    record: WindowRecord = field(default_factory=WindowRecord)

    def run(self, past: Past, start: WarmStart) -> tuple[Past, Solved]:
        """The past with the kept steps, and the run that operated the last of them."""
        stages = self.period.stages
        planned, solved = self._plan(past, start)
        if self.options.mode == "perfect":
            return self._keep(past, solved, self.kept_end), solved

        # Each failure is a surprise, so the kept steps are operated again from every step in which one begins.
        for stage_end in [*stages.failure_steps(past.steps, self.kept_end), self.kept_end]:
            solved = self._operate(past, stage_end, planned, solved)
            past = self._keep(past, solved, stage_end)
        return past, solved

    def _keep(self, past: Past, solved: Solved, until: int) -> Past:
        self.record.bottlenecks += solved.result.bottlenecks.assign(chance=1.0).to_numpy().tolist()
        return past.followed_by(steps_of(solved.columns, 0, until - past.steps), self.period.stages)

    def _known_case(self, past: Past, known_at: int | None) -> Case:
        stages = self.period.stages
        return stages.open_ended(stages.stretch(past.steps, self.end, past.columns, known_at), self.end)

    def _plan(self, past: Past, start: WarmStart) -> tuple[Case, Solved]:
        """A plan is made before its first step, so it knows only the failures that began earlier."""
        mode, kept = self.options.mode, self.kept_end - past.steps
        kind: kinds.RunKind
        if mode == "perfect":
            known_at = None
            planned = self._known_case(past, known_at)
            followed, kind = ACTUAL, _Foreseen(operated_steps=kept)
        else:
            known_at = past.steps - 1
            known = self._known_case(past, known_at)
            planned = self.planner.planned_case(known, past.steps, mode)
            followed, kind = followed_scenario(planned, known, mode, kept), kinds.Window()
        if kept == self.period.case.steps:  # then its bound is one on the whole period
            kind = kinds.Plan()
        plan = self._solve(_Job("plan", planned, self.options, kind, start, followed), past, known_at)

        self.record.planned_cost = _cost_of_steps(plan.result)
        self.record.plan_gap = plan.result.summary["gap"]
        self.record.plan_status = plan.result.status
        return planned, plan

    def _operate(self, past: Past, stage_end: int, planned: Case, decided: Solved) -> Solved:
        """From the end of the past on, with the slow decisions that the plan, or an earlier stage, has `decided`."""
        kept = self.kept_end - past.steps
        known = self._known_case(past, known_at=past.steps)
        decisions = {name: values[:, -known.steps :] for name, values in decided.columns.items()}
        case = operated_case(known, planned, kept)
        case = replace(case, added=case.added.holding(decisions[ADDED], kept))
        if case.nominated.any():
            case = with_nominations(case, decisions["terminals.nominated_mw"])

        units, planned_on = case.filled("units"), decisions["units.on"]
        is_slow = (units["committable"] & ~units["fast_start"]).to_numpy()
        is_held = is_slow[:, None] & (np.arange(case.steps) < kept)
        caps = shifted_caps(group_caps(decided.result), decided.columns["units.on"].shape[1] - case.steps)
        start = WarmStart(without_margins(caps), planned_on)
        may_trip = np.zeros(is_held.shape, dtype=bool)
        while True:  # a unit that is planned on, and that cannot be fuelled, may trip
            kind = kinds.Window(np.where(is_held & ~may_trip, planned_on, np.nan), stage_end - past.steps)
            job = _Job(f"operation-{may_trip.sum()}", case, _for_operation(self.options), kind, start)
            operated = self._solve(job, past, known_at=past.steps)
            lacks_gas = operated.columns["units.gas_shed_mw"][:, :kept].sum(axis=1) > 0
            is_starved = is_held & (planned_on > 0) & lacks_gas[:, None] & ~may_trip
            if operated.result.status != "stopped" or not is_starved.any():
                self.record.trips += int((may_trip & (operated.columns["units.on"] == 0)).any(axis=1).sum())
                return operated
            may_trip |= is_starved

    def _solve(self, job: _Job, past: Past, known_at: int | None) -> Solved:
        """With a price on what it leaves, unless the period ends with it."""
        if self.end == self.period.case.steps or not self.guide.stocks:
            return self._run(job, past, None)
        self.guide.expect(self.period.case if known_at is None else self.period.expected_at(known_at))
        valuation = self.guide.value(past.steps, self.end, self.period.stages.with_running(past.columns))
        solved = self._run(job, past, valuation)
        for _ in range(_MOST_CORRECTIONS):
            left = valuation.left(job.case, solved.columns)
            corrected = self.guide.corrected(valuation, left, _cost_of_steps(solved.result))
            if corrected is None:
                break
            valuation = corrected
            solved = self._run(job, past, valuation)
        stocks_and_prices = zip(valuation.stocks, valuation.prices.tolist(), strict=True)
        self.record.prices = [(stock.table, stock.name, price) for stock, price in stocks_and_prices]
        return solved

    def _run(self, job: _Job, past: Past, valuation: Valuation | None) -> Solved:
        """A run's folder is named after all its input, so a resumed window finds just the work that still applies."""
        extras = (valuation.extras() if valuation else Extras())._replace(network_state=past.network_state)
        text = [job.case.fingerprint(), valuation.key if valuation else ""]
        folder = self.folder / key_of(job.name, text=text)
        run = Run(job.case, job.options, folder, job.kind, self.deadline, extras=extras)
        run.solve(resume=True, start=job.start)
        self.deadline.check()

        result = with_case(Result(folder), job.case)
        self.record.iterations += result.summary["iterations"]
        self.record.traces.append(read_json(folder / layout.TRACE)["traceEvents"])
        scenario = job.followed or result.scenario_totals["probability"].idxmax()
        return Solved(result, result.arrays([scenario])[scenario])


def _cost_of_steps(result: Result) -> float:
    """The expected cost, without that of the future."""
    return float(result.summary["expected_cost"] - result.summary["costs"].get(ACCOUNT, 0.0))


def _for_operation(options: Options) -> Options:
    """No reserve is held against the wind, and the method is chosen by size."""
    mode = "multistage" if options.mode == "multistage" else "two-stage"
    return options.changed(mode=mode, method=None, ranks=1, ph_options={}, rho_setter=None, extensions=())


def shifted_caps(caps: list[GroupCap], by: int, last_step: float = np.inf) -> list[GroupCap]:
    """For a run that starts `by` steps later: the caps that lie wholly in it, and no later than the old `last_step`."""

    def shifted(values: Any) -> dict[tuple[str, int], float]:
        return {(name, step - by): value for (name, step), value in values.items()}

    return [
        replace(cap.without_margin(), weights=shifted(cap.weights), shift_mwh=shifted(cap.shift_mwh))
        for cap in caps
        if all(by < step <= last_step for _, step in (*cap.weights, *cap.shift_mwh))
    ]


def shifted_steps(values: Array, by: int, steps: int, day: int) -> Array:
    """Values as [component, step] for the next window. Steps that they do not reach repeat their last day."""
    known = values.shape[1]
    day = min(day, known)
    wanted = np.arange(by, by + steps)
    return values[:, np.where(wanted < known, wanted, known - day + (wanted - known) % day)]

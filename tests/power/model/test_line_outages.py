"""Lines that fail or are derated."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen import Case
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import scenarios_of
from tests.support.cases import link, one_bus, series, solved
from tests.support.dc_flow import least_cost

CHEAP = {"name": "cheap", "bus": "b", "p_max_mw": 200, "variable_cost": 10}
DEAR = {"name": "dear", "p_max_mw": 200, "variable_cost": 100}
TWINS = [
    link("weak", "b", "a", capacity_mw=10, reactance_pu=0.1),
    link("strong", "b", "a", capacity_mw=100, reactance_pu=0.1),
]


def outage(name, first, last=None, share=0, scenario="forecast"):
    steps = {"from_step": first, "to_step": last or first}
    return {"scenario": scenario, "table": "lines", "name": name, "share": share} | steps


def equally_likely(names, steps):
    return [{"scenario": name, "probability": 1 / len(names), "step": t + 1} for name in names for t in range(steps)]


def two_buses(load, lines, outages, units=(CHEAP, DEAR), **tables):
    return one_bus(load, list(units), buses={"name": ["a", "b"]}, lines=lines, outages=outages, **tables)


def weak_twin_fails():
    """Together the twins carry 20 MW, and the strong one alone 100. A slow unit gives the methods something to do."""
    slow = DEAR | {"committable": True, "p_min_mw": 5, "initial_h": 5}
    names = [f"s{number}" for number in range(8)]
    outages = [outage("weak", 1, 2, scenario=name) for name in names[:4]]
    return two_buses([80, 80], TWINS, outages, [CHEAP, slow], scenarios=equally_likely(names, 2))


WEAK_TWIN_COST = (20 * 10 + 60 * 100) + (75 * 10 + 5 * 100)


@pytest.mark.parametrize("method", ["ef", "aggregate", "ph"])
def test_the_bound_holds_where_losing_a_line_lowers_the_cost(method):
    result = solved(weak_twin_fails(), method=method)
    assert result.summary["expected_cost"] == pytest.approx(WEAK_TWIN_COST)
    assert 0.99 * WEAK_TWIN_COST <= result.summary["cost_bound"] <= WEAK_TWIN_COST + 1e-3
    assert series(result, "lines", "mw", "weak", "s0") == [0, 0]
    assert series(result, "lines", "mw", "strong", "s0") == pytest.approx([75, 75])


def test_the_pyomo_model_has_the_same_optimum():
    model = stochcgen.extensive_form(weak_twin_fails())
    assert pyo.SolverFactory("appsi_highs").solve(model).problem.upper_bound == pytest.approx(WEAK_TWIN_COST)


@pytest.mark.parametrize("reactance", [0.1, None])
def test_a_lost_line_splits_the_grid_and_each_part_has_its_own_price(reactance):
    line = link("tie", "b", "a", capacity_mw=100, reactance_pu=reactance)
    result = solved(two_buses([80] * 3, [line], [outage("tie", 2), outage("tie", 3, share=0.3)]))
    assert series(result, "lines", "mw", "tie") == pytest.approx([80, 0, 30])
    assert series(result, "buses", "price", "a") == pytest.approx([10, 100, 100])
    assert series(result, "buses", "price", "b")[::2] == pytest.approx([10, 10])


def test_lost_load_is_shared_only_within_the_part_that_is_cut_off():
    # Two lines without a limit join c to the others, and both fail. 60 MW are left for the 120 at a and b.
    ends = ("ab", "bc", "ca")
    case = one_bus(
        [1],
        [DEAR | {"p_max_mw": 60}, CHEAP | {"bus": "c"}],
        buses={"name": ["a", "b", "c"]},
        lines=[link(name, *name, capacity_mw=np.inf, reactance_pu=0.1) for name in ends],
        loads=[{"name": bus, "bus": bus, "mw": mw} for bus, mw in zip("abc", (80, 40, 50), strict=True)],
        outages=[outage("bc", 1), outage("ca", 1)],
    )
    assert solved(case).table("buses")["unserved_mw"].tolist() == pytest.approx([40, 20, 0])


def test_a_line_fails_by_its_rate_in_an_evaluation(tmp_path):
    """Each step without the only line loses the town's 80 MW. The line has no rating, so the chart marks it."""
    line = link("tie", "b", "a", capacity_mw=np.inf, reactance_pu=0.1, outage_rate=0.6, repair_h=1)
    stochcgen.evaluate(solved(two_buses([80] * 2, [line], None, [CHEAP])), tmp_path, count=8, workers=1)
    result = stochcgen.load_result(tmp_path)
    assert stochcgen.verify(result)
    outages = result.case.outages.reset_index()
    steps_out = (outages["to_step"] - outages["from_step"] + 1).sum()
    assert 0 < steps_out < 16
    assert result.summary["eens_mwh"] == pytest.approx(80 * steps_out / 8)
    assert result.figure("forced_outages", outages["scenario"][0]).data[0].text[0] == "tie"


def test_contingency_limits_are_derated_with_their_line_and_lapse_while_any_line_is_out():
    lines = [link(name, "b", "a", capacity_mw=50, reactance_pu=0.1, contingency=True) for name in "xyz"]
    result = solved(two_buses([200] * 3, lines, [outage("x", 2, share=0.8), outage("x", 3)]))
    assert series(result, "units", "mw", "cheap") == pytest.approx([100, 80, 100])


def test_a_users_constraint_reads_the_real_flow():
    case = two_buses(
        [80, 80],
        TWINS,
        [outage("weak", 2)],
        constraints=[{"name": "corridor", "max": 50}],
        constraint_terms=[{"constraint": "corridor", "quantity": "lines.mw", "name": line["name"]} for line in TWINS],
    )
    assert series(solved(case), "constraints", "value", "corridor") == pytest.approx([20, 50])


def test_verify_sees_a_flow_on_a_line_that_is_out(tmp_path):
    result = solved(two_buses([80], TWINS, [outage("weak", 1)]), tmp_path / "result")
    flows = pd.read_parquet(result.folder / "lines.parquet")
    flows.assign(mw=[5.0, 75.0]).to_parquet(result.folder / "lines.parquet")
    (violation,) = stochcgen.verify(result.folder).violations
    assert (violation.name, violation.size) == ("weak", pytest.approx(5))


class RandomGrid:
    """Five buses, and four scenarios of two steps in which lines fail. One unit is slow, and has a minimum."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.load_mw = rng.integers(0, 60, 5).tolist()
        self.lines = []
        for number in range(7):
            capacity_mw = int(rng.integers(5, 70))
            line = link(f"line{number}", *map(str, rng.choice(5, 2, replace=False)), capacity_mw=capacity_mw)
            line["reactance_pu"] = rng.uniform(0.02, 0.5) if rng.random() < 0.85 else None
            line["contingency"] = bool(rng.random() < 0.3)
            line["emergency_capacity_mw"] = 1.2 * capacity_mw
            self.lines.append(line)
        self.supplies = [(int(rng.integers(5)), 0, 120, price) for price in (10, 40, 200)]
        self.slow_bus = int(rng.integers(5))
        self.shares = rng.choice([1, 0, 0.5], (4, 2, 7), p=[0.72, 0.18, 0.1])

    def case(self):
        units = [{"bus": str(bus), "p_max_mw": mw, "variable_cost": price} for bus, _, mw, price in self.supplies]
        slow = {"bus": str(self.slow_bus), "p_min_mw": 20, "p_max_mw": 80, "variable_cost": 25, "committable": True}
        return Case.from_tables(
            {"power": {"unserved_cost": 1000}},
            profiles={"step": [1, 2]},
            scenarios=equally_likely("0123", 2),
            buses={"name": list("01234")},
            lines=self.lines,
            loads=[{"name": str(bus), "bus": str(bus), "mw": mw} for bus, mw in enumerate(self.load_mw)],
            units=[{"name": f"unit{k}", "technology": "other"} | unit for k, unit in enumerate([*units, slow])],
            outages=[
                outage(f"line{line}", t + 1, share=self.shares[s, t, line], scenario=str(s))
                for s, t, line in np.argwhere(self.shares < 1)
            ],
        )

    def optimum(self):
        cost = np.zeros((2, 2))
        for t, on, s in itertools.product(range(2), range(2), range(4)):
            supplies = [*self.supplies, (self.slow_bus, 20 * on, 80 * on, 25)]
            cost[t, on] += least_cost(self.load_mw, supplies, self.lines, self.shares[s, t], 1000) / 4
        return cost.min(axis=1).sum()


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from(["ef", "aggregate"]))
def test_random_outages_cost_what_a_power_flow_without_those_lines_does(seed, method):
    grid = RandomGrid(seed)
    case, optimum = grid.case(), grid.optimum()
    summary = solved(case, method=method, gap=1e-6).summary
    assert summary["expected_cost"] - summary.get("surprise_cost", 0) == pytest.approx(optimum, rel=1e-5)
    assert summary["cost_bound"] <= optimum * (1 + 1e-7)

    system = PowerSystem(case, "two-stage")
    mean = Instance.uncapped(system, scenarios_of(case)).merge([np.arange(4)])
    milp = Subproblems(system).milp(mean)
    milp.load(mean)
    assert milp.relax(Deadline()) <= optimum * (1 + 1e-7)

import numpy as np
import pytest

from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import scenarios_of
from tests.support.cases import link, one_bus


def test_unserved_load_has_columns_at_the_buses_only_while_a_solution_needs_them():
    # Two thirds of what c sends takes the direct line, so 90 MW can reach the town.
    ends = {"ca": 60, "cb": 500, "ba": 500}
    case = one_bus(
        [120, 60],
        [{"name": "far", "bus": "c", "p_max_mw": 300, "variable_cost": 10}],
        {"power": {"unserved_cost": 1000}},
        buses={"name": ["a", "b", "c"]},
        lines=[link(name, *name, reactance_pu=0.1, capacity_mw=mw) for name, mw in ends.items()],
    )
    system = PowerSystem(case, "two-stage")
    instance = Instance.uncapped(system, scenarios_of(case))
    milp = Subproblems(system).milp(instance)
    milp.load(instance)
    optimum = pytest.approx((90 + 60) * 10 + 30 * 1000)

    def columns():
        return len(milp.lp.mip(milp.integers).free_columns)

    assert milp.relax(Deadline()) == optimum
    short, served, before = milp.lp.values, np.zeros(len(milp.lp.values)), columns()
    milp.lines.drop_unused_bus_slacks(served, short)
    assert columns() == before
    milp.lines.drop_unused_bus_slacks(served, served)
    assert columns() == before - 4  # a surplus at each bus, and unserved load at the town
    assert [key.is_exact for key in milp.lp.keys_of_kind("line")] == [False]
    assert milp.relax(Deadline()) == optimum
    assert milp.lines.bus_slacks_mw(milp.lp.values[milp.matrix.columns[0]])[0][:, 0] == pytest.approx([30, 0, 0])

"""The load that is lost for lack of gas is that lost with the real network, less that lost with unlimited gas."""

import pytest

import stochcgen
from tests.support.cases import CASES, one_bus, solved

COAL = {"name": "coal", "p_max_mw": 100, "variable_cost": 10}
PLANT = {"name": "plant", "p_max_mw": 80, "gas_node": "gate", "committable": True, "efficiency_max": 0.5}


def town(supply_mw, load_mw=150, **plant):
    return one_bus(
        [load_mw] * 4,
        [COAL, PLANT | plant],
        {"gas": {"spot_price": 20}},
        gas_nodes=[{"name": "gate", "p_min_bar": 30, "p_max_bar": 70}],
        terminals=[{"name": "beach", "node": "gate", "max_mw": supply_mw, "price": 20}],
    )


@pytest.mark.parametrize("coupling", ["joint", "unit-caps"])
@pytest.mark.parametrize(
    ("case", "lost_mwh", "for_lack_of_gas_mwh"),
    [
        (town(60, p_min_mw=60), 200, 200),  # the gas is too little for the plant to run at all
        (town(60, p_min_mw=20), 80, 80),
        (town(60, load_mw=200, p_min_mw=20), 280, 200),  # even with all the gas, 20 MW would be lacking
        (town(5000, p_min_mw=20, min_down_h=3, initial_h=-1), 100, 0),  # it is the plant that cannot start
    ],
)
def test_the_part_of_the_lost_load_that_is_for_lack_of_gas(case, lost_mwh, for_lack_of_gas_mwh, coupling):
    result = solved(case, coupling=coupling)
    figures = result.summary["eens_mwh"], result.summary["eens_for_lack_of_gas_mwh"]
    assert figures == pytest.approx((lost_mwh, for_lack_of_gas_mwh), rel=0.01, abs=0.01)
    assert result["buses"]["lack_of_gas_mw"].sum() == pytest.approx(figures[1])


@pytest.mark.parametrize(
    ("name", "p_min_mw", "lost_mwh", "for_lack_of_gas_mwh"),
    [
        # The short pipe can be packed with 32 MWh. That fuels 46 MW in step 2, and 40 MW in step 4, where the
        # 7 MWh by which the pipe then ends too low cost less than the load that they serve.
        ("gas-below-pmin-not-blamed", 40, 114, 114),
        ("gas-below-pmin-not-blamed", 60, 200, 200),
        ("gas-blamed-for-idle-unit", None, 100, 0),
    ],
)
def test_lack_of_gas_behind_a_pipe(name, p_min_mw, lost_mwh, for_lack_of_gas_mwh):
    case = stochcgen.load_case(CASES / name / "case")
    summary = solved(case.edit("units", "plant", p_min_mw=p_min_mw) if p_min_mw else case).summary
    figures = summary["eens_mwh"], summary["eens_for_lack_of_gas_mwh"]
    assert figures == pytest.approx((lost_mwh, for_lack_of_gas_mwh), abs=0.1)


def test_a_unit_that_the_plan_left_off_is_no_lack_of_gas(tmp_path):
    plan = solved(town(5000, load_mw=90, p_min_mw=20))
    figures = stochcgen.evaluate(plan, tmp_path, case=town(5000, p_min_mw=20), workers=1)
    assert stochcgen.verify(tmp_path)
    assert (figures["eens_mwh"], figures["eens_for_lack_of_gas_mwh"]) == pytest.approx((200, 0))

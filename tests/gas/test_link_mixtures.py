"""Mixed cases with failures of every kind. `python -m benchmarks mixed_failures` solves 300 of them."""

import pytest

from tests.support.mixed import failing_case, mixed_case, planned_cost, solved_and_evaluated, solved_by

# seed: the gap that it must come within
SEEDS = {
    14: 0.03,  # a tank's gas has no way out, and five controls act on two nodes without pipes
    23: 0.01,  # one source has a ramp, which the bound must not put on the others
}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mixed_case_is_safe_and_near_its_bound(seed):
    result = solved_by(["ef"], *failing_case(seed))["ef"]
    assert result.status == "converged"
    assert result.summary["cost_gap"] < SEEDS[seed]


@pytest.mark.parametrize("seed", [180, 230])
def test_round_off_in_the_past_does_not_make_a_stage_foresee_its_failure(seed):
    """In one a unit runs on its tank alone, and in the other the network refuses a trickle of gas."""
    result = solved_by(["ef"], *failing_case(seed))["ef"]
    assert not any("foreseeing" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("seed", [110, 267])
def test_a_network_that_a_failure_all_but_shuts_still_has_an_answer(seed):
    """In one the stations' limits on pressure contradict each other. In the other, a stage holds compressors' power."""
    result = solved_by(["aggregate"], *failing_case(seed))["aggregate"]
    assert result.status == "gas_shortfall"


def test_a_unit_that_cannot_stop_when_its_gas_fails_is_lost_load():
    case, options = failing_case(20)
    result = solved_by(["aggregate"], case, options)["aggregate"]
    expected = result.summary["expected"]
    assert "unit 'g0' in step 3" in result.summary["message"]
    assert expected["unserved_power_mwh"] >= expected["unfuelled_mwh"] > 0


def test_local_cuts_that_a_real_dispatch_refutes_do_not_go_on_cutting_load():
    """Under its initial cuts, the schedule loses load, and costs twice its bound."""
    summary = solved_by(["aggregate"], *mixed_case(135))["aggregate"].summary
    assert planned_cost(summary) < 1.05 * summary["cost_bound"]


def test_a_mixed_case_is_solved_evaluated_and_verified():
    [result] = solved_and_evaluated(5).values()
    assert result.summary["cost_gap"] < 0.005


def test_a_loop_with_a_one_way_pipe_is_evaluated_though_ipopt_cannot_start_it_from_rest():
    [result] = solved_and_evaluated(265).values()
    assert result.status == "gas_shortfall"

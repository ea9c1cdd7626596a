import numpy as np
import pytest

import stochcgen
from stochcgen import GroupCap
from stochcgen.coupling.rules.caps import Delivery, Feedback
from stochcgen.coupling.rules.group_caps import GroupCaps
from tests.support.cases import solved


def ration(limit_mwh):
    return [GroupCap(weights={("gas plant", 1): 1, ("gas plant", 2): 1}, limit_mwh=limit_mwh)]


@pytest.mark.parametrize(("shed_mwh", "margin_mwh"), [(1, 0.3), (100, 30), (5000, 1000)])
def test_a_margin_is_a_share_of_the_shortage_but_no_more_than_was_delivered(shed_mwh, margin_mwh):
    case = stochcgen.load_case("tiny")
    each_step = np.outer(case.units["gas_node"].notna(), [0.5, 0.5])
    delivery = Delivery(
        fuel_mw=(1000 + shed_mwh) * each_step, shed_mw=shed_mwh * each_step, scarcity=np.ones((len(case.gas_nodes), 2))
    )
    feedback = Feedback(
        case=case,
        iteration=1,
        scenarios=["calm"],
        shedding=["calm"],
        floor_mw=0 * each_step,
        delivery=lambda _: delivery,
        probe=lambda _: [],
    )
    (cap,) = GroupCaps().tighten([], feedback)
    assert (cap.margin_mwh, cap.limit_mwh) == pytest.approx((margin_mwh, 1000 - margin_mwh))


def test_a_dear_schedule_accepted_in_the_sixth_iteration_is_still_loosened():
    class Late:
        def tighten(self, caps, feedback):
            return ration(1100 - 10 * feedback.iteration if feedback.iteration < 5 else 500)

        def loosen(self, caps, feedback):
            return ration(1000) if feedback.iteration == 6 else None

    result = solved("tiny", coupling=Late())
    assert result.history["scenarios_shedding"].tolist() == [1, 1, 1, 1, 1, 0, 0]
    assert result.expected_cost == pytest.approx(26_500, abs=0.5)


def test_a_small_shortage_is_capped_where_it_is_dispatched(monkeypatch):
    """10 MWh of 1,010 are shed, and 1.5 times that is cut."""

    def creep(self, caps, feedback):
        return ration(1011 - feedback.iteration)

    monkeypatch.setattr(GroupCaps, "tighten", creep)
    result = solved("tiny", gap=0.1, coupling="group-caps")
    assert result.history["max_shed_mwh"].tolist() == pytest.approx([100, 0], abs=0.01)
    assert result.scenario_totals.loc["calm", "gas_for_power_mwh"] == pytest.approx(995, abs=0.1)

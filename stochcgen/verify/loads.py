"""What goes unserved of the loads of electricity, at the general cost or at a load's own."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.results.layout import SUMMARY
from stochcgen.verify.record import COST_SHARE, POWER_MW, Record, Violation
from stochcgen.verify.units import Units

_CUTS = "load_cuts"


def interrupted_mw(record: Record) -> Array:
    """The cuts that cost less than lost load. A bus's `unserved_mw` holds the others."""
    is_cheaper = column(record.case.load_cuts, "unserved_cost") < record.case.settings.power.unserved_cost
    return is_cheaper * record[_CUTS, "mw"]


def check(record: Record, _units: Units) -> Arrays:
    loads = record.case.load_cuts
    cut_mw = record[_CUTS, "mw"]
    demand_mw = column(loads, "mw") * record.profiles(loads["profile"], uncertain=True)
    record.within(_CUTS, "mw", 0, np.maximum(demand_mw, 0), POWER_MW, "MW")

    lost_mw = cut_mw - interrupted_mw(record)
    lost_at_buses_mw = record.at_places(lost_mw, _CUTS, "bus", "buses")
    general_demand_mw = record.demand("loads", "bus", "buses") - record.at_places(demand_mw, _CUTS, "bus", "buses")
    most_mw = lost_at_buses_mw + np.maximum(general_demand_mw, 0)
    record.within("buses", "unserved_mw", lost_at_buses_mw, most_mw, POWER_MW, "MW")
    if len(loads):
        _check_summary(record)

    # All of a bus's unserved_mw is charged the general cost, so that is taken off again here.
    return {
        "unserved_power": column(loads, "unserved_cost") * cut_mw - record.case.settings.power.unserved_cost * lost_mw
    }


def _check_summary(record: Record) -> None:
    expected_mwh = record.hours * float(record.scenarios.probability @ interrupted_mw(record).sum(axis=(1, 2)))
    claimed = record.summary.get("interrupted_mwh")
    if not (isinstance(claimed, int | float) and abs(claimed - expected_mwh) <= POWER_MW + COST_SHARE * expected_mwh):
        rule = f"is {claimed!r}, but the tables give {expected_mwh:.10g}"
        record.flag(Violation(rule, 0, "", SUMMARY, "interrupted_mwh"))

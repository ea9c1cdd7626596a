"""Pumped storage, batteries and hydro reservoirs."""

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.verify.ends import ends_are_soft
from stochcgen.verify.record import POWER_MW, Record, previous
from stochcgen.verify.units import Units

_TABLE = "pumped_storage"


def check(record: Record, _units: Units) -> Arrays:
    def given(name: str) -> Array:
        return record.given(_TABLE, name)

    output, pumping, energy, spill = (record[_TABLE, name] for name in ("mw", "pump_mw", "energy_mwh", "spill_mw"))
    inflow = given("inflow_mw") * record.profiles(record.case.pumped_storage["inflow_profile"], uncertain=True)
    record.within(_TABLE, "mw", 0, given("p_max_mw"), POWER_MW, "MW")
    record.within(_TABLE, "pump_mw", 0, given("pump_max_mw"), POWER_MW, "MW")
    record.within(_TABLE, "spill_mw", 0, inflow, POWER_MW, "MW")
    floor = given("energy_min_mwh")
    if ends_are_soft(record):  # its standing loss, and nothing else, may take it lower
        hours_passed = record.hours * np.arange(1, record.case.steps + 1)
        floor = np.minimum(floor, given("initial_mwh")) * (1 - given("standing_loss_per_h")) ** hours_passed
    record.within(_TABLE, "energy_mwh", floor, given("energy_max_mwh"), POWER_MW, "MWh")
    before, taken = previous(energy, given("initial_mwh")), output / given("discharge_efficiency")
    level = before * (1 - given("standing_loss_per_h")) ** record.hours
    level += record.hours * (given("efficiency") * pumping + inflow - spill - taken)
    record.equal("the reservoir does not balance", _TABLE, energy - level, POWER_MW, "MWh")
    overdrawn = record.hours * (taken - inflow) - before
    record.at_most("output is more than the reservoir held", _TABLE, overdrawn, POWER_MW, "MWh")
    if not record.first_revision:
        both = np.minimum(output, pumping) * (given("simultaneous") == 0)
        record.at_most("the store pumps and generates in one step", _TABLE, both, POWER_MW, "MW")
    return {"variable": given("variable_cost") * output}

"""Gas-fired units without an efficiency. Such a case opens, so that it can be edited, but it is not solved."""

import pandas as pd

from stochcgen.case.reading.table import Table
from stochcgen.case.schema import TECHNOLOGIES

NO_EFFICIENCY = (
    f"is needed for a unit with a gas_node, unless its technology brings one, as {', '.join(TECHNOLOGIES)} do"
)


def lacks_efficiency(units: pd.DataFrame) -> pd.Series:
    blank = units["efficiency_min"].isna() & units["efficiency_max"].isna()
    return blank & units["gas_node"].notna() & ~units["technology"].isin(list(TECHNOLOGIES))


def warn_of_missing_efficiencies(units: Table) -> None:
    for row in units.frame.index[lacks_efficiency(units.frame)]:
        units.warn(row, "efficiency_max", NO_EFFICIENCY)

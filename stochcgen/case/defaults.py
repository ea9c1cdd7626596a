"""What blank cells stand for."""

import pandas as pd

from stochcgen.case.schema import TABLES, TECHNOLOGIES

_DTYPES = {"number": float, "flag": bool}


def fill_defaults(name: str, given: pd.DataFrame, spot_price: float) -> pd.DataFrame:
    """A copy of a table with every default written out."""
    frame = given.copy()
    for column in TABLES[name]:
        if column.default is None:
            continue
        technologies = frame["technology"] if name == "units" else [""] * len(frame)
        values = [
            TECHNOLOGIES.get(technology, {}).get(column.name, column.default) if blank else value
            for value, blank, technology in zip(
                frame[column.name], frame[column.name].isna(), technologies, strict=True
            )
        ]
        frame[column.name] = pd.Series(values, index=frame.index, dtype=_DTYPES.get(column.kind, object))
    if name == "units":
        frame["fuel_price"] = frame["fuel_price"].fillna(frame["gas_node"].notna() * float(spot_price))
    if name == "lines":
        frame["reverse_capacity_mw"] = frame["reverse_capacity_mw"].fillna(frame["capacity_mw"])
    if name in ("pumped_storage", "gas_storage"):
        frame["final_mwh"] = frame["final_mwh"].fillna(frame["initial_mwh"])
    return frame

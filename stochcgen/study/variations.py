"""A grid of changes to a case."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stochcgen.base.errors import InputError, suggestion
from stochcgen.case.case import Case
from stochcgen.case.schema import TABLES

Changes = Mapping[str, Sequence[Any]]
MAX_POINTS = 10_000
_SECTIONS = ("power", "gas")


def grid(case: Case, scale: Changes, values: Changes) -> list[tuple[dict[str, Any], Case]]:
    """Each point's entries, and its case. The last thing that is varied changes fastest."""
    axes = {**scale, **values}
    for path, entries in axes.items():
        if isinstance(entries, str) or not hasattr(entries, "__len__") or not len(entries):
            raise InputError(f"{path} needs a list of values, not {entries!r}")
        if path in scale and path in values:
            raise InputError(f"{path} may be scaled or set, not both")
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(f"{count:,} points are above the limit of {MAX_POINTS:,}")
    points = []
    for entries in itertools.product(*axes.values()):
        plain_entries = [entry.item() if isinstance(entry, np.generic) else entry for entry in entries]
        point = dict(zip(axes, plain_entries, strict=True))
        varied = case
        try:
            for path in (*values, *scale):
                varied = changed(varied, path, point[path], scaled=path in scale)
        except InputError as error:
            raise InputError(f"at {', '.join(f'{path}={entry}' for path, entry in point.items())}: {error}") from None
        points.append((point, varied))
    return points


def changed(case: Case, path: str, entry: Any, scaled: bool) -> Case:
    """`path` is TABLE.COLUMN, TABLE.NAME.COLUMN, or a key of case.toml such as gas.spot_price."""
    table, _, rest = path.partition(".")
    if scaled and not isinstance(entry, int | float):
        raise InputError(f"a factor must be a number, not {entry!r}")
    if table in _SECTIONS:
        value = _setting_in_effect(case, table, rest) * entry if scaled else entry
        return case.with_settings(**{table: {rest: value}})
    if table not in TABLES:
        raise InputError(f"unknown table {table!r}{suggestion(table, [*TABLES, *_SECTIONS])}")
    name, _, column = rest.rpartition(".")
    return _with_cells(case, table, name, column, entry, scaled)


def _setting_in_effect(case: Case, section: str, key: str) -> float:
    """The number that a key comes to. Some blank keys follow from others."""
    settings = getattr(case.settings, section)
    values = settings.model_dump() | {"end_shortfall_cost": settings.end_penalty}
    if section == "gas":
        values["sound_speed_m_per_s"] = case.sound_speed_m_per_s
    if key not in values:
        raise InputError(f"case.toml has no key {key!r} under [{section}]{suggestion(key, values)}")
    if values[key] is None:
        raise InputError(f"{section}.{key} is blank in case.toml, so there is nothing to scale")
    if isinstance(values[key], bool | str):
        raise InputError(f"{section}.{key} is not a number, so it can be set but not scaled")
    return float(values[key])


def _with_cells(case: Case, table: str, name: str, column: str, entry: Any, scaled: bool) -> Case:
    """Changes the column in the row of this name, or in every row if the name is empty."""
    columns = [spec.name for spec in TABLES[table][1:] if spec.kind == "number" or not scaled]
    if column not in columns:
        kind = "numeric column" if scaled else "column"
        raise InputError(f"{table}.csv has no {kind} {column!r}{suggestion(column, columns)}")
    frame = getattr(case, table).astype(object)
    rows = frame.index == name if name else np.full(len(frame), True)
    if not rows.any():
        lacking = f"row named {name!r}{suggestion(name, frame.index)}" if name else "row"
        raise InputError(f"{table}.csv has no {lacking}")
    if scaled:
        given = case.filled(table)[column][rows]
        if given.isna().all():
            raise InputError(f"{column} is blank in {table}.csv, so there is nothing to scale")
        # A factor of 0 also takes an unlimited value to 0.
        entry = (given.mask(given.notna(), 0.0) if entry == 0 else given * entry).to_numpy()
    frame.loc[rows, column] = entry
    return case.replace(**{table: frame})

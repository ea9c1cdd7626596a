"""A grid of changes to a case."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from stochcgen.base.errors import InputError, suggestion
from stochcgen.case.case import Case
from stochcgen.case.schema import TABLES

Changes = Mapping[str, Sequence[Any]]
MAX_POINTS = 10_000


def grid(case: Case, scale: Changes, values: Changes) -> list[tuple[dict[str, Any], Case]]:
    """Each point's entries, and its case. The last thing that is varied changes fastest."""
    for path, entries in (axes := {**scale, **values}).items():
        if isinstance(entries, str) or not hasattr(entries, "__len__") or not len(entries):
            raise InputError(f"{path} needs a list of values, not {entries!r}")
        if path in scale and path in values:
            raise InputError(f"{path} may be scaled or set, not both")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"{count:,} points are above the limit of {MAX_POINTS:,}")
    points = []
    for entries in itertools.product(*axes.values()):
        point, own = (
            {path: getattr(one, "item", lambda one=one: one)() for path, one in zip(axes, entries, strict=True)},
            case,
        )
        try:
            for path in (*values, *scale):
                own = changed(own, path, point[path], path in scale)
        except InputError as error:
            raise InputError(f"at {', '.join(f'{path}={entry}' for path, entry in point.items())}: {error}") from None
        points.append((point, own))
    return points


def changed(case: Case, path: str, entry: Any, scaled: bool) -> Case:
    """`path` is TABLE.COLUMN, TABLE.NAME.COLUMN, or a key of case.toml such as gas.spot_price."""
    table, _, rest = path.partition(".")
    name, _, column = rest.rpartition(".")
    if scaled and not isinstance(entry, int | float):
        raise InputError(f"a factor must be a number, not {entry!r}")
    if table in ("power", "gas"):
        own = getattr(getattr(case.settings, table), rest, None)
        return case.with_settings(**{table: {rest: own * entry if scaled and isinstance(own, float) else entry}})
    if table not in TABLES:
        raise InputError(f"unknown table {table!r}{suggestion(table, [*TABLES, 'power', 'gas'])}")
    kinds, frame = {one.name: one.kind for one in TABLES[table][1:]}, getattr(case, table).astype(object)
    if column not in kinds or (scaled and kinds[column] != "number"):
        raise InputError(f"{table}.csv has no {'numeric ' * scaled}column {column!r}{suggestion(column, kinds)}")
    if not (rows := (frame.index == name) | (not name)).any():
        raise InputError(f"{table}.csv has no row{f' named {name!r}' * bool(name)}{suggestion(name, frame.index)}")
    if scaled:
        given = case.filled(table)[column][rows]
        if given.isna().all():
            raise InputError(f"{column} is blank in {table}.csv, so there is nothing to scale")
        entry = given.mask(given.notna(), 0.0).to_numpy() if entry == 0 else (given * entry).to_numpy()
    frame.loc[rows, column] = entry
    return case.replace(**{table: frame})

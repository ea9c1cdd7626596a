"""The tables of docs/import-fields.md, made from the importers' lists of fields. Run this module to print them."""

from collections import defaultdict

from stochcgen.importers import gaslib_fields
from stochcgen.importers.fields import Fate, family
from stochcgen.importers.matgas_fields import MATGAS
from stochcgen.importers.pandapipes_fields import PANDAPIPES

FORMATS = {
    "GasLib network (.net)": gaslib_fields.NETWORK,
    "GasLib nomination (.scn)": gaslib_fields.NOMINATION,
    "GasLib compressor stations (.cs)": gaslib_fields.STATIONS,
    "matgas": MATGAS,
    "pandapipes": PANDAPIPES,
}


def _described(field):
    unit = f" ({field.unit})" if field.unit else ""
    neutral = "" if field.neutral is None else f" unless {field.neutral}"
    return f"`{family(field.name)}`{unit}{neutral}"


def _rows(kind, element):
    if element.fate is not Fate.USED:
        return [f"| **{kind}** | {element.fate.value} | all |"]
    fields = defaultdict(list)
    for field in element.fields.values():
        fields[field.fate].append(_described(field))
    fates = [fate for fate in Fate if fate in fields]
    titles = [f"**{kind}**", *[""] * (len(fates) - 1)]
    return [
        f"| {title} | {fate.value} | {', '.join(dict.fromkeys(fields[fate]))} |"
        for title, fate in zip(titles, fates, strict=True)
    ]


def field_tables():
    tables = []
    for title, elements in FORMATS.items():
        rows = [row for kind, element in elements.items() for row in _rows(kind, element)]
        tables.append("\n".join([f"## {title}", "", "| element | treatment | fields |", "|---|---|---|", *rows, ""]))
    return "\n".join(tables)


if __name__ == "__main__":
    print(field_tables(), end="")  # noqa: T201

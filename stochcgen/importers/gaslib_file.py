"""GasLib's XML files, read safely, with their values in our units."""

import math
from pathlib import Path
from typing import NoReturn
from xml.etree import ElementTree

from stochcgen.base.errors import InputError, Problem

MAX_BYTES = 32 << 20
# Each unit's factor and offset, to bar, metres, m³/s, kg, K and MW.
_UNITS = {
    "bar": (1, 0),
    "barg": (1, 1.01325),
    "Pa": (1e-5, 0),
    **dict.fromkeys(("m", "meter"), (1, 0)),
    "km": (1e3, 0),
    "cm": (0.01, 0),
    "mm": (1e-3, 0),
    "1000m_cube_per_hour": (1 / 3.6, 0),
    "m_cube_per_hour": (1 / 3600, 0),
    "Celsius": (1, 273.15),
    "Fahrenheit": (5 / 9, 459.67 * 5 / 9),
    "kW": (1e-3, 0),
    **dict.fromkeys(("m_cube_per_s", "K", "MJ_per_m_cube", "kg_per_m_cube", "kg_per_kmol", "per_min", ""), (1, 0)),
}
_UNSTATED = {"length": "m", "diameter": "m", "flow": "1000m_cube_per_hour"}


class _Builder(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> NoReturn:
        raise ValueError("it has a document type, and entities are not read")


def read_xml(path: Path, root: str) -> ElementTree.Element:
    """Without the tags' namespaces."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(Problem(f"is larger than the limit of {MAX_BYTES >> 20} MiB", path.name))
        found = ElementTree.parse(path, ElementTree.XMLParser(target=_Builder())).getroot()
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None
    except ElementTree.ParseError as error:
        raise InputError(Problem(f"is not valid XML: {error}", path.name, error.position[0])) from None
    for element in found.iter():
        element.tag = element.tag.rpartition("}")[2]
    if found.tag != root:
        raise ValueError(f"it holds a <{found.tag}>, not a <{root}>")
    return found


def amount(element: ElementTree.Element) -> float:
    factor, offset = _UNITS[element.get("unit", _UNSTATED.get(element.tag, ""))]
    return factor * float(element.attrib["value"]) + offset


def value(owner: ElementTree.Element, tag: str, default: float | None = None) -> float:
    if (element := owner.find(tag)) is None:
        if default is None:
            raise ValueError(f"{owner.get('id')} has no <{tag}>")
        return default
    if math.isnan(found := amount(element)):
        raise ValueError(f"<{tag}> of {owner.get('id')} is not a number")
    return found

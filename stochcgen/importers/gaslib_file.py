"""GasLib's XML files, read safely, as the fields that are used and with their values in our units."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn
from xml.etree import ElementTree

from stochcgen.base.errors import InputError, Problem
from stochcgen.importers.common import Notes
from stochcgen.importers.fields import Audit, Format

MAX_BYTES = 32 << 20


class _Unit(NamedTuple):
    measures: str
    factor: float = 1.0
    offset: float = 0.0


# To bar (absolute), metres, normal m³/s, kg, K and MW.
_UNITS = {
    "": _Unit("a pure number"),
    "bar": _Unit("pressure"),
    "barg": _Unit("pressure", offset=1.01325),
    "Pa": _Unit("pressure", 1e-5),
    "m": _Unit("length"),
    "meter": _Unit("length"),
    "km": _Unit("length", 1e3),
    "cm": _Unit("length", 1e-2),
    "mm": _Unit("length", 1e-3),
    "m_cube_per_s": _Unit("flow"),
    "m_cube_per_hour": _Unit("flow", 1 / 3600),
    "1000m_cube_per_hour": _Unit("flow", 1000 / 3600),
    "K": _Unit("temperature"),
    "Celsius": _Unit("temperature", offset=273.15),
    "Fahrenheit": _Unit("temperature", 5 / 9, 459.67 * 5 / 9),
    "MW": _Unit("power"),
    "kW": _Unit("power", 1e-3),
    "W": _Unit("power", 1e-6),
    "mW": _Unit("power", 1e-9),
    "MJ_per_m_cube": _Unit("calorific value"),
    "kg_per_m_cube": _Unit("density"),
    "kg_per_kmol": _Unit("molar mass"),
    "per_min": _Unit("speed"),
}
_SIDES = {"lower": ("lower",), "upper": ("upper",), "both": ("lower", "upper")}
_HOLDS_THE_TOPOLOGY = ("nodes", "connections")  # in which a child of an unknown kind cannot be done without


@dataclass
class Item:
    """One element. A number that is a bound goes by its side too, as "flow lower"."""

    kind: str
    attributes: dict[str, str]
    numbers: dict[str, float] = field(default_factory=dict)
    children: list["Item"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.attributes["id"]

    def number(self, name: str, default: float | None = None) -> float:
        found = self.numbers.get(name, default)
        if found is None:
            raise ValueError(f"{self.name} has no <{name}>")
        return found

    def flag(self, name: str, default: bool) -> bool:
        return self.attributes[name].strip() in ("1", "true") if name in self.attributes else default

    def each(self, kind: str) -> list["Item"]:
        return [child for child in self.children if child.kind == kind]

    def inside(self, kind: str) -> list["Item"]:
        """What the children of this kind hold."""
        return [item for child in self.each(kind) for item in child.children]


def read_xml(path: Path, root_kind: str, elements: Format, notes: Notes) -> Item:
    root = _parse(path)
    if _local(root.tag) != root_kind:
        raise ValueError(f"it holds a <{_local(root.tag)}>, not a <{root_kind}>")
    audit = Audit(elements)
    item = _item(root, path.name, elements, audit)
    audit.write_notes(notes)
    return item


class _Builder(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> NoReturn:
        raise ValueError("it has a document type, and entities are not read")


def _parse(path: Path) -> ElementTree.Element:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(Problem(f"is larger than the limit of {MAX_BYTES >> 20} MiB", path.name))
        return ElementTree.parse(path, ElementTree.XMLParser(target=_Builder())).getroot()
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None
    except ElementTree.ParseError as error:
        raise InputError(Problem(f"is not valid XML: {error}", path.name, error.position[0])) from None


def _local(name: str) -> str:
    """A tag or an attribute without its namespace."""
    return name.rpartition("}")[2]


def _item(element: ElementTree.Element, parent_name: str, elements: Format, audit: Audit) -> Item:
    kind = _local(element.tag)
    owner = element.get("id", parent_name)
    audit.reads_element(kind, owner)
    attributes = {_local(name): text for name, text in element.attrib.items()}
    item = Item(kind, audit.used_cells(kind, owner, attributes))
    for child in element:
        tag = _local(child.tag)
        if kind in _HOLDS_THE_TOPOLOGY and tag not in elements[kind].fields:
            raise ValueError(f"<{tag}> is not one of GasLib's {kind}")
        if not audit.reads_field(kind, tag, owner, _stated_number(child)):
            continue
        if tag in elements:
            item.children.append(_item(child, owner, elements, audit))
            continue
        amount = _amount(child, elements[kind].fields[tag].unit, f"<{tag}> of {owner}")
        for name in _names_of_number(child, owner):
            item.numbers[name] = amount
    return item


def _stated_number(element: ElementTree.Element) -> float:
    try:
        return float(element.get("value", "nan"))
    except ValueError:
        return math.nan


def _amount(element: ElementTree.Element, default_unit: str, what: str) -> float:
    stated = element.get("unit", default_unit)
    measures = _UNITS[default_unit].measures
    if stated not in _UNITS or _UNITS[stated].measures != measures:
        raise ValueError(f"{what} is in {stated!r}, which is no unit of {measures}")
    number = _stated_number(element)
    if math.isnan(number):
        raise ValueError(f"{what} is not a number")
    return _UNITS[stated].factor * number + _UNITS[stated].offset


def _names_of_number(element: ElementTree.Element, owner: str) -> list[str]:
    tag = _local(element.tag)
    if tag not in ("pressure", "flow", "power"):
        return [tag]
    if element.get("bound") not in _SIDES:
        raise ValueError(f"<{tag}> of {owner} needs a bound of lower, upper or both")
    return [f"{tag} {side}" for side in _SIDES[element.attrib["bound"]]]

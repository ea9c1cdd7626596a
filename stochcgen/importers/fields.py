"""What becomes of each field of another tool's format, and the notes on those that a file sets in vain.

Each gas format lists all its elements and fields in a `Format`. A reader passes on only the fields that are used, so
nothing can be read that the list lacks, and an `Audit` names whatever else could have changed the answer.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from stochcgen.importers.common import Notes


class Fate(Enum):
    USED = "used"
    NO_BEARING = "no bearing"
    LEFT_OUT = "left out"
    COMPARED = "compared"
    REFUSED = "refused"


@dataclass(frozen=True)
class Field:
    """`unit` is that of a value which states none. At its `neutral` value, a field that is left out changes nothing."""

    name: str
    fate: Fate
    unit: str = ""
    neutral: Any = None


def used(names: str, unit: str = "") -> list[Field]:
    return [Field(name, Fate.USED, unit) for name in names.split()]


def no_bearing(names: str, unit: str = "") -> list[Field]:
    return [Field(name, Fate.NO_BEARING, unit) for name in names.split()]


def left_out(names: str, unit: str = "", neutral: Any = None) -> list[Field]:
    return [Field(name, Fate.LEFT_OUT, unit, neutral) for name in names.split()]


def compared(names: str, unit: str = "") -> list[Field]:
    """Limits that the importer is given only so that it can name those that might bind."""
    return [Field(name, Fate.COMPARED, unit) for name in names.split()]


def family(name: str) -> str:
    """The one name by which notes and the manual know all the numbered coefficients of a polynomial."""
    return re.sub(r"_coeff_\d+$", "_coeff_N", name)


class Element:
    """A kind of component, or a table. If it is not used itself, the fates of its fields do not matter."""

    def __init__(self, *groups: Iterable[Field], fate: Fate = Fate.USED) -> None:
        self.fields = {field.name: field for group in groups for field in group}
        self.fate = fate


Format = dict[str, Element]
EVERY_ELEMENT = "any element"  # the key of the fields that all of a format's elements may have


class Audit:
    """Decides by a format's list what is read, and remembers who set anything else that matters."""

    def __init__(self, elements: Format) -> None:
        self._elements = elements
        self._common_fields = elements.get(EVERY_ELEMENT, Element()).fields
        self._owners: dict[str, dict[str, None]] = defaultdict(dict)  # who had each thing that was left out

    def reads_element(self, kind: str, owner: str) -> bool:
        if kind not in self._elements:
            self._remember(f"{kind}, which the importer does not know", owner)
            return False
        fate = self._elements[kind].fate
        if fate is Fate.REFUSED:
            raise ValueError(f"a case has no counterpart of its {kind} ({owner})")
        if fate is Fate.LEFT_OUT:
            self._remember(kind, owner)
        return fate is Fate.USED

    def reads_field(self, kind: str, name: str, owner: str, value: Any) -> bool:
        field = self._elements[kind].fields.get(name, self._common_fields.get(name))
        if field is None:
            self._remember(f"{name} of {kind}, which the importer does not know", owner)
            return False
        if field.fate is Fate.LEFT_OUT and (field.neutral is None or value != field.neutral):
            self._remember(f"{family(name)} of {kind}", owner)
        return field.fate in (Fate.USED, Fate.COMPARED)

    def used_cells(self, kind: str, owner: str, cells: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in cells.items() if self.reads_field(kind, name, owner, value)}

    def write_notes(self, notes: Notes) -> None:
        for what, owners in self._owners.items():
            notes.left_out(what, list(owners))

    def _remember(self, what: str, owner: str) -> None:
        self._owners[what][owner] = None

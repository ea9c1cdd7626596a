"""The sets and parameters of an AMPL data file, read by Pyomo. Nothing in it is run, and it can name no other file."""

import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text

_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*')|#.*|/\*(?s:.*?)\*/""")
_STATEMENT = re.compile(r"""\s*((?:"[^"\n]*"|'[^'\n]*'|[^;])*+)(;?)""")
_NAME = r"[A-Za-z_]\w*"

Key = tuple[str, ...]


@dataclass
class Data:
    """A set is known by its name and index, such as ("StartupCosts", "coal"). A parameter maps keys to text."""

    sets: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    parameters: dict[str, dict[Key, str]] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)

    def __or__(self, other: "Data") -> "Data":
        names = self.parameters.keys() | other.parameters.keys()
        parameters = {name: self.parameters.get(name, {}) | other.parameters.get(name, {}) for name in names}
        return Data(self.sets | other.sets, parameters, self.defaults | other.defaults)

    def members(self, name: str, index: str = "") -> list[str]:
        self.asked.add(name)
        return self.sets.get((name, index), [])

    def text(self, name: str, *key: str) -> str | None:
        self.asked.add(name)
        return self.parameters.get(name, {}).get(key, self.defaults.get(name))

    def number(self, name: str, *key: str, default: Any = None) -> float:
        if (text := self.text(name, *key)) is None and default is None:
            raise KeyError(f"{name}[{', '.join(key)}]" if key else name)
        try:
            return float(default if text is None else {"true": 1, "false": 0}.get(text.lower(), text))
        except ValueError:
            raise ValueError(f"{name}[{', '.join(key)}] is {text!r}, which is not a number") from None

    def names(self) -> set[str]:
        return {*self.parameters, *self.defaults, *(name for name, _ in self.sets)}

    def keys(self, name: str) -> list[Key]:
        """The indices at which a parameter or a set is given."""
        return [*self.parameters.get(name, ()), *((index,) for own, index in self.sets if own == name and index)]

    def differences(self, other: "Data") -> set[str]:
        return {
            key if isinstance(key, str) else key[0]
            for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
            if isinstance(mine, dict)
            for key in mine.keys() | theirs.keys()
            if mine.get(key) != theirs.get(key)
        }


def read_data(path: Path, indices: dict[str, int]) -> Data:
    """`indices` has the count of each known parameter's. A statement that gives none of those is only named."""
    text = re.sub(r"\r\n?", "\n", read_text(path, Findings()))
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n") or " ", text)
    data, statements, declared = Data(), list[tuple[int, str]](), dict[str, tuple[str, int]]()
    for found in _STATEMENT.finditer(text):
        words, head = found[1].split(), found[1].partition(":=")[0]
        if words[:1] == ["end"]:
            break
        if words in ([], ["data"]):
            continue
        if not found[2]:
            raise _at(path, text, found.start(1), "this statement does not end with a semicolon")
        if given := re.match(rf"set\s+({_NAME})\s*(\[)?", head):
            declared[given[1]] = "set", int(bool(given[2]))
        elif given := re.match(rf"param\s*:\s*((?:{_NAME}\s*)+)$|param\s+({_NAME})(?:\s+default\s+(\S+))?", head):
            names = (given[1] or given[2]).split()
            data.parameters |= {name: data.parameters.get(name, {}) for name in names}
            data.defaults |= {given[2]: given[3].strip("\"'")} if given[3] else {}
            if (
                not (counts := [indices[name] for name in names if name in indices])
                or not found[1].partition(":=")[2].strip()
            ):
                continue
            declared |= dict.fromkeys(names, ("param", counts[0]))
        else:
            message = f"only sets and lists of parameters are read, not {' '.join(words[:4])[:60]!r}"
            raise _at(path, text, found.start(1), message)
        statements.append((found.start(1), f"{found[1]};\n"))
    try:
        _load(data, "".join(statement for _, statement in statements), declared)
    except Exception as error:  # Pyomo raises whatever its parser meets, and seldom says where
        for start, statement in statements:
            try:
                _load(Data(), statement, declared)
            except Exception as own:
                raise _at(
                    path, text, start, f"Pyomo cannot read this statement: {' '.join(str(own).split())[:200]}"
                ) from None
        raise InputError(Problem(f"Pyomo cannot read it: {error}", path.name)) from None
    return data


def _at(path: Path, text: str, place: int, message: str) -> InputError:
    return InputError(Problem(message, path.name, 1 + text.count("\n", 0, place)))


def _load(data: Data, text: str, declared: dict[str, tuple[str, int]]) -> None:
    """Pyomo's own parser has the last word on what the commands are, so none can hide from the check."""
    import pyomo.environ as pyo
    from pyomo.dataportal.parse_datacmds import parse_data_commands

    if not text:
        return
    commands = parse_data_commands(text)
    if list(commands) != [None] or any(command[0] not in ("set", "param") for command in commands[None]):
        raise ValueError("it holds a command other than set and param")
    model = pyo.AbstractModel()
    for name, (kind, count) in declared.items():
        model.add_component(name, (pyo.Set if kind == "set" else pyo.Param)(*(pyo.Set(dimen=1) for _ in range(count))))
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "checked.dat")).write_text(text, encoding="locale")
        loaded = pyo.DataPortal(model=model, filename=str(file)).data()
    for name, values in loaded.items():
        kind, count = declared[name]
        for key, value in values.items() if isinstance(values, dict) else [(None, values)]:
            index = () if key is None else tuple(map(str, key if isinstance(key, tuple) else [key]))
            if kind == "set":
                data.sets[name, "".join(index)] = list(map(str, value))
            elif len(index) != count:
                raise ValueError(f"{name} takes {count} indices, not {len(index)}")
            else:
                data.parameters.setdefault(name, {})[index] = str(value)

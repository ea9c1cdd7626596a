"""Read the sets and parameters out of an AMPL data file. Nothing in it is run, and it can name no other file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text
from stochcgen.errors import InputError, Problem

_TOKEN = re.compile(r"""#.*|"[^"\n]*"|'[^'\n]*'|:=|[;:]|[^\s;:#,()\[]+(?:\[[^\]\n]*\])?|\n""")


@dataclass
class Data:
    """A set is known by its name and index, such as ("StartupCosts", "coal"). A parameter maps keys to text."""

    sets: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    parameters: dict[str, dict[tuple[str, ...], str]] = field(default_factory=dict)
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

    def unused(self) -> list[str]:
        return sorted({*self.parameters, *(name for name, _ in self.sets)} - self.asked)


def read_data(path: Path, keys: dict[str, int]) -> Data:
    """`keys` has the count of indices of each parameter that has more than one."""
    data, statement, line, first = Data(), list[str](), 1, 1
    for token in _TOKEN.findall(re.sub(r"\r\n?", "\n", read_text(path, Findings()))):
        if token == "\n":
            line += 1
        elif token == ";":
            try:
                _take(data, statement, keys)
            except ValueError as error:
                raise InputError(Problem(str(error), path.name, first)) from None
            statement = []
        elif not token.startswith("#"):
            first = first if statement else line
            statement.append(token.strip("\"'"))
    if statement not in ([], ["end"]):
        raise InputError(Problem("this statement does not end with a semicolon", path.name, first))
    return data


def _take(data: Data, statement: list[str], keys: dict[str, int]) -> None:
    if statement in ([], ["data"], ["end"]):
        return
    split = statement.index(":=") if ":=" in statement else len(statement)
    (kind, *head), body = statement[: max(split, 1)], statement[split + 1 :]
    if kind == "set" and len(head) == 1:
        name, _, index = head[0].rstrip("]").partition("[")
        data.sets[name, index.strip("\"' ")] = body
        return
    if kind == "param" and len(head) == 3 and head[1] == "default":
        data.defaults[head[0]], head = head[2], head[:1]
    names = head[1:] if head[:1] == [":"] else head
    if kind != "param" or not names or ":" in names or "[" in names[0] or (names is head and len(head) > 1):
        raise ValueError(f"only sets and lists of parameters are read, not {' '.join(statement[:4])[:60]!r}")
    count = 0 if len(body) == 1 else keys.get(names[0], 1)
    width = count + len(names)
    if len(body) % width and names[0] in keys:
        raise ValueError(f"{names[0]} has {len(body)} entries, which do not make rows of {width}")
    for start in range(0, len(body) - width + 1, width):
        for name, value in zip(names, body[start + count : start + width], strict=True):
            if value != ".":
                data.parameters.setdefault(name, {})[tuple(body[start : start + count])] = value

"""A MATLAB file as tokens."""

import re
from pathlib import Path
from typing import NamedTuple, NoReturn

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text

_TOKEN = re.compile(
    r"""(?P<space>\s*)(?:
      (?P<comment>(?:%|\#|//).*)
    | (?P<more>\.\.\..*)
    | (?P<text>'(?:[^']|'')*'|"[^"]*")
    | (?P<number>[+-]?(?:(?:\d+(?:\.(?!\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|(?:[Ii]nf|NaN|nan)\b))
    | (?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)
    | (?:\.(?=[*/^]))?(?P<mark>\S))""",
    re.VERBOSE | re.ASCII,
)


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool = True  # whether space comes before it, which in a table parts two cells


class Tokens:
    def __init__(self, path: Path) -> None:
        self.file = path.name
        self.comments: dict[int, str] = {}
        self._items: list[Token] = []
        depth = 0
        for number, line in enumerate(re.split(r"\r\n|\r|\n", read_text(path, Findings())), 1):
            depth += line.strip() == "%{"
            if not depth and not re.match(r"\s*function\b[^;]*;?\s*(%.*)?$", line):
                self._scan(line.rstrip(), number)
            depth -= bool(depth) and line.strip() == "%}"
        self._items = [Token("eof", "", number), *reversed(self._items)]

    def _scan(self, line: str, number: int) -> None:
        for found in _TOKEN.finditer(line):
            kind = found.lastgroup or ""
            if kind == "more":
                return
            if kind != "comment":
                self._items.append(Token(kind, found[kind], number, bool(found["space"]) or not found.start()))
            elif found.start() == 0:
                self.comments[number] = found[kind]
        self._items.append(Token("mark", "\n", number))

    def peek(self, ahead: int = 0) -> Token:
        return self._items[max(0, len(self._items) - 1 - ahead)]

    def take(self) -> Token:
        return self._items.pop() if len(self._items) > 1 else self._items[0]

    def skip(self, text: str) -> bool:
        """Take the next token if it is this."""
        return self.peek().text == text and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.skip(text):
            self.refuse(self.peek().line, "is a statement that could change the data")

    def refuse(self, line: int, what: str) -> NoReturn:
        message = (
            f"line {line} {what}. The file is parsed and never run, so it may only assign numbers, text and tables, "
            "do arithmetic on constants, and scale whole columns. Have MATPOWER's savecase write it out plainly"
        )
        raise InputError(Problem(message, self.file, line))

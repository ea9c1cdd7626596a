"""Read the data out of a MATLAB case file without running it. Only plain assignments of literals are understood."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text
from stochcgen.errors import InputError, Problem

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<comment>(?:%|\#|//).*)
    | (?P<more>\.\.\..*)
    | (?P<text>'(?:[^']|'')*'|"[^"]*")
    | (?P<number>[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|[Ii]nf|NaN|nan))(?=[\s,;\]}%\#]|//|\.\.\.|$)
    | (?P<name>[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*)
    | (?P<mark>\S))""",
    re.VERBOSE | re.ASCII,
)


@dataclass
class Block:
    """One assignment. A scalar is one row of one value. `comment` is the comment line just above it."""

    line: int
    comment: str
    rows: list[list[Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    @property
    def value(self) -> Any:
        return self.rows[0][0]

    @property
    def titles(self) -> list[str]:
        return self.comment.replace("%column_names%", "").lstrip("% \t").replace(",", " ").split()


class _Tokens:
    def __init__(self, path: Path) -> None:
        self.file = path.name
        self.comments: dict[int, str] = {}
        self._items: list[tuple[str, str, int]] = []
        depth = 0
        for number, line in enumerate(re.split(r"\r\n|\r|\n", read_text(path, Findings())), 1):
            depth += line.strip() == "%{"
            if not depth and not re.match(r"\s*function\b[^;]*;?\s*(%.*)?$", line):
                self._scan(line.rstrip(), number)
            depth -= bool(depth) and line.strip() == "%}"
        self._items = [("eof", "", number), *reversed(self._items)]

    def _scan(self, line: str, number: int) -> None:
        for found in _TOKEN.finditer(line):
            kind = found.lastgroup or ""
            if kind == "more":
                return
            if kind != "comment":
                self._items.append((kind, found[kind], number))
            elif found.start() == 0:
                self.comments[number] = found[kind]
        self._items.append(("mark", "\n", number))

    def take(self) -> tuple[str, str, int]:
        return self._items.pop() if len(self._items) > 1 else self._items[0]

    def refuse(self, line: int, what: str) -> NoReturn:
        message = (
            f"line {line} {what}. The file is parsed and never run, so it may only assign plain numbers, text "
            "and tables"
        )
        raise InputError(Problem(message, self.file, line))


def read_blocks(path: Path) -> dict[str, Block]:
    """Each assignment, by its full name, such as `mpc.bus`."""
    tokens = _Tokens(path)
    blocks: dict[str, Block] = {}
    while (token := tokens.take())[0] != "eof":
        kind, name, line = token
        if name in ("\n", ";", ",", "end", "endfunction", "define_constants"):
            continue
        if kind != "name" or tokens.take()[1] != "=":
            tokens.refuse(line, "is a statement that could change the data")
        if name in blocks:
            tokens.refuse(line, f"assigns {name} again, after line {blocks[name].line}")
        block = blocks[name] = Block(line, tokens.comments.get(line - 1, ""))
        kind, text, line = tokens.take()
        if text in ("[", "{"):
            _read_rows(tokens, block)
        else:
            block.rows, block.lines = [[_literal(tokens, kind, text, line)]], [line]
        if (after := tokens.take())[1] not in ("\n", ";", ",", ""):
            tokens.refuse(after[2], "computes a value")
    return blocks


def _literal(tokens: _Tokens, kind: str, text: str, line: int) -> Any:
    if kind == "number":
        return float(re.sub("[dD]", "e", text))
    if kind == "text":
        return text[1:-1].replace("''", "'")
    if text in ("true", "false"):
        return float(text == "true")
    tokens.refuse(line, "ends inside a table or an assignment" if kind == "eof" else "computes a value")


def _read_rows(tokens: _Tokens, block: Block) -> None:
    row: list[Any] = []
    while (token := tokens.take())[1] not in ("]", "}"):
        if token[1] in ("\n", ";"):
            row = []
        elif token[1] != ",":
            if not row:
                block.rows.append(row)
                block.lines.append(token[2])
            row.append(_literal(tokens, *token))


def records(block: Block | None, titles: list[str], required: int, file: str) -> list[dict[str, Any]]:
    """A table's rows by column name, with each row's `line`. The first `required` columns must be numbers."""
    rows = []
    for row, line in zip(block.rows, block.lines, strict=True) if block else ():
        for place, title in enumerate(titles[:required]):
            if place >= len(row) or not isinstance(row[place], float) or row[place] != row[place]:
                raise InputError(Problem("needs a number", file, line, title))
        rows.append(dict(zip(titles, row, strict=False)) | {"line": line, "cells": row})
    return rows


def label(identifier: Any) -> str:
    """An id as a name."""
    return f"{identifier:.15g}" if isinstance(identifier, float) else str(identifier)

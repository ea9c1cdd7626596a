"""Read the data out of a MATLAB case file without running it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.errors import InputError, Problem
from stochcgen.importers.matlab_arithmetic import Arithmetic, number_of
from stochcgen.importers.matlab_tokens import Tokens

_ENDS = ("\n", ";", ",", "")
# MATPOWER's names for its tables' columns, from its manual's appendix on the case format.
_COLUMN_NUMBERS = {
    name: float(number)
    for names in (
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 "
        "RAMP_30 RAMP_Q APF",
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
        "MODEL STARTUP SHUTDOWN NCOST COST",
        "PQ PV REF NONE",
        "PW_LINEAR POLYNOMIAL",
    )
    for number, name in enumerate(names.split(), 1)
}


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


def read_blocks(path: Path) -> dict[str, Block]:
    """Each assignment, by its full name, such as `mpc.bus`."""
    with np.errstate(all="ignore"):
        return _Reader(Tokens(path)).read()


class _Reader:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens, self._arithmetic = tokens, Arithmetic(tokens, self._rows_of)
        self._blocks: dict[str, Block] = {}

    def _rows_of(self, name: str) -> list[list[Any]] | None:
        if name in self._blocks:
            return self._blocks[name].rows
        return [[_COLUMN_NUMBERS[name]]] if name in _COLUMN_NUMBERS else None

    def read(self) -> dict[str, Block]:
        tokens = self._tokens
        while (token := tokens.take()).kind != "eof":
            if token.text in (*_ENDS, "end", "endfunction", "define_constants"):
                continue
            if token.text == "[":
                self._column_names(token.line)
            elif token.text in self._blocks and tokens.skip("("):
                self._scale(self._blocks[token.text], token.line)
            elif token.kind == "name" and tokens.skip("="):
                self._assign(token.text, token.line)
            else:
                tokens.refuse(token.line, "is a statement that could change the data")
            if (after := tokens.take()).text not in _ENDS:
                tokens.refuse(after.line, "computes a value")
        return self._blocks

    def _column_names(self, line: int) -> None:
        """Pass over `[PQ, PV, …] = idx_bus`: the names are known."""
        tokens = self._tokens
        while tokens.peek().kind == "name" or tokens.peek().text == ",":
            tokens.take()
        if not (tokens.skip("]") and tokens.skip("=") and tokens.take().text.startswith("idx_")):
            tokens.refuse(line, "is a statement that could change the data")

    def _scale(self, block: Block, line: int) -> None:
        row, columns = self._arithmetic.place(block.rows)
        self._tokens.expect("=")
        values = self._arithmetic.value()
        if row is not None or np.shape(values) != (len(block.rows), len(columns)):
            self._tokens.refuse(line, "is a statement that could change the data")
        for cells, new in zip(block.rows, values.tolist(), strict=True):
            for column, value in zip(columns, new, strict=True):
                cells[column] = value

    def _assign(self, name: str, line: int) -> None:
        tokens = self._tokens
        if name in self._blocks and "." in name:
            tokens.refuse(line, f"assigns {name} again, after line {self._blocks[name].line}")
        block = Block(line, tokens.comments.get(line - 1, ""))
        if tokens.skip("[") or tokens.skip("{"):
            self._read_rows(block)
        else:
            block.rows, block.lines = [[self._cell(in_table=False)]], [line]
        self._blocks[name] = block

    def _cell(self, in_table: bool) -> Any:
        tokens, token, after = self._tokens, self._tokens.peek(), self._tokens.peek(1)
        if token.kind == "text":
            return tokens.take().text[1:-1].replace("''", "'")
        if in_table and token.kind == after.kind == "number" and after.spaced:
            return number_of(tokens.take())
        value, after = self._arithmetic.value(in_table), tokens.peek()
        if np.ndim(value) or not (after.spaced or after.text in (*_ENDS, "]", "}")):
            tokens.refuse(token.line, "computes a value")
        return float(value)

    def _read_rows(self, block: Block) -> None:
        tokens, row = self._tokens, list[Any]()
        while (token := tokens.peek()).text not in ("]", "}"):
            if token.text in ("\n", ";", ","):
                row = row if tokens.take().text == "," else []
                continue
            if not row:
                block.rows.append(row)
                block.lines.append(token.line)
            row.append(self._cell(in_table=True))
        tokens.take()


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

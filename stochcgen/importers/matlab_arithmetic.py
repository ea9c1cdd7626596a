"""Arithmetic on a MATLAB file's constants and columns. A value is a number, or some columns as an array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stochcgen.importers.matlab_tokens import Token, Tokens

_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")} | {
    f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")
}
_CONSTANTS = {"pi": np.pi, "true": 1.0, "false": 0.0}


def number_of(token: Token) -> float:
    return float(token.text.replace("d", "e").replace("D", "e"))


class Arithmetic:
    """`rows_of` gives the rows that a name stands for, or None."""

    def __init__(self, tokens: Tokens, rows_of: Callable[[str], list[list[Any]] | None]) -> None:
        self._tokens, self._rows_of = tokens, rows_of

    def value(self, in_table: bool = False) -> Any:
        tokens, total = self._tokens, self._product(in_table)
        while (sign := tokens.peek()).text[:1] in ("+", "-"):
            if in_table and sign.spaced and (sign.kind == "number" or not tokens.peek(1).spaced):
                break  # the sign of the next cell
            total = total + self._product(in_table)
        return total

    def place(self, rows: list[list[Any]]) -> tuple[int | None, list[int]]:
        """After a table's name and its bracket: the row, or None for all of them, and the columns."""
        tokens, line = self._tokens, self._tokens.peek().line
        row = None if tokens.skip(":") else self._index(self.value(), len(rows), line)
        tokens.expect(",")
        columns = []
        if tokens.skip("["):
            while not tokens.skip("]"):
                columns += self._range(in_table=True)
                tokens.skip(",")
        else:
            columns = self._range(in_table=False)
        tokens.expect(")")
        return row, [self._index(column, min(map(len, rows), default=0), line) for column in columns]

    def _range(self, in_table: bool) -> list[Any]:
        first = self.value(in_table)
        return (
            list(np.arange(first, min(self.value(in_table), first + 1000) + 1)) if self._tokens.skip(":") else [first]
        )

    def _index(self, value: Any, size: int, line: int) -> int:
        if np.ndim(value) or value not in range(1, size + 1):
            self._tokens.refuse(line, "refers to a row or a column that the table lacks")
        return int(value) - 1

    def _product(self, in_table: bool) -> Any:
        tokens, product = self._tokens, self._signed(in_table)
        while tokens.peek().text in ("*", "/"):
            mark, other = tokens.take(), self._signed(in_table)
            if np.ndim(other) and (np.ndim(product) or mark.text == "/"):
                tokens.refuse(mark.line, "multiplies or divides by a table")
            product = np.multiply(product, other) if mark.text == "*" else np.divide(product, other)
        return product

    def _signed(self, in_table: bool) -> Any:
        tokens = self._tokens
        if tokens.peek().text in ("+", "-"):
            return (-1 if tokens.take().text == "-" else 1) * self._signed(in_table)
        sign = -1 if tokens.peek().text.startswith("-") else 1  # a power binds more tightly than a number's sign
        value = sign * self._atom(in_table)
        while tokens.skip("^"):
            value = np.power(value, self._atom(in_table))
        return sign * value

    def _atom(self, in_table: bool) -> Any:
        tokens, token = self._tokens, self._tokens.take()
        if token.kind == "number":
            return number_of(token)
        rows = self._rows_of(token.text)
        called = token.kind == "name" and not (in_table and tokens.peek().spaced) and tokens.skip("(")
        if token.text == "(" or (called and rows is None and token.text in _FUNCTIONS):
            value = self.value()
            tokens.expect(")")
            return _FUNCTIONS[token.text](value) if called else value
        if rows is None and not called and token.text in _CONSTANTS:
            return _CONSTANTS[token.text]
        if rows and (called or (len(rows), len(rows[0])) == (1, 1)):
            row, columns = self.place(rows) if called else (0, [0])
            cells = [[one[column] for column in columns] for one in (rows if row is None else [rows[row]])]
            if all(isinstance(cell, float) for one in cells for cell in one):
                return cells[0][0] if row is not None and len(columns) == 1 else np.array(cells)
        tokens.refuse(token.line, "ends inside a table or an assignment" if token.kind == "eof" else "computes a value")

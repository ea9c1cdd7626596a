"""Short summaries in HTML, as a notebook shows them. All text is escaped."""

import html
from collections.abc import Mapping
from typing import Any

import pandas as pd

_ROWS_SHOWN = 12


def facts_html(title: str, facts: Mapping[str, Any]) -> str:
    """A fact that is None is left out."""
    rows = "".join(
        f'<tr><th style="text-align: left">{html.escape(name)}</th><td>{html.escape(_spelt(value))}</td></tr>'
        for name, value in facts.items()
        if value is not None
    )
    return f"{_heading(title)}<table>{rows}</table>"


def table_html(title: str, table: pd.DataFrame) -> str:
    """A long table is shown by its first and last rows."""
    return _heading(title) + table.to_html(index=False, max_rows=_ROWS_SHOWN, float_format=_spelt, na_rep="")


def _heading(title: str) -> str:
    return f"<p><b>{html.escape(title)}</b></p>"


def _spelt(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)

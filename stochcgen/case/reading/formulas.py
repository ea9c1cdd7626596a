"""Text that a spreadsheet would run as a formula. In a CSV file an apostrophe before it keeps it text."""

import re

_FORMULA = re.compile("'* *[=+\\-@\t\r＝＋－＠]")
_NUMBERS = re.compile(r"([+-]?(\d+\.?\d*(e[+-]?\d+)?|inf) ?)+")

# The first line of case.toml, in a case whose tables have such apostrophes. In any other they are part of the name.
NOTICE = "# In these tables, an apostrophe before =, +, - or @ only keeps a spreadsheet from running the text.\n"


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBERS.fullmatch(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text

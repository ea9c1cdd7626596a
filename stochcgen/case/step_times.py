"""The times of a case's steps, where it gave them. A saved case numbers its steps, and keeps the times in a file."""

import json
from datetime import UTC, datetime, time
from pathlib import Path

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import read_json

FILE = "times.json"

# All are dates with times, or all are times of day. Those that were given with a zone are in UTC.
StepTimes = tuple[datetime | time, ...]


def from_hours(hours: list[float], is_dated: bool, has_zone: bool) -> StepTimes:
    """`hours` count from 1970, or without dates from midnight."""
    moments = [datetime.fromtimestamp(round(3600 * hour), UTC) for hour in hours]
    if not is_dated:
        return tuple(moment.time() for moment in moments)
    return tuple(moment if has_zone else moment.replace(tzinfo=None) for moment in moments)


def text_of(times: StepTimes) -> str:
    return json.dumps({"times": [moment.isoformat() for moment in times]}, indent=1) + "\n"


def read_times(folder: Path) -> StepTimes:
    """Empty if the folder has no such file."""
    if not (folder / FILE).is_file():
        return ()
    try:
        texts = read_json(folder / FILE)["times"]
        kind = datetime if "T" in texts[0] else time
        return tuple(map(kind.fromisoformat, texts))
    except (LookupError, TypeError, ValueError):
        raise InputError(Problem('must list the steps\' times under "times", in ISO 8601', FILE)) from None

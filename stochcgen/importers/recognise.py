"""Tell from a file's contents which importer reads it."""

import re
from pathlib import Path

_READ_BYTES = 1 << 20
_SIGNS = {
    "gaslib": rb"<network\b",
    "gaslib NETWORK.net --scenario": rb"<boundaryValue\b",
    "gaslib NETWORK.net --stations": rb"<compressorStations\b",
    "pandapipes": rb'"_class":\s*"pandapipesNet"',
    "pglib-uc": rb'"(thermal_generators|time_periods)"\s*:',
    "matgas": rb"(?m)^[ \t]*mgc\.\w+\s*=",
    "matpower": rb"(?m)^[ \t]*mpc\.\w+\s*=",
    "prescient": rb"(?m)^[ \t]*(param\s+NumTimePeriods|set\s+ThermalGenerators)\b",
    "pypsa": rb"\A(\x89HDF|CDF[\x01\x02])",
}
_IN_A_FOLDER = {"pypsa": "network.csv", "prescient": "*.dat"}


def importer_of(path: Path) -> str | None:
    """The words that follow `stochcgen import`."""
    if path.is_dir():
        return next((form for form, pattern in _IN_A_FOLDER.items() if any(path.glob(pattern))), None)
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(_READ_BYTES)
    return next((form for form, sign in _SIGNS.items() if re.search(sign, start)), None)

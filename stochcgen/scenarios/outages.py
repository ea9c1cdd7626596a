"""Terminals that fail at a random step, and stay down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, suggestion
from stochcgen.case.case import Case
from stochcgen.case.profiles import named_profiles
from stochcgen.case.schema import TABLES
from stochcgen.scenarios.paths import Scenarios

Outages = Sequence[str | tuple[str, float] | tuple[str, float, float]]


@dataclass(frozen=True)
class Outage:
    terminal: str
    probability: float
    share_left: float = 0.0


def parse_outages(case: Case, outages: Outages) -> list[Outage]:
    """Each is TERMINAL:PROBABILITY[:SHARE_LEFT], or a tuple of the same. A name may itself hold colons."""
    parsed = []
    for outage in [outages] if isinstance(outages, str) else outages:
        text = outage if isinstance(outage, str) else ":".join(map(str, outage))
        splits = [text.rsplit(":", count) for count in (1, 2)]
        name, *figures = next((split for split in splits if split[0] in case.terminals.index), splits[1])
        if name not in case.terminals.index:
            raise InputError(f"outage {text!r}: unknown terminal {name!r}{suggestion(name, case.terminals.index)}")
        try:
            numbers = [float(figure) for figure in figures]
        except ValueError:
            numbers = []
        if not numbers or not all(0 <= number <= 1 for number in numbers):
            raise InputError(f"outage {text!r}: write TERMINAL:PROBABILITY[:SHARE_LEFT], with both between 0 and 1")
        if np.isinf(case.terminals.at[name, "max_mw"]):
            raise InputError(f"outage {text!r}: the terminal needs a finite max_mw")
        parsed.append(Outage(name, *numbers))
    return parsed


def with_outages(
    case: Case, drawn: Scenarios, outages: list[Outage], nodes_by_step: dict[int, int], rng: np.random.Generator
) -> tuple[Case, Scenarios]:
    """A failure starts in any of the steps given, counted from 0, with equal chances, for all scenarios at a node."""
    count = len(drawn.names)
    paths = dict(zip(drawn.profiles, drawn.profile_values.transpose(1, 0, 2), strict=True))
    for outage in outages:
        given = case.terminals.at[outage.terminal, "max_profile"]
        case, name = _with_own_profile(case, outage.terminal)
        failed, each = np.zeros((count, case.steps), dtype=bool), outage.probability / len(nodes_by_step)
        for number, (step, nodes) in enumerate(nodes_by_step.items()):
            failed[:, step:] |= np.repeat(rng.random(nodes) < each / (1 - number * each), count // nodes)[:, None]
        whole = paths.get(given, case.profiles[name].to_numpy())
        paths[name] = np.where(failed, np.round(outage.share_left * whole, 12), whole)
    profile_values: Array = np.stack(list(paths.values()), axis=1) if paths else drawn.profile_values
    return case, Scenarios(drawn.names, drawn.probability, list(paths), profile_values)


def _with_own_profile(case: Case, terminal: str) -> tuple[Case, str]:
    """The case with a `max_profile` that this terminal alone uses, and its name."""
    given = case.terminals.at[terminal, "max_profile"]
    links = [(table, column.name) for table in TABLES for column in TABLES[table] if column.refers_to == "profiles"]
    uses = sum((getattr(case, table)[link] == given).sum() for table, link in links)
    if uses == 1 and given not in (case.settings.power.reserve_profile, case.settings.gas.spot_price_profile):
        return case, given
    name = f"supply_{case.terminals.index.get_loc(terminal) + 1}"
    while name in case.profiles.columns.str.casefold():
        name += "_"
    terminals = case.terminals.assign(
        max_profile=case.terminals["max_profile"].mask(case.terminals.index == terminal, name)
    )
    profiles = case.profiles.assign(**{name: named_profiles(case, [given])[0]})
    return case.replace(terminals=terminals, profiles=profiles, scenarios=None), name

"""What is known of how a case's scenarios came about, from its record and from outages.csv."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from stochcgen.case.case import Case
from stochcgen.case.draw_record import DrawRecord, Spell, scenarios_digest
from stochcgen.scenarios.failures import rates_of
from stochcgen.scenarios.paths import FORECAST

_SPELL = list(Spell._fields)


def scenario_names(case: Case) -> list[str]:
    return list(case.scenarios["scenario"].iloc[:: case.steps]) or [FORECAST]


def actual_outages(case: Case) -> pd.DataFrame:
    """The rows of outages.csv that belong to none of the case's scenarios, but say what comes about in a simulation."""
    return case.outages[~case.outages["scenario"].isin(scenario_names(case))]


def _outage_rows(case: Case) -> pd.DataFrame:
    """The scenarios' distinct rows of outages.csv, with the columns `scenario` and those of a Spell."""
    rows = case.outages.reset_index()[["scenario", *_SPELL]]
    rows = rows[rows["scenario"].isin(scenario_names(case))]
    rows = rows.astype({"from_step": int, "to_step": int, "share": float})
    return rows.fillna({"share": 0.0}).drop_duplicates()


def _spells_in_every_scenario(case: Case) -> list[Spell]:
    counts = _outage_rows(case).groupby(_SPELL).size()
    return [Spell(*spell) for spell in counts.index[counts == len(scenario_names(case))]]


def standing_outages(case: Case) -> list[Spell]:
    """The outages that are certain, as for maintenance: those which every scenario has, and not just by chance."""
    by_chance = case.drawn.shared_by_chance if case.drawn else []
    return [spell for spell in _spells_in_every_scenario(case) if spell not in by_chance]


def uncertain_outages(case: Case) -> pd.DataFrame:
    """The other rows of outages.csv."""
    rows = _outage_rows(case)
    is_standing = pd.MultiIndex.from_frame(rows[_SPELL]).isin(standing_outages(case))
    return rows[~is_standing]


def outage_table(spells_by_scenario: dict[str, Sequence[Spell]]) -> pd.DataFrame:
    """These spells as a case holds them."""
    rows = [(scenario, *spell) for scenario, spells in spells_by_scenario.items() for spell in spells]
    table = pd.DataFrame(rows, columns=["scenario", *_SPELL]).astype(dict.fromkeys(_SPELL[2:], float))
    return table.assign(share=table["share"].mask(table["share"] == 0)).set_index("name")


def _outages_digest(case: Case) -> str:
    lines = sorted(uncertain_outages(case).to_csv(index=False).splitlines())
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def with_record(case: Case, record: DrawRecord, standing: Sequence[Spell]) -> Case:
    """A case whose scenarios have just been made, with a record that fits them. `standing` were not drawn."""
    by_chance = [spell for spell in _spells_in_every_scenario(case) if spell not in standing]
    record = record.model_copy(update={"shared_by_chance": by_chance})
    digests = {
        "scenarios_digest": scenarios_digest(case.scenarios),
        "outages_digest": _outages_digest(replace(case, drawn=record)),
    }
    return replace(case, drawn=record.model_copy(update=digests))


def outages_are_as_drawn(case: Case) -> bool:
    """Whether the case has a record, and no uncertain row of outages.csv has been edited since."""
    return case.drawn is not None and case.drawn.outages_digest == _outages_digest(case)


def rates_were_drawn(case: Case) -> bool:
    """Whether the scenarios hold the failures that the outage rates call for. If not, lost load is understated."""
    rates = rates_of(case)
    if not rates:
        return True
    if case.drawn and outages_are_as_drawn(case):
        return set(rates) == set(case.drawn.rates)
    rows = uncertain_outages(case)
    failed = set(zip(rows["table"], rows["name"], strict=True))
    return any((rate.table, rate.name) in failed for rate in rates)


def are_independent_draws(case: Case) -> bool:
    """Whether the scenarios are known to be independent draws from the case's distribution, as an interval needs."""
    record = case.drawn
    if record is None or not record.independent or case.settings.exact_scenarios or len(scenario_names(case)) < 2:
        return False
    is_unedited = record.scenarios_digest == scenarios_digest(case.scenarios) and outages_are_as_drawn(case)
    return is_unedited and set(rates_of(case)) == set(record.rates)

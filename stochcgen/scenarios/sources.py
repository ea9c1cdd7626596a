"""A case's sources of risk, and how options change them. An option replaces only the profiles that it covers."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.case.draw_record import GivenScenarios, Sources, Spell, StatedErrors, SupplyLoss
from stochcgen.case.profiles import drawable_profiles
from stochcgen.scenarios.error_model import WIND_FIELDS, ErrorModel
from stochcgen.scenarios.failures import rates_of
from stochcgen.scenarios.fitting import fit
from stochcgen.scenarios.history import read_history
from stochcgen.scenarios.provenance import outages_are_as_drawn, scenario_names, uncertain_outages


def given_profiles(case: Case) -> list[str]:
    """The profiles that scenarios.csv has."""
    return [name for name in case.scenarios.columns[3:] if len(case.scenarios)]


def sources_of(case: Case) -> Sources:
    """Those of its record. Without one, its own scenarios, and the default errors of wind if they have no profile."""
    redrawn = {(rate.table, rate.name) for rate in rates_of(case)}
    record = case.drawn
    if record is None:
        sources = Sources(given=_own_scenarios(case, given_profiles(case), redrawn))
        return sources if given_profiles(case) else with_error_model(sources, case, ErrorModel())
    if outages_are_as_drawn(case):
        return record.sources
    # Outages were added by hand, or taken away. Those that no model draws stay with their scenario.
    redrawn |= {(rate.table, rate.name) for rate in record.rates}
    redrawn |= {("terminals", loss.terminal) for loss in record.sources.supply_losses}
    resampled = list(record.sources.given.paths) if record.sources.given else []
    return record.sources.model_copy(update={"given": _own_scenarios(case, resampled, redrawn)})


def _own_scenarios(case: Case, profiles: list[str], redrawn: Collection[tuple[str, str]]) -> GivenScenarios | None:
    """The case's paths of these profiles, and its uncertain outages of all but the `redrawn` components."""
    rows = uncertain_outages(case)
    rows = rows[~pd.MultiIndex.from_frame(rows[["table", "name"]]).isin(list(redrawn))]
    if not profiles and rows.empty:
        return None
    outages: dict[str, list[Spell]] = {name: [] for name in scenario_names(case)}
    for scenario, *spell in rows.itertuples(index=False):
        outages[scenario].append(Spell(*spell))
    return GivenScenarios(
        probability=case.scenarios["probability"].iloc[:: case.steps].tolist() or [1.0],
        paths={name: case.scenarios[name].to_numpy(float).reshape(-1, case.steps).tolist() for name in profiles},
        outages=list(outages.values()),
    )


def _without(sources: Sources, covered: Collection[str]) -> Sources:
    """The histories and the given scenarios give up these profiles. The stated errors yield to both as it is."""
    histories = []
    for history in sources.histories:
        left = [name for name in history.profiles if name not in covered]
        if left:
            histories.append(history.model_copy(update={"profiles": left}))
    given = sources.given
    if given:
        paths = {name: path for name, path in given.paths.items() if name not in covered}
        given = given.model_copy(update={"paths": paths}) if paths or any(given.outages) else None
    return sources.model_copy(update={"histories": histories, "given": given})


def with_error_model(sources: Sources, case: Case, model: ErrorModel) -> Sources:
    """The fields that the model was given replace those that were stated before. Given none, it resets the wind's."""
    named = model.model_fields_set or set(WIND_FIELDS)
    covered: set[str] = set()
    if "load_std" in named:
        covered |= set(case.loads["profile"].dropna())
    if "gas_load_std" in named:
        covered |= set(case.gas_loads["profile"].dropna())
    wind = set(case.wind_farms["profile"])
    names_demand = bool(named & {"load_std", "gas_load_std"})
    names_wind = bool(named & {"std", "farm_correlation", "wind_correlation"}) or not names_demand
    covered = covered | wind if names_wind else covered - wind
    earlier = sources.stated or StatedErrors(wind=False, parameters={})
    merged = ErrorModel(**earlier.parameters).changed({name: getattr(model, name) for name in named})
    stated = StatedErrors(wind=names_wind or earlier.wind, parameters=merged.model_dump())
    return _without(sources, covered).model_copy(update={"stated": stated})


def with_history(sources: Sources, case: Case, path: Path, day_first: bool | None) -> tuple[Sources, list[Problem]]:
    """Errors follow this history in every profile that it covers. Also gives the warnings from reading it."""
    wind = list(case.wind_farms["profile"].unique())
    others = [name for name in drawable_profiles(case) if name not in wind]
    history = read_history(path, wind, day_first, others)
    if not history.profiles:
        raise InputError(Problem("covers none of the case's profiles", path.name))
    fitted = fit(history, path.name, horizon_hours=(case.steps - 1) * case.settings.step_hours)
    rest = _without(sources, history.profiles)
    return rest.model_copy(update={"histories": [*rest.histories, fitted]}), list(history.warnings)


def with_supply_losses(sources: Sources, losses: list[SupplyLoss]) -> Sources:
    """They replace the losses that were recorded for the same terminals."""
    named = {loss.terminal for loss in losses}
    kept = [loss for loss in sources.supply_losses if loss.terminal not in named]
    return sources.model_copy(update={"supply_losses": kept + losses})

"""A case's distribution, and draws from it. Every command and study draws through this one class."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.case.draw_record import DrawRecord, Sources
from stochcgen.case.outages import component_of, outage_rows
from stochcgen.case.profiles import drawable_profiles
from stochcgen.scenarios.copula import Copula, ErrorDraws
from stochcgen.scenarios.error_model import ErrorModel, Kind, StatedCopula, kinds_of_profiles, loads_without_a_profile
from stochcgen.scenarios.failures import drawn_shares, rates_of
from stochcgen.scenarios.fitting import FittedCopula
from stochcgen.scenarios.paths import Scenarios, scenario_tables
from stochcgen.scenarios.provenance import outage_table, standing_outages, with_record
from stochcgen.scenarios.resampling import pool_of, resample
from stochcgen.scenarios.sources import sources_of, with_error_model, with_history, with_supply_losses
from stochcgen.scenarios.streams import Seed
from stochcgen.scenarios.supply_losses import Outages, draw_losses, parse_outages

_NAMES_SHOWN = 3


class Sampler:
    """The distribution of a case: its own `sources` of risk as the options change them, and its outage rates.

    `profiles` are the profiles that it draws, and `standing` the outages that are certain.
    """

    def __init__(
        self,
        case: Case,
        history: str | os.PathLike[str] | None = None,
        error_model: ErrorModel | None = None,
        day_first: bool | None = None,
        outages: Outages = (),
        *,
        sources: Sources | None = None,
    ) -> None:
        if history is not None and error_model is not None:
            raise InputError("give a history or an error model, not both")
        warnings: list[Problem] = []
        sources = with_supply_losses(sources or sources_of(case), parse_outages(case, outages))
        if error_model is not None:
            sources = with_error_model(sources, case, error_model)
            warnings = loads_without_a_profile(error_model, case)
        if history is not None:
            sources, warnings = with_history(sources, case, Path(history), day_first)
        self.case = case
        self.sources = sources
        self.warnings = tuple(warnings)
        self.rates = rates_of(case)
        self.standing = standing_outages(case)
        self.losses = [loss for loss in sources.supply_losses if loss.terminal in case.terminals.index]
        pool = pool_of(sources.given, case) if sources.given else None
        self.pool = pool if pool and pool.profiles else None
        resampled = [name for name in self.pool.profiles if not component_of(name)] if self.pool else []
        self._errors = [ErrorDraws(copula) for copula in _copulas(sources, case, resampled)]
        self.profiles = [name for errors in self._errors for name in errors.copula.profiles] + resampled

    @property
    def has_a_model(self) -> bool:
        """Whether it draws anything more than a pick among given scenarios."""
        return bool(self._errors or self.rates or self.losses)

    def describe(self) -> str:
        """What is drawn, in one line."""
        parts = [f"{_listed(errors.copula.profiles)} from {errors.copula}" for errors in self._errors]
        if self.pool:
            names = dict.fromkeys("outages" if component_of(name) else name for name in self.pool.profiles)
            parts.append(f"{_listed(list(names))} resampled from {len(self.pool.names):,} given scenarios")
        if self.rates:
            parts.append(f"failures of {_listed([rate.name for rate in self.rates])} by outage_rate")
        parts += [f"the loss of {loss.terminal} with probability {loss.probability:g}" for loss in self.losses]
        return "; ".join(parts) or "nothing is uncertain"

    def draw(self, case: Case, branches: Array, seed: Seed, before: Array | None = None, begin: int = 0) -> Scenarios:
        """Equally likely scenarios around the forecast of `case`, with their uncertain failures as shares.

        `case` is the sampler's own, or a window of it that starts after `begin` steps. `before` has the shares that
        the components which fail at a rate had left just before it.
        """
        return _equally_likely(_names(branches), dict(self._paths(case, branches, seed, before, begin)), case.steps)

    def _paths(
        self, case: Case, branches: Array, seed: Seed, before: Array | None = None, begin: int = 0
    ) -> Iterator[tuple[str, Array]]:
        """One profile at a time, as [scenario, step]."""
        widths = np.cumprod(branches)
        paths: dict[str, Array] = {}
        for errors in self._errors:
            paths |= errors.draw(case, widths, seed)
        if self.pool:
            paths |= resample(self.pool, widths, seed, begin)

        losses: dict[str, Array] = {}
        for profile, shares in draw_losses(self.losses, widths, seed) if self.losses else ():
            losses[profile] = np.minimum(losses.get(profile, 1.0), shares)
        for profile, path in chain(paths.items(), drawn_shares(case, paths, widths, seed, before)):
            yield profile, np.minimum(path, losses.pop(profile, np.inf))
        yield from losses.items()

    def case_with(self, drawn: Scenarios) -> Case:
        """The case with these scenarios, each of which also has the standing outages."""
        return self._case_with(drawn.names, scenario_tables(drawn))

    def _case_with(self, names: list[str], tables: dict[str, pd.DataFrame]) -> Case:
        if self.standing:
            standing = outage_table(dict.fromkeys(names, self.standing))
            tables["outages"] = pd.concat([table for table in (standing, tables["outages"]) if len(table)])
        settings = self.case.settings.model_copy(update={"exact_scenarios": False})
        return replace(self.case, settings=settings).replace(**tables)

    def sample(self, branches: Array, seed: Seed) -> Case:
        """The case with new scenarios, and the record of how they were drawn."""
        record = DrawRecord(
            seed=seed if isinstance(seed, int) else None,
            independent=bool((branches[1:] == 1).all()),
            scenarios_digest="",
            outages_digest="",
            rates=self.rates,
            sources=self.sources,
        )
        drawn = self._case_with(_names(branches), self._drawn_tables(branches, seed))
        return with_record(drawn, record, self.standing)

    def _drawn_tables(self, branches: Array, seed: Seed) -> dict[str, pd.DataFrame]:
        """Each component's shares become rows as they are drawn, so that memory goes only to outages that happen."""
        names = _names(branches)
        paths = {}
        outages = []
        for profile, path in self._paths(self.case, branches, seed):
            if not component_of(profile):
                paths[profile] = path
            elif (path < 1).any():
                outages.append(outage_rows(names, [profile], path[:, None]))
        tables = scenario_tables(_equally_likely(names, paths, self.case.steps))
        if outages:
            tables["outages"] = pd.concat(outages).sort_values("scenario", kind="stable")
        return tables


def _names(branches: Array) -> list[str]:
    count = int(np.prod(branches))
    return [f"s{number:0{len(str(count))}}" for number in range(1, count + 1)]


def _copulas(sources: Sources, case: Case, resampled: list[str]) -> list[Copula]:
    """The stated errors apply to whatever profiles of their kinds neither a history nor the given scenarios cover."""
    drawable = drawable_profiles(case)
    copulas: list[Copula] = [
        FittedCopula(history, [name for name in history.profiles if name in drawable]) for history in sources.histories
    ]
    if sources.stated:
        model = ErrorModel(**sources.stated.parameters)
        covered = {*resampled, *(name for copula in copulas for name in copula.profiles)}
        kinds = {
            name: kind
            for name, kind in kinds_of_profiles(model, case).items()
            if name not in covered and (kind != Kind.WIND or sources.stated.wind)
        }
        copulas.append(StatedCopula(model, kinds))
    return [copula for copula in copulas if copula.profiles]


def _equally_likely(names: list[str], paths: dict[str, Array], steps: int) -> Scenarios:
    values = np.stack(list(paths.values()), axis=1) if paths else np.zeros((len(names), 0, steps))
    return Scenarios.of(names, np.full(len(names), 1 / len(names)), list(paths), values)


def _listed(names: list[str]) -> str:
    if len(names) > _NAMES_SHOWN + 1:
        return f"{', '.join(names[:_NAMES_SHOWN])} and {len(names) - _NAMES_SHOWN:,} more"
    return ", ".join(names)

"""The validated input of a run."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.base.names import distinct
from stochcgen.base.notebook import facts_html
from stochcgen.case import step_times
from stochcgen.case.advice.efficiency import NO_EFFICIENCY, lacks_efficiency
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.draw_record import FILE as DRAW_RECORD
from stochcgen.case.draw_record import DrawRecord
from stochcgen.case.extension import FILE as EXTENSION
from stochcgen.case.extension import Extension
from stochcgen.case.gas_properties import sound_speed_m_per_s
from stochcgen.case.pipes import segment_counts
from stochcgen.case.reading.sheet import Findings, Sheet, check_size, sheet_of
from stochcgen.case.reading.steps import StepReader
from stochcgen.case.schema import ACTUALS, ALL_TABLES, TABLES, row_limit
from stochcgen.case.settings import Settings, build_settings
from stochcgen.case.validate import numbered_actuals, validate, validate_actuals
from stochcgen.case.write import case_files, settings_in_effect, write_case


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Settings and one pandas table a file. Component tables are indexed by name, and blanks stay blank.

    Make one with `load_case` or `Case.from_tables`. `edit`, `replace` and `with_settings` give checked copies.
    """

    settings: Settings
    profiles: pd.DataFrame
    scenarios: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    units: pd.DataFrame
    pumped_storage: pd.DataFrame
    wind_farms: pd.DataFrame
    loads: pd.DataFrame
    interconnectors: pd.DataFrame
    gas_nodes: pd.DataFrame
    pipes: pd.DataFrame
    compressors: pd.DataFrame
    terminals: pd.DataFrame
    gas_storage: pd.DataFrame
    gas_loads: pd.DataFrame
    valves: pd.DataFrame
    reserves: pd.DataFrame
    power_to_gas: pd.DataFrame
    constraints: pd.DataFrame
    constraint_terms: pd.DataFrame
    outages: pd.DataFrame
    warnings: tuple[Problem, ...] = ()
    _actuals: Sheet | InputError | None = None  # unchecked: only a simulation reads it
    added: Extension = field(default_factory=Extension)  # by `extend`
    drawn: DrawRecord | None = None  # how the scenarios were drawn. It changes no solution, so no fingerprint has it
    times: step_times.StepTimes = ()  # of the steps, if they were given. Nor has any fingerprint these

    @classmethod
    def from_tables(cls, settings: dict[str, Any] | None = None, **tables: Any) -> Case:
        """A case from the contents of case.toml and tables: data frames, or whatever `pandas.DataFrame` takes."""
        return cls._checked(settings or {}, tables, original={})

    @classmethod
    def _checked(cls, settings: dict[str, Any], tables: dict[str, Any], original: dict[str, pd.DataFrame]) -> Case:
        """`original` has the tables of the case that this one is a copy of, whose extra columns stay accepted."""
        findings = Findings()
        checked = build_settings(settings, findings.errors)
        sheets = {}
        for name, table in tables.items():
            _require_table(name, (*ALL_TABLES, ACTUALS))
            if table is not None and len(frame := pd.DataFrame(table)):
                check_size(f"{name}.csv", len(frame), row_limit(name), frame.shape[1])
                accepted = frozenset(original.get(name, ()))
                sheets[name] = dataclasses.replace(sheet_of(frame, f"{name}.csv"), accepted=accepted)
        steps = StepReader(checked.step_hours, findings)
        frames = validate(checked, sheets, findings, steps)
        actuals = numbered_actuals(steps, sheets.get(ACTUALS), Findings())
        return cls(checked, **frames, warnings=tuple(findings.warnings), _actuals=actuals, times=steps.times)

    def with_times(self, times: step_times.StepTimes) -> Case:
        """A copy with these times, unless it has its own or they are not one for each step."""
        return self if self.times or len(times) != self.steps else dataclasses.replace(self, times=times)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in ALL_TABLES}

    def all_tables(self) -> dict[str, pd.DataFrame]:
        """The tables, and the actuals as they were given."""
        sheet = self._actuals
        given = {ACTUALS: pd.DataFrame(sheet.rows, columns=sheet.header)} if isinstance(sheet, Sheet) else {}
        return self.tables() | given

    @property
    def actuals(self) -> pd.DataFrame | None:
        """What came about, by step, if the case says. It is checked when it is asked for."""
        if isinstance(self._actuals, InputError):
            raise self._actuals
        return self._actuals and validate_actuals(self.settings, self.tables(), self._actuals)

    @property
    def pipe_joints(self) -> pd.DataFrame:
        """The places where the pipes are cut into segments, named PIPE/1, PIPE/2, … from the `from` end."""
        counts = segment_counts(self.pipes, self.settings.gas.segment_km)
        joints = {f"{pipe}/{k}": pipe for pipe, n in zip(self.pipes.index, counts, strict=True) for k in range(1, n)}
        return pd.DataFrame({"pipe": list(joints.values())}, index=pd.Index(list(joints), name="name", dtype=object))

    @property
    def electric(self) -> Array:
        """Which compressors draw their power from the grid."""
        return self.compressors["bus"].notna().to_numpy()

    @property
    def nominated(self) -> Array:
        """Which terminals are nominated a day ahead."""
        return self.terminals["up_cost"].notna().to_numpy() | self.terminals["down_cost"].notna().to_numpy()

    @property
    def interruptible(self) -> Array:
        """Which gas loads may be cut at a cost of their own."""
        return self.gas_loads["unserved_cost"].notna().to_numpy()

    @property
    def cut_by_choice(self) -> Array:
        """Which of the gas loads cost less to cut than the rest. Cutting any other is a shortfall of firm gas."""
        return (self.gas_loads["unserved_cost"] < self.settings.gas.unserved_cost).to_numpy()

    @property
    def interruptions(self) -> pd.DataFrame:
        """Those loads."""
        return self.gas_loads[self.interruptible]

    @property
    def load_cuts(self) -> pd.DataFrame:
        """The loads of electricity that may be cut at a cost of their own."""
        return self.loads[self.loads["unserved_cost"].notna()]

    @property
    def on_fine_grid(self) -> bool:
        """Without pipes nothing changes within a step, so the two grids are the same."""
        return self.settings.gas.grid == "fine" and len(self.pipes) > 0

    @property
    def is_simulated(self) -> bool:
        """Whether each scenario's gas is simulated, and its pressure limits are given margins."""
        return self.settings.gas.grid != "coarse" and len(self.pipes) > 0

    @property
    def sound_speed_m_per_s(self) -> float:
        return sound_speed_m_per_s(self.settings.gas, self.gas_nodes)

    @property
    def extension(self) -> pd.DataFrame:
        """The variables that `extend` added, by their names without the step."""
        return pd.DataFrame(index=self.added.names, columns=["added"])

    @property
    def reserve_offers(self) -> pd.DataFrame:
        """Who may hold each reserve product, named PRODUCT/UNIT or PRODUCT/store:STORE. The others are row numbers."""
        names, offers, zones = [], [], self.buses["zone"]
        for product, (name, zone) in enumerate(self.reserves["zone"].items()):
            units, stores = (
                (pd.isna(zone) | (table["bus"].map(zones) == zone)).to_numpy()
                for table in (self.units, self.pumped_storage)
            )
            for u in (units & self.filled("units")["committable"].to_numpy()).nonzero()[0]:
                names.append(f"{name}/{self.units.index[u]}")
                offers.append((product, u, -1))
            for s in stores.nonzero()[0]:
                names.append(f"{name}/store:{self.pumped_storage.index[s]}")
                offers.append((product, -1, s))
        index = pd.Index(distinct(names), name="name", dtype=object)
        return pd.DataFrame(offers, index, ["product", "unit", "store"], dtype=int)

    def replace(self, **tables: Any) -> Case:
        """A copy with whole tables swapped. None empties a table. New scenarios drop the old outages and record."""
        tables = {"outages": None} | tables if "scenarios" in tables else tables
        changed = Case._checked(self.settings.content(), self.tables() | tables, original=self.tables())
        changed = changed.with_times(self.times)
        changed = dataclasses.replace(changed, added=self.added, drawn=None if "scenarios" in tables else self.drawn)
        return changed if ACTUALS in tables else dataclasses.replace(changed, _actuals=self._actuals)

    def edit(self, table: str, name: str, /, **values: Any) -> Case:
        """A copy with some cells of one row changed: `case.edit("terminals", "Bacton", max_mw=20_000)`."""
        _require_table(table, tuple(TABLES))
        frame = getattr(self, table).astype(object)
        if name not in frame.index:
            raise InputError(Problem(f"has no row named {name!r}{suggestion(str(name), frame.index)}", f"{table}.csv"))
        for key, value in values.items():
            if key not in frame.columns:
                raise InputError(Problem(f"unknown column{suggestion(key, frame.columns)}", f"{table}.csv", None, key))
            frame.at[name, key] = value
        return self.replace(**{table: frame})

    def with_settings(self, **changes: Any) -> Case:
        """A copy with keys of case.toml changed: `case.with_settings(power={"reserve_mw": 500})`."""
        content = self.settings.content()
        if isinstance(changes.get("gas"), dict) and changes["gas"].get("relative_density"):
            del content["gas"]["sound_speed_m_per_s"]  # which follows from it, unless that is changed too
        for key, value in changes.items():
            content[key] = content[key] | value if key in ("power", "gas") and isinstance(value, dict) else value
        changed = Case._checked(content, self.tables(), original=self.tables())
        if changed.settings.step_hours == self.settings.step_hours:
            changed = changed.with_times(self.times)
        return dataclasses.replace(changed, _actuals=self._actuals, added=self.added, drawn=self.drawn)

    def on_grid(self, grid: str | None) -> Case:
        """A copy with that `gas.grid`. None leaves its own."""
        gas = self.settings.gas.model_copy(update={"grid": grid} if grid else {})
        return dataclasses.replace(self, settings=self.settings.model_copy(update={"gas": gas}))

    def without_scenarios(self) -> Case:
        """A copy whose only scenario is the forecast. It still says which components fail, and which only in part."""
        kinds = self.outages.assign(
            scenario="", from_step=1, to_step=0, share=self.outages["share"].between(0, 1, "neither") / 2
        )
        kinds = kinds.reset_index().drop_duplicates().sort_values(["table", "name", "share"]).set_index("name")
        return dataclasses.replace(
            self, scenarios=self.scenarios.iloc[:0].copy(), _actuals=None, outages=kinds, drawn=None
        )

    def save(self, folder: str | os.PathLike[str], *, parquet: bool = False) -> None:
        """Write the case in clean format 1, to a folder that is new or empty. `parquet` is for the scenarios."""
        files = self._more() | ({DRAW_RECORD: self.drawn.text()} if self.drawn else {})
        if self.times:
            files[step_times.FILE] = step_times.text_of(self.times)
        write_case(self.settings, self.all_tables(), Path(folder), parquet and not self.scenarios.empty, files)

    def _more(self) -> dict[str, str]:
        return {EXTENSION: self.added.text()} if self.added else {}

    def fingerprint(self) -> str:
        """A SHA-256 hash of the case's contents, whatever way its files were spelt."""
        digest = hashlib.sha256()
        for name, text in (*case_files(settings_in_effect(self.settings), self.tables()), *self._more().items()):
            digest.update(f"{name}\0{text}\0".encode())
        return digest.hexdigest()

    def require_solvable(self) -> None:
        """Refuse a case that opens, but lacks something for which no default would be safe."""
        if lacks_efficiency(self.units).any():
            located = [warning for warning in self.warnings if warning.message == NO_EFFICIENCY]
            raise InputError(located or Problem(NO_EFFICIENCY, "units.csv", column="efficiency_max"))

    def filled(self, table: str) -> pd.DataFrame:
        """A component table with its defaults written out."""
        return fill_defaults(table, getattr(self, table), self.settings.gas.spot_price)

    @property
    def steps(self) -> int:
        return len(self.profiles)

    @property
    def has_gas(self) -> bool:
        return len(self.gas_nodes) > 0

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(getattr(self, name))} {name}" for name in TABLES if len(getattr(self, name)))
        return f"<Case {self.settings.name!r}: {self.steps} steps, {sizes}>"

    def _repr_html_(self) -> str:
        facts = {
            "steps": f"{self.steps} of {self.settings.step_hours:g} h",
            "first step": self.times[0] if self.times else None,
            "scenarios": max(self.scenarios["scenario"].nunique(), 1),
            **{name: len(getattr(self, name)) or None for name in TABLES},
            "warnings": len(self.warnings) or None,
        }
        return facts_html(f"Case {self.settings.name}", facts)


def _require_table(name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise InputError(f"unknown table {name!r}{suggestion(name, known)}")

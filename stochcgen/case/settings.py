"""The contents of case.toml."""

import re
import tomllib
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.case.schema import FORMAT, MAX_MAGNITUDE

FILE = "case.toml"

# The defaults of Qadrdan's model as it was published, by section, where they differ from ours.
PUBLISHED: dict[str, dict[str, Any]] = {
    "power": {"reserve_within_ramp": False, "reserve_needs_gas": False},
    "gas": {"grid": "coarse", "linepack_valuation": "stepwise"},
}

Positive = Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)]
NotNegative = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, validate_default=True)

    def with_defaults(self, defaults: dict[str, Any]) -> Self:
        """A copy with these values for the keys that were not given. They still count as not given."""
        given = self.model_fields_set
        changes = {key: value for key, value in defaults.items() if key not in given}
        return self.model_construct(set(given), **(dict(self) | changes))


class _NetworkSettings(_Section):
    unserved_cost: Positive
    end_shortfall_cost: NotNegative | None = None

    @property
    def end_penalty(self) -> float:
        """Per MWh by which an end condition is missed. By default load is cut first: it is short tomorrow otherwise."""
        return 2 * self.unserved_cost if self.end_shortfall_cost is None else self.end_shortfall_cost


class PowerSettings(_NetworkSettings):
    unserved_cost: Positive = 10_000
    reserve_mw: NotNegative = 0
    reserve_shortfall_cost: NotNegative = 1000
    wind_reserve_share: NotNegative = 0.2
    reserve_profile: str | None = None
    reserve_within_ramp: bool = True
    reserve_needs_gas: bool = True
    co2_price: NotNegative = 0


class GasSettings(_NetworkSettings):
    unserved_cost: Positive = 20_000
    spot_price: Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)] = 0
    heating_value_mj_per_kg: Positive = 50
    sound_speed_m_per_s: Positive | None = 350  # None where it follows from the density
    final_linepack_share: NotNegative = 1.0
    spot_price_profile: str | None = None
    segment_km: Positive | None = None
    grid: Literal["checked", "coarse", "fine"] = "checked"
    linepack_valuation: Literal["net", "stepwise"] = "net"
    relative_density: Annotated[float, Field(ge=0.05, le=2)] | None = None
    temperature_c: Annotated[float, Field(ge=-50, le=150)] = 10

    @model_validator(mode="before")
    @classmethod
    def _from_the_density(cls, given: Any) -> Any:
        dense = isinstance(given, dict) and given.get("relative_density")
        return {"sound_speed_m_per_s": None} | given if dense else given


class Settings(_Section):
    format: Annotated[int, Field(ge=1, le=FORMAT)] = FORMAT
    name: str = "case"
    currency: str = ""
    step_hours: Annotated[float, Field(ge=0.001, le=8784)] = 1.0
    exact_scenarios: bool = False
    formulation: Literal["qadrdan"] | None = None
    power: PowerSettings = PowerSettings()
    gas: GasSettings = GasSettings()

    @field_validator("power", "gas")
    @classmethod
    def _follow_the_formulation(cls, section: _Section, info: ValidationInfo) -> _Section:
        if info.data.get("formulation") == "qadrdan":
            return section.with_defaults(PUBLISHED[str(info.field_name)])
        return section

    def content(self) -> dict[str, Any]:
        """What gives these settings again. A key that follows the formulation is left out, so that it still does."""
        content = self.model_dump()
        for name, keys in PUBLISHED.items():
            for key in keys.keys() - getattr(self, name).model_fields_set:
                del content[name][key]
        return content


def parse_settings(text: str, name: str, problems: list[Problem]) -> Settings:
    """Settings from TOML text. Faults go to `problems`, so that the tables can still be checked."""
    text = re.sub(r"\r\n?", "\n", text)
    text = re.sub(r"(?m)^[\w\xa0 ]+=[\xa0 ]*", lambda key: key[0].replace("\xa0", " "), text)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        problems.append(Problem(f"is not valid TOML: {error}", FILE))
        return Settings()
    version = content.get("format")
    if isinstance(version, int) and version > FORMAT:
        message = f"format {version} is newer than this stochcgen reads (format {FORMAT}); upgrade stochcgen"
        raise InputError(Problem(message, FILE, _line_of(text, ("format",)), "format"))
    return build_settings({"name": name, **content}, problems, text)


def build_settings(content: dict[str, Any], problems: list[Problem], text: str = "") -> Settings:
    try:
        return Settings.model_validate(content)
    except ValidationError as error:
        for fault in error.errors():
            place = tuple(str(part) for part in fault["loc"])
            message = _unknown_key(place) if fault["type"] == "extra_forbidden" else fault["msg"].lower()
            problems.append(Problem(message, FILE, _line_of(text, place), ".".join(place)))
        return Settings()


def _unknown_key(place: tuple[str, ...]) -> str:
    sections: dict[str, type[BaseModel]] = {"": Settings, "power": PowerSettings, "gas": GasSettings}
    for section, model in sections.items():
        if place[-1] in model.model_fields:
            return f"this key belongs {f'under [{section}]' if section else 'above the first section'}"
    return "unknown key" + suggestion(place[-1], sections[place[0] if len(place) > 1 else ""].model_fields)


def _line_of(text: str, place: tuple[str, ...]) -> int | None:
    section: tuple[str, ...] = ()
    for number, line in enumerate(text.splitlines(), 1):
        if header := re.match(r"\s*\[\s*([\w-]+)", line):
            section = (header[1],)
            if section == place:
                return number
        elif (key := re.match(r"\s*([\w-]+)\s*=", line)) and (*section, key[1]) == place:
            return number
    return None

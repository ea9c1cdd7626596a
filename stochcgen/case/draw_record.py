"""The record of how a case's scenarios were drawn. It holds the fitted model, so that more can be drawn from it."""

import hashlib
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import read_json

FILE = "drawn.json"

Share = Annotated[float, Field(ge=0, le=1)]


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Spell(NamedTuple):
    """A row of outages.csv, without its scenario."""

    table: str
    name: str
    from_step: Annotated[int, Field(ge=1)]
    to_step: Annotated[int, Field(ge=1)]
    share: Share


class Rate(NamedTuple):
    """What a component's failures are drawn from."""

    table: str
    name: str
    outage_rate: float
    repair_h: float
    outage_profile: str | None


class SupplyLoss(NamedTuple):
    """A terminal that fails with this probability, at a random step, and stays down."""

    terminal: str
    probability: Share
    share_left: Share = 0.0


class StatedErrors(_Entry):
    """The fields of an `ErrorModel`, and whether the `wind` follows it. Demand does so where it has a spread."""

    wind: bool
    parameters: dict[str, float]


class FittedErrors(_Entry):
    """A Gaussian copula that was fitted to a history. Of the profiles that were `fitted`, it now gives `profiles`."""

    profiles: list[str]
    source: str  # the history's name, for people to read
    fitted: Annotated[list[str], Field(min_length=1)]
    greatest_forecast: list[Annotated[float, Field(gt=0)]]  # the top of each profile's grid of forecast levels
    greatest_outcome: list[float | None]
    error_quantiles: list[list[list[float]]]  # [profile, forecast level, normal score]
    lag_hours: Annotated[float, Field(gt=0)]
    covariances: list[list[list[float]]]  # of the normal scores, as [lag, later profile, earlier profile]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        count = len(self.fitted)
        lengths = {len(self.greatest_forecast), len(self.greatest_outcome), len(self.error_quantiles)}
        quantiles = np.shape(self.error_quantiles)
        is_table = len(quantiles) == 3 and min(quantiles[1:]) > 1
        is_square = np.shape(self.covariances)[1:] == (count, count)
        if not (lengths == {count} and is_table and is_square and set(self.profiles) <= set(self.fitted)):
            raise ValueError("the tables do not fit the profiles")
        return self


class GivenScenarios(_Entry):
    """Scenarios that no model describes. Each draw takes its paths and its outages from one of them."""

    probability: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=1)]
    paths: dict[str, list[list[float]]]  # for each profile, [scenario, step]
    outages: list[list[Spell]]  # for each scenario

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        counts = {len(self.outages), *(np.shape(path)[0] for path in self.paths.values())}
        if counts != {len(self.probability)}:
            raise ValueError("the paths and outages do not fit the probabilities")
        return self


class Sources(_Entry):
    """A case's sources of risk, other than its outage rates. Each is independent of the others."""

    stated: StatedErrors | None = None
    histories: list[FittedErrors] = []
    given: GivenScenarios | None = None
    supply_losses: list[SupplyLoss] = []


class DrawRecord(_Entry):
    """The contents of drawn.json. The two digests show whether the tables have been edited since they were drawn."""

    format: Literal[1] = 1
    seed: int | None = None
    independent: bool  # true of a fan, but not of a tree or of a reduced fan
    scenarios_digest: str
    outages_digest: str
    rates: list[Rate] = []
    shared_by_chance: list[Spell] = []  # drawn outages that every scenario happens to have
    sources: Sources

    def text(self) -> str:
        return self.model_dump_json() + "\n"

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        if not (folder / FILE).is_file():
            return None
        try:
            return cls.model_validate(read_json(folder / FILE))
        except ValidationError as error:
            fault = error.errors()[0]
            message = f"is not a record that stochcgen wrote ({fault['msg'].lower()}); draw anew, or delete it"
            raise InputError(Problem(message, FILE, column=".".join(map(str, fault["loc"])) or None)) from None


def scenarios_digest(scenarios: pd.DataFrame) -> str:
    """A hash of the table's numbers, rounded so that saving it from a spreadsheet changes nothing."""
    digest = hashlib.sha256()
    for name in sorted(scenarios.columns.drop("scenario")):
        rounded = scenarios[name].to_numpy(float).round(6) + 0.0  # which makes -0 and 0 the same
        digest.update(name.encode() + rounded.astype("<f8").tobytes())
    return digest.hexdigest()

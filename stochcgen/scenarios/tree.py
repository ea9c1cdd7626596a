"""A case's wind scenarios as arrays, and the tree that they imply."""

from dataclasses import dataclass

import numpy as np

from stochcgen.arrays import Array, column
from stochcgen.case.case import Case, profile_values

FORECAST = "forecast"


@dataclass(frozen=True)
class Scenarios:
    """`shares` is [scenario, profile, step], over the profiles that wind farms use."""

    names: list[str]
    probability: Array
    profiles: list[str]
    shares: Array


def forecast_of(case: Case) -> Scenarios:
    profiles = list(dict.fromkeys(case.wind_farms["profile"]))
    return Scenarios([FORECAST], np.ones(1), profiles, profile_values(case, profiles)[None])


def scenarios_of(case: Case, mode: str = "two-stage") -> Scenarios:
    """The scenarios that a mode plans for."""
    forecast = forecast_of(case)
    if mode == "deterministic" or case.scenarios.empty:
        return forecast
    first_rows = case.scenarios.iloc[:: case.steps]
    shares = np.repeat(forecast.shares, len(first_rows), axis=0)
    for index, name in enumerate(forecast.profiles):
        if name in case.scenarios:
            shares[:, index] = case.scenarios[name].to_numpy().reshape(-1, case.steps)
    probability = first_rows["probability"].to_numpy()
    return Scenarios(list(first_rows["scenario"]), probability / probability.sum(), forecast.profiles, shares)


def farm_limits_mw(case: Case, wind: Scenarios) -> tuple[Array, Array]:
    """The least and the greatest output of each farm, as [scenario, farm, step]."""
    farms = case.wind_farms
    capacity = column(farms, "capacity_mw")
    available = capacity * wind.shares[:, [wind.profiles.index(name) for name in farms["profile"]]]
    return np.minimum(capacity * profile_values(case, farms["min_profile"], blank=0), available), available


def tree_nodes(wind: Scenarios, mode: str = "two-stage") -> Array:
    """For each [scenario, step], the first scenario that cannot be told apart from it there: its node's leader."""
    count, _, steps = wind.shares.shape
    if mode == "perfect":
        return np.repeat(np.arange(count)[:, None], steps, axis=1)
    nodes = np.zeros((count, steps), dtype=int)
    history = np.zeros(count)
    for step in range(steps):
        history = nodes[:, step] = leaders(np.column_stack([history, wind.shares[:, :, step] + 0.0]))
    return nodes


def leaders(labels: Array) -> Array:
    """For each row of `labels`, the index of the first equal row."""
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return first[inverse.ravel()]


def branching_steps(nodes: Array) -> list[int]:
    """The steps, counted from 0, at which the tree has more nodes than before."""
    return [int(step) + 1 for step in np.flatnonzero((nodes[:, 1:] != nodes[:, :-1]).any(axis=0))]


def groups_of(labels: Array) -> list[Array]:
    """The indices that share each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

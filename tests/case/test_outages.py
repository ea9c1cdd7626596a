"""Outages as a case holds them, a row for each spell, and as the shares that a scenario is solved with."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import stochcgen
from stochcgen.case.outages import apply_outages, outage_rows, share_profile
from stochcgen.power.methods.blocks import partition
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.results.adequacy import tails_of
from stochcgen.scenarios.packed import PackedValues
from stochcgen.scenarios.paths import scenarios_of
from tests.support.cases import one_bus

NAMES = ["calm", "windy"]
PROFILES = [share_profile("units", "coal"), "wind", share_profile("lines", "tie")]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(arrays(float, (2, 3, 4), elements=st.sampled_from([1.0, 0.0, 0.5])))
def test_shares_come_back_from_the_fewest_rows(values):
    rows = outage_rows(NAMES, PROFILES, values)
    shares = values[:, ::2]
    assert len(rows) == ((shares < 1) & (np.diff(shares, prepend=1) != 0)).sum()

    restored = np.ones(values.shape)
    apply_outages(rows, NAMES, PROFILES, restored)
    assert (restored[:, ::2] == shares).all()


def test_a_drawn_case_holds_only_the_outages_that_happen():
    case = one_bus([1] * 48, [{"name": f"u{k}", "p_max_mw": 1, "outage_rate": 0.002} for k in range(200)])
    stochcgen.generate_scenarios(case, 2)  # so that no import is counted
    tracemalloc.start()
    drawn = stochcgen.generate_scenarios(case, 200)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    of_all_shares = 8 * 200 * 200 * 48
    assert len(drawn.outages) > 100
    assert held < 0.1 * of_all_shares
    assert peak < 0.4 * of_all_shares


def test_a_run_never_holds_every_scenarios_shares_at_once():
    """Setting a run up, sorting its scenarios, merging them, and judging what the sample may have missed."""
    case = one_bus([1] * 48, [{"name": f"u{k}", "p_max_mw": 1, "outage_rate": 0.002} for k in range(100)])
    drawn = stochcgen.generate_scenarios(case, 1500)
    system = PowerSystem(drawn, "two-stage")
    tracemalloc.start()
    scenarios = scenarios_of(drawn)
    instance = Instance.uncapped(system, scenarios)
    partition(system, instance, 1)
    mean = instance.merge([np.arange(1500)])
    tails_of(drawn, scenarios)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.25 * (8 * 1500 * 100 * 48)
    assert mean.profile_values[0] == pytest.approx(scenarios.profile_values.mean(axis=0))
    assert (scenarios.profile_values < 1).sum() == (drawn.outages["to_step"] - drawn.outages["from_step"] + 1).sum()


@given(arrays(float, (3, 2, 4), elements=st.sampled_from([0.0, 0.3, 1.0, 1.7])))
def test_packed_values_come_back_exactly_and_keep_no_working_share(values):
    packed = PackedValues.of(values)
    members = np.array([2, 0, 2])
    assert packed.others.nnz == (values != 1).sum()
    assert (PackedValues.of_batches([values[:1], values[1:]]).unpacked() == values).all()
    assert (packed.take(members).unpacked() == values[members]).all()

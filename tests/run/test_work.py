"""The summary's counts of work."""

from collections import Counter

import pytest

import stochcgen
from stochcgen.base.work import count_work, tallied
from tests.support.cases import solved


def test_work_goes_to_the_innermost_tally_alone():
    count_work(milps=5)
    with tallied(Counter()) as outer:
        count_work(milps=1)
        with tallied(Counter()) as inner:
            count_work(milps=2, tasks=1)
        count_work(milps=1)
    assert (outer, inner) == ({"milps": 2}, {"milps": 2, "tasks": 1})


def test_the_counts_are_the_same_on_actors(request: pytest.FixtureRequest):
    case = stochcgen.load_case("tiny")
    here = solved(case).summary["work"]
    request.getfixturevalue("pool")
    on_actors = solved(case)
    assert on_actors.summary["workers"] > 0
    assert on_actors.summary["work"] == here
    assert here["ipopt_iterations"] > here["gas_solves"] >= 2  # a solve for each scenario, at least
    assert min(here["simplex_iterations"], here["tasks"]) > 0

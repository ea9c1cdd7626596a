"""A run that is cut short keeps the schedule that it has, and one that stalls goes on."""

import signal

import pytest

from stochcgen.base.errors import Interrupted
from stochcgen.power.methods import ef, tuning
from stochcgen.power.milp import search
from stochcgen.power.milp.screening import Screening
from stochcgen.power.milp.solvers import highs
from tests.support.cases import one_bus, solved

# The LP runs "big" at half, which pays half its start. A whole unit has to pay it all, or leave the load to "small".
BIG = {"name": "big", "p_min_mw": 40, "p_max_mw": 100, "variable_cost": 10, "startup_costs": "1000", "initial_h": -5}
UNITS = [BIG | {"committable": True}, {"name": "small", "p_max_mw": 100, "variable_cost": 25}]
OPTIMUM = 50 * 25
ROUNDED_UP = 1000 + 50 * 10  # the cost of a hasty dive, which starts "big"


@pytest.mark.parametrize("time_limit", [None, 600])
def test_a_signal_after_the_first_dive_leaves_its_schedule(time_limit, monkeypatch):
    dive = search.dive

    def dive_and_signal(*arguments):
        found = dive(*arguments)
        signal.raise_signal(signal.SIGTERM)
        return found

    monkeypatch.setattr(search, "dive", dive_and_signal)
    summary = solved(one_bus([50], UNITS), time_limit=time_limit).summary
    assert summary["status"] == "stopped"
    assert summary["cost_bound"] <= OPTIMUM <= summary["expected_cost"] + 1e-6


@pytest.fixture
def first_search_is_cut_short(monkeypatch):
    """The first search runs out of time with nothing in hand, so only the fallback incumbent can be dispatched."""
    cut_short = []

    def search_unless_first(milp, gap, *arguments, **options):
        if gap != tuning.FALLBACK_GAP and not cut_short:
            cut_short.append(True)
            raise Interrupted("the time limit was reached")
        return search.search(milp, gap, *arguments, **options)

    monkeypatch.setattr(ef, "search", search_unless_first)
    monkeypatch.setattr(tuning, "FALLBACK_WAIT", 0.0)


def test_the_fallback_incumbent_is_written_if_the_run_can_go_no_further(first_search_is_cut_short):
    summary = solved(one_bus([50], UNITS), time_limit=600, max_iterations=1).summary
    assert summary["status"] == "stopped"
    assert summary["expected_cost"] == pytest.approx(ROUNDED_UP)


def test_the_fallback_incumbent_is_improved_while_there_is_time(first_search_is_cut_short):
    summary = solved(one_bus([50], UNITS), time_limit=600).summary
    assert summary["status"] == "converged"
    assert summary["iterations"] > 1
    assert summary["expected_cost"] == pytest.approx(OPTIMUM)


def test_a_simplex_solve_that_stalls_is_left_to_the_interior_point_method(monkeypatch):
    monkeypatch.setattr(highs, "_STALLED", 0)  # so every solve that needs an iteration counts as stalled
    run, solvers = highs.Simplex._run, []

    def noting(self, deadline, **options):
        solvers.append(options.get("solver"))
        return run(self, deadline, **options)

    monkeypatch.setattr(highs.Simplex, "_run", noting)
    assert solved(one_bus([50], UNITS)).expected_cost == pytest.approx(OPTIMUM)
    assert "ipm" in solvers


@pytest.mark.parametrize("saviour", ["simplex", "ipm"])
def test_an_lp_that_its_instance_of_highs_cannot_solve_goes_to_a_new_one(saviour, monkeypatch):
    run = highs.Simplex._run

    def failing_until_renewed(self, deadline, **options):
        worn = vars(self).setdefault("worn", self._highs)
        if self._highs is worn or options.get("solver", saviour) != saviour:
            return highs._Status.kUnknown
        return run(self, deadline, **options)

    monkeypatch.setattr(highs.Simplex, "_run", failing_until_renewed)
    assert solved(one_bus([50], UNITS)).expected_cost == pytest.approx(OPTIMUM)


def test_a_schedule_is_not_refused_for_what_screening_holds(monkeypatch):
    """The start of "big" is held at the LP's half, which no whole schedule has, and no price frees it."""

    def hold_half_a_start(self, instance, deadline):
        self._duals, self._highest = self._merit_order(instance), 1e9
        self._lp.pinned[self._matrix.columns[:, self._matrix.layout.index["start"][0]]] = 0.5

    monkeypatch.setattr(Screening, "hold", hold_half_a_start)
    monkeypatch.setattr(Screening, "_free", lambda self, response: False)
    assert solved(one_bus([50], UNITS)).expected_cost == pytest.approx(OPTIMUM)

"""Progressive hedging and aggregation, against the extensive form."""

import itertools
import sys
from functools import partial

import numpy as np
import pytest
from mpisppy.extensions.coeff_rho import CoeffRho
from mpisppy.utils.sputils import _ScenTree as ScenarioTree

import stochcgen
from benchmarks.common import power_only
from stochcgen.base.errors import Interrupted
from stochcgen.parallel.ranks import LAUNCHER_VARIABLE
from stochcgen.power.methods.aggregate import tuning
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.methods.aggregate.method import Aggregate
from stochcgen.power.methods.ph.engine import ExactDivisor
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.method_choice import choose_method
from stochcgen.run.options import Options
from stochcgen.scenarios.paths import scenarios_of
from tests.power.model.test_columns import windy
from tests.support import brute_force, cases
from tests.support.cases import rich_case
from tests.support.coupled import coupled_case
from tests.support.hedging import NoteRhoOverCost
from tests.support.mixed import mixed_case

solved = partial(cases.solved, coupling="group-caps")  # under which every method has the same MILP
TREE = {2: 3, 4: 2, 5: 2}


def drawn(count=None, branching=None):
    case = brute_force.case_of(brute_force.random_data(3, steps=6))
    return stochcgen.generate_scenarios(
        case, count, branching=branching, seed=1, error_model=stochcgen.ErrorModel(std=0.3)
    )


def assert_brackets(summary, exact, within):
    assert summary["status"] == "converged"
    assert summary["uc_bound"] <= exact * (1 + 1e-7)
    assert exact * (1 - 1e-7) <= summary["uc_objective"] <= exact * (1 + within)


@pytest.mark.parametrize(
    ("mode", "shape", "ranks"),
    [
        ("two-stage", {"count": 9}, 1),
        ("multistage", {"branching": TREE}, 3),
    ],
)
def test_hedging_is_feasible_and_its_bound_valid(mode, shape, ranks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = drawn(**shape)
    exact = solved(case, mode=mode, method="ef").summary["uc_objective"]
    assert_brackets(solved(case, mode=mode, method="ph", ranks=ranks, gap=0.001).summary, exact, 0.01)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("shape", [{"count": 30}, {"branching": TREE}])
def test_aggregation_is_feasible_and_its_bound_valid(shape):
    case = drawn(**shape)
    exact = solved(case, method="ef").summary["uc_objective"]
    assert_brackets(solved(case, method="aggregate").summary, exact, 0.01)


@pytest.mark.parametrize(("method", "coupling"), [("aggregate", "group-caps"), ("aggregate", "unit-caps")])
def test_each_method_converges_the_gas_loop(method, coupling):
    summary = solved(rich_case(), method=method, coupling=coupling, gap=0.02).summary
    assert (summary["status"], summary["method"]) == ("converged", method)
    assert summary["iterations"] > 1


def test_the_method_is_chosen_by_size():
    assert solved(drawn(4)).summary["method"] == "ef"
    system = PowerSystem(case := drawn(700), "two-stage")
    assert choose_method(system, Instance.uncapped(system, scenarios_of(case)), Options(), None).method == "aggregate"


def test_a_sample_chooses_and_all_scenarios_prove(monkeypatch):
    monkeypatch.setattr(tuning, "SAMPLE", (24, 24))
    case = drawn(80).edit("units", "fast", fast_start=False)
    summary = solved(case, method="aggregate").summary
    assert summary["gap_met"]
    assert_brackets(summary, solved(case, method="ef").summary["uc_objective"], 0.005)


@pytest.fixture
def dispatched(monkeypatch):
    """The first stages under which all the scenarios have been dispatched, in order."""
    first_stages = []
    dispatch_all = Recourse.dispatch_all

    def noting(self, instance, first_stage, *arguments, **options):
        schedule = dispatch_all(self, instance, first_stage, *arguments, **options)
        first_stages.append(first_stage)
        return schedule

    monkeypatch.setattr(Recourse, "dispatch_all", noting)
    return first_stages


def test_every_commitment_that_is_chosen_is_dispatched(dispatched, monkeypatch):
    """Gas is short in this case, so the commitment is chosen again under new cuts."""
    chosen = []
    choose = Aggregate._choose

    def noting(self, benders, *arguments):
        wait_for_bound = choose(self, benders, *arguments)
        chosen.append(benders.incumbent.first_stage)
        return wait_for_bound

    monkeypatch.setattr(Aggregate, "_choose", noting)
    case, options = mixed_case(132)
    cases.solved(case, method="aggregate", **options)
    assert len(chosen) > 1
    for commitment in chosen:
        assert any(commitment is first_stage for first_stage in dispatched)


def test_aggregation_dispatches_its_fallback_incumbent_if_the_rounds_are_cut_short(dispatched, monkeypatch):
    fallbacks = []
    find_fallback = Aggregate._fallback_incumbent

    def noting(self, *arguments):
        fallbacks.append(find_fallback(self, *arguments))
        return fallbacks[-1]

    def out_of_time(*arguments, **options):
        raise Interrupted("the time limit was reached")

    monkeypatch.setattr(Aggregate, "_fallback_incumbent", noting)
    monkeypatch.setattr(Benders, "run", out_of_time)
    cases.solved(drawn(9), method="aggregate", time_limit=600)
    assert len(fallbacks) == 1
    assert dispatched[0] is fallbacks[0].commitment


def test_a_large_tree_is_decided_from_the_root_down():
    case = drawn(branching={2: 3, 3: 3, 5: 3})
    exact = solved(case, mode="multistage", method="ef").summary["uc_objective"]
    assert_brackets(solved(case, mode="multistage", method="aggregate").summary, exact, 0.02)


def test_one_failing_rank_ends_the_job(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif os.environ.get('PMI_RANK') == '1':\n"
        "    sys.modules['stochcgen.power.methods.ph.engine'] = None\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(stochcgen.SolveError, match=r"(?s)an MPI rank failed.*stochcgen.power.methods.ph.engine"):
        stochcgen.solve(drawn(4), method="ph", ranks=2, time_limit=90)


def test_a_rank_that_is_killed_is_reported_as_that(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif os.environ.get('PMI_RANK') == '1':\n"
        "    sys.addaudithook(lambda event, what: event == 'import' and 'ph.engine' in what[0]\n"
        "        and os.kill(os.getpid(), 9))\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(stochcgen.SolveError, match=r"an MPI rank (was killed|failed)"):
        stochcgen.solve(drawn(4), method="ph", ranks=2, time_limit=90)


def test_ranks_with_no_state_to_hedge():
    case = stochcgen.generate_scenarios(windy(), branching={2: 3}, seed=1)
    exact = solved(case, mode="multistage", method="ef").summary["uc_objective"]
    assert_brackets(solved(case, mode="multistage", method="ph", ranks=3).summary, exact, 0.01)


def test_any_count_of_ranks_gets_every_bundle():
    tree = ScenarioTree(["ROOT"], list(map(str, range(60))))
    assert all(
        sorted(itertools.chain(*tree.scen_names_to_ranks(ExactDivisor(n))[1])) == [*range(60)] for n in range(2, 61)
    )


def test_a_stock_rho_extension_and_a_gap_of_its_own_are_heeded(tmp_path):
    options = {"coeff_rho_options": {"multiplier": 3.0}, "seen": str(tmp_path / "rho"), "rel_gap": 0.0}
    solved(drawn(9), method="ph", gap=0.5, ph_options=options, extensions=[CoeffRho, NoteRhoOverCost])
    assert np.loadtxt(tmp_path / "rho") == pytest.approx(3)


def test_by_default_each_state_has_a_rho_in_proportion_to_its_own_cost(tmp_path):
    options = {"seen": str(tmp_path / "rho"), "PHIterLimit": 1}
    solved(drawn(9), method="ph", gap=0.5, ph_options=options, extensions=[NoteRhoOverCost])
    shares = np.loadtxt(tmp_path / "rho")
    assert shares == pytest.approx(shares[0])


def test_a_launcher_that_does_not_join_the_ranks_is_an_error(monkeypatch):
    monkeypatch.setenv(LAUNCHER_VARIABLE, f"{sys.executable} -c 'import os, sys; os.execv(sys.argv[3], sys.argv[3:])'")
    monkeypatch.setenv("UCX_TLS", "self,sm")
    monkeypatch.setenv("MPIR_CVAR_CH4_NETMOD", "ucx")
    with pytest.raises(stochcgen.SolveError, match="2 ranks were started, but MPI joined 1"):
        stochcgen.solve(drawn(4), method="ph", ranks=2)


def test_subtrees_that_stay_open_get_further_breakpoints():
    """One round of branching leaves 0.02% here. `verify` vouches for the cost that the bound must meet."""
    winds = {"a": [0.148, 0.478, 0.831], "b": [0.178, 0.546, 0.87]}
    case = power_only(coupled_case(2).replace(scenarios=cases.scenario_table(winds)))
    summary = cases.solved(case, mode="perfect", gap=1e-5).summary
    assert summary["stopped_because"] == "the gap is met"
    assert summary["cost_bound"] == pytest.approx(summary["expected_cost"], rel=1e-5)

"""One set of tests for every solver that can branch, on models inside the free size limits."""

import os
import re
import signal
import sys

import numpy as np
import pytest
from scipy import sparse

import stochcgen
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp import mip
from stochcgen.power.milp.solvers import brancher
from stochcgen.run.options import SOLVERS
from tests.power.methods.test_methods import drawn
from tests.support import brute_force
from tests.support.cases import cli, solved
from tests.support.coupled import coupled_case


@pytest.fixture(params=SOLVERS)
def solver(request):
    pytest.importorskip(
        {"highs": "highspy", "gurobi": "gurobipy", "scip": "pyscipopt"}.get(request.param, request.param)
    )
    return request.param


def knapsack(least):
    """Items worth 10, 7 and 6 weigh 5, 4 and 3. The load is from `least` to 7."""
    rows, sides = sparse.csr_array([[5.0, 4, 3]]), np.array([[least], [7.0]])
    return mip.Mip(-np.array([10.0, 7, 6]), 100.0, np.zeros(3), np.ones(3), rows, *sides, np.arange(3))


def test_a_knapsack(solver):
    found = mip.run(brancher(solver), knapsack(1), mip.Search(0, Deadline(), start=np.array([1.0, 0, 0])))
    assert (found.bound, *found.values) == pytest.approx((87, 0, 1, 1), abs=1e-6)
    impossible = knapsack(5.5)._replace(row_upper=np.array([6.5]))
    assert mip.run(brancher(solver), impossible, mip.Search(0, Deadline())) == (None, np.inf)


def test_ctrl_c_ends_the_search_with_its_best_answer(solver):
    """Splitting six lists of numbers in half at once takes any solver hours."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    rows, halves = sparse.csr_array(np.hstack([weights, np.eye(6)])), weights.sum(axis=1) // 2
    spare = np.arange(56.0) >= 50
    problem = mip.Mip(1.0 * spare, 0, np.zeros(56), 1 + 1e4 * spare, rows, halves, halves, np.arange(50))
    deadline, sent = Deadline(60), []

    def press(objective, _bound):
        if objective < np.inf and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))
        return False

    with deadline.on_signals():
        found = mip.run(brancher(solver), problem, mip.Search(0, deadline, should_stop=press))
    assert deadline.signalled
    assert rows @ found.values == pytest.approx(halves, abs=1e-3)


@pytest.mark.parametrize("seed", [0, 4])
def test_the_optimum_is_brute_forces(solver, seed):
    data = brute_force.random_data(seed, steps=3)
    summary = solved(brute_force.case_of(data), coupling="group-caps", solver=solver, gap=0).summary
    assert (summary["uc_objective"], summary["uc_bound"]) == pytest.approx([brute_force.optimum(data, "two-stage")] * 2)
    assert summary["solvers"]["milp"] == solver


@pytest.fixture(scope="module")
def fan_and_its_optimum():
    case = drawn(4)
    return case, solved(case, coupling="group-caps").summary["uc_objective"]


def test_aggregation_branches_with_it_too(solver, fan_and_its_optimum):
    case, exact = fan_and_its_optimum
    summary = solved(case, coupling="group-caps", method="aggregate", solver=solver).summary
    assert summary["uc_bound"] - 1e-3 <= exact == pytest.approx(summary["uc_objective"], rel=0.01)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "stochcgen.power.milp.solvers.scip", raising=False)
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(stochcgen.InputError, match=r"pip install '.\[scip\]'"):
        stochcgen.solve("tiny", solver="scip")


@pytest.mark.parametrize(("solver", "package"), [("gurobi", "gurobipy"), ("xpress", "xpress")])
def test_a_model_over_the_free_limit_is_refused_at_once(solver, package, tmp_path):
    pytest.importorskip(package)
    try:
        stochcgen.solve("gb", tmp_path, solver=solver, time_limit=1e-3)
    except stochcgen.InputError as error:
        assert "needs a licence for that size" in str(error)
        assert re.search(r"error \d+", str(error))
        assert not any(tmp_path.iterdir())
    except stochcgen.SolveError:
        pytest.skip("this machine has a full licence")


def test_ipopt_options_reach_every_gas_solve(tmp_path):
    options = ["--ipopt-option", "linear_solver=spral"]
    case = coupled_case(0)
    case.save(tmp_path / "case")
    assert cli("solve", tmp_path / "case", "--out", tmp_path / "out", *options) == 0
    result = stochcgen.load_result(tmp_path / "out")
    assert stochcgen.verify(result)
    assert result.expected_cost == pytest.approx(solved(case).expected_cost, rel=1e-3)
    assert result.summary["solvers"]["ipopt_options"] == {"linear_solver": "spral"}
    with pytest.raises(stochcgen.SolveError, match="Maximum_Iterations_Exceeded"):
        stochcgen.solve(result.case, ipopt_options={"max_iter": 8})


@pytest.mark.parametrize("options", [{"linear_solver": "ma57", "hsllib": "absent.so"}, {"no_such_option": 1}])
def test_a_bad_ipopt_option_is_a_clear_error(options):
    with pytest.raises(stochcgen.InputError, match=f"Ipopt does not work with {next(iter(options))}="):
        stochcgen.solve("tiny", ipopt_options=options)

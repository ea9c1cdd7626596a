"""The model in other hands: a plain HiGHS, and stock mpi-sppy."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.opt.ph import PH

import stochcgen
from benchmarks.common import power_only
from stochcgen.parallel.ranks import launch_command
from tests.power.model.test_columns import windy
from tests.power.model.test_constraints import CURVED, DEAR
from tests.power.model.test_extend import calm_or_gale, hired_generator
from tests.support.cases import ROOT, cli, one_bus, rich_case, solved
from tests.support.extensions import constrained
from tests.support.model_files import optimum_of


def flat_case():
    """Lines that bind before and after an outage, a store, a tree, a constraint, and names that clash in a file."""
    case = power_only(rich_case())
    units = case.filled("units").assign(efficiency_min=0.5, efficiency_max=0.5)
    case = case.replace(units=units.rename(index={"near": "é 1", "far": "é-1"})).edit("lines", "ab", contingency=True)
    return constrained(case, {"max": 150, "penalty": 9, "terms": [("lines.mw", "bc", 1)]})


@pytest.mark.parametrize(
    ("mode", "suffix"), [("two-stage", "mps"), ("multistage", "lp"), ("perfect", "mps"), ("deterministic", "lp")]
)
def test_a_plain_highs_finds_the_optimum_in_the_file(mode, suffix, tmp_path):
    flat_case().save(tmp_path / "case")
    command = "export", tmp_path / "case", "--out", (file := tmp_path / f"model.{suffix}"), "--mode", mode
    assert (cli(*command), cli(*command)) == (0, 2)
    assert optimum_of(file) == pytest.approx(solved(flat_case(), mode=mode).expected_cost, rel=1e-7)
    assert "on(coal,1)" in file.read_text()


def test_a_results_model_has_its_extension(tmp_path):
    result = solved(calm_or_gale(0.75), extend=hired_generator)
    assert optimum_of(stochcgen.export(result, tmp_path / "a.lp")) == pytest.approx(result.expected_cost)


def test_pieces_close_in_on_the_curve(tmp_path):
    """150 MW burn 375 MW. That is the middle of the curve, so two pieces are exact."""
    case = one_bus([150], [CURVED | {"fuel_price": 1}, DEAR])
    costs = [optimum_of(stochcgen.export(case, tmp_path / f"{n}.mps", pieces=n)) for n in (1, 2)]
    assert costs == pytest.approx([(50 / 0.3 + 500) / 2, 375])


def test_with_gas_it_is_a_relaxation(rich_result, tmp_path):
    assert optimum_of(stochcgen.export("tiny", tmp_path / "tiny.mps")) == pytest.approx(26_500, abs=1)
    relaxed = optimum_of(stochcgen.export(rich_result, tmp_path / "rich.mps"))
    assert 0.8 * rich_result.expected_cost < relaxed < rich_result.expected_cost


@pytest.mark.parametrize("case", [windy(), flat_case()], ids=["fan", "tree"])
def test_stock_mpi_sppy(case):
    arguments = stochcgen.scenario_tree(case) | {"scenario_creator_kwargs": {"case": case}}
    optimum = solved(case).expected_cost
    whole = ExtensiveForm({"solver": "appsi_highs"}, scenario_creator=stochcgen.scenario_creator, **arguments)
    whole.solve_extensive_form(solver_options={"mip_rel_gap": 0})
    assert whole.get_objective_value() == pytest.approx(optimum)
    options = {"solver_name": "appsi_highs", "PHIterLimit": 3, "defaultPHrho": 1, "convthresh": 1e-6}
    options |= {"linearize_proximal_terms": True, "verbose": False, "display_progress": False}
    _, _, bound = PH(options, scenario_creator=stochcgen.scenario_creator, **arguments).ph_main()
    assert bound == pytest.approx(solved(case, mode="perfect").expected_cost, rel=1e-3)


@pytest.mark.parametrize("threads_before", [None, 2])
def test_the_callers_highs_may_have_more_threads(threads_before, tmp_path):
    """100 MW at 30 a MWh."""
    case = one_bus([100], [{"name": "coal", "p_max_mw": 200, "variable_cost": 30, "fuel_price": 0}])
    file = stochcgen.export(case, tmp_path / "model.mps")

    def callers_program():
        if threads_before:
            optimum_of(file, threads=threads_before)
        return solved(case).expected_cost, optimum_of(file, threads=3)

    with ThreadPoolExecutor(1) as new_thread:  # in which HiGHS has never run
        assert new_thread.submit(callers_program).result() == pytest.approx((3000, 3000))


OURS_FIRST = """
import stochcgen

arguments = stochcgen.scenario_tree("case") | {"scenario_creator_kwargs": {"case": "case"}}
stochcgen.solve("case")

from mpisppy import MPI
from mpisppy.opt.ph import PH

options = {"solver_name": "appsi_highs", "PHIterLimit": 1, "defaultPHrho": 1, "convthresh": 1e-6}
options |= {"linearize_proximal_terms": True, "verbose": False, "display_progress": False}
hedging = PH(options, scenario_creator=stochcgen.scenario_creator, **arguments)
_, _, bound = hedging.ph_main()
with open(f"rank {MPI.COMM_WORLD.rank}", "w") as file:
    print(bound, *hedging.local_scenario_names, file=file)
"""


def test_stock_mpi_sppy_has_real_ranks_though_it_is_imported_last(tmp_path):
    case = calm_or_gale(0.75)
    case.save(tmp_path / "case")
    (tmp_path / "program.py").write_text(OURS_FIRST)
    command, variables = launch_command(2)
    variables["PYTHONPATH"] = os.pathsep.join([str(tmp_path), str(ROOT)])
    subprocess.run([*command, "program"], env=os.environ | variables, cwd=tmp_path, check=True, timeout=120)
    bounds, scenarios = zip(*((tmp_path / f"rank {rank}").read_text().split() for rank in (0, 1)), strict=True)
    assert sorted(scenarios) == sorted(set(case.scenarios["scenario"]))
    assert list(map(float, bounds)) == pytest.approx([solved(case, mode="perfect").expected_cost] * 2)

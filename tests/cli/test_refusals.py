"""A command that is refused leaves a finished folder as it was, to the byte."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochcgen
from tests.support.cases import CASES, cli, solved

SAME, CHANGED = CASES / "refused-resume-deletes/case", CASES / "refused-resume-deletes/changed"
# Each folder is made by a command with these options, from a case or from its plan.
FROM_A_CASE = {
    "solve": ["solve"],
    "compare": ["compare"],
    "sweep": ["sweep", "--set", "loads.mw=80", "--evaluate", 2],
    "experiment": ["experiment", "--counts", 1, "--replications", 1, "--evaluate", 2],
    "simulate": ["simulate", "--window", 4, "--advance", 4, "--count", 1],
}
FROM_A_PLAN = {
    "evaluate": ["evaluate", "--count", 2],
    "contingencies": ["contingencies", "--at", 2, "--hours", 2, "--only", "units"],
}
STUDIES = FROM_A_CASE | FROM_A_PLAN
# Each refusal is the input to give, and further options. Only a run's own preparation finds fault with "unsolvable".
OF_ANY = [("same", []), ("same", ["--resume", "--overwrite"]), ("changed", ["--resume"]), ("absent", ["--resume"])]
OF_A_CASE = [
    ("same", ["--resume", "--gap", 0.1]),
    ("same", ["--resume", "--risk-weight", 0.5]),
    ("same", ["--overwrite", "--coupling", "jiont"]),
    ("unsolvable", ["--overwrite"]),
]
OF_ONE = {
    "compare": [("same", ["--overwrite", "--evaluate", 1]), ("same", ["--resume", "--couplings"])],
    "sweep": [
        ("same", ["--resume", "--scale", "wind_farms.capacity_mw=2"]),
        ("same", ["--overwrite", "--evaluate", 1]),
    ],
    "experiment": [("same", ["--resume", "--std", 0.3]), ("same", ["--overwrite", "--counts", 0])],
    "simulate": [("same", ["--resume", "--advance", 2]), ("same", ["--overwrite", "--advance", 5])],
    "evaluate": [("same", ["--resume", "--count", 3]), ("same", ["--resume", "--std", 0.3])],
    "contingencies": [("same", ["--resume", "--at", 3]), ("same", ["--overwrite", "--only", "units.absent"])],
}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def command_for(study, root, given_input="same"):
    inputs = {"same": SAME, "changed": CHANGED}
    if study in FROM_A_PLAN:
        inputs = {"same": root / "solve", "changed": root / "other-plan"}
    name, *options = STUDIES[study]
    return [name, inputs.get(given_input, root / given_input), *options]


def assert_refused(command, folder):
    before = contents(folder)
    assert cli(*command, "--out", folder) == 2
    assert contents(folder) == before


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root, case = tmp_path_factory.mktemp("finished"), stochcgen.load_case(SAME)
    for study in STUDIES:
        assert cli(*command_for(study, root), "--out", root / study) == 0
        (root / study / "report.html").write_text("an earlier report")
    solved(case.edit("units", "d", variable_cost=77), root / "other-plan")
    gas = {
        "gas_nodes": [{"name": "n", "p_min_bar": 40, "p_max_bar": 70, "initial_bar": 50}],
        "terminals": [{"name": "t", "node": "n", "max_mw": 500, "price": 20}],
    }
    case.replace(**gas).edit("units", "d", gas_node="n").save(root / "unsolvable")
    return root


@pytest.mark.parametrize("study", STUDIES)
def test_a_refused_run_touches_nothing(finished, study):
    for given_input, options in OF_ANY + OF_A_CASE * (study in FROM_A_CASE) + OF_ONE.get(study, []):
        assert_refused([*command_for(study, finished, given_input), *options], finished / study)


@given(data=st.data())
def test_no_command_touches_the_folder_of_another(finished, data):
    commands = {study: [*command_for(study, finished), "--resume"] for study in STUDIES}
    commands |= {
        "scenarios": ["scenarios", SAME, "--count", 2],
        "export": ["export", finished / "solve"],
        "report": ["report", finished / "solve"],
        "import": ["import", "matpower", SAME / "units.csv"],
    }
    name = data.draw(st.sampled_from(list(commands)))
    other = data.draw(st.sampled_from([study for study in STUDIES if study != name]))
    assert_refused(commands[name], finished / other)


def test_an_evaluation_checks_every_plan_before_it_judges_the_first(finished, tmp_path):
    plan = finished / "solve"
    figures = stochcgen.evaluate([plan, plan], tmp_path, count=2)
    assert figures["differences"][0]["interval"] == [0, 0]
    assert_refused(["evaluate", plan, finished / "other-plan", "--count", 2, "--resume"], tmp_path)


def test_a_simulation_checks_every_mode_before_it_begins_the_first(finished, tmp_path):
    stochcgen.simulate(SAME, tmp_path, window=4, advance=4, count=1, mode=["two-stage", "deterministic"])
    modes = ["--mode", "perfect", "--mode", "two-stage"]
    assert_refused([*command_for("simulate", finished, "changed"), *modes, "--resume"], tmp_path)

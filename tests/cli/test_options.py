"""The options are declared once. The API's signatures, the commands and their checks all follow from that."""

import inspect
import json
import pickle
import re

import pytest

import stochcgen
from stochcgen.run.options import Options
from tests.power.test_risk import hedgeable
from tests.support.cases import ROOT, cli, solved


class Ration:
    def tighten(self, caps, feedback):
        return caps


def flags_in_help(command, capsys):
    assert cli(command, "--help") == 0
    return set(re.findall(r"^  (?:-v, )?(--[a-z-]+)", capsys.readouterr().out, re.MULTILINE)) - {"--help"}


def test_the_signature_of_solve_has_every_option_with_its_default():
    parameters = inspect.signature(stochcgen.solve).parameters
    assert {name: parameters[name].default for name in Options.model_fields} == vars(Options())
    assert "mode" not in inspect.signature(stochcgen.compare).parameters
    assert "history" in inspect.signature(stochcgen.sweep).parameters


def test_the_commands_have_the_options_that_the_manual_gives_them(capsys):
    section = (ROOT / "docs/command-line.md").read_text().split("## Options of `solve`")[1].split("\n## ")[0]
    first_cells = [line.split("|")[1] for line in section.splitlines() if line.startswith("|")]
    documented = set(re.findall(r"`(--[a-z-]+)`", "".join(first_cells)))
    assert flags_in_help("solve", capsys) == documented | {"--out"}
    for command in ("sweep", "experiment", "simulate"):
        assert flags_in_help(command, capsys) > documented
    assert documented - flags_in_help("compare", capsys) == {"--mode", "--method"}


def test_what_is_typed_reaches_the_function(monkeypatch):
    received = {}

    def sweep(case, out, **keywords):
        received.update(keywords)
        raise stochcgen.InputError("that is enough")

    monkeypatch.setattr(stochcgen, "sweep", sweep)
    typed = "--gap 0.1 --workers 3 --std 0.2 --month-first --outage a:0.1 --outage b:1 --resume"
    typed += " --ipopt-option tol=1e-6 --ipopt-option max_iter=9 --ipopt-option linear_solver=mumps"
    assert cli("sweep", "tiny", "--out", "unused", *typed.split()) == 2
    expected = {"gap": 0.1, "workers": 3, "day_first": False, "outages": ("a:0.1", "b:1"), "resume": True, "seed": 0}
    assert {name: received[name] for name in expected} == expected
    assert received["error_model"] == stochcgen.ErrorModel(std=0.2)
    assert repr(Options.among(received).ipopt_options) == "{'tol': 1e-06, 'max_iter': 9, 'linear_solver': 'mumps'}"


@pytest.mark.parametrize(
    ("function", "keywords", "words"),
    [
        (stochcgen.solve, {"gapp": 0.1}, "unknown option 'gapp'; did you mean 'gap'"),
        (stochcgen.solve, {"tail": 0.1}, "unknown option 'tail'"),
        (stochcgen.solve, {"coupling": object()}, "coupling must be one of joint, unit-caps, group-caps, none"),
        (stochcgen.solve, {"workers": 1.5}, "workers must be a valid integer"),
        (stochcgen.solve, {"ipopt_options": {"tol": None}}, "ipopt_options must be"),
        (stochcgen.solve, {"extensions": [3], "method": "ph"}, "extensions must be"),
        (stochcgen.solve, {"ph_options": {"PHIterLimit": 5}}, "are for method ph"),
        (stochcgen.solve, {"ranks": 2, "method": "ef"}, "ranks are for method ph"),
        (stochcgen.solve, {"coupling": "none", "mode": "perfect"}, "not for mode perfect"),
        (stochcgen.compare, {"mode": "perfect"}, "compare does not take the option 'mode'"),
        (stochcgen.evaluate, {"gap": 0.1}, "evaluate does not take the option 'gap'"),
        (stochcgen.sweep, {"evalute": 5}, "did you mean 'evaluate'"),
        (stochcgen.sweep, {"scale": {"loads.mw": [1]}, "error_model": {"std": 0.1}}, "instance of ErrorModel"),
        (stochcgen.extensive_form, {"pieces": 0}, "pieces must be"),
    ],
)
def test_a_bad_keyword_is_an_input_error(function, keywords, words):
    with pytest.raises(stochcgen.InputError, match=words):
        function("tiny", **keywords)


def test_a_users_objects_are_recorded_by_name_and_kept_from_the_actors():
    rule = Ration()
    options = Options(method="ph", coupling=rule, rho_setter=len, extensions=dict, ph_options={"PHIterLimit": 5})
    assert options.changed(gap=0).coupling is rule
    record = options.record()
    assert (record["coupling"], record["rho_setter"], record["extensions"]) == ("Ration", "len", ["dict"])
    sent = pickle.loads(pickle.dumps(options.for_actors()))
    assert sent == Options(method="ph", coupling="group-caps")


@pytest.mark.parametrize("beside", [{}, {"tail_share": None}], ids=["alone", "beside a null"])
def test_a_result_that_stored_its_share_as_tail_keeps_it(beside, tmp_path):
    risk = {"risk_weight": 0.5, "tail_share": 0.4}
    summary = solved(hedgeable(), tmp_path, **risk).summary
    del summary["options"]["tail_share"]
    summary["options"] |= {"tail": 0.4} | beside
    (tmp_path / "summary.json").write_text(json.dumps(summary))

    stored = stochcgen.load_result(tmp_path)
    assert stochcgen.verify(stored)
    assert "on the dearest 40%" in stochcgen.report(stored).read_text()
    assert solved(hedgeable(), tmp_path, resume=True, **risk).summary == stored.summary

    figures = stochcgen.evaluate(stored, scenarios=stored.case, tail_share=0.4)
    assert figures["tail"] == 0.6
    assert figures["risk_adjusted_cost"] == pytest.approx((figures["expected_cost"] + figures["cvar"]) / 2)

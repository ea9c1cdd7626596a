import json

import numpy as np
import pytest
import scipy

import stochcgen
from stochcgen.base.errors import Interrupted
from stochcgen.scenarios.risk import Risk
from stochcgen.study import experiment
from tests.support.cases import cli, one_bus

BLOCK_MW, BLOCKS = 10, 8


def newsvendor():
    """Blocks of 10 MW are bought ahead at 30 and more per MWh, and what the wind leaves uncovered costs 100."""
    blocks = [
        {"name": f"b{k}", "committable": True, "p_max_mw": BLOCK_MW, "startup_costs": 300 + k, "initial_h": -1}
        for k in range(BLOCKS)
    ]
    return one_bus(
        [100],
        [*blocks, {"name": "peak", "p_max_mw": 100, "variable_cost": 100}],
        profiles={"step": [1], "demand": 100, "wind": 0.5},
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
    )


def costs(wind):
    """As [blocks bought, draw]."""
    bought = np.arange(BLOCKS + 1)[:, None]
    return 300 * bought + bought * (bought - 1) / 2 + 100 * np.maximum(100 - 100 * wind - BLOCK_MW * bought, 0)


WIND = scipy.stats.beta(*[(0.25 / 0.25**2 - 1) / 2] * 2)
TRUE = costs(WIND.ppf((np.arange(20_000) + 0.5) / 20_000)).mean(axis=1)


def test_the_limit_covers_the_true_gap():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        first, *others = (costs(WIND.rvs(8, random_state=rng)) for _ in range(10))
        plan = first.mean(axis=1).argmin()
        limit = experiment.gap_limit(
            [one[plan] for one in others], [one.mean(axis=1).min() for one in others], Risk(), first[plan]
        )
        covered.append(limit >= TRUE[plan] - TRUE.min())
    assert np.mean(covered) >= 0.93


def test_an_experiment_on_a_known_optimum_resumes_and_is_drawn(tmp_path, monkeypatch, capsys):
    newsvendor().save(tmp_path / "case")
    command = [
        "experiment",
        tmp_path / "case",
        "--out",
        out := tmp_path / "out",
        "--counts",
        "2,16",
        "--replications",
        3,
    ]
    command += ["--evaluate", 12, "--std", 0.25, "--gap", 0]

    def killed(*_):
        raise Interrupted("killed")

    with monkeypatch.context() as patch:
        patch.setattr(experiment, "judged", killed)
        assert cli(*command) == 1
    made = (out / "plans/16-1/summary.json").stat().st_mtime_ns
    assert (cli(*command), cli(*command, "--resume", "--seed", 1), cli(*command, "--resume")) == (2, 2, 0)
    assert (out / "plans/16-1/summary.json").stat().st_mtime_ns == made
    assert "plans: 6 of 6 done" in capsys.readouterr().err

    found, figures = stochcgen.Experiment(out), json.loads((out / "experiment.json").read_text())
    for count in (2, 16):
        first, *others = (costs(found[count, number].case.scenarios["wind"].to_numpy()) for number in (1, 2, 3))
        plan = first.mean(axis=1).argmin()
        gaps = np.array([one[plan].mean() - one.mean(axis=1).min() for one in others])
        assert figures[str(count)]["gap_limit"] == pytest.approx(
            gaps.mean() + 6.313752 * gaps.std(ddof=1) / 2**0.5, abs=0.1
        )
        row = found.table.query(f"count == {count}").iloc[0]
        assert (row["planned_cost"], row["cost_bound"]) == pytest.approx([first[plan].mean()] * 2, abs=0.01)
    assert [cli(name, out) for name in ("verify", "export", "report")] == [0, 0, 0]
    assert "Limit on the optimality gap" in (out / "report.html").read_text()

import re

import pytest

import stochcgen
from tests.support.cases import ROOT, solved
from tests.support.coupled import coupled_case
from tests.support.format_tables import format_tables

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def ran(page):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text(ROOT / "docs" / page), re.DOTALL)), names)
    assert stochcgen.verify(names["result"])
    return names


@pytest.mark.parametrize(
    "page",
    [
        "api.md",
        "caps.md",
        "constraints.md",
        "examples.md",
        "failures.md",
        "gas.md",
        "methods.md",
        "model.md",
        "stocks.md",
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran(page)


def test_the_winter_outlook_runs_on_two_histories_and_a_small_system(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    peninsula, gb = stochcgen.load_case("peninsula"), stochcgen.load_case("gb-winter")
    ten_days = peninsula.replace(profiles=peninsula.profiles.loc[:10]).edit("gas_storage", "LNG", initial_mwh=1e4)
    assert "Grain" in gb.terminals.index
    small = coupled_case(0).edit("units", "far", backup_fuel_price=50, backup_fuel_mwh=100)
    small = small.replace(terminals=small.terminals.rename(index={"cheap": "Grain"}), scenarios=None)
    cases = {"peninsula": ten_days, "gb-winter": small}
    simulate, cheaply = stochcgen.simulate, {"samples": 2, "mode": "perfect", "advance": 10, "workers": 1}
    monkeypatch.setattr(stochcgen, "load_case", cases.get)
    monkeypatch.setattr(stochcgen, "simulate", lambda *arguments, **design: simulate(*arguments, **design | cheaply))
    names = ran("winter-outlook.md")
    assert all(map(stochcgen.verify, [*names["outlook"].plans, *names["supplied"].plans, *names["days"].plans]))
    assert names["tank"].chance == 1
    assert names["low"] < names["saving"]["cost"] < names["high"]
    assert names["saving"]["cost"] > 0
    cost = names["days"].table["expected_cost"]
    assert cost[0] < min(cost[1], cost[2]) <= max(cost[1], cost[2]) < cost[3]
    assert names["worth"]["2% of linepack"] < 0


def test_the_peak_hour_of_gb_winter_is_solved():
    case = stochcgen.load_case("gb-winter")
    peak_hour = case.profiles.loc[[16]].reset_index(drop=True).assign(step=1)
    units = case.units.assign(initial_h=None, initial_mw=None)
    assert solved(case.replace(profiles=peak_hour, scenarios=None, units=units), cost_gap=0.05).status == "converged"


def test_the_format_page_follows_the_schema():
    assert format_tables() in text(ROOT / "docs/formats.md")


def test_every_public_name_is_documented():
    page = text(ROOT / "docs/api.md")
    assert [name for name in stochcgen.__all__ if f"`{name}" not in page] == ["__version__"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

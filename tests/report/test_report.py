import csv
import re
import shutil

import pytest

import stochcgen
from stochcgen.report.charts import power_prices
from stochcgen.report.view import View
from stochcgen.report.words import adequacy_lines
from tests.power.model.test_columns import windy
from tests.support.cases import cli, one_bus, rich_case, solved

HOSTILE = "</script><script>window.hacked=1</script><img src=x onerror=window.hacked=1>"


@pytest.fixture(scope="module")
def hostile():
    case = rich_case().with_settings(name=HOSTILE, currency=HOSTILE)
    units = case.units.rename(index={"far": HOSTILE, "near": "=1+1"})
    case = case.replace(units=units, scenarios=case.scenarios.replace({"low": HOSTILE})).edit(
        "units", "coal", technology=HOSTILE
    )
    return solved(case, coupling="unit-caps")


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def show(browser):
    page, errors, requests = browser.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(source):
        page.goto(stochcgen.report(source).as_uri())
        page.wait_for_selector(".main-svg:visible")
        return page

    yield open_report
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    page.close()


def test_every_chart_draws_and_names_stay_text(show, hostile):
    page = show(hostile)
    assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() > 12
    assert page.evaluate("window.hacked") is None
    assert page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.locator(".ytick text").all_text_contents()
    wind = "document.querySelector('.chart').data.find(trace => trace.meta !== undefined).y"
    assert page.evaluate(wind) == [125, 50, 25, 0]
    page.select_option(".scenario", "2")
    assert page.evaluate(wind) == [125, 225, 225, 250]


def test_many_scenarios_show_bands_and_the_worst_few(show):
    result = solved(stochcgen.generate_scenarios(windy(), 200), method="aggregate", gap=0.3)
    page = show(result)
    assert "10–90%" in page.locator(".legendtext").all_text_contents()
    assert (
        page.locator(".scenario option").all_text_contents()[0]
        == f"{result.scenario_totals['cost'].idxmax()} (dearest 1)"
    )
    assert (result.folder / "report.html").stat().st_size < 15e6


def test_a_short_day_opens_with_what_was_short_and_why(show, cold_spell):
    page = show(cold_spell)
    opening = page.locator("section:not([hidden])").inner_text()[:1500]
    assert f"{cold_spell.summary['unserved_gas_mwh']:,.0f} MWh" in opening
    assert "pipe p34" in opening
    assert "bottleneck, by rank" in page.locator(".legendtext").all_text_contents()
    assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count()


def test_a_sweep(show):
    made = stochcgen.sweep({HOSTILE: windy(), "dearer": windy(variable_cost=20)}, scale={"loads.mw": [1, 2]}, gap=0)
    assert all(map(stochcgen.verify, made.plans))
    page = show(made)
    assert page.evaluate("window.hacked") is None
    drawn = page.evaluate("document.querySelector('.chart').data.flatMap(trace => trace.y)")
    assert sorted(drawn) == pytest.approx(sorted(made.table["expected_cost"]))


def test_a_comparison(show):
    comparison = stochcgen.compare(windy())
    page = show(comparison)
    assert "value of perfect information" in page.inner_text("body")
    page.select_option("#mode", label="perfect")
    assert "· perfect ·" in page.inner_text("section:not([hidden])")


def test_only_a_report_is_replaced_unasked(tiny_result, tmp_path):
    command = "report", tiny_result.folder, "--out", tmp_path / "page.html"
    (tmp_path / "page.html").write_text("mine")
    assert (cli(*command), (tmp_path / "page.html").read_text()) == (2, "mine")
    assert (cli(*command, "--overwrite"), cli(*command)) == (0, 0)


def test_export_keeps_formulas_as_text(hostile):
    folder = stochcgen.export(hostile)
    with (folder / "units.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["name"] == "'=1+1"
    assert [float(row["mw"]) for row in rows] == pytest.approx(hostile["units"]["mw"].tolist(), rel=1e-11)
    assert (cli("export", hostile.folder), cli("export", hostile.folder, "--overwrite")) == (2, 0)


def test_a_spike_leaves_the_axis_and_no_gas_is_shown_without_gas():
    units = [{"name": "g", "p_max_mw": 50, "variable_cost": 10}, {"name": "h", "p_max_mw": 50, "variable_cost": 30}]
    result = solved(one_bus([40, 60, 70, 120, 40, 60], units))
    assert power_prices(View(result)).layout["yaxis"]["range"] == pytest.approx([7, 33])
    text = re.sub(r"(?s)<(script|style).*?</\1>", "", stochcgen.report(result).read_text())
    assert not re.search("gas|linepack", text)


def test_a_rare_shortage_is_not_rounded_to_none():
    figures = {"lolh": 37 / 10_000, "lolh_interval": [0.00004, 0.0051], "eens_mwh": 1.234, "eens_mwh_interval": None}
    figures |= {"eens_for_lack_of_gas_mwh": 0, "unserved_gas_mwh": 0, "unserved_gas_mwh_interval": None}
    assert adequacy_lines(figures) == ["Loss of load 0.0037 h (0.00004 to 0.0051); energy not served 1.23 MWh"]

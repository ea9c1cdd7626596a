"""Whatever a user calls a scenario or a component, the answer is the same."""

import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from mpisppy.opt.ef import ExtensiveForm

import stochcgen
from stochcgen import Case
from stochcgen.base.names import distinct
from stochcgen.case.schema import TABLES
from stochcgen.power.model.sppy import block_names
from stochcgen.results import layout
from tests.support.cases import CASES, cli, link, one_bus, scenario_table, solved
from tests.support.model_files import optimum_of

PLAIN = ["first", "second", "third"]
OURS = sorted(
    {
        *dir(pyo.ConcreteModel()),
        *TABLES,
        *(column.name for columns in TABLES.values() for column in columns),
        *(column for columns in layout.TABLES.values() for column in columns),
        *("ROOT", "ROOT_0", "EF_Obj", "ref_vars", "dual", "actual", "forecast", "mean", "s1", "bundle0", "step"),
        *("nan", "None", "NA", "inf", "1", "1.0", "true", "a/b", "a.b", "a,b", "a[1]", "it's", "a b", "a_b"),
    }
)


def case_named(first, second, third):
    """The scenarios and every table take their names from the same three."""
    burner = {"technology": "ccgt", "p_min_mw": 20, "p_max_mw": 100, "efficiency_min": 0.5, "efficiency_max": 0.5}
    store = {"p_max_mw": 10, "pump_max_mw": 10, "energy_max_mwh": 20, "initial_mwh": 10, "efficiency": 0.8}
    return Case.from_tables(
        profiles={"step": [1, 2], "wind": [0.5, 0.5]},
        scenarios=scenario_table({first: [0.5, 0.0], second: [0.5, 0.4], third: [0.5, 1.0]}),
        buses={"name": [first, second]},
        lines=[link(first, first, second, capacity_mw=90, reactance_pu=0.1)],
        units=[
            {"name": first, "bus": first, "gas_node": second, **burner},
            {"name": second, "bus": second, "fuel_price": 60, **burner},
            {"name": third, "bus": second, "gas_node": third, "variable_cost": 5, **burner},
        ],
        pumped_storage=[{"name": first, "bus": second, **store}],
        wind_farms=[{"name": first, "bus": first, "capacity_mw": 60, "profile": "wind"}],
        loads=[{"name": first, "bus": second, "mw": 150}],
        reserves=[{"name": first, "direction": "up", "mw": 10}],
        gas_nodes=[{"name": name, "p_min_bar": 40, "p_max_bar": 70} for name in (first, second, third)],
        pipes=[link(first, second, third, length_km=10, diameter_m=0.5, friction=0.01)],
        compressors=[link(first, first, second, ratio_max=1.3, bus=first)],
        terminals=[{"name": first, "node": first, "max_mw": 1000, "price": 20}],
        constraints=[{"name": first, "max": 70}],
        constraint_terms=[{"constraint": first, "quantity": "units.mw", "name": first}],
        outages=[{"scenario": first, "table": "units", "name": third, "from_step": 2, "to_step": 2, "share": 0.5}],
    )


def figures_under(names, folder):
    """Save the case, solve it, show the result and export its model. Gives each scenario's cost, and that model's."""
    case_named(*names).save(folder / "case")
    result = solved(folder / "case", folder / "result")
    stochcgen.report(result)
    stochcgen.export(result)
    costs = stochcgen.load_result(folder / "result").scenario_totals.loc[list(names), "cost"]
    return [*costs, optimum_of(stochcgen.export(result, folder / "model.mps"))]


@pytest.fixture(scope="module")
def plain_figures(tmp_path_factory):
    return figures_under(PLAIN, tmp_path_factory.mktemp("plain"))


def test_a_scenario_named_load_is_exported(tmp_path):
    """60 or 50 MW, at 10 a MWh."""
    assert cli("export", CASES / "export-scenario-named-load", "--out", tmp_path / "model.mps") == 0
    assert optimum_of(tmp_path / "model.mps") == pytest.approx(550)


@settings(max_examples=1)
@given(names=st.lists(st.sampled_from(OURS), min_size=3, max_size=3, unique=True))
@example(names=["load", "power of load", "load_"])
@example(names=["name", "store:name", "component"])
def test_names_change_no_figure(plain_figures, tmp_path_factory, names):
    assert figures_under(names, tmp_path_factory.mktemp("named")) == pytest.approx(plain_figures, rel=1e-6)


def test_stock_mpi_sppy_takes_a_scenario_named_after_anything_on_its_model():
    """Half of 100 MW comes from the wind, and the rest costs 30 a MWh."""

    def stock_form(names):
        unit = {"name": "coal", "p_max_mw": 200, "variable_cost": 30, "fuel_price": 0}
        case = one_bus(
            [100],
            [unit],
            profiles={"step": [1], "demand": [100], "wind": [0.5]},
            wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 100, "profile": "wind"}],
            scenarios=scenario_table({name: [0.5] for name in names}),
        )
        arguments = stochcgen.scenario_tree(case) | {"scenario_creator_kwargs": {"case": case}}
        stock = ExtensiveForm({"solver": "appsi_highs"}, scenario_creator=stochcgen.scenario_creator, **arguments)
        stock.solve_extensive_form()
        assert stock.get_objective_value() == pytest.approx(1500)
        return stock.ef

    attributes = set(dir(stock_form(PLAIN))) - set(PLAIN)
    assert not attributes & set(block_names(attributes))
    assert stock_form(["load", "dual", "EF_Obj", "_nlens", "low"]).low.mw["coal", 1]() == pytest.approx(50)


def test_two_offers_of_reserve_with_one_name_are_both_kept():
    """Product `a` from unit `b/c`, and product `a/b` from unit `c`."""
    units = [{"name": name, "p_max_mw": 100, "committable": True, "fuel_price": 10} for name in ("b/c", "c")]
    case = one_bus([50], units, reserves=[{"name": name, "direction": "up", "mw": 5} for name in ("a", "a/b")])
    assert list(case.reserve_offers.index) == ["a/b/c", "a/c", "a/b/b/c", "a/b/c_"]


@settings(max_examples=100)
@given(st.lists(st.text("a_", min_size=1, max_size=3)), st.sets(st.text("a_", min_size=1, max_size=4)))
def test_distinct_names_keep_their_spelling_where_they_can(names, reserved):
    given_names = distinct(names, reserved.__contains__)
    assert len(set(given_names) - reserved) == len(names)
    for name in set(names) - reserved:
        assert given_names[names.index(name)] == name

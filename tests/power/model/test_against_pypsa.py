"""Interconnectors, loads with their own cost, and line outages, beside PyPSA's optimal power flow."""

import numpy as np
import pypsa
import pytest

from stochcgen import Case
from tests.support.cases import link, solved

BUSES = list("abcde")
LINES = {"ab": (60, 0.1), "bc": (45, 0.2), "ca": (30, 0.15), "cd": (50, 0.1), "da": (25, 0.3), "de": (40, 0.1)}
UNITS = {"a": (120, 20), "c": (40, 70), "e": (10, 140)}  # MW and cost, at each bus
LOADS = {"town": ("b", 55, None), "mill": ("d", 35, 400), "city": ("e", 30, None), "clinic": ("e", 8, 30_000)}
CABLE = {"name": "cable", "bus": "d", "import_max_mw": 30, "export_max_mw": 20, "price": 1, "price_profile": "abroad"}
DEMAND = [0.6, 1.0, 1.5, 1.2]
ABROAD = [90, 10, 500, 55]
# For each step, what is left of some lines. The last cuts bus e off.
SHARES = [{}, {"ab": 0}, {"cd": 0.4, "ca": 0}, {"de": 0}]
LOST_LOAD_COST = 10_000


def our_case():
    return Case.from_tables(
        profiles={"step": [1, 2, 3, 4], "demand": DEMAND, "abroad": ABROAD},
        buses={"name": BUSES},
        lines=[link(name, *name, capacity_mw=mw, reactance_pu=x) for name, (mw, x) in LINES.items()],
        units=[
            {"name": bus, "bus": bus, "technology": "other", "p_max_mw": mw, "variable_cost": cost}
            for bus, (mw, cost) in UNITS.items()
        ],
        loads=[
            {"name": name, "bus": bus, "mw": mw, "profile": "demand", "unserved_cost": cost}
            for name, (bus, mw, cost) in LOADS.items()
        ],
        interconnectors=[CABLE],
        outages=[
            {"scenario": "forecast", "table": "lines", "name": name, "from_step": t, "to_step": t, "share": share}
            for t, shares in enumerate(SHARES, 1)
            for name, share in shares.items()
        ],
    )


def solved_by_pypsa(demand, abroad, shares):
    """One step, on a network from which the failed lines are left out."""
    network = pypsa.Network()
    network.add("Bus", BUSES)
    for name, (mw, reactance) in LINES.items():
        if share := shares.get(name, 1):
            network.add("Line", name, bus0=name[0], bus1=name[1], s_nom=share * mw, x=reactance)
    for bus, (mw, cost) in UNITS.items():
        network.add("Generator", bus, bus=bus, p_nom=mw, marginal_cost=cost)
    for name, (bus, mw, cost) in LOADS.items():
        network.add("Load", name, bus=bus, p_set=demand * mw)
        network.add("Generator", f"cut {name}", bus=bus, p_nom=demand * mw, marginal_cost=cost or LOST_LOAD_COST)
    network.add("Generator", "cable", bus="d", p_nom=30, p_min_pu=-20 / 30, marginal_cost=abroad)
    network.optimize(log_to_console=False, include_objective_constant=False)
    return network


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_costs_trade_and_flows_agree():
    result = solved(our_case())
    networks = list(map(solved_by_pypsa, DEMAND, ABROAD, SHARES))
    assert result.expected_cost == pytest.approx(sum(network.objective for network in networks))
    assert result.summary["interrupted_mwh"] > 0 < result.summary["eens_mwh"]

    their_trade_mw = [network.generators_t.p["cable"].item() for network in networks]
    assert result["interconnectors"]["mw"].tolist() == pytest.approx(their_trade_mw, abs=1e-6)
    their_flows_mw = [network.lines_t.p0.iloc[0].reindex(LINES, fill_value=0) for network in networks]
    flows_mw = result["lines"].pivot(index="step", columns="name", values="mw")[list(LINES)]
    assert flows_mw.to_numpy() == pytest.approx(np.array(their_flows_mw), abs=1e-6)

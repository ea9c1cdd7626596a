"""The fine simulation, against closed forms and a published run."""

import math

import numpy as np
import pandas as pd
import pytest

from stochcgen.verify.simulation import REPLAY, Simulation
from tests.support.cases import SHARED, link, needs_shared, one_bus

MW = 50  # in one kg/s


def drag(length, diameter, friction, sound):
    """In bar² per (kg/s)²."""
    return friction * length * sound**2 / (diameter * (math.pi * diameter**2 / 4) ** 2) / 1e10


def simulated(ends_bar, pipe, sound, hours, supply, draw, inlet_limits=(1, 200), rise=0, most=1e4):
    """One pipe, with a terminal at its inlet. The flows are in kg/s, for each step."""
    nodes = [
        {"name": "in", "p_min_bar": inlet_limits[0], "p_max_bar": inlet_limits[1], "initial_bar": ends_bar[0]},
        {"name": "out", "p_min_bar": 1, "p_max_bar": 200, "initial_bar": ends_bar[1], "height_m": rise},
    ]
    length, diameter, friction = pipe
    case = one_bus(
        [0] * len(draw),
        [],
        {"step_hours": hours, "gas": {"sound_speed_m_per_s": sound}},
        gas_nodes=nodes,
        pipes=[link("pipe", "in", "out", length_km=length / 1000, diameter_m=diameter, friction=friction)],
        terminals=[{"name": "beach", "node": "in", "max_mw": MW * most, "price": 0}],
    )
    none = np.zeros((0, len(draw)))
    columns = dict.fromkeys(("compressors.mw", "valves.mw", "gas_storage.inject_mw", "gas_storage.withdraw_mw"), none)
    columns |= dict.fromkeys(("terminals.mw", "pipes.in_mw"), MW * np.array([supply], float))
    columns |= {"pipes.out_mw": MW * np.array([draw], float), "gas_nodes.bar": np.ones((2, len(draw)))}
    return Simulation(case, REPLAY).run(columns, none)


def test_a_step_in_the_draw_spreads_as_heat_does():
    """Into a long pipe a small step diffuses, and the pressure at its end falls with the root of the time."""
    length, diameter, flow, more, seconds = 4e5, 1.4, 60.0, 1.0, 300
    outlet = math.sqrt(70**2 - (k := drag(length, diameter, 0.01, 350)) * flow**2)
    bar = simulated((70, outlet), (length, diameter, 0.01), 350, seconds / 3600, [flow], [flow + more]).bar
    per_flow, per_bar = k / length * flow / outlet, 1e5 * math.pi * diameter**2 / 4 / 350**2  # of each metre
    fall = 2 * more * math.sqrt(per_flow * seconds / (math.pi * per_bar))
    assert outlet - bar[1, 0, -1] == pytest.approx(fall, rel=0.03)


def test_a_steady_climb():
    inlet, outlet = simulated((60, 60), (5e4, 0.5, 0.012), 350, 2, [40] * 6, [40] * 6, rise=800).bar[:, -1, -1]
    s = 2 * 9.81 * 800 / 350**2
    expected = drag(5e4, 0.5, 0.012, 350) * math.expm1(s) / s * 1600
    assert inlet**2 - math.exp(s) * outlet**2 == pytest.approx(expected, rel=1e-3)


def test_a_terminal_holds_gas_back_at_the_maximum_and_gives_it_when_it_can():
    """The pipe has room for 5 bar. What does not fit waits until the draw makes way, and none is lost."""
    pipe, room = (2e4, 0.9, 0.01), 5e5 * 2e4 * math.pi * 0.45**2 / 350**2 / 3600  # in kg/s over one hour
    full = simulated((65, 65), pipe, 350, 1, [30, 0], [0, 0], inlet_limits=(1, 70))
    assert full.bar.max() == pytest.approx(70, abs=0.2)  # it stops within one move, in which it rises 0.6 bar
    assert full.final.total_held_back_mwh == pytest.approx(MW * (30 - room), rel=0.05)
    emptied = simulated((65, 65), pipe, 350, 1, [30, 0, 0], [0, 30, 0], inlet_limits=(1, 70))
    assert emptied.final.total_held_back_mwh == pytest.approx(0, abs=1)
    assert emptied.bar[:, -1, -1] == pytest.approx(65, abs=0.15)


@needs_shared
def test_the_published_yamal_run():
    published = pd.read_csv(SHARED / "data/gastransim/yamal.csv").set_index("seconds")["outlet_bar"]
    ends = np.arange(360, 86_401, 360)
    draw = np.interp((ends - 180) / 3600, [6, 7, 15, 16], [400, 600, 600, 400])
    bar = simulated((84, 70), (122e3, 1.422, 0.03), 369.3, 0.1, draw, draw, inlet_limits=(84, 84)).bar
    assert (pd.Series(bar[1, :, -1], ends)[published.index] - published).abs().max() < 0.1

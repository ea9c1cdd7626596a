"""The fine simulation, against closed forms and a published run."""

import math

import numpy as np
import pandas as pd
import pytest

from stochcgen.verify.transient import Pipe, Simulator
from tests.support.cases import SHARED, needs_shared

NONE = np.zeros(0)


def drag(length, diameter, friction, sound):
    """In bar² per (kg/s)²."""
    return friction * length * sound**2 / (diameter * (math.pi * diameter**2 / 4) ** 2) / 1e10


def one_pipe(inlet_bar, outlet_bar, length, diameter, friction, sound, rise=0):
    bar = np.array([inlet_bar, outlet_bar], dtype=float)
    return Simulator(bar, [Pipe(0, 1, length, diameter, friction, rise, bar)], sound)


def test_a_step_in_the_draw_spreads_as_heat_does():
    """Into a long pipe a small step diffuses, and the pressure at its end falls with the root of the time."""
    length, diameter, flow, more, seconds = 4e5, 1.4, 60.0, 1.0, 900
    outlet = math.sqrt(70**2 - (k := drag(length, diameter, 0.01, 350)) * flow**2)
    simulator = one_pipe(70, outlet, length, diameter, 0.01, 350)
    per_flow, per_bar = k / length * flow / outlet, 1e5 * math.pi * diameter**2 / 4 / 350**2  # of each metre
    for _ in range(10):
        simulator.advance(seconds / 30, np.array([flow, -flow - more]), NONE, simulator.bar[:2])
    fall = 2 * more * math.sqrt(per_flow * seconds / 3 / (math.pi * per_bar))
    assert outlet - simulator.bar[1] == pytest.approx(fall, rel=0.03)


def test_a_steady_climb_and_no_gas_is_lost():
    simulator, s = one_pipe(60, 60, 5e4, 0.5, 0.012, 350, rise=800), 2 * 9.81 * 800 / 350**2
    held = simulator.kg_per_bar @ simulator.bar
    for _ in range(80):
        simulator.advance(600, np.array([40.0, -40.0]), NONE, simulator.bar[:2])
    inlet, outlet = simulator.bar[:2]
    assert inlet**2 - math.exp(s) * outlet**2 == pytest.approx(
        drag(5e4, 0.5, 0.012, 350) * math.expm1(s) / s * 1600, rel=1e-4
    )
    assert simulator.kg_per_bar @ simulator.bar == pytest.approx(held)


@needs_shared
def test_the_published_yamal_run():
    published = pd.read_csv(SHARED / "data/gastransim/yamal.csv").set_index("seconds")["outlet_bar"]
    simulator, found = one_pipe(84, 70, 122e3, 1.422, 0.03, 369.3), {}
    simulator.kg_per_bar[0] = 1e15  # so the inlet keeps its pressure
    for seconds in range(360, 86_401, 360):
        draw = np.interp(seconds / 3600, [6, 7, 15, 16], [400, 600, 600, 400])
        simulator.advance(360, np.array([0, -draw]), NONE, simulator.bar[:2])
        found[seconds] = simulator.bar[1]
    assert (pd.Series(found)[published.index] - published).abs().max() < 0.1

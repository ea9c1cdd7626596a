"""Small gas networks whose capacity follows from the Weymouth equation."""

import numpy as np

from tests.support.cases import link, one_bus

TURBINE = {"name": "turbine", "p_max_mw": 300, "gas_node": "end", "efficiency_min": 0.5, "efficiency_max": 0.5}
DIESEL = {"name": "diesel", "p_max_mw": 3000, "variable_cost": 100}


def node(name, least, most, initial):
    return {"name": name, "p_min_bar": least, "p_max_bar": most, "initial_bar": initial}


def pipe(name, start, end, length_km=100, diameter_m=0.9, **more):
    return link(name, start, end, length_km=length_km, diameter_m=diameter_m, friction=0.01, **more)


def thin_pipe(name, start, end, **more):
    """It holds next to no gas, so its flow is steady at once."""
    return pipe(name, start, end, 2, 0.08, **more)


def thin_pipe_mw(from_bar, to_bar):
    """In SI units, at 50 MJ/kg and 350 m/s."""
    area = np.pi * 0.08**2 / 4
    return 50 * ((from_bar**2 - to_bar**2) * 1e10 * 0.08 * area**2 / (0.01 * 2000 * 350**2)) ** 0.5


def gas_case(steps, load_mw=100, gas=None, power=None, turbine=None, **tables):
    """A turbine makes a MWh for 40 from gas at 20, and the diesel for 100."""
    tables.setdefault("terminals", [{"name": "beach", "node": "beach", "max_mw": 5000, "price": 20}])
    units = [TURBINE | (turbine or {}), DIESEL]
    settings = {"power": power or {}, "gas": {"spot_price": 20} | (gas or {})}
    return one_bus([load_mw] * steps, units, settings, **tables)

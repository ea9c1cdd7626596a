"""The gas network as arrays, in MW, MWh and bar."""

import numpy as np
from scipy import sparse

from stochcgen.arrays import Array, column, sum_at
from stochcgen.case.case import Case, node_demand_mw

KAPPA = 1.3
_PA_PER_BAR = 1e5
_PRIORITY = 20


class GasNetwork:
    """Component data are columns, so that they broadcast over steps."""

    def __init__(self, case: Case) -> None:
        settings = case.settings.gas
        self.settings, self.steps, self.step_hours = settings, case.steps, case.settings.step_hours
        self.nodes, self.pipes = case.gas_nodes, case.pipes
        self.compressors, self.terminals, self.stores = map(case.filled, ("compressors", "terminals", "gas_storage"))
        self.demand_mw = node_demand_mw(case)
        self.p_min_bar, self.p_max_bar = column(self.nodes, "p_min_bar"), column(self.nodes, "p_max_bar")

        self.unit_node = self.nodes.index.get_indexer(case.units["gas_node"])  # −1 for a unit that burns no gas
        self.plant_nodes = np.unique(self.unit_node[self.unit_node >= 0])

        heat, sound_squared = settings.heating_value_mj_per_kg, settings.sound_speed_m_per_s**2
        diameter, length = column(self.pipes, "diameter_m"), 1e3 * column(self.pipes, "length_km")
        area = np.pi * diameter**2 / 4
        drop_si = column(self.pipes, "friction") * length * sound_squared / (diameter * area**2)
        self.bar2_per_mw2 = drop_si / (heat * _PA_PER_BAR) ** 2
        self.linepack_mwh_per_bar = area * length / (2 * sound_squared) * _PA_PER_BAR * heat / 3600  # of each end
        self.shaft_per_mw = sound_squared * KAPPA / (KAPPA - 1) / (1e6 * heat * column(self.compressors, "efficiency"))

        # Shedding must be dearer than any gas, and much cheaper than leaving other demand unserved: through the
        # pressure drop, a MWh withheld in one place can free several in another.
        prices = [*self.terminals["price"], *self.stores["withdraw_cost"], *self.stores["inject_cost"]]
        self.top_price = float(np.abs([*prices, settings.spot_price]).max())
        self.shed_cost = max(settings.unserved_cost / _PRIORITY, _PRIORITY * self.top_price)
        self.unserved_cost = _PRIORITY * self.shed_cost

        plants_mw = case.units["p_max_mw"][self.unit_node >= 0].sum()
        self.typical_flow_mw = max(1.0, (self.demand_mw.sum(axis=0).max() + plants_mw) / 20)

    def placing(self, names: Array) -> sparse.csc_array:
        """The matrix that adds a value for each component to its node."""
        return sparse.eye_array(len(self.nodes), format="csc")[:, self.nodes.index.get_indexer(names)]

    def node_request_mw(self, fuel_mw: Array) -> Array:
        """Units' fuel, as [unit, step], added up at each node."""
        burning = self.unit_node >= 0
        return sum_at(self.unit_node[burning], fuel_mw[burning], len(self.nodes))

    def unit_shed_mw(self, fuel_mw: Array, node_shed_mw: Array) -> Array:
        """Share each node's shed gas among its units, in proportion to their requests."""
        share = np.minimum(node_shed_mw / np.maximum(self.node_request_mw(fuel_mw), 1e-9), 1)
        return np.where(self.unit_node[:, None] >= 0, fuel_mw * share[self.unit_node], 0.0)

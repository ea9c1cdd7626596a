"""pandapipes' branches as pipes, valves and compressors that do what they did at its operating point."""

from collections import defaultdict

import numpy as np

from stochcgen.importers.common import Notes
from stochcgen.importers.gas_tables import GasTables, Link, resistor
from stochcgen.importers.pandapipes_flow import NO_FLOW_KG_PER_S, OperatingPoint, friction_factor
from stochcgen.importers.pandapipes_network import Branch, Network

_FITTING_KM = 0.001
_LEAST_DRAG = 1e-4  # as a pipe needs some friction
_IDLE_SHARE = 1e-3  # of the greatest loss in any branch, below which a pipe's flow says nothing of its friction
_TURBULENT_REYNOLDS = 1e7  # at which an idle pipe's friction is taken
_LAMINAR_FACTOR = 2  # on that friction, above which a pipe is named
_SPARE_RATIO = 1.1  # on the ratio that a controller needs at the operating point
_LEVEL = 1e-9  # pressures whose ratio is this near to 1 are level

_FITTING = "an open valve, a heat exchanger or an idle controller is a pipe of 1 m with its loss coefficient"
_LAMINAR = "these pipes have a slow flow's high friction, which overstates their drop under a much greater flow"
_MACHINE = "a compressor or a pump keeps the ratio that it has there, and burns gas; lower ratio_min to let it ease off"
_OPEN_BYPASS = "a compressor or a pump through which gas flows back is an open pipe of 1 m"
_BYPASSED = "a compressor or a pump through which gas flows back is two, of which one only lets gas through"
_SET_FLOW = "an active flow control is a load at its inlet, and a terminal at its outlet that gives as much for nothing"
_REGULATOR = "an active controller is a one-way valve, and a set flow is its max_mw"
_BOOSTER = (
    f"an active controller that raises the pressure is a compressor, with {_SPARE_RATIO} times the ratio it needs"
)


class LinkBuilder:
    """`node_names` has the name of each junction's node, by its index in the file.

    A network that `is_alone` only ever carries the file's own flows.
    """

    def __init__(
        self, tables: GasTables, node_names: dict[int, str], mj_per_kg: float, sound_speed: float, is_alone: bool
    ) -> None:
        self._is_alone = is_alone
        self._tables = tables
        self._node_names = node_names
        self._mj_per_kg = mj_per_kg
        self._sound_speed = sound_speed
        self._remarks: dict[str, list[str]] = defaultdict(list)

    def add_all(self, network: Network, point: OperatingPoint, friction_model: str, notes: Notes) -> None:
        bar = dict(zip(network.junctions, point.bar.tolist(), strict=True))
        loss_bar2 = np.abs(point.friction_bar2)
        is_idle = (loss_bar2 <= _IDLE_SHARE * loss_bar2.max(initial=0)) | (np.abs(point.kg_per_s) <= NO_FLOW_KG_PER_S)
        roughness = np.array([branch.roughness_m / branch.diameter_m for branch in network.branches])
        turbulent = friction_factor(friction_model, roughness, np.full(len(roughness), _TURBULENT_REYNOLDS))
        friction = np.where(is_idle, turbulent, point.friction)

        for number, branch in enumerate(network.branches):
            link = Link(branch.name, self._node_names[branch.start], self._node_names[branch.end])
            flows_back = point.kg_per_s[number] < -NO_FLOW_KG_PER_S
            ratio = bar[branch.end] / bar[branch.start] if bar[branch.start] and bar[branch.end] else 1.0
            if branch.is_machine and flows_back and self._is_alone:
                self._add_pipe(link, branch, 0.0, point.speed_squared[number], _OPEN_BYPASS)
            elif branch.is_machine:
                self._add_machine(link, branch.ratio or ratio, flows_back)
            elif branch.set_kg_per_s is not None and self._is_alone:
                self._add_set_flow(link.reversed() if flows_back else link, abs(branch.set_kg_per_s))
            elif branch.is_controller:
                self._add_controller(
                    link.reversed() if flows_back else link, branch, 1 / ratio if flows_back else ratio
                )
            elif branch.start != branch.end:
                self._add_pipe(link, branch, friction[number], point.speed_squared[number], _FITTING)
                if branch.length_m and friction[number] > _LAMINAR_FACTOR * turbulent[number]:
                    self._remarks[_LAMINAR].append(branch.name)
        notes.approximated("each pipe keeps the friction, compressibility and temperature of pandapipes' own solution")
        for remark, names in self._remarks.items():
            notes.approximated(remark, names)

    def _add_pipe(self, link: Link, branch: Branch, friction: float, speed_squared: float, remark: str) -> None:
        """A case has one speed of sound, so the friction also makes up for this pipe's own."""
        drag = friction * branch.length_m / branch.diameter_m + branch.drag
        drag = max(drag * speed_squared / self._sound_speed**2, _LEAST_DRAG)
        self._tables.add_passage(
            "pipes", link, **resistor(drag, branch.diameter_m, branch.length_m / 1000 or _FITTING_KM)
        )
        if not branch.length_m:
            self._remarks[remark].append(branch.name)

    def _add_machine(self, link: Link, ratio: float, flows_back: bool) -> None:
        if not flows_back:
            self._tables.add_compressor(link, ratio_min=ratio, ratio_max=ratio)
            self._remarks[_MACHINE].append(link.name)
            return
        name = self._tables.add_compressor(link, ratio_min=1.0, ratio_max=max(ratio, 1.0))
        self._tables.add_compressor(link.reversed()._replace(name=f"{name} bypass"), ratio_min=0.0, ratio_max=1.0)
        self._remarks[_BYPASSED].append(link.name)

    def _add_set_flow(self, link: Link, kg_per_s: float) -> None:
        """A valve could pass less. The gas is paid for once, where it enters the network."""
        mw = kg_per_s * self._mj_per_kg
        self._tables.add("gas_loads", link.name, node=link.start, mw=mw)
        self._tables.add("terminals", link.name, node=link.end, min_mw=mw, max_mw=mw, price=0.0)
        self._remarks[_SET_FLOW].append(link.name)

    def _add_controller(self, link: Link, branch: Branch, ratio: float) -> None:
        """The link and the ratio are in the direction of the flow."""
        link = link._replace(least_mw=0.0)
        if branch.set_kg_per_s is not None:
            link = link._replace(most_mw=abs(branch.set_kg_per_s) * self._mj_per_kg)
        if ratio > 1 + _LEVEL and link.most_mw > 0:
            self._tables.add_compressor(link, ratio_min=0.0, ratio_max=_SPARE_RATIO * ratio)
            self._remarks[_BOOSTER].append(link.name)
        else:
            self._tables.add_passage("valves", link)
            self._remarks[_REGULATOR].append(link.name)

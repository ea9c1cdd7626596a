"""Progressive hedging's iterations, with a feasible schedule and a valid bound taken from them."""

from collections.abc import Callable, Iterator

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.power import search
from stochcgen.power.instance import Instance
from stochcgen.power.ph.bundles import make_bundles
from stochcgen.power.ph.engine import Engine
from stochcgen.power.plan import Plan, relative_gap
from stochcgen.power.system import System
from stochcgen.power.trunk import settle_trunk
from stochcgen.power.workshop import Workshop
from stochcgen.store import Store, key_of

_ITERATIONS = 25
_PATIENCE = 8
_RHO_SHARE = 0.3
_RHO_GROWTH = 1.1
_THRESHOLDS = (0.15, 0.5, 0.01, 0.3)
_INSIST = 1e3


class Hedger:
    """Every rank runs the same steps in the same order, on its own bundles."""

    def __init__(self, system: System, instance: Instance, store: Store, gap: float, ranks: int) -> None:
        self._system, self._instance, self._store, self._gap = system, instance, store, gap
        self._bundling = make_bundles(system, instance, ranks)
        self._engine = Engine(system, instance, self._bundling)
        self._local = self._engine.subproblems
        self._workshop = Workshop(system)
        self._tried: set[str] = set()
        layout = next(iter(self._local.values())).program.layout
        # Cost-based rho: a step at minimum output, and a start and a stop spread over the shortest run.
        costs = {name: np.abs(layout.read(name, layout.cost)) for name in ("on", "start", "stop")}
        shortest_run = np.array([unit.up_steps for unit in system.units])[:, None]
        cost = costs["on"] + (costs["start"] + costs["stop"]) / shortest_run
        self._unit_rho = _RHO_SHARE * np.maximum(cost, 1e-3 * cost.max(initial=1.0))
        self._rho = np.concatenate([self._unit_rho[mask] for mask in self._bundling.hedged])

    def plans(self, effort: Deadline, report: Callable[[str], None]) -> Iterator[Plan]:
        """Yield the best plan after each iteration. Only the last can be `finished`."""
        engine, best, bound, stale = self._engine, None, -np.inf, 0
        self._restore_weights()
        averages: dict[str, Array] = {}
        for iteration in range(_ITERATIONS):
            weights = {name: engine.read(name, "W") for name in self._local}
            rho = self._rho * _RHO_GROWTH**iteration
            states, bounds = {}, {}
            for name, subproblem in self._local.items():
                if averages:
                    bounds[name] = subproblem.bound(weights[name])
                proximal = rho * (0.5 - averages[name]) if averages else 0.0
                solution = subproblem.solve(weights[name] + proximal, self._gap / 2, not averages, subproblem.values)
                bounds.setdefault(name, solution.bound)
                subproblem.values, states[name] = solution.values, np.round(subproblem.states(solution.values))
            bound = max(bound, engine.expectation(bounds))  # every bundle has solved, under weights that sum to 0
            averages = engine.average(states)
            apart = engine.expectation({name: float(np.abs(states[name] - averages[name]).sum()) for name in states})
            found = self._evaluate(averages, _THRESHOLDS[iteration % len(_THRESHOLDS)])
            stale = (
                0
                if found and (best is None or found.objective < best.objective - 1e-4 * abs(best.objective))
                else stale + 1
            )
            if found and (best is None or found.objective < best.objective):
                best = found
            for name in self._local:
                engine.write(name, "rho", rho)
            engine.Update_W(False)
            self._save_weights()
            if best is None:
                continue
            gap = relative_gap(best.objective, bound)
            report(
                f"PH iteration {iteration}: objective {best.objective:.8g}, gap {gap:.3%}, {apart:.1f} "
                "states in dispute"
            )
            done = gap <= self._gap or apart < 1e-9 or stale >= _PATIENCE or iteration == _ITERATIONS - 1
            yield Plan(best.keys, best.objective, min(bound, best.objective), finished=done)
            if done or engine.mpicomm.bcast(effort.expired, root=0):
                return
        raise search.Infeasible

    def _weights_key(self, name: str) -> str:
        return key_of("weights", self._local[name].bundle.members, self._local[name].variables)

    def _save_weights(self) -> None:
        for name in self._local:
            self._store.put(self._weights_key(name), {"W": self._engine.read(name, "W")})

    def _restore_weights(self) -> None:
        """Start from the last outer iteration's weights, centred again in case the bundles have changed."""
        keys = {name: self._weights_key(name) for name in self._local}
        weights = {
            name: self._store.get(key)["W"] if key in self._store else 0 * self._rho for name, key in keys.items()
        }
        for name, mean in self._engine.average(weights).items():
            self._engine.write(name, "W", weights[name] - mean)

    def _evaluate(self, averages: dict[str, Array], threshold: float) -> Plan | None:
        """Round the averages to a candidate, and dispatch every scenario under it.

        None if it is not new or feasible.
        """
        engine, bundles = self._engine, self._bundling.bundles
        wanted: dict[int, Array] = {}
        for name, mean in averages.items():
            states = np.full(self._system.on_low.shape, np.nan)
            states[tuple(np.concatenate([np.argwhere(mask) for mask in self._bundling.hedged]).T)] = mean >= threshold
            wanted |= {int(part[0]): states for part in self._local[name].bundle.parts}
        wanted = engine.gathered(wanted)
        if (key := key_of("candidate", *wanted.values())) in self._tried:
            return None
        self._tried.add(key)
        parts = [part for bundle in bundles for part in bundle.parts]
        settled = None
        try:
            if engine.cylinder_rank == 0:
                first_stage = self._nearest_commitment(wanted[0])
                settled = settle_trunk(
                    self._workshop, self._instance, parts, first_stage, self._gap / 4, Deadline(), wanted
                )
        except search.Infeasible:
            pass
        if (settled := engine.mpicomm.bcast(settled, root=0)) is None:
            return None
        above = {int(part[0]): decisions for part, decisions in zip(parts, settled, strict=True)}
        found: dict[int, tuple[str, float]] = {}
        try:
            for part in (part for subproblem in self._local.values() for part in subproblem.bundle.parts):
                instance = self._instance.take(part)
                dispatches = self._workshop.dispatch(instance, above[int(part[0])], self._gap, Deadline())
                for s, dispatch in zip(part, dispatches, strict=True):
                    found[int(s)] = self._store.add("dispatch", dispatch), float(dispatch["objective"])
        except search.Infeasible:
            pass
        if len(found := engine.gathered(found)) < len(self._instance):
            return None
        keys, objectives = zip(*(found[s] for s in range(len(found))), strict=True)
        return Plan(list(keys), float(self._instance.probability @ objectives), -np.inf)

    def _nearest_commitment(self, wanted: Array) -> Array:
        """The first stage nearest to the wanted states that keeps to minimum times and caps."""
        mean = self._instance.merge([np.arange(len(self._instance))], strict=True)
        program = self._workshop.program(mean, Deadline())
        layout = program.layout
        if not self._system.first_stage.any():
            return np.full(len(layout.cost), np.nan)
        program.load(mean, relax_recourse=True)
        pull = np.where(self._bundling.hedged[0], _INSIST * self._unit_rho * (0.5 - wanted), 0.0)
        program.set_costs(np.nan_to_num(layout.with_states(pull)))
        values = search.search(program, 1e-4, Deadline(), branch=False).values
        return np.where(layout.first_stage, program.first_scenario(values), np.nan)

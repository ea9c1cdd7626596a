"""Progressive hedging's iterations, with a feasible schedule and a valid bound taken from them."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.deadline import Deadline
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.ph.bundles import make_bundles
from stochcgen.power.methods.ph.engine import SppyHedging
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.methods.shared_nodes import decide_shared_nodes
from stochcgen.power.methods.subproblems import SubproblemSolver
from stochcgen.power.milp import search
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store, key_of


class ProgressiveHedging:
    """Every rank runs the same steps in the same order, on its own bundles."""

    def __init__(self, system: PowerSystem, instance: Instance, store: Store, gap: float, ranks: int) -> None:
        self._system, self._instance, self._store, self._gap = system, instance, store, gap
        self._bundling = make_bundles(system, instance, ranks)
        self._engine = SppyHedging(system, instance, self._bundling)
        self._local = self._engine.subproblems
        self._subproblems = SubproblemSolver(system)
        self._workers = Workers(SimpleNamespace(store=store, subproblems=self._subproblems, timeout_s=np.inf))
        self._tried: set[str] = set()
        layout = next(iter(self._local.values())).milp.layout
        # Cost-based rho: a step at minimum output, and a start and a stop spread over the shortest run.
        costs = {name: np.abs(layout.read(name, layout.cost)) for name in ("start", "stop")}
        shortest_run = np.array([unit.up_steps for unit in system.units])[:, None]
        cost = system.step_hours * np.abs(running_costs(system)[0]) + (costs["start"] + costs["stop"]) / shortest_run
        self._unit_rho = tuning.RHO_SHARE * np.maximum(cost, 1e-3 * cost.max(initial=1.0))
        self._rho = np.concatenate([self._unit_rho[mask] for mask in self._bundling.hedged])

    def plans(self, effort: Deadline, report: Callable[[str], None], known_bound: float | None) -> Iterator[Schedule]:
        """Yield the best plan after each iteration. It is `finished` once more iterations would not help."""
        engine, best, stale = self._engine, None, 0
        self._restore_weights()
        first_weights = self._weights()
        first = {name: sub.solve(first_weights[name], self._gap / 2, None) for name, sub in self._local.items()}
        bound = engine.expectation({name: solution.bound for name, solution in first.items()})
        bound = bound if known_bound is None else max(bound, known_bound)
        solutions, averages = first, dict[str, Array]()
        for iteration in range(tuning.ITERATIONS):
            rho = self._rho * tuning.RHO_GROWTH**iteration
            if iteration:
                weights, bounds, solutions = self._weights(), {}, dict(solutions)
                for name, subproblem in self._local.items():
                    bounds[name] = subproblem.bound(weights[name])
                    extra = weights[name] + rho * (0.5 - averages[name])
                    solutions[name] = subproblem.solve(extra, self._gap / 2, solutions[name].values)
                bound = max(bound, engine.expectation(bounds))  # every bundle has solved, under weights that sum to 0
            states = {name: np.round(sub.states(solutions[name].values)) for name, sub in self._local.items()}
            averages = engine.average(states)
            apart = engine.expectation({name: float(np.abs(states[name] - averages[name]).sum()) for name in states})
            found = self._evaluate(averages, tuning.THRESHOLDS[iteration % len(tuning.THRESHOLDS)])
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
            done = gap <= self._gap or apart < 1e-9 or stale >= tuning.PATIENCE or iteration == tuning.ITERATIONS - 1
            yield Schedule(best.keys, best.objective, min(bound, best.objective), finished=done)
            if engine.mpicomm.bcast(effort.expired, root=0):
                return
            if done:
                # Branching is slow, and can lift the bound no higher than the first dives' cost.
                reach = engine.expectation({name: solution.objective for name, solution in first.items()})
                if gap > self._gap and reach - bound > (best.objective - bound) / 3:
                    report("PH: branching on each bundle for a tighter bound")
                    bound = max(bound, self._branched_bound(first_weights, first, effort))
                    yield Schedule(best.keys, best.objective, min(bound, best.objective))
                return
        raise search.Infeasible

    def _branched_bound(self, weights: dict[str, Array], starts: dict[str, Solution], effort: Deadline) -> float:
        bounds = {}
        for number, (name, subproblem) in enumerate(self._local.items()):
            share = effort.share(1 / (len(self._local) - number))
            bounds[name] = subproblem.solve(weights[name], self._gap / 2, starts[name].values, share).bound
        return self._engine.expectation(bounds)

    def _weights(self) -> dict[str, Array]:
        return {name: self._engine.read(name, "W") for name in self._local}

    def _weights_key(self, name: str) -> str:
        return key_of("weights", self._local[name].bundle.members, self._local[name].variables)

    def _save_weights(self) -> None:
        for name, weights in self._weights().items():
            self._store.put(self._weights_key(name), {"W": weights})

    def _restore_weights(self) -> None:
        """Start from the last outer iteration's weights, centred again in case the bundles have changed."""
        keys = {name: self._weights_key(name) for name in self._local}
        weights = {
            name: self._store.get(key)["W"] if key in self._store else 0 * self._rho for name, key in keys.items()
        }
        for name, mean in self._engine.average(weights).items():
            self._engine.write(name, "W", weights[name] - mean)

    def _evaluate(self, averages: dict[str, Array], threshold: float) -> Schedule | None:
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
                settled = decide_shared_nodes(
                    self._workers, self._instance, parts, first_stage, self._gap / 4, Deadline(), wanted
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
                dispatches = self._subproblems.dispatch(instance, above[int(part[0])], self._gap, Deadline())
                for s, dispatch in zip(part, dispatches, strict=True):
                    found[int(s)] = self._store.add("dispatch", dispatch), float(dispatch["objective"])
        except search.Infeasible:
            pass
        if len(found := engine.gathered(found)) < len(self._instance):
            return None
        keys, objectives = zip(*(found[s] for s in range(len(found))), strict=True)
        return Schedule(list(keys), float(self._instance.probability @ objectives), -np.inf)

    def _nearest_commitment(self, wanted: Array) -> Array:
        """The first stage nearest to the wanted states that keeps to minimum times and caps."""
        mean = self._instance.merge([np.arange(len(self._instance))], strict=True)
        milp = self._subproblems.milp(mean, Deadline())
        layout = milp.layout
        if not self._system.first_stage.any():
            return np.full(len(layout.cost), np.nan)
        milp.load(mean, relax_recourse=True)
        pull = np.where(self._bundling.hedged[0], tuning.INSIST * self._unit_rho * (0.5 - wanted), 0.0)
        milp.set_costs(np.nan_to_num(layout.with_states(pull)))
        values = search.search(milp, 1e-4, Deadline(), branch=False).values
        return np.where(layout.first_stage, milp.first_scenario(values), np.nan)

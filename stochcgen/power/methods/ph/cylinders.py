"""Run mpi-sppy's loop: as a hub with two spokes where there are ranks for that, and otherwise alone."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.ph.bundles import make_bundles
from stochcgen.power.methods.ph.engine import MilpPH
from stochcgen.power.methods.ph.incumbent import Bound, Incumbent
from stochcgen.power.methods.ph.job import CYLINDERS, Job
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.methods.tuning import nodes_for
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.model.sppy import Extension, MultiExtension, wheel_parts

_POLL_S = 0.01
_HUB_OPTIONS = ("rel_gap", "abs_gap", "max_stalled_iters")


class DefaultRho(Extension):
    """It follows each unit's costs, and grows, which ends the cycling that integer states cause.

    It is set before any other extension's, and is left alone once one of those has changed it.
    """

    def pre_iter0(self) -> None:
        models = self.opt.local_scenarios.values()
        self._rhos = [rho for model in models for rho in model._mpisppy_model.rho.values()]
        self._own = [tuning.RHO_SHARE * cost for model in models for cost in model.on_cost.values()]
        self._set()

    def enditer(self) -> None:
        if [rho.value for rho in self._rhos] == self._own:
            self._own = [tuning.RHO_GROWTH * value for value in self._own]
            self._set()

    def _set(self) -> None:
        for rho, value in zip(self._rhos, self._own, strict=True):
            rho.value = value


def hedge(job: Job, folder: Path) -> None:
    effort, wheel, own = Deadline(job.seconds), job.ranks >= CYLINDERS, job.settings
    bundling = make_bundles(job.system, job.instance, job.ranks // CYLINDERS if wheel else job.ranks)
    options = {
        "solver_name": job.system.solver,
        "PHIterLimit": tuning.ITERATIONS,
        "defaultPHrho": 1.0,
        "convthresh": 1e-9,
        "linearize_binary_proximal_terms": True,
        "time_limit": job.seconds,
        "turn_off_names_check": True,
        **dict.fromkeys(("verbose", "display_progress", "toc"), False),
    } | dict(own.options)
    arguments = {
        "options": options,
        "subproblems": Subproblems(job.system),
        "instance": job.instance,
        "bundling": bundling,
        "gap": job.gap,
        "all_scenario_names": [f"bundle{number}" for number in range(len(bundling.bundles))],
    }
    ours = own.rho_setter is None and "defaultPHrho" not in own.options
    classes = [*[DefaultRho] * ours, *own.extensions, Extension]
    hub = arguments | {
        "rho_setter": own.rho_setter,
        "extensions": MultiExtension,
        "extension_kwargs": {"ext_classes": classes},
    }
    (_spin if wheel else _alone)(job, folder, hub, arguments, effort)


def _alone(job: Job, folder: Path, hub: dict[str, Any], _spoke: dict[str, Any], effort: Deadline) -> None:
    """The bound and the schedules are sought between iterations, by mpi-sppy's test for convergence."""
    limits = {"rel_gap": job.gap, "abs_gap": 0.0, "max_stalled_iters": tuning.PATIENCE} | dict(job.settings.options)

    class GapIsMet:
        def __init__(self, opt: MilpPH) -> None:
            self.bound, self.incumbent = Bound(opt, folder, job.bound, effort), Incumbent(opt, folder)

        def is_open(self) -> bool:
            cost, bound = self.incumbent.objective, self.bound.value
            return cost == np.inf or (
                relative_gap(cost, bound) > limits["rel_gap"] and cost - bound > limits["abs_gap"]
            )

        def is_converged(self) -> bool:
            self.incumbent.update()
            if self.is_open():
                self.bound.update()
            return not self.is_open() or (
                self.incumbent.objective < np.inf and self.incumbent.stale >= limits["max_stalled_iters"]
            )

    opt = MilpPH(**hub, ph_converger=GapIsMet)
    opt.ph_main()
    if opt.convobject.is_open():
        opt.Compute_Xbar()
        opt.convobject.incumbent.update()
    if opt.convobject.is_open():
        opt.convobject.bound.update(nodes_for(job.gap))


def _spin(job: Job, folder: Path, hub: dict[str, Any], spoke: dict[str, Any], effort: Deadline) -> None:
    wheel_spinner, ph_hub, outer_spoke, inner_spoke = wheel_parts(folder)

    def serve(cylinder: Any, fresh: Callable[[], bool], work: Callable[[], float]) -> None:
        """Work on the hub's newest figures, and once more on its last."""
        while True:
            ended = cylinder.got_kill_signal()
            if fresh():
                cylinder.send_bound(work())
            elif not ended:
                time.sleep(_POLL_S)
            if ended:
                return

    class BoundSpoke(outer_spoke):  # type: ignore[misc,valid-type]
        def main(self) -> None:
            self.opt.PH_Prep(attach_prox=False)
            bound = Bound(self.opt, folder, job.bound, effort)
            self.send_bound(bound.update())

            def work() -> float:
                self.opt.W_from_flat_list(self.localWs)
                return bound.update()

            serve(self, self.update_Ws, work)

    class ScheduleSpoke(inner_spoke):  # type: ignore[misc,valid-type]
        def main(self) -> None:
            incumbent = Incumbent(self.opt, folder)

            def work() -> float:
                names = list(self.opt.local_scenarios)
                count = len(self.opt.local_scenarios[names[0]].on)
                for name, states in zip(
                    names, self.localnonants[: count * len(names)].reshape(len(names), count), strict=True
                ):
                    self.opt.set_states(name, states)
                self.opt.Compute_Xbar()
                return incumbent.update()

            serve(self, self.update_nonants, work)

        def finalize(self) -> None:
            """Its best schedule is already on disk."""

    limits = {"rel_gap": job.gap} | {
        name: value for name, value in job.settings.options.items() if name in _HUB_OPTIONS
    }
    wheel_spinner(
        {"hub_class": ph_hub, "hub_kwargs": {"options": limits}, "opt_class": MilpPH, "opt_kwargs": hub},
        [{"spoke_class": one, "opt_class": MilpPH, "opt_kwargs": dict(spoke)} for one in (BoundSpoke, ScheduleSpoke)],
    ).spin()

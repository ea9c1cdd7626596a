"""Run mpi-sppy's loop: as a hub with two spokes where there are ranks for that, and otherwise alone."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.ph.bundles import make_bundles
from stochcgen.power.methods.ph.engine import BUNDLE_PREFIX, MilpPH
from stochcgen.power.methods.ph.incumbent import Bound, Incumbent
from stochcgen.power.methods.ph.job import CYLINDERS, Job
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.gap import gap_scale, relative_gap
from stochcgen.power.model.sppy import Extension, MultiExtension, wheel_parts

_POLL_S = 0.01
_HUB_OPTIONS = ("rel_gap", "abs_gap", "max_stalled_iters")
_AGREED = 1e-9  # mpi-sppy's own test for convergence then passes only when every bundle has the same states


class DefaultRho(Extension):
    """Sets each state's ρ in proportion to its cost (Watson and Woodruff, 2011), and raises it in every iteration.

    It runs before any other extension, and leaves ρ alone once one of those has changed it.
    """

    def pre_iter0(self) -> None:
        models = self.opt.local_scenarios.values()
        self._parameters = []
        for model in models:
            in_order_of_states = model._mpisppy_data.nonant_indices  # the order of `rho` itself varies from run to run
            self._parameters += [model._mpisppy_model.rho[index] for index in in_order_of_states]
        self._set([tuning.RHO_SHARE * cost for model in models for cost in model.on_cost.values()])

    def enditer(self) -> None:
        if [rho.value for rho in self._parameters] == self._values:
            self._set([tuning.RHO_GROWTH * value for value in self._values])

    def _set(self, values: list[float]) -> None:
        self._values = values
        for rho, value in zip(self._parameters, values, strict=True):
            rho.value = value


def hedge(job: Job, folder: Path) -> None:
    """Do this rank's part of the job. The best schedule and the best bound are stored in `folder`."""
    settings = job.settings
    has_spokes = job.ranks >= CYLINDERS
    bundling = make_bundles(job.system, job.instance, job.ranks // CYLINDERS if has_spokes else job.ranks)
    default_options = {
        "solver_name": job.system.solver,
        "PHIterLimit": tuning.ITERATIONS,
        "defaultPHrho": 1.0,
        "convthresh": _AGREED,
        "linearize_binary_proximal_terms": True,
        "time_limit": job.seconds,
        "turn_off_names_check": True,
        "verbose": False,
        "display_progress": False,
        "toc": False,
    }
    spoke_arguments = {
        "options": default_options | dict(settings.options),
        "subproblems": Subproblems(job.system),
        "instance": job.instance,
        "bundling": bundling,
        "gap": job.gap,
        "all_scenario_names": [f"{BUNDLE_PREFIX}{number}" for number in range(len(bundling.bundles))],
    }
    extensions = [*settings.extensions, Extension]  # the last does nothing, but keeps the list from being empty
    if settings.rho_setter is None and "defaultPHrho" not in settings.options:
        extensions.insert(0, DefaultRho)
    hub_arguments = spoke_arguments | {
        "rho_setter": settings.rho_setter,
        "extensions": MultiExtension,
        "extension_kwargs": {"ext_classes": extensions},
    }
    if has_spokes:
        _run_with_spokes(job, folder, hub_arguments, spoke_arguments)
    else:
        _run_alone(job, folder, hub_arguments)


def _limits(job: Job) -> dict[str, Any]:
    """Give the tests for stopping, by the hub's names. Unless the user sets it, the gap is the other methods'."""
    given = {name: value for name, value in job.settings.options.items() if name in _HUB_OPTIONS}
    if "rel_gap" in given or not np.isfinite(job.bound):
        return {"rel_gap": job.gap} | given
    return {"rel_gap": job.gap, "abs_gap": job.gap * gap_scale(job.bound, job.system.other_gas_cost)} | given


def _run_alone(job: Job, folder: Path, arguments: dict[str, Any]) -> None:
    """Seek the bound and the schedules between iterations, from mpi-sppy's test for convergence."""
    limits = {"abs_gap": 0.0, "max_stalled_iters": tuning.PATIENCE} | _limits(job)

    class GapIsMet:
        def __init__(self, opt: MilpPH) -> None:
            self.bound = Bound(opt, folder, job.bound)
            self.incumbent = Incumbent(opt, folder)

        def is_open(self) -> bool:
            cost = self.incumbent.objective
            bound = self.bound.value
            if cost == np.inf:
                return True
            return relative_gap(cost, bound) > limits["rel_gap"] and cost - bound > limits["abs_gap"]

        def is_converged(self) -> bool:
            self.incumbent.update()
            if self.is_open():
                self.bound.update()
            has_stalled = self.incumbent.objective < np.inf and self.incumbent.stalled >= limits["max_stalled_iters"]
            return has_stalled or not self.is_open()

    opt = MilpPH(**arguments, ph_converger=GapIsMet)
    opt.ph_main()
    progress = opt.convobject
    # The last iteration's states have not been averaged and tried yet.
    if progress.is_open():
        opt.Compute_Xbar()
        progress.incumbent.update()


def _serve(spoke: Any, has_news: Callable[[], bool], work: Callable[[], float]) -> None:
    """Work on the hub's newest figures, and once more on its last."""
    while True:
        hub_has_ended = spoke.got_kill_signal()
        if has_news():
            spoke.send_bound(work())
        elif not hub_has_ended:
            time.sleep(_POLL_S)
        if hub_has_ended:
            return


def _run_with_spokes(job: Job, folder: Path, hub_arguments: dict[str, Any], spoke_arguments: dict[str, Any]) -> None:
    """Run a `WheelSpinner`. One spoke turns the hub's weights into bounds, and one its states into schedules."""
    wheel_spinner, ph_hub, outer_spoke, inner_spoke = wheel_parts(folder)

    class BoundSpoke(outer_spoke):  # type: ignore[misc,valid-type]
        def main(self) -> None:
            self.opt.PH_Prep(attach_prox=False)
            bound = Bound(self.opt, folder, job.bound)
            self.send_bound(bound.update())

            def work() -> float:
                self.opt.W_from_flat_list(self.localWs)
                return bound.update()

            _serve(self, self.update_Ws, work)

    class ScheduleSpoke(inner_spoke):  # type: ignore[misc,valid-type]
        def main(self) -> None:
            incumbent = Incumbent(self.opt, folder)

            def work() -> float:
                names = list(self.opt.local_scenarios)
                state_count = len(self.opt.local_scenarios[names[0]].on)
                hubs_states = self.localnonants[: state_count * len(names)].reshape(len(names), state_count)
                for name, states in zip(names, hubs_states, strict=True):
                    self.opt.set_states(name, states)
                self.opt.Compute_Xbar()
                return incumbent.update()

            _serve(self, self.update_nonants, work)

        def finalize(self) -> None:
            """Do nothing, as the best schedule is already on disk."""

    hub = {
        "hub_class": ph_hub,
        "hub_kwargs": {"options": _limits(job)},
        "opt_class": MilpPH,
        "opt_kwargs": hub_arguments,
    }
    spokes = [
        {"spoke_class": spoke_class, "opt_class": MilpPH, "opt_kwargs": dict(spoke_arguments)}
        for spoke_class in (BoundSpoke, ScheduleSpoke)
    ]
    wheel_spinner(hub, spokes).spin()

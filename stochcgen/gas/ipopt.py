"""Run Ipopt on the gas NLP from the best start at hand, and retry it before calling it a failure."""

import logging
import os
from collections.abc import Iterable
from typing import Any

import casadi
import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.base.errors import SolveError, Unreachable

log = logging.getLogger(__name__)

os.environ.setdefault("OMP_CANCELLATION", "true")  # SPRAL needs it, and OpenMP reads it once, as Ipopt is loaded

_BASE = {
    "sb": "yes",
    "print_level": 0,
    "tol": 1e-7,
    "mu_target": 5e-8,  # with the next, complementarity ends within `tol`, without a last and needless barrier problem
    "compl_inf_tol": 5e-8,
    "max_iter": 600,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-7,
    "constr_viol_tol": 1e-7,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 2,  # approximate minimum fill, which suits a network repeated over steps
}


def _warm(barrier: float, push: float, iterations: int) -> dict[str, Any]:
    """Fewer factorisations and back-solves for each step. The test for convergence is the same."""
    return {
        "warm_start_init_point": "yes",
        "mu_init": barrier,
        **{f"warm_start_{what}_push": push for what in ("bound", "mult_bound", "slack_bound")},
        "max_iter": iterations,
        "fast_step_computation": "yes",
    }


_LOOSE = {"mu_target": 3e-6, "compl_inf_tol": 1e-5, "tol": 1e-4, "barrier_tol_factor": 1e3}
_STRATEGIES: dict[str, dict[str, Any]] = {
    "warm": _warm(1e-3, 1e-3, 150),
    # With nothing to shed, a wider barrier at the end saves a quarter of the time, for 0.001% of the cost.
    "loose": _warm(1e-3, 1e-3, 90) | _LOOSE,
    "cold": {"mu_init": 10.0},  # a wide barrier finds the middle of the limits in half the iterations
    "careful": {"mu_strategy": "adaptive", "mumps_scaling": 77, "mumps_pivtol": 1e-4, "max_iter": 3000},
}

NO_STATE = (
    "no state of the gas network keeps to its limits, however much gas it is given or relieved of: "
    "check the pressure limits, compressor ratios and final_linepack_share"
)

Start = tuple[str, dict[str, Any]]  # a strategy, and a first guess


class GasFailure(SolveError):
    """Ipopt did not converge, so nothing is known about shedding."""


class GasInfeasible(GasFailure, Unreachable):
    """Ipopt found no state that keeps to the limits."""


class Ipopt:
    """Not thread-safe, because MUMPS is not."""

    def __init__(self, problem: dict[str, Any], timeout_s: float, options: dict[str, Any]) -> None:
        self._problem, self._options = problem, {"max_wall_time": timeout_s} | options
        self._solvers: dict[str, Any] = {}
        self._solver("cold")

    def _solver(self, strategy: str) -> Any:
        if strategy not in self._solvers:
            options: dict[str, Any] = {
                "ipopt": _BASE | _STRATEGIES[strategy] | self._options,
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            }
            if built := self._solvers.get("cold"):  # differentiate only once
                names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
                options |= {option: built.get_function(name) for option, name in names.items()}
            self._solvers[strategy] = casadi.nlpsol("gas", "ipopt", self._problem, options)
        return self._solvers[strategy]

    def converge(self, data: Arrays, starts: Iterable[Start]) -> Arrays:
        """The solution, named as a start, from the first start that gives one. `data` has bounds and parameters."""
        outcomes = []
        for strategy, start in starts:
            solver = self._solver(strategy)
            found = solver(**data, **start)
            stats = solver.stats()
            log.debug("Ipopt, %s: %s in %d iterations", strategy, stats["return_status"], stats["iter_count"])
            if stats["success"]:
                return {f"{name}0": np.array(found[name]).ravel() for name in ("x", "lam_x", "lam_g")} | {
                    "f": np.array(float(found["f"]))
                }
            outcomes.append(stats["return_status"])
        if "Infeasible_Problem_Detected" in outcomes:
            raise GasInfeasible(NO_STATE)
        raise GasFailure(f"Ipopt did not converge from {len(outcomes)} starts ({', '.join(dict.fromkeys(outcomes))})")


def try_out(options: dict[str, Any]) -> str | None:
    """What goes wrong with these options on a small problem, if anything."""
    x = casadi.SX.sym("x", 2)
    try:
        ipopt = Ipopt({"x": x, "f": casadi.sumsqr(x), "g": x[0] * x[1]}, 60, options)
        ipopt.converge({"lbg": np.ones(1), "ubg": np.ones(1)}, [("cold", {"x0": [2, 1]})])
    except (RuntimeError, GasFailure) as error:
        return str(error).strip().splitlines()[-1].rpartition(".cpp:")[2].lstrip("0123456789: ")
    return None

"""Run Ipopt (Wächter and Biegler, 2006) on the gas NLP, from each start in turn until it converges."""

import logging
import os
from collections.abc import Iterable
from enum import Enum
from typing import Any, NamedTuple

import casadi
import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import SolveError, Unreachable
from stochcgen.base.work import count_work

log = logging.getLogger(__name__)

os.environ.setdefault("OMP_CANCELLATION", "true")  # SPRAL needs it, and OpenMP reads it once, as Ipopt is loaded

NO_STATE = (
    "no state of the gas network keeps to its limits, however much gas it is given or relieved of: "
    "check the pressure limits, initial_bar and the compressors' ratios"
)


class GasFailure(SolveError):
    """Ipopt did not converge, so nothing is known about shedding."""


class GasInfeasible(GasFailure, Unreachable):
    """Ipopt found no state that keeps to the limits."""


class Strategy(Enum):
    """A set of Ipopt's options, which suits one kind of start."""

    WARM = "warm"  # from an earlier solution and its multipliers
    LOOSE = "loose"  # the same, but to a wider tolerance
    COLD = "cold"  # from a guess, without multipliers
    CAREFUL = "careful"  # the last resort


_COMMON_OPTIONS = {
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
    "nlp_scaling_method": "none",  # the NLP is scaled already
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 2,  # approximate minimum fill, which suits a network repeated over steps
}
_WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "mu_init": 1e-3,
    "max_iter": 150,
}
# With nothing to shed, a wider barrier at the end saves up to half of the iterations, for 0.001% of the cost.
_LOOSE_OPTIONS = {
    "mu_init": 1e-4,  # the start is near, and a wider barrier would first push it away, which doubles the iterations
    "mu_target": 3e-6,
    "compl_inf_tol": 1e-5,
    "tol": 1e-3,
    "constr_viol_tol": 1e-5,
    "barrier_tol_factor": 1e3,
    "warm_start_mult_bound_push": 1e-2,  # so that the first steps are not cut short, which saves a fifth of them
    "max_iter": 40,  # twice the usual. One that needs more nearly always has gas to shed
}
_CAREFUL_OPTIONS = {
    "mu_strategy": "adaptive",
    "mumps_scaling": 77,
    "mumps_pivtol": 1e-4,
    "max_iter": 3000,
    "nlp_scaling_method": "gradient-based",  # as the penalties that are paid by then are far beyond the NLP's own scale
}
_OPTIONS: dict[Strategy, dict[str, Any]] = {
    Strategy.WARM: _WARM_OPTIONS,
    Strategy.LOOSE: _WARM_OPTIONS | _LOOSE_OPTIONS,
    Strategy.COLD: {"mu_init": 10.0},  # a wide barrier finds the middle of the limits sooner
    Strategy.CAREFUL: _CAREFUL_OPTIONS,
}
_CASADI_OPTIONS = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
_TRIAL_TIMEOUT_S = 60


class Multipliers(NamedTuple):
    """Ipopt's multipliers of the variables' bounds and of the rows."""

    of_bounds: Array
    of_rows: Array


class Start(NamedTuple):
    """A point to begin from, and the options to do it with."""

    strategy: Strategy
    x: Array
    multipliers: Multipliers | None = None


class Optimum(NamedTuple):
    """A local optimum, on Ipopt's scale."""

    x: Array
    multipliers: Multipliers
    objective: float


class Ipopt:
    """Solvers of one problem, one for each strategy. They are not thread-safe, because MUMPS is not."""

    def __init__(self, problem: dict[str, Any], timeout_s: float, options: dict[str, Any]) -> None:
        self._problem = {name: problem[name] for name in ("x", "p", "f", "g")}
        self._users_options = {"max_wall_time": timeout_s} | options
        rows = casadi.Function("nlp_jac_g", [problem["x"], problem["p"]], [problem["g"], problem["jacobian"]])
        cold = self._build(Strategy.COLD, {"jac_g": rows})
        self._solvers = {Strategy.COLD: cold}
        self._derivatives = {option: cold.get_function(name) for option, name in _DERIVATIVES.items()}

    def _build(self, strategy: Strategy, derivatives: dict[str, Any]) -> Any:
        """CasADi works out the `derivatives` that it is not given, which takes most of the time."""
        options: dict[str, Any] = {"ipopt": _COMMON_OPTIONS | _OPTIONS[strategy] | self._users_options}
        return casadi.nlpsol("gas", "ipopt", self._problem, options | _CASADI_OPTIONS | derivatives)

    def _solver(self, strategy: Strategy) -> Any:
        if strategy not in self._solvers:
            self._solvers[strategy] = self._build(strategy, self._derivatives)
        return self._solvers[strategy]

    def converge(self, data: Arrays, starts: Iterable[Start]) -> Optimum:
        """The optimum from the first start that gives one. `data` has the bounds and parameters, by CasADi's names."""
        failures = []
        for strategy, x, multipliers in starts:
            solver = self._solver(strategy)
            if multipliers is None:
                found = solver(**data, x0=x)
            else:
                found = solver(**data, x0=x, lam_x0=multipliers.of_bounds, lam_g0=multipliers.of_rows)
            stats = solver.stats()
            count_work(ipopt_iterations=stats["iter_count"])
            log.debug("Ipopt, %s: %s in %d iterations", strategy.value, stats["return_status"], stats["iter_count"])
            if stats["success"]:
                multipliers = Multipliers(_vector(found["lam_x"]), _vector(found["lam_g"]))
                return Optimum(_vector(found["x"]), multipliers, float(found["f"]))
            failures.append(stats["return_status"])
        if "Infeasible_Problem_Detected" in failures:
            raise GasInfeasible(NO_STATE)
        raise GasFailure(f"Ipopt did not converge from {len(failures)} starts ({', '.join(dict.fromkeys(failures))})")


def _vector(matrix: Any) -> Array:
    return np.array(matrix).ravel()


def try_out(options: dict[str, Any]) -> str | None:
    """What goes wrong with these options on a small problem, if anything."""
    x = casadi.SX.sym("x", 2)
    try:
        problem = {"x": x, "p": casadi.SX(0, 1), "f": casadi.sumsqr(x), "g": x[0] * x[1], "jacobian": x[::-1].T}
        ipopt = Ipopt(problem, _TRIAL_TIMEOUT_S, options)
        ipopt.converge({"lbg": np.ones(1), "ubg": np.ones(1)}, [Start(Strategy.COLD, np.array([2.0, 1.0]))])
    except (RuntimeError, GasFailure) as error:
        last_line = str(error).strip().splitlines()[-1]
        return last_line.rpartition(".cpp:")[2].lstrip("0123456789: ")  # without the place in CasADi's source
    return None

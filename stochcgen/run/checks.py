"""What a run refuses, and what it warns of, beyond what any reading of the case does."""

from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.gas.trial import require_working
from stochcgen.parallel.ranks import launch_command
from stochcgen.power.milp.solvers import brancher
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options


def require_solvers(case: Case, options: Options, method: str) -> None:
    """Fail now, and not after long work, if a chosen solver cannot serve, or MPI is missing."""
    if method == "ph":
        launch_command(options.ranks)
    if case.has_gas:
        require_working(options.ipopt_options)
    brancher(options.solver)


def require_no_joint_input(case: Case) -> None:
    """A cap rule's MILP hears only of what is shed, so it could not weigh these."""
    if case.nominated.any():
        name = case.terminals.index[case.nominated][0]
        raise InputError(Problem("a nomination needs joint coupling", "terminals.csv", None, "up_cost", repr(name)))
    if case.electric.any():
        name = case.compressors.index[case.electric][0]
        message = "an electric compressor needs joint coupling"
        raise InputError(Problem(message, "compressors.csv", None, "bus", repr(name)))


def coupling_warnings(system: PowerSystem, is_joint: bool) -> list[Problem]:
    """Input that this coupling does not heed as one might think."""
    case, gas_fired = system.case, system.burns_gas
    has_own_price = gas_fired & (case.units["fuel_price"].notna() | case.units["fuel_price_profile"].notna())
    if is_joint and has_own_price.any():
        message = (
            "has no effect for a unit with a gas_node under joint coupling, where gas costs what the network charges"
        )
        unit = case.units.index[has_own_price][0]
        return [Problem(message, "units.csv", column="fuel_price", component=f"unit {unit!r}")]
    gas_seems_free = gas_fired.any() and not system.fuel_price[gas_fired].any()
    if not is_joint and gas_seems_free and case.terminals["price"].any():
        message = "is 0, so this coupling commits units as if gas were free; set it, or use joint coupling"
        return [Problem(message, "case.toml", column="gas.spot_price")]
    return []

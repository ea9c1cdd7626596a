"""What a run needs before its first iteration: a method, the initial pressures and the actors."""

import contextlib
import dataclasses
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem, SolveError
from stochcgen.base.progress import status
from stochcgen.case.advice.dry import dry_stores
from stochcgen.case.case import Case
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.segments import needed_segments
from stochcgen.gas.solver import steady_pressures_bar
from stochcgen.gas.trial import require_working
from stochcgen.parallel.allocation import allocated_cores
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.session import ray_session
from stochcgen.power.methods import tuning
from stochcgen.power.methods.aggregate.tuning import CLUSTERS
from stochcgen.power.methods.ef import independent_parts
from stochcgen.power.methods.ph.bundles import make_bundles
from stochcgen.power.methods.shared_nodes import subtree_scenarios, subtrees
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.methods.tuning import REPRESENTATIVES
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.milp.solvers import brancher, require_capacity
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.options import Options
from stochcgen.run.worker import Extras
from stochcgen.scenarios.paths import forecast_of, scenarios_of
from stochcgen.scenarios.tree import groups_of

if TYPE_CHECKING:
    from stochcgen.parallel.pool import Pool

_SMALL = 10_000  # rows and columns. Free licences end below this, and others have no limit
_pool: "ContextVar[Pool | None]" = ContextVar("pool", default=None)


class Choice(NamedTuple):
    """`in_blocks` says whether actors dispatch the scenarios. ef may settle for the wider `acceptable_gap`.

    A decomposition has a `fallback_gap` if the extensive form is small enough to take over, and to settle for that.
    """

    method: str
    reason: str
    in_blocks: bool
    acceptable_gap: float = 0.0
    fallback_gap: float = 0.0


def choose_method(system: PowerSystem, instance: Instance, options: Options, fixed_on: Array | None) -> Choice:
    if len(instance) == 1:
        return Choice("ef", "because there is one scenario", False)
    settle = np.inf if system.case.has_gas else tuning.EF_ACCEPTABLE_GAP * options.gap
    if fixed_on is not None and np.isnan(fixed_on[system.slow]).any():
        return Choice("ef", "because part of the commitment is given", False, settle)
    parts = independent_parts(system, instance) if fixed_on is None else groups_of(instance.nodes[:, 0])
    size = (
        len(system.units)
        + system.uncertainty.units.failing.sum()
        + (options.is_joint) * len(system.case.gas_nodes)
        + tuning.STEP_SIZE
    ) * max(int((instance.nodes[part] == part[:, None]).sum()) for part in parts)
    method = "ef" if options.mode == "perfect" else options.method or ("ph" if options.ranks > 1 else None)
    if method is None and size > tuning.EF_SIZE:
        return Choice("aggregate", "chosen because the extensive form would be large", True)
    if method not in (None, "ef"):
        return Choice(
            method, "as asked", True, fallback_gap=(settle or 1e-9) if size * len(parts) <= tuning.EF_SIZE else 0.0
        )
    # Extensive forms that share nothing go to the actors, if each is a subtree.
    apart = len(parts) > 1 and max(map(len, parts)) <= (1 if instance.risk.weight else subtree_scenarios(system))
    if method:
        return Choice("ef", "as asked" if options.method else "because each scenario stands alone", apart)
    return Choice("ef", "chosen because the extensive form is small", apart, settle)


def has_work_for_actors(case: Case, options: Options) -> bool:
    """Without gas, an extensive form is solved on the driver alone."""
    if case.has_gas:
        return True
    system = PowerSystem(case, options.mode, options.seed)
    instance = Instance.uncapped(system, scenarios_of(case, options.mode), options.risk)
    return choose_method(system, instance, options, None).in_blocks


def require_solvers(case: Case, options: Options) -> None:
    """Fail now, and not after long work, if a chosen solver cannot serve."""
    if case.has_gas:
        require_working(options.ipopt_options)
    brancher(options.solver)


def licensed(subproblems: Subproblems, instance: Instance, choice: Choice, options: Options) -> Choice:
    """The extensive form cannot take over if the solver's licence is too small for it."""
    _require_licence(subproblems, instance, choice, options)
    try:
        if choice.fallback_gap:
            _require_licence(subproblems, instance, choice._replace(in_blocks=False), options)
    except InputError:
        return choice._replace(fallback_gap=0.0)
    return choice


def _require_licence(subproblems: Subproblems, instance: Instance, choice: Choice, options: Options) -> None:
    """For the largest MILP of the run, with its gas system and the rows that its LP calls for."""
    system, candidates = subproblems.system, [instance]
    if choice.in_blocks:
        parts = subtrees(instance.nodes, subtree_scenarios(system))
        parts += (
            [one.members for one in make_bundles(system, instance, options.ranks).bundles]
            if choice.method == "ph"
            else []
        )
        apart = (
            REPRESENTATIVES if len(np.unique(instance.nodes[:, 0])) < len(parts) else CLUSTERS
        )  # a look ahead, or a master
        means = instance.merge(np.array_split(np.arange(len(instance)), min(apart, len(instance))))
        candidates = [instance.take(max(parts, key=len)), means]
    for one in candidates:
        milp = subproblems.fresh().milp(one)
        milp.load(one)
        require_capacity(options.solver, *(size := milp.lp.mip(milp.integers)[0].rows.shape))
        if sum(size) < _SMALL and milp.relax(Deadline()) < np.inf:
            require_capacity(options.solver, *milp.lp.mip(milp.integers)[0].rows.shape)


def require_no_joint_input(case: Case) -> None:
    """A cap rule's MILP hears only of what is shed, so it could not weigh these."""
    for table, column, chosen in (("terminals", "up_cost", case.nominated), ("compressors", "bus", case.electric)):
        if chosen.any():
            what, name = (
                "a nomination" if table == "terminals" else "an electric compressor",
                getattr(case, table).index[chosen][0],
            )
            raise InputError(Problem(f"{what} needs joint coupling", f"{table}.csv", None, column, repr(name)))


def require_enough_inflow(case: Case, mode: str) -> None:
    stores, scenarios = case.pumped_storage, case.scenarios.iloc[:0, :3] if mode == "deterministic" else case.scenarios
    for place, name, why in dry_stores(stores, case.profiles, scenarios, case.settings.step_hours):
        raise Infeasible(f"the {name} of store {stores.index[place]!r} {why}")


def run_warnings(system: PowerSystem, joint: bool) -> list[Problem]:
    """Beside the case's own: input that this coupling does not heed as one might think."""
    case, burning = system.case, system.burns_gas
    if (
        joint
        and (
            priced := case.units.index[
                burning & (case.units["fuel_price"].notna() | case.units["fuel_price_profile"].notna())
            ]
        ).size
    ):
        message = (
            "has no effect for a unit with a gas_node under joint coupling, where gas costs what the network charges"
        )
        return [Problem(message, "units.csv", column="fuel_price", component=f"unit {priced[0]!r}")]
    if not joint and burning.any() and not system.fuel_price[burning].any() and case.terminals["price"].any():
        message = "is 0, so this coupling commits units as if gas were free; set it, or use joint coupling"
        return [Problem(message, "case.toml", column="gas.spot_price")]
    return []


def initial_pressures_bar(case: Case, deadline: Deadline, options: Options, extras: Extras | None = None) -> Array:
    """The case's initial pressures. Blanks come from a steady state under the forecast's commitment, in every mode."""
    given = case.gas_nodes["initial_bar"].to_numpy()
    if not np.isnan(given).any():
        return given
    status.begin("finding the initial pressures")
    require_working(options.ipopt_options)
    extras = extras or Extras()
    system, network = PowerSystem(case, "two-stage", extra=extras.power), GasNetwork(case.on_grid("coarse"))
    instance = Instance.uncapped(system, forecast_of(case))
    milp = Subproblems(system).milp(instance)
    milp.load(instance)
    milp.lp.upper[milp.closed_breaches] = np.inf  # a user's constraints need not hold in the forecast
    fuel_mw = milp.gas_mw(search(milp, 0.01, deadline, nodes=0).values)[0]
    try:
        steady = steady_pressures_bar(
            network,
            network.node_request_mw(fuel_mw),
            options.task_timeout,
            dict(options.ipopt_options),
            (*COMPONENTS, *extras.gas),
        )
    except GasFailure as error:
        raise SolveError(f"no steady state was found for the initial pressures, so give initial_bar: {error}") from None
    return np.where(np.isnan(given), np.clip(steady, case.gas_nodes["p_min_bar"], case.gas_nodes["p_max_bar"]), given)


def with_pressures(case: Case, initial_bar: Array) -> Case:
    """On the fine grid the pipes also get their segments, which depend on those pressures."""
    case = dataclasses.replace(case, gas_nodes=case.gas_nodes.assign(initial_bar=np.asarray(initial_bar, dtype=float)))
    if not (case.on_fine_grid and (open_ := case.pipes["segment_count"].isna()).any()):
        return case
    counts = np.where(case.pipes["initial_joint_bar"].isna(), needed_segments(case), 1)
    return dataclasses.replace(
        case, pipes=case.pipes.assign(segment_count=case.pipes["segment_count"].mask(open_, counts))
    )


def has_pool() -> bool:
    return _pool.get() is not None


@contextlib.contextmanager
def started_pool(options: Options, useful: int) -> Iterator["Pool"]:
    """A pool of at most `useful` actors. Runs inside this block share it."""
    if (pool := _pool.get()) is not None:
        yield pool
        return
    with ray_session(options.address, min(options.workers or allocated_cores(), useful)):
        from stochcgen.parallel.pool import Pool

        most = min(options.workers or useful, useful)
        with contextlib.closing(Pool(most, (__package__ + ".tables",), elastic=bool(options.address))) as pool:
            token = _pool.set(pool)
            try:
                yield pool
            finally:
                _pool.reset(token)

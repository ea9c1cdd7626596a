"""Run Ipopt until its solution agrees with all that was held fixed for it.

That is the components' discrete choices, such as the valves' directions, and the short pipes' drops in pressure. On
most networks the first run agrees.
"""

from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.choices import Choices
from stochcgen.gas.components.nodes import SLACKS
from stochcgen.gas.components.valves import feasible_directions, in_service
from stochcgen.gas.ipopt import GasFailure, Ipopt, Optimum, Start, Strategy
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import TOLERANCE_BAR, TOLERANCE_MW
from stochcgen.gas.nlp import GasNlp, Proximal
from stochcgen.gas.starts import Guess, Solution, plausible_centre, starts_to_try
from stochcgen.gas.subproblem import Subproblem

_MOST_RUNS = 20
_NO_DROP_BAR = 1e-9
_LOOSE_PULL = 50  # times the usual proximal weight. It saves a quarter of the iterations, for 0.001% of the cost
_DAMPING = 100  # the factor on the proximal weight each time that the offsets' error fails to halve


@dataclass
class _Iterate:
    """What the next run of Ipopt is given."""

    start: Start | None
    proximal: Proximal
    choices: Choices
    offsets_bar: Array
    elastic: bool
    last_error_bar: float = np.inf


def solve_to_fixed_point(
    nlp: GasNlp,
    ipopt: Ipopt,
    problem: Subproblem,
    guess: Guess | None,
    retry: bool = True,
) -> Solution:
    """Without `retry`, the first failure of Ipopt ends the solve.

    The balances' slacks are opened only once Ipopt has failed without them, as they slow every iteration.
    """
    strategy = Strategy.LOOSE if problem.without_shedding else Strategy.WARM
    iterate = _first_iterate(nlp, problem, guess, strategy)
    iterate.offsets_bar = nlp.held_offsets_bar(problem.request.held, iterate.offsets_bar)
    for _ in range(_MOST_RUNS):
        try:
            optimum = _run_ipopt(nlp, ipopt, problem, iterate, retry)
        except GasFailure:
            if iterate.elastic or not retry:
                raise
            iterate.elastic = True
            iterate.start = None
            continue
        values = nlp.blocks(optimum.x, iterate.offsets_bar)

        choices = _revised_choices(nlp.model, values, iterate.choices)
        if choices and problem.without_shedding:
            break  # a loose solution is too rough to choose by
        if choices:
            iterate.choices = choices
            iterate.elastic |= bool(choices.held_shut)  # the gas that leaked may have had nowhere else to go
            iterate.start = Start(strategy, optimum.x, optimum.multipliers)
            continue

        offsets_bar = nlp.short_pipes.offsets_bar(values["pipe_mw"][nlp.short_pipes.pipes], values["bar"])
        offsets_bar = nlp.held_offsets_bar(problem.request.held, offsets_bar)
        error_bar = nlp.short_pipes.greatest_drop_bar(offsets_bar - iterate.offsets_bar)
        # A run starts from a steady state's pressures. In a network of millibars, even slight drops must be in them.
        lacks_drops = nlp.model.steady and error_bar > _NO_DROP_BAR and not iterate.offsets_bar.any()
        if error_bar <= TOLERANCE_BAR and not lacks_drops:
            direction = _final_directions(nlp.model, values, iterate.choices)
            return Solution(optimum, iterate.offsets_bar, offsets_bar, direction, _uses_slack(values))

        if error_bar > iterate.last_error_bar / 2:  # the flows swing between states that cost about the same
            iterate.proximal = Proximal(optimum.x, _DAMPING * iterate.proximal.weight)
        iterate.offsets_bar = offsets_bar
        iterate.last_error_bar = error_bar
        iterate.start = Start(strategy, optimum.x, optimum.multipliers)
    raise GasFailure("the valves' directions, the check valves and the regulators' power did not settle")


def _first_iterate(nlp: GasNlp, problem: Subproblem, guess: Guess | None, strategy: Strategy) -> _Iterate:
    model = nlp.model
    may_open = in_service(model, problem.request.profile_values)
    if guess is None:
        return _Iterate(
            start=None,
            proximal=plausible_centre(nlp, problem.money),
            choices=Choices(valve_direction=may_open.astype(float)),
            offsets_bar=np.zeros(model.bar.shape),
            elastic=False,
        )
    return _Iterate(
        start=Start(strategy if guess.multipliers else Strategy.COLD, guess.x, guess.multipliers),
        proximal=Proximal(guess.x, _LOOSE_PULL if problem.without_shedding else 1.0),
        choices=Choices(may_open * guess.valve_direction),
        offsets_bar=guess.offsets_bar,
        elastic=guess.elastic,
    )


def _run_ipopt(nlp: GasNlp, ipopt: Ipopt, problem: Subproblem, iterate: _Iterate, retry: bool) -> Optimum:
    restriction = problem.restriction(iterate.choices, iterate.elastic)
    bounds = problem.bounds(restriction)
    data = nlp.data(bounds, restriction.bounds, problem.costs(restriction), iterate.proximal, iterate.offsets_bar)
    if problem.request.held is not None:
        data = nlp.holding(data, problem.request.held, iterate.offsets_bar)
    starts = starts_to_try(nlp, iterate.start, iterate.elastic)
    return ipopt.converge(data, starts if retry else [next(starts)])


def _revised_choices(model: GasModel, values: Arrays, choices: Choices) -> Choices | None:
    """The choices as the first component that objects to them would have them."""
    for component in model.components:
        revised = component.revise(model, values, choices)
        if revised:
            return revised
    return None


def _final_directions(model: GasModel, values: Arrays, choices: Choices) -> Array:
    """A steady state chooses every valve's direction. A valve that was shut gets one too, so that it may open again."""
    feasible = feasible_directions(model.network, values)
    if model.steady:
        return feasible
    return np.where(choices.valve_direction == 0, feasible, choices.valve_direction)


def _uses_slack(values: Arrays) -> bool:
    return any(values[name].max(initial=0) > TOLERANCE_MW for name in (*SLACKS, "unmet_mw"))

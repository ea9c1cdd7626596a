"""The guide, which prices what a window leaves in its stores, tanks, pipes and budgets.

It is the rest of the period as one LP, solved by nested Benders decomposition (Birge, 1985) over pieces of some days.
The pieces and their cuts last from one window to the next, so a window pays only for what has changed.
docs/simulation.md has the method.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.case.profiles import spot_price
from stochcgen.case.states import Stock, amounts_at, stocks_of
from stochcgen.gas.components import future_cost as of_gas
from stochcgen.linking.future_cost import FutureCost
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import key_of
from stochcgen.power.model import future_cost as of_power
from stochcgen.run.worker import Extras
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.study.rolling.period_lp import Cut, PeriodLp, Piece, PieceSolution

log = logging.getLogger(__name__)

_PIECE_HOURS = 96  # at least. Longer pieces need fewer passes, but each window builds and solves one from cold
_MOST_PASSES = 60
_PRECISION = 0.05  # of the gap, as a share of the window's cost: a cut that gains less is left out
_LEAST_GAP = 1e-5
_ROUND_OFF = 1e-9  # of the cost of the whole rest of the period
_PROBES = (1, 1 / 6, 1 / 36)  # shares of the way from a stock's expected amount to its limits

# Ties are broken by amounts that are far above the solvers' tolerances, and far below any real difference in price.
_LATER_SHORTAGE = 0.997  # demand that is cut later costs this share of what it costs now, so a tie serves load now
_KEEPING = 1.001  # in any other tie, a stock is kept: it is worth this much more than the guide found
_LEAST_WORTH = 1e-4  # and this much a unit even where the guide has no use for it, so none is spilt without need


@dataclass(frozen=True)
class Valuation:
    """What the rest of the period costs, as cuts on the stocks that a window leaves.

    A stock that is left amounts to its `constant`, plus its readings in the window's steps that it `counts`.
    """

    stocks: list[Stock]
    constants: Array
    counts: Array
    cuts: tuple[Cut, ...]
    expected: Array  # the amounts that the guide itself would leave
    prices: Array  # of those amounts
    credits: Array  # what the window's own accounts pay for a unit that is left, and the period's would not
    is_cautious: bool = False

    @property
    def key(self) -> str:
        """Equal for valuations that give a window the same costs."""
        cuts = np.array([[cut.intercept, *cut.slopes] for cut in self.cuts])
        return key_of("valuation", cuts, self.expected, self.constants, self.is_cautious)

    def left(self, case: Case, columns: Arrays) -> Array:
        """The amounts, from the window's case and its result columns."""
        readings = np.array([stock.readings(case, columns) for stock in self.stocks])
        return np.asarray(self.constants + (readings * self.counts).sum(axis=1))

    def by_cuts(self, left: Array) -> float:
        return _greatest(self.cuts, left)

    def as_windows_see_it(self, left: Array) -> float:
        """The two systems each have their own future cost, and a window pays the sum."""
        change = left - self.expected
        slopes = np.array([cut.slopes for cut in self.cuts])
        rises = [(slopes @ (change * is_of_side) - self._margins()).max() for is_of_side in self._sides()]
        return self.by_cuts(self.expected) + float(sum(rises))

    def _sides(self) -> list[Array]:
        """Which stocks are the power system's, and which the gas system's."""
        is_gas = np.array([stock.is_gas for stock in self.stocks])
        return [is_of_side for is_of_side in (~is_gas, is_gas) if is_of_side.any()]

    def _margins(self) -> Array:
        """How far each cut lies below the greatest at the expected amounts, as one system may count on it.

        Each system takes the other's stocks to be as expected, so both may draw on the same margin. If they share it
        instead, the sum of their future costs is never below any cut.
        """
        values = np.array([cut.intercept + cut.slopes @ self.expected for cut in self.cuts])
        return np.asarray((values.max() - values) / (len(self._sides()) if self.is_cautious else 1))

    def extras(self) -> Extras:
        """The components that make a window pay for the future. They cost nothing at the expected amounts."""
        extras = Extras()
        for is_of_side in self._sides():
            future = self._future_cost(is_of_side)
            if future.stocks[0].is_gas:
                extras = extras._replace(gas=[of_gas.future_cost_component(future)])
            else:
                extras = extras._replace(power=[of_power.future_cost_component(future)])
        return extras

    def _future_cost(self, is_of_side: Array) -> FutureCost:
        slopes = _KEEPING * np.array([cut.slopes for cut in self.cuts]) - _LEAST_WORTH + self.credits
        slopes = slopes[:, is_of_side]
        margins = _KEEPING * self._margins()
        # Of the cuts that have the same slopes in these stocks, only the highest counts.
        highest_first = np.argsort(margins, kind="stable")
        kept = highest_first[np.unique(slopes[highest_first].round(6), axis=0, return_index=True)[1]]
        expected_sums = (self.expected - self.constants)[is_of_side]
        stocks = [stock for stock, is_chosen in zip(self.stocks, is_of_side, strict=True) if is_chosen]
        return FutureCost(stocks, self.counts[is_of_side], -margins[kept] - slopes[kept] @ expected_sums, slopes[kept])


class Guide:
    """Call `expect` before `value`, and again whenever more is known. `window` is the windows' length in steps."""

    def __init__(self, case: Case, window: int, gap: float, deadline: Deadline) -> None:
        self.stocks = sorted(stocks_of(case), key=lambda stock: stock.is_gas)
        self._case = case
        self._gap = max(gap, _LEAST_GAP)
        self._deadline = deadline
        self._window = window
        self._piece_steps = max(2 * window, round(_PIECE_HOURS / case.settings.step_hours))
        self._expected = scenarios_of(case)
        self._lp: PeriodLp | None = None
        self._cuts: dict[int, list[Cut]] = {}  # at each boundary between two pieces
        self._pieces: dict[tuple[int, int], Piece] = {}
        self._chain: list[Piece] = []  # the present window, and then the rest of the period
        self._entering = np.zeros(len(self.stocks))  # the stocks that the present window starts from
        self._tolerance = 0.0

    def expect(self, case: Case) -> None:
        """The period is now expected to go as this case's one scenario. Cuts stay where their future is the same."""
        expected, before = scenarios_of(case), self._expected
        if self._lp is None or expected.profiles != before.profiles:
            self._lp = PeriodLp(_with_cheaper_shortages(case), self.stocks, expected)
            self._pieces.clear()
            self._cuts.clear()
        else:
            changed_steps = np.flatnonzero((expected.profile_values != before.profile_values).any(axis=(0, 1)))
            if not len(changed_steps):
                return
            self._lp.load(expected)
            self._pieces.clear()
            self._cuts = {boundary: cuts for boundary, cuts in self._cuts.items() if boundary > changed_steps[-1]}
        self._expected = expected
        self._chain = []

    def value(self, begin: int, end: int, past: Arrays) -> Valuation:
        """For a window over these steps, which starts from the state that `past` left."""
        is_new = not self._chain or (self._chain[0].begin, self._chain[0].end) != (begin, end)
        if is_new:
            self._chain = self._chain_for(begin, end)
        if begin:
            self._entering = amounts_at(self._case, self.stocks, past, begin)
        window = self._converge(self._chain, self._entering)
        if is_new:
            self._probe(window.left)
            window = self._converge(self._chain, self._entering)

        spans = [stock.span(end) for stock in self.stocks]
        constants = np.array([span.opening for span in spans])
        is_under_way = np.array([span.first < begin for span in spans])
        return Valuation(
            stocks=self.stocks,
            constants=np.where(is_under_way, self._entering, constants),
            counts=np.array([np.arange(begin, end) >= span.first for span in spans]),
            cuts=tuple(self._chain[0].cuts),
            expected=window.left,
            prices=window.prices,
            credits=self._credits(end),
        )

    def corrected(self, valuation: Valuation, left: Array, window_cost: float) -> Valuation | None:
        """A better valuation, if this one made the future look too cheap where the window really ended."""
        window, *rest = self._chain
        after = self._converge(rest, left)
        true_cost = after.cost + after.future_cost
        tolerance = self._gap * abs(window_cost) + self._tolerance
        if true_cost - valuation.as_windows_see_it(left) <= tolerance:
            return None
        log.debug("the future costs %.6g more than the window paid", true_cost - valuation.as_windows_see_it(left))
        window.cuts.append(after.cut)
        solution = self._converge(self._chain, self._entering)
        shared_a_margin = valuation.by_cuts(left) - valuation.as_windows_see_it(left) > tolerance / 2
        return replace(
            valuation,
            cuts=tuple(window.cuts),
            expected=solution.left,
            prices=solution.prices,
            is_cautious=valuation.is_cautious or shared_a_margin,
        )

    def _chain_for(self, begin: int, end: int) -> list[Piece]:
        """The window has cuts of its own. The later pieces' boundaries are fixed, so that all windows share them."""
        assert self._lp is not None
        steps = self._case.steps
        boundaries = [step for step in range(0, steps, self._piece_steps) if end + self._window <= step]
        self._cuts = {boundary: self._cuts.get(boundary, []) for boundary in (*boundaries, steps)}
        self._pieces = {
            (first, last): self._pieces.get((first, last)) or Piece(self._lp, first, last, self._cuts[last])
            for first, last in pairwise([end, *boundaries, steps])
        }
        return [Piece(self._lp, begin, end, []), *self._pieces.values()]

    def _converge(self, chain: list[Piece], entering: Array) -> PieceSolution:
        """Make passes until they find no cut and break no lazy constraint. Gives the first piece's solution."""
        assert self._lp is not None
        for _ in range(_MOST_PASSES):
            solutions = self._forward(chain, entering)
            has_new_rows = self._lp.add_violated_rows()
            has_new_cuts = self._backward(chain, solutions)
            if not (has_new_rows or has_new_cuts):
                break
        return chain[0].solve(entering, self._deadline)

    def _forward(self, chain: list[Piece], entering: Array) -> list[PieceSolution]:
        solutions = []
        for piece in chain:
            solutions.append(piece.solve(entering, self._deadline))
            piece.record()
            entering = solutions[-1].left
        if chain[0] is self._chain[0]:
            whole_cost = sum(abs(solution.cost) for solution in solutions)
            self._tolerance = _PRECISION * self._gap * max(abs(solutions[0].cost), 1.0) + _ROUND_OFF * whole_cost
        return solutions

    def _backward(self, chain: list[Piece], solutions: list[PieceSolution]) -> bool:
        added = [
            self._add_cut(chain[number - 1], chain[number], solutions[number].entering)
            for number in reversed(range(1, len(chain)))
        ]
        return any(added)

    def _add_cut(self, earlier: Piece, later: Piece, amounts: Array) -> bool:
        """Says whether the later piece, from these stocks, costs more than the earlier one's cuts knew."""
        solution = later.solve(amounts, self._deadline)
        is_news = solution.cost + solution.future_cost > _greatest(earlier.cuts, amounts) + self._tolerance
        if is_news:
            earlier.cuts.append(solution.cut)
        return is_news

    def _probe(self, expected: Array) -> None:
        """A window strays from the guide, so it also gets cuts on either side of each stock's expected amount."""
        window, following = self._chain[:2]
        for limits in window.limits_of_left():
            room = limits - expected
            room = np.where(np.isfinite(room), room, np.sign(room) * np.maximum(np.abs(expected), 1.0))
            for whole_way in np.diag(room)[room != 0]:
                for share in _PROBES:
                    if not self._add_cut(window, following, expected + share * whole_way):
                        break

    def _credits(self, end: int) -> Array:
        """Under the stepwise valuation, a horizon's last linepack earns the spot price, which the next step charges."""
        is_linepack = np.array([stock.table == "gas_nodes" for stock in self.stocks])
        is_stepwise = self._case.settings.gas.linepack_valuation == "stepwise"
        return np.asarray(is_linepack * is_stepwise * spot_price(self._case)[end])


def _greatest(cuts: Sequence[Cut], amounts: Array) -> float:
    return max((cut.intercept + float(cut.slopes @ amounts) for cut in cuts), default=-np.inf)


def _with_cheaper_shortages(case: Case) -> Case:
    sections = {}
    for name in ("power", "gas"):
        section = getattr(case.settings, name)
        sections[name] = section.model_copy(update={"unserved_cost": _LATER_SHORTAGE * section.unserved_cost})
    loads = {
        name: getattr(case, name).assign(unserved_cost=_LATER_SHORTAGE * getattr(case, name)["unserved_cost"])
        for name in ("loads", "gas_loads")
    }
    return replace(case, settings=case.settings.model_copy(update=sections), **loads)

"""Terminals that fail at a random step, and stay down. They are what the option `--outage` names."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, suggestion
from stochcgen.case.case import Case
from stochcgen.case.draw_record import SupplyLoss
from stochcgen.case.outages import share_profile
from stochcgen.scenarios.streams import Seed, shared_at_nodes, stream

Outages = Sequence[str | tuple[str, float] | tuple[str, float, float]]


def parse_outages(case: Case, outages: Outages) -> list[SupplyLoss]:
    """Each is TERMINAL:PROBABILITY[:SHARE_LEFT], or a tuple of the same."""
    given = [outages] if isinstance(outages, str) else outages
    return [_parse(case, outage if isinstance(outage, str) else ":".join(map(str, outage))) for outage in given]


def _parse(case: Case, text: str) -> SupplyLoss:
    terminals = case.terminals.index
    name, *figures = text.rsplit(":", 1)  # from the right, since a name may itself hold colons
    if name not in terminals:
        name, *figures = text.rsplit(":", 2)
    if name not in terminals:
        raise InputError(f"outage {text!r}: unknown terminal {name!r}{suggestion(name, terminals)}")
    try:
        numbers = [float(figure) for figure in figures]
    except ValueError:
        numbers = []
    if not numbers or not all(0 <= number <= 1 for number in numbers):
        raise InputError(f"outage {text!r}: write TERMINAL:PROBABILITY[:SHARE_LEFT], with both between 0 and 1")
    loss = SupplyLoss(name, *numbers)
    if loss.share_left and np.isinf(case.terminals.at[name, "max_mw"]):
        raise InputError(f"outage {text!r}: to keep a share of its supply, the terminal needs a finite max_mw")
    return loss


def draw_losses(losses: Sequence[SupplyLoss], widths: Array, seed: Seed) -> list[tuple[str, Array]]:
    """For each loss, the profile of its terminal's share, and that share as [scenario, step].

    In a fan a loss is equally likely to begin in any step. In a tree it begins only where the tree branches.
    """
    is_fan = widths[0] == widths[-1]
    may_begin = np.full(len(widths), True) if is_fan else np.diff(widths, prepend=1) > 0
    earlier_chances = np.cumsum(may_begin) - 1
    seen: Counter[str] = Counter()
    drawn = []
    for loss in losses:
        seen[loss.terminal] += 1
        chance = loss.probability / may_begin.sum()
        hazard = may_begin * chance / (1 - earlier_chances * chance)  # given that it has not begun before
        numbers = stream(seed, "supply loss", loss.terminal, str(seen[loss.terminal]))
        uniform = shared_at_nodes(numbers.random((widths[-1], len(widths))), widths)
        has_failed = np.logical_or.accumulate(uniform < hazard, axis=1)
        drawn.append((share_profile("terminals", loss.terminal), np.where(has_failed, loss.share_left, 1.0)))
    return drawn

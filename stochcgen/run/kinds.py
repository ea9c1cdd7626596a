"""The kinds of run. Every command and study is made of these, and a run's kind decides all that differs among them."""

from dataclasses import dataclass
from typing import ClassVar

from stochcgen.base.arrays import Array


@dataclass(frozen=True, eq=False)
class RunKind:
    """`commitment` holds the slow units to given states, as [unit, step], with NaN wherever a state is open.

    In a `wait_and_see` run each scenario is known from step 1 on, even where its profiles begin like another's.
    Only the first `operated_steps` count towards the bottlenecks, if that is given.
    """

    commitment: Array | None = None
    operated_steps: int | None = None

    wait_and_see: ClassVar[bool] = False
    seeks_bound: ClassVar[bool] = True
    replays: ClassVar[bool] = False
    # Whether a failure that begins after step 1 is a surprise, and whether the outer loop sees it coming all the same.
    operates_in_stages: ClassVar[bool] = True
    foresees_failures: ClassVar[bool] = True
    takes_scenarios_as_given: ClassVar[bool] = False  # even in deterministic mode, which otherwise has the forecast

    @property
    def seeks_cause_of_lost_load(self) -> bool:
        """Whether further dispatches find the part of the lost load that is for lack of gas."""
        return True


class Plan(RunKind):
    """What `solve` does: choose a schedule for the case's scenario tree, prove its gap, and replay it.

    With a `commitment`, as when the deterministic plan is tried on the tree, the gap is that under the commitment.
    """

    replays = True


class Replication(RunKind):
    """A plan on one sample of independent draws, as in sample average approximation."""

    wait_and_see = True


class Evaluation(RunKind):
    """Out-of-sample evaluation: dispatch each scenario alone under a `commitment`, and report what comes of it."""

    wait_and_see = True
    seeks_bound = False
    foresees_failures = False


class Window(RunKind):
    """One window of a rolling horizon, as it is planned or operated. Its bound would say nothing of the period."""

    seeks_bound = False
    takes_scenarios_as_given = True  # a deterministic plan knows the failures that are under way
    operates_in_stages = False  # its caller ends the steps that it keeps wherever a failure begins

    @property
    def seeks_cause_of_lost_load(self) -> bool:
        """Only a window that is operated reports any."""
        return self.operated_steps is not None and self.commitment is not None

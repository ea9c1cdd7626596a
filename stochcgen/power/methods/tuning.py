"""The tuning constants that the methods share, each with the reason for its value. A size is units × steps.

In an extensive form with a gas system, each gas node counts as a unit.
"""

EF_SIZE = 18_000  # summed over the tree's nodes. Beyond this a dive on the extensive form outlasts all of aggregate
STEP_SIZE = 3  # in units: what a step's balances, wind and stores add to that
EF_ACCEPTABLE_GAP = (
    2  # times the gap. An extensive form that nobody asked for limits its branching once it is this near
)
ROUGH_GAP = 10.0  # for a first schedule under a time limit: the first LP without a shortage will do, and any dive
SUBTREE_SIZE = 22_000  # summed over its scenarios. A subtree of this size solves in seconds
SUBTREE_SCENARIOS = 8  # at most, as their gas solves take turns on one actor
REPRESENTATIVES = 4  # of the branches that a shared node looks ahead to, if a subtree may be as large
MILPS_KEPT = 6  # shapes of subtree. A regular tree has fewer, and each costs tens of MB
WAVE = 125  # subtrees that are branched on, between two looks at whether that still pays
BLOCK_SCENARIOS = 8  # at most. A block's cold start then costs a tenth, and 10,000 scenarios fill 1,000 actors
TIMED_BLOCKS, DISPATCH_MARGIN = 4, 1.15  # to foresee a dispatch's time: blocks differ by a third, so their mean by this
SAMPLED_SCENARIOS = 5  # that give the initial cuts. Spread over the fan, they find its bottlenecks
REWEIGHTINGS = 4  # of a tree's scenarios by their risk. Each is a pass over them all, and the first gains most
NODES_TIMES_GAP = 0.15  # the limit on a subproblem's or a master's nodes is this over the gap: 30 at the default


def nodes_for(gap: float) -> int | None:
    return max(1, round(NODES_TIMES_GAP / gap)) if gap > 1e-6 else None

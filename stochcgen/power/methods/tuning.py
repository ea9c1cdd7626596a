"""The tuning constants that the methods share, each with the reason for its value.

A size is units × steps. In an extensive form with a gas system, each gas node counts as a unit.
"""

# The extensive form.
EF_SIZE = 18_000  # summed over the tree's nodes. Beyond this a dive on the extensive form outlasts all of aggregate
STEP_SIZE = 3  # in units: what a step's balances, wind and stores add to that
EF_ACCEPTABLE_GAP = 2  # times the gap. An extensive form that nobody asked for limits its branching once this near
FALLBACK_GAP = 10.0  # for the fallback incumbent: the first LP without a shortage will do, and any dive
FALLBACK_WAIT = 0.25  # of the time that is left. A search that ends sooner has then had the processor to itself
DISPATCH_WITHOUT_GAS = 0.25  # of the fallback's time, as the dispatch then needs no further rounds

# Subtrees and blocks.
SUBTREE_SIZE = 22_000  # summed over its scenarios. A subtree of this size solves in seconds
SUBTREE_SCENARIOS = 8  # at most, as their gas solves take turns on one actor
REPRESENTATIVES = (2, 4)  # of the branches that a shared node looks ahead to, if a subtree may be as large
LOOK_AHEAD_SIZE = 6_000  # summed over those. For Great Britain two take a third as long as four, and cost 0.01% more
MILPS_KEPT = 6  # shapes of subtree. A regular tree has fewer, and each costs tens of MB
BLOCK_SCENARIOS = 12  # at most. A block's cold start then costs a tenth, and 10,000 scenarios fill 800 actors
BLOCK_GROWTH = 0.35  # a block has the count of subtrees to this power, so that even a few share their cold starts
SAMPLED_SCENARIOS = 5  # that give the initial cuts. Spread over the fan, they find its bottlenecks
REWEIGHTINGS = 4  # of a tree's scenarios by their risk. Each is a pass over them all, and the first gains most
WAVE = 125  # subtrees that are branched on, between two looks at whether that still pays

# Foreseeing a dispatch's time, under a time limit.
TIMED_BLOCKS = 4  # at most
BLOCKS_PER_TIMED = 20  # so that the timing adds about a twentieth to a dispatch
DISPATCH_MARGIN = 1.15  # blocks differ by a third, and so the mean of those that are timed by this

# How far each MILP is solved.
SUBTREE_GAP_SHARE = 0.5  # of the gap, for a subtree's or a bundle's schedule. The rest is for the decisions above it
BOUND_GAP_SHARE = 0.25  # of the gap, for a MILP that gives only a bound: what it leaves open adds to the run's gap
LEAST_PROGRESS = 0.1  # of what is still open. A round or a wave that closes less has stalled
NODES_TIMES_GAP = 0.15  # the limit on a subtree's or a master's nodes is this over the gap: 30 at the default
LEAST_NODES_UNDER_COMMITMENT = 100  # with the slow units fixed, a dive will do unless the gap is tight enough for these
EXACT_GAP = 1e-6  # a gap up to this asks for the optimum itself


def nodes_for(gap: float) -> int | None:
    """Give the limit on branch-and-bound nodes that suits a gap, or None for no limit."""
    if gap <= EXACT_GAP:
        return None
    return max(1, round(NODES_TIMES_GAP / gap))

"""The tuning constants that the methods share, each with the reason for its value."""

# Which method, where none is asked for. Beyond both limits the extensive form's LP alone takes minutes.
EF_SCENARIOS = 16
EF_UNIT_STEPS = 8_000

# Dispatching scenarios.
SUBTREE_SCENARIOS = 8  # a subtree of this size solves in seconds, and needs no stand-ins
STAND_INS = 4  # the branches that a shared node looks ahead to; its MILP is then no larger than a subtree's
DISPATCH_DIVE_GAP = 0.01  # a dive that aims lower takes more of its steps back, and ends no cheaper
MILPS_KEPT = 6  # shapes of subtree. A regular tree has fewer, and each costs tens of MB
BLOCKS = 125  # tasks in a pass over the scenarios: enough to fill a cluster, and few enough to cost the driver nothing
BLOCK_SCENARIOS = 25  # at most, so that a task takes seconds and a lost one is cheap
SKETCHED_SCENARIOS = 8  # whose requests teach the gas prices and caps; spread over the fan, they find its bottlenecks
SUBTREE_BRANCHING_S = 1.6  # for its dispatch, at an ordinary gap. Later branching mostly lifts only the bound
SUBTREE_PROOF_S = (1.2, 5.0)  # for its bound, in two passes. The root's cuts, in the first, give nine tenths
SMALL_UNIT_STEPS = (
    1_500  # up to here one unit is so large a part of the system that shared nodes are worth branching on
)

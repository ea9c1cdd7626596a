"""The MILP engine's tuning constants, each with the reason for its value."""

# Rows on demand.
NEARLY_FULL = 0.9  # of a line's limit: once it is overloaded in one step, steps this full would be next
LINES_AT_ONCE = 20  # relieving the worst overloads ends most of the others
DENSE_AT_ONCE = 3  # caps or cuts in a scenario. Their rows are much alike, so the worst few often settle the rest

# Screening by price.
PRICE_BAND = (0.85, 1.2)  # of the merit order's prices, which leaves about a third of the columns free
HIGHEST_TRIAL_PRICE = 8  # times the merit order's highest: above scarcity's prices, and far below the penalties

# The dive.
DIVE_SHARE = 0.35  # of the fractional states, rounded at once. More is mostly taken back, and less takes more LPs
LEAST_DIVE_GAP = 1e-3  # a dive that aims lower takes more of its steps back, and ends no cheaper

# Branching.
LP_PRECISION = 0.05  # of the gap, for a screened LP
BRIEF_NODES = 30  # in a search near a schedule. Most of its gain comes from the root's cuts and heuristics
LAST_NODES = 300  # on the whole MILP, once it is near enough. That buys the root's cuts in the largest extensive form
ROOTS_FOR_HEURISTICS = 2  # the solver's sub-MIPs heed no limit, and take at least so many solves of the root's LP
NODE_WORK = 1e7  # simplex iterations × columns that each allowed node buys: about a tenth of a second

# The fuel curves.
TANGENT_ROUNDS = 6  # the first moves nearly all the output that will move
TANGENT_PRECISION = 0.02  # of the gap, as a share of the fuel, that the tangents may overstate
BREAKPOINT_ROUNDS = 12  # each about quarters the error where it matters, but moves some of it elsewhere
MOST_BREAKPOINTS = 400  # each is a binary with a weak relaxation, and branching slows sharply beyond this

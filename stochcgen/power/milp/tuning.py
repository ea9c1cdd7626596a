"""The MILP engine's tuning constants, each with the reason for its value."""

# Round-off.
TINY = 1e-9  # a number that counts as zero, and the least divisor
ZERO_MW = 1e-7  # the solver's feasibility tolerance: less power than this is none
INTEGRALITY = 1e-6  # a state that is further than this from 0 and 1 is fractional

# Lazy constraints. They are dense, so in a large system each one slows every simplex iteration.
LINES_AT_ONCE = 20  # relieving the worst overloads ends most of the others

# Lagrangian fixing.
PRICE_BAND = (0.85, 1.2)  # of the merit order's prices, which leaves about a third of the columns free
ENERGY_OVER_RESERVE = 20  # a guess of their prices' ratio. With reserve unpriced, the first LP holds too little of it
HIGHEST_TRIAL_PRICE = 8  # times the merit order's highest: above scarcity's prices, and far below the penalties
LP_PRECISION = 0.05  # of the gap, by which a screened LP may end above its optimum

# The diving heuristic.
DIVE_SHARE = 0.35  # of the fractional states, rounded at once. More is mostly taken back, and less takes more LPs
BACKTRACK_SHARE = 0.25  # of a batch that proved dear, which is tried again. Each try costs an LP
DEAR_SHARE = 0.25  # of the gap, that one batch may cost. A few such batches still end within the gap

# Branching.
CUT_ROUNDS = 10  # of capacity cuts: a limit that a want of progress forestalls
NEIGHBOURHOOD_NODES = 30  # most of a neighbourhood's gain comes from the root's cuts and heuristics
NEIGHBOURHOOD_GAP = 0.25  # of the gap. A neighbourhood's bound is near the incumbent, so the whole gap is met at once
LAST_NODES = 300  # on the whole MILP, once it is near enough. That buys the root's cuts in the largest extensive form
NODE_WORK = 1e7  # simplex iterations × columns that each allowed node buys: about a tenth of a second
ENTRIES_PER_COLUMN = 4  # as is usual here. A matrix with more counts as having more columns
ITERATIONS_PER_ROW = 0.5  # that one solve of the root's LP takes
ROOTS_FOR_HEURISTICS = 2  # the solver's sub-MIPs heed no limit, and take at least so many solves of the root's LP

# The fuel curves.
TANGENT_ROUNDS = 6  # the first moves nearly all the output that will move
TANGENT_PRECISION = 0.02  # of the gap, as a share of the fuel, that the tangents may overstate
BREAKPOINT_ROUNDS = 12  # each about quarters the error where it matters, but moves some of it elsewhere
MOST_BREAKPOINTS = 400  # each is a binary with a weak relaxation, and branching slows sharply beyond this
LEAST_BREAKPOINT_SHARE = 0.05  # of the dearest place's error. A place with less is not worth its binary
LEAST_CHORD_ERROR = 0.25  # of what the bound lacks. With less, breakpoints cannot bring it near its goal
LEAST_PROOF_PROGRESS = 0.1  # of what the bound lacked. At a slower rate, the rounds that are left cannot reach the goal

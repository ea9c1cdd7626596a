"""The MILP engine's tuning constants, each with the reason for its value."""

# Rows on demand.
NEARLY_FULL = 0.9  # of a line's limit: once it is overloaded in one step, steps this full would be next
CAPS_AT_ONCE = 3  # in a scenario. Their rows are dense and much alike, so the worst few often settle the rest
CUTS_AT_ONCE = 3  # likewise, for cuts on the cost of gas

# The dive.
DIVE_SHARE = 0.35  # of the fractional states, rounded at once. More is mostly taken back, and less takes more LPs
LEAST_DIVE_GAP = 1e-3  # a dive that aims lower takes more of its steps back, and ends no cheaper
NEARBY_GAP = 2e-3  # a dive near the LP's optimum that ends further from it than this is done again, freely

# Branching.
POLISH_S = 20.0  # of branching within a gap that is already enough: the root's cuts and heuristics fit in this

# The exact fuel curves.
CURVE_TOLERANCE_MWH = 0.02  # by which a cap may be passed: a fiftieth of what a scenario may shed
ALLOWANCE_ROUNDS = 40  # allowances settle in a few rounds, or else creep...
ALLOWANCE_PUSH_AFTER = 8  # ...which overshooting from here on ends
REBRANCH_ROUNDS = 3  # each raises the allowances less than the one before
TANGENT_ROUNDS = 4  # the first moves nearly all the output that will move
BREAKPOINT_ROUNDS = 12  # each about quarters the error where it matters, but moves some of it elsewhere
MOST_BREAKPOINTS = 400  # each is a binary with a weak relaxation, and HiGHS slows sharply beyond this
SMALL_MILP = 200  # on/off states. Up to here breakpoints cost well under a second
TIGHT_GAP = 1e-3  # below this the chord's error outweighs the gap, and the user has asked for a long solve anyway
BREAKPOINT_S = 20.0  # for all the rounds of one solve

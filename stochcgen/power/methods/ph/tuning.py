"""Progressive hedging's tuning constants, each with the reason for its value."""

# Bundles.
BUNDLE_UNIT_STEPS = 12_000  # a bundle this large dives in seconds. Larger bundles hide less, and prove more
BUNDLE_SCENARIOS = 4  # at most: on a small system, branching on a larger one takes minutes

# The iterations.
ITERATIONS = 25  # ρ has grown tenfold by then, and the bundles no longer move
PATIENCE = 8  # iterations without gain: twice round the thresholds
LEAST_GAIN = 1e-4  # of the cost. A schedule that saves less does not count as a gain
RHO_SHARE = 0.3  # of a step's cost at minimum output. More freezes the first guess, and less takes many iterations
RHO_GROWTH = 1.1  # which ends the cycling that integer states cause
LEAST_STATE_COST = 1e-3  # of the dearest state's, as the weight of a state whose ρ is 0 would never move

# Schedules from the averages.
THRESHOLDS = (0.15, 0.5, 0.01, 0.3)  # for rounding, in turn. A unit too many is cheaper than one too few
DEVIATION_PENALTY = 300  # times a state's cost, so that a commitment leaves the wanted states only where it must
NEAREST_GAP = 1e-4  # for that commitment's dive, whose objective is mostly those penalties

# The driver's work around the ranks.
BENDERS_GAP_SHARE = 0.5  # of the gap, for the first bound. The rest is for the schedule
AMOUNTS_GAP_SHARE = 0.25  # of the gap, for the nominations, whose error adds to that of the states
BENDERS_TIME_SHARE = 0.5  # of the time that is left, at most, so that the ranks have the other half
HEDGING_TIME_SHARE = 0.9  # of the time that is left, as the ranks look at the clock only between iterations
DISPATCH_OVER_GAS = 2  # the gas solves take about half of a dispatch's time

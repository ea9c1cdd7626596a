"""Method aggregate's tuning constants, each with the reason for its value."""

GROUPS = 48  # cuts a round. Fewer need more rounds, and more make the master's dense rows its whole cost
FIRST_CLUSTERS = 2  # enough where tail rows see what the means hide, and four times as quick to branch on
CLUSTERS = 4  # where they do not. The master's LP slows faster beyond this than the bound rises
TIERS = 12  # of the merit order, for the tail rows: twice as many lift the bound no further
TAIL_TOLERANCE = 2e-5  # of the peak load; tighter only adds rows

ROUNDS = 30  # a limit that only stalled runs reach
PATIENCE = 5  # rounds without gain. Cuts at whole commitments often gain nothing for two or three
STEP = 0.6  # from the best point towards the master's optimum, which on its own jumps about
NEAR = 0.8  # of the gap: the rest is left for making the fast-start units whole
LEAST_BRANCHING_S = 20.0  # the root's cuts, which give most of what branching ever does, fit in this
EFFORT_SHARE = 0.7  # of the time for improving; the rest is for dispatching every scenario
CHEAP_DISPATCH = 100  # scenarios. Up to here a second dispatch is worth even a small gain

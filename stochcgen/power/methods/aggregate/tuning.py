"""Method aggregate's tuning constants, each with the reason for its value."""

GROUPS = 12  # cuts a round. Fewer need more rounds, and more make the master's dense rows its whole cost
CLUSTERS = 2  # in the master, whose LP slows faster beyond this than its bound rises
TIERS = 12  # of the merit order, for the tail rows: twice as many lift the bound no further
TAIL_TOLERANCE = 2e-5  # of the peak load; tighter only adds rows

ROUNDS = 30  # a limit that only stalled runs reach
PATIENCE = 3  # rounds without gain. Cuts at whole commitments often gain nothing for two
STEP = 0.5  # from the best point towards the master's optimum, which on its own jumps about
NEAR = 0.8  # of the gap: the rest is left for making the fast-start units whole
LEAST_BRANCHING_S = 10.0  # the root's cuts, which give most of what branching ever does, fit in this
# Without and with a start. On a small master a careful dive takes longer than the branching that beats it.
HASTY_DIVE_GAPS = (0.02, 1.0)
EFFORT_SHARE = 0.7  # of the time for improving; the rest is for dispatching every scenario
CHEAP_DISPATCH = 100  # scenarios. Up to here a second dispatch is worth even a small gain

INWARD = (1e-5, 1e-2)  # the range of twice the gap. Cuts taken this far inside need a third of the rounds
LEAST_LP_GAP = 5e-4  # cuts on the LP tail off below this, and whole commitments cut better
PROOF = 0.85  # of the gap, for the LP: making all the states whole takes the rest
SAMPLE = (40, 250)  # scenarios. The least chose within 0.1% of the best for Great Britain
SAMPLE_UNIT_STEPS = 120_000  # a small system can afford a larger sample, and its rare scenarios weigh more
DEAR_PRICING = 500  # scenarios. Beyond this a round over all of them is not spent on a gap that is nearly met

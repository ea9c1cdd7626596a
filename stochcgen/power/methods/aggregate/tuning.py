"""Method aggregate's tuning constants, each with the reason for its value."""

# The master.
GROUPS = 12  # cuts a round. Fewer need more rounds, and more make the master's dense rows its whole cost
CLUSTERS = 2  # in the master, whose LP slows faster beyond this than its bound rises
MASTER_SIZE = 10_000  # units and buses × steps, over its clusters. One is about four times as quick to dive as two
TIERS = 12  # of the merit order, for the shortfall inequalities: twice as many lift the bound no further
SHORTFALL_TOLERANCE = 2e-5  # of the peak load; tighter only adds rows
MASTER_GAP_SHARE = 0.25  # of the gap, for the master's LP, dive or bound. The rest is for what its cuts do not see
BRANCHING_GAP_SHARE = 0.5  # of the gap, for a master that branches, which costs far more than a dive

# The subproblems.
SUBPROBLEMS_PER_TASK = 20  # a task's first LP starts cold, and takes as long as five others
TOUR_LEGS = 64  # into which a group is sorted by likeness. A finer order would make its LPs start no nearer
CORE_SHARE_PER_GAP = 2  # how far a cut's point moves towards the core point. That needs a third of the rounds
CORE_SHARE_RANGE = (1e-5, 1e-2)  # less is lost in the LP's tolerances, and more makes the cut slack at the point itself
SAMPLE = (40, 250)  # scenarios. The least chose within 0.1% of the best for Great Britain
SAMPLE_SIZE = 120_000  # units × steps. A small system can afford a larger sample, and its rare scenarios weigh more
SCENARIOS_PER_SAMPLED = 3  # at least. With fewer, a sample saves less than the bound's extra pass over them all costs

# The rounds.
IN_OUT_STEP = 0.5  # from the stability centre towards the master's optimum
NEAR = 0.8  # of the gap: the rest is left for making the fast-start units integer
LEAST_LP_GAP = 5e-4  # cuts on the LP tail off below this, and whole commitments cut better
MISSING_GAP_SHARE = 0.25  # of what the bound lacks. Rounds on an LP that is solved this nearly cannot make that up
UNSEEN_GAP_SHARE = 0.125  # of the gap. A master that underrates the incumbent by less needs no more cuts
LEAST_UNSEEN = 1e-7  # the LPs' own error, for a gap of 0
PATIENCE = 3  # rounds in a row that stall. Cuts at whole commitments often gain nothing for two
LOCAL_ROUNDS_TIMES_GAP = 0.005  # see `local_branching_rounds`
ROUNDS = 30  # a limit that only stalled runs reach


def local_branching_rounds(gap: float) -> int:
    """Give the limit on rounds of branching that prove no valid bound: one at the default gap, and more below it.

    The first round repairs what the dives rounded badly. A later one branches among dense cuts, takes several times as
    long, and mostly raises a bound that is of no use.
    """
    if gap <= 0:
        return ROUNDS
    return max(1, round(LOCAL_ROUNDS_TIMES_GAP / gap))

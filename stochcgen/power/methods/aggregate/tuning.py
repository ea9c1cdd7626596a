"""Method aggregate's tuning constants, each with the reason for its value."""

GROUPS = 12  # cuts a round. Fewer need more rounds, and more make the master's dense rows its whole cost
CLUSTERS = 2  # in the master, whose LP slows faster beyond this than its bound rises
MASTER_SIZE = 10_000  # units and buses × steps, over its clusters. One is about four times as quick to dive as two
TIERS = 12  # of the merit order, for the shortfall inequalities: twice as many lift the bound no further
SHORTFALL_TOLERANCE = 2e-5  # of the peak load; tighter only adds rows

PRICED_TOGETHER = 10  # scenarios in a task, whose first LP starts cold and takes as long as ten others
ROUNDS = 30  # a limit that only stalled runs reach
PATIENCE = 3  # rounds that close less than a tenth of the gap. Cuts at whole commitments often gain nothing for two
LOCAL_ROUNDS_TIMES_GAP = 0.005  # see `local_branching_rounds`
STEP = 0.5  # from the best point towards the master's optimum
NEAR = 0.8  # of the gap: the rest is left for making the fast-start units integer
BRANCH_TO = 1.5  # times the dive's aim, which is half the gap. That keeps a master's branching just within NEAR
INWARD = (1e-5, 1e-2)  # the range of twice the gap. Cuts taken this far inside need a third of the rounds
LEAST_LP_GAP = 5e-4  # cuts on the LP tail off below this, and whole commitments cut better
SAMPLE = (40, 250)  # scenarios. The least chose within 0.1% of the best for Great Britain
SAMPLE_SIZE = 120_000  # a small system can afford a larger sample, and its rare scenarios weigh more


def local_branching_rounds(gap: float) -> int:
    """Give the limit on rounds of branching that prove no valid bound: one at the default gap, and more below it.

    The first round repairs what the dives rounded badly. A later one branches among dense cuts, takes several times as
    long, and mostly raises a bound that is of no use.
    """
    if gap <= 0:
        return ROUNDS
    return max(1, round(LOCAL_ROUNDS_TIMES_GAP / gap))

"""The outer loop's tuning constants, each with the reason for its value."""

COMMITMENT_TIME_SHARE = 0.6  # of the time left: a schedule is of no use until its gas has been checked

# Group caps.
LEAST_WEIGHT = 0.01  # a node this much less scarce than the bottleneck only makes the cap denser
SCENARIOS_READ = 8  # in an iteration. More give caps that are nearly the same
PROBES = 12  # half a day of hours, which covers both daily peaks
BACK_OFF = 0.1  # of a probe's other short steps, so that only its own step is short
PARALLEL = 1 - 1e-6  # the cosine above which two caps are the same
GROUP_ITERATIONS = 8  # then unit caps take over, which always end
MARGINS = (0.02, 0.3, 2.0, 5.0, 10.0)  # times the gas shed, by iteration. What is shed mostly shrinks faster
WIDE_MARGIN = 0.03  # of the gas delivered: a late shortage may be a large one, and its multiple would be dear

# Repairs.
OVERSHOOT = 1.5  # at the very edge of what can be delivered, gas gets so dear that shedding it is cheaper
EDGE = 0.008  # of the objective. Gas costs so much more than was foreseen only where it can barely be delivered
LOCAL_MARGINS = (0.2, 1.0, 2.0, 5.0, 10.0)  # as MARGINS, for one subtree on its actor, where each try is a gas solve

# When to stop.
USUAL_ITERATIONS = 6  # within which the stressed benchmark cases all converge
LATE_LOOSENINGS = 3  # one to give margins back, and two to be accepted again
DEAR_STEP = 0.01  # a rise in the objective that margins alone are likely to have caused
WORTHWHILE = 1e-4  # a smaller fall in the expected cost is within the noise of the gas solves' local optima

# Learning what gas costs.
LEARNING_ROUNDS = 8  # on the LP. Ample gas needs two or three, and a network at its limits gains little after this
FORESIGHT = 0.2  # of the gap: how much of the gas's cost the cuts may miss
JOINT_ITERATIONS = 4  # after the first accepted schedule, at an ordinary gap; a tight one gets three times as many
JOINT_PATIENCE = 2  # and up to twice as many, while the cheapest schedule is this recent

# The bound on the expected cost.
BOUND_ROUNDS = 25  # of cuts at each level of detail; they stall long before
BOUND_PRECISION = 0.03  # of `cost_gap`: what the cuts may still miss of the relaxation's cost
MEANS_COARSER = 6  # times that, where the master holds only means, which hide more than the cuts miss
BOUND_PRICINGS = 3  # of every scenario. Each costs as much as a tenth of the dispatch...
BOUND_PRICED = 600  # ...and the first gives most, so it stays alone once this many scenarios have been priced
BOUND_BRANCHING_S = 10.0  # at least, for one round: the root's cuts on a small system take about this
BOUND_TIME_SHARE = 0.25  # of the run so far, for the bound to go on once the schedule is final...
LEAST_BOUND_S = 5.0  # ...or this, in which a small case is done
PLANES_STALL = 1e-4  # of the gas's cost: two rounds of planes round the pipe law that gain less have stalled
PLANES_S = 3.0  # for one request's planes. The first rounds give nearly all, and a deep shortage can take minutes

"""The outer loop's tuning constants, each with the reason for its value."""

# Group caps.
LEAST_WEIGHT = 0.01  # a node this much less scarce than the bottleneck only makes the cap denser
SCENARIOS_READ = 8  # in an iteration. More give caps that are nearly the same
PROBES = 12  # half a day of hours, which covers both daily peaks
PROBE_BACK_OFF = 0.1  # of a probe's other short steps, so that only its own step is short
PARALLEL = 1 - 1e-6  # the cosine above which two caps are the same
GROUP_ITERATIONS = 8  # then unit caps take over, which always end
MARGINS = (0.02, 0.3, 2.0, 5.0, 10.0)  # times the gas shed, by iteration. What is shed mostly shrinks faster
WIDE_MARGIN = 0.03  # of the gas delivered: a late shortage may be a large one, and its multiple would be dear

# When a cap rule's loop stops.
LOOSENINGS = 3  # after a first accepted schedule: one to give margins back, and two to be accepted again
WORTHWHILE = 1e-4  # a smaller fall in the expected cost is within the noise of the gas solves' local optima

# The dispatch.
DISPATCH_PRECISION = 0.1  # of the gap: how far a dispatch may lie above what its cuts allow
DISPATCH_ROUNDS = 25  # a limit that only stalled runs reach
DRIVE_ROUNDS = 5  # in which power that a compressor leaves unused is mended, however little it costs
PROGRESS, WIDENING = 0.7, 3.0  # a round that leaves this much of that distance widens the tolerance so many times
WORTH_MARGIN = 4.0  # the penalty for shedding, over what the LP would pay. It then reaches lost load's in 4 rounds
SCARCE = 0.1  # of the way from the dearest terminal's price to that penalty
BACK_OFF = 0.5  # of what was shed, and doubling. At the very edge gas gets so dear that shedding it is cheaper
POWER_OVER_GAS = 2.0  # what a compressor's power is taken to cost until a dispatch has priced it: a gas plant's
STARTS_KEPT, STARTS_SENT = 40, 12  # earlier gas solves to start from: five rounds of a subtree; two of the sample
INITIAL_PRECISION = 0.3  # of the gap: a round of initial cuts that raises the cost by less is the last
INITIAL_ROUNDS = 6  # on the LP. A network at its limits gains little after this

# The joint problem's gap.
CLOSING = 0.1  # of the open gap: a step that closes less has stalled
TIGHT_GAP = 1e-3  # a --gap below this is asked of the expected cost too
ROUNDS = 10  # of valid cuts, of planes for one request, or of tightening: a limit that a want of progress forestalls

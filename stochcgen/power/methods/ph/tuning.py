"""Progressive hedging's tuning constants, each with the reason for its value."""

BUNDLE_UNIT_STEPS = 12_000  # a bundle this large dives in seconds. Larger bundles hide less, and prove more
BUNDLE_SCENARIOS = 4  # at most: on a small system, branching on a larger one takes minutes
ITERATIONS = 25  # ρ has grown tenfold by then, and the bundles no longer move
PATIENCE = 8  # iterations without gain: twice round the thresholds
RHO_SHARE = 0.3  # of a step's cost at minimum output. More freezes the first guess, and less takes many iterations
RHO_GROWTH = 1.1  # which ends the cycling that integer states cause
THRESHOLDS = (0.15, 0.5, 0.01, 0.3)  # for rounding the averages. A unit too many is cheaper than one too few
PRECISION = 2e-4  # of a screened LP's optimum, in a bundle
INSIST = 300  # times a state's cost, so that a commitment leaves the wanted states only where it must
LATER_DIVE_GAP = 0.03  # a bundle with a schedule to fall back on, and weights that will move again, can dive in haste

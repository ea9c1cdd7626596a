"""The constants that several modules of the coupling share, each with the reason for its value."""

FAIR_PART = 0.1  # of a gap: a step that would close less of it is not worth taking
NOISE = 1e-4  # of a cost: a smaller change is within the scatter of the gas solves' local optima
TIGHT_GAP = 1e-3  # a --gap below this is asked of the expected cost too
DISPATCH_PRECISION = 0.1  # of the gap: how far a dispatch may lie above what its cuts allow

PENALTY_OVER_DUAL = 4.0  # what shedding costs the NLP, over what the LP would pay. It reaches lost load's in 4 rounds
POWER_OVER_GAS = 2.0  # what a compressor's power is taken to cost until a dispatch has priced it: a gas plant's
SCARCE = 0.1  # a node is short of gas if its price is so far from the dearest terminal's to the penalty for shedding
BACK_OFF = 0.5  # of what was shed. At the very edge gas gets so dear that shedding it is cheaper

SCENARIOS_READ = 8  # whose gas solves give an iteration's cuts or caps. More give ones that are nearly the same
DISPATCH_ROUNDS = 25  # a limit that only a stalled dispatch reaches
BOUND_ROUNDS = 10  # of planes for one request, or of OBBT: a limit that a want of progress forestalls

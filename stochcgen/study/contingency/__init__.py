"""The parts of a contingency study: the failures, the hours after one, and how those are best got through."""

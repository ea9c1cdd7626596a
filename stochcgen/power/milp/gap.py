"""How far a schedule may be from the optimum."""


def relative_gap(objective: float, bound: float) -> float:
    return 0.0 if objective - bound <= 1e-6 else (objective - bound) / max(abs(objective), 1e-9)

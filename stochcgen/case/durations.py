"""Hours as people round them."""

import math
from decimal import Decimal


def clock_hours(hours: float) -> float:
    """The whole number of minutes that a rounded figure stands for, such as 1/3 for 0.333; otherwise the figure."""
    if not math.isfinite(hours):
        return hours
    decimals = -int(Decimal(repr(float(hours))).as_tuple().exponent)
    minutes = round(60 * hours)
    # Two decimals say little, so they count only as a multiple of five minutes, rounded. More may be cut off.
    slack = 0 if decimals < 2 else 0.005 * (minutes % 5 == 0) if decimals == 2 else 10.0 ** -min(decimals, 6)
    return minutes / 60 if minutes and abs(minutes / 60 - hours) < slack else hours


def whole_steps(hours: float, step_hours: float) -> int:
    """How many steps it takes to cover a duration."""
    return max(0, math.ceil(hours / step_hours - 1e-9))

"""A computed norm, with the bounds that enclose it."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

# The default relative gap between a norm's bounds.
TOLERANCE = 1e-8

# The lowest and the highest frequency of a band, in rad/s.
Band = tuple[float, float]


@dataclass(frozen=True)
class Norm:
    """lower ≤ the true norm ≤ upper, with `value` the best estimate. The bounds are floating-point bounds."""

    value: float
    lower: float
    upper: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)


INFINITE = Norm(math.inf, math.inf, math.inf)
# Round-off leaves it open whether the system is stable.
UNDECIDED = Norm(math.inf, 0.0, math.inf)


def enclosed(lower: float, value: float, upper: float) -> Norm:
    """The norm with these bounds, in plain floats. A bound that has overflowed to NaN says nothing."""
    lower, upper = float(lower) if 0 < lower < math.inf else 0.0, math.inf if math.isnan(upper) else float(upper)
    return Norm(upper if math.isnan(value) else min(max(float(value), lower), upper), lower, upper)


def rounded_up(value: float, digits: int) -> float:
    """An upper bound in fewer digits, which is still one."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))

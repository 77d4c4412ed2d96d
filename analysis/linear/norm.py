"""A computed norm, with the bounds that enclose it."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

# The default relative gap between a norm's bounds.
TOLERANCE = 1e-8

# The lowest and the highest frequency of a band, in rad/s.
Band = tuple[float, float]

# A decorator for the analysis. An overflow on the way only widens a bound, so it needs no warning.
quietly = np.errstate(all="ignore")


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


def unbounded(verdict: bool | None) -> Norm:
    """The norm of a system that has no bound, given the verdict on its stability: infinite only if proved unstable."""
    return INFINITE if verdict is False else UNDECIDED


def enclosed(lower: float, value: float, upper: float) -> Norm:
    """The norm with these bounds, in plain floats. A bound that has overflowed to NaN says nothing."""
    lower, upper = float(lower) if 0 < lower < math.inf else 0.0, math.inf if math.isnan(upper) else float(upper)
    return Norm(upper if math.isnan(value) else min(max(float(value), lower), upper), lower, upper)


def rounded_up(value: float, digits: int) -> float:
    """An upper bound in fewer digits, which is still one."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))

"""A computed norm, with the bounds that enclose it.

Every analysis answers with a `Norm`. A finite upper bound proves that the system is stable, and an infinite lower
bound proves that the norm is infinite. Where neither is proved, the bounds are 0 and ∞.
"""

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
    """A norm between two bounds. `float(norm)` is its value.

    Parameters
    ----------
    value : float
        The best estimate.
    lower, upper : float
        The true norm lies between them. Both are infinite if it is proved infinite, as for an unstable system. If
        round-off leaves stability open, `lower` is 0 and `upper` is infinite.

    Examples
    --------
    >>> norm = pg.hinf_norm("1/(s + 4)")
    >>> norm.lower <= 0.25 <= norm.upper
    True
    >>> pg.hinf_norm("1/s")
    Norm(value=inf, lower=inf, upper=inf)
    """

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


@dataclass(frozen=True)
class Unbounded(Norm):
    """A norm that has no finite upper bound although the loop may be stable. `reason` ends a sentence that says so."""

    reason: str


def unbounded(verdict: bool | None) -> Norm:
    """The norm of a system that has no bound, given the verdict on its stability: infinite only if proved unstable."""
    return INFINITE if verdict is False else UNDECIDED


def enclosed(lower: float, value: float, upper: float) -> Norm:
    """The norm with these bounds, in plain floats. A bound that has overflowed to NaN says nothing."""
    lower = float(lower) if 0 < lower < math.inf else 0.0
    upper = math.inf if math.isnan(upper) else float(upper)
    return Norm(upper if math.isnan(value) else min(max(float(value), lower), upper), lower, upper)


def rounded_up(value: float, digits: int) -> float:
    """An upper bound in fewer digits, which is still one."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))

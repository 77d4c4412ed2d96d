"""A computed norm, with the bounds that enclose it."""

import math
from dataclasses import dataclass

# The default relative gap between a norm's bounds.
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Norm:
    """lower ≤ the true norm ≤ upper, with `value` the best estimate. The bounds are floating-point bounds."""

    value: float
    lower: float
    upper: float

    def __float__(self) -> float:
        return self.value


INFINITE = Norm(math.inf, math.inf, math.inf)

"""A bound on the peak of the free response.

An output that goes from y(0) to 0 by way of its peak has a total variation of at least 2·peak − |y(0)|. That variation
is the L1 norm of y′, and so a peak gain.
"""

import math

import numpy as np

from peakgain.analysis.linear.norm import quietly
from peakgain.analysis.linear.norms import entry_peak_gains
from peakgain.analysis.linear.products import sum_error
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, from_balls

# The bound is not sharp, so the norms in it need not be.
TOLERANCE = 1e-4


@quietly
def free_response_peak(system: StateSpace) -> float:
    """An upper bound on the largest output ever, with no input, from any x(0) with |x(0)|∞ ≤ 1.

    The bound is exact for a monotone response, and infinite if A is not stable.
    """
    n, (outputs, _) = system.order, system.shape
    if not n:
        return 0.0
    A, _, C, _ = balls(system)
    identity, no_direct = Ball.exact(np.eye(n)), Ball.exact(np.zeros((outputs, n)))
    rates = C @ (A if system.dt is None else A - identity)  # y′ = rates · x, or the step from one sample to the next
    variation = entry_peak_gains(from_balls(A, identity, rates, no_direct, system.dt), TOLERANCE)[1]
    peak = float((C.magnitude + variation).sum(axis=1).max(initial=0.0)) / 2 * (1 + sum_error(n))
    return math.inf if math.isnan(peak) else peak

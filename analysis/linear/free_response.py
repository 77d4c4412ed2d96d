"""A bound on the peak of the free response."""

import math

import numpy as np

from peakgain.analysis.linear.norms import entry_peak_gains, quietly
from peakgain.analysis.linear.products import rounding
from peakgain.models.statespace import StateSpace

# The bound is not sharp, so the norms in it need not be.
TOLERANCE = 1e-4


@quietly
def free_response_peak(system: StateSpace) -> float:
    """An upper bound on the largest output ever, with no input, from any x(0) with |x(0)|∞ ≤ 1.

    An output that goes from y(0) to 0 by way of its peak has a total variation of at least 2·peak − |y(0)|,
    and that variation is a peak gain. The bound is exact for a monotone response, and infinite if A is not stable.
    """
    n, (outputs, _) = system.order, system.shape
    if not n:
        return 0.0
    change = system.A if system.dt is None else system.A - np.eye(n)
    # The rates y′ = (C·change) x are formed with round-off, whose effect is bounded through the states' own norms.
    rates = np.vstack([system.C @ change, np.eye(n)])
    variation = entry_peak_gains(StateSpace(system.A, np.eye(n), rates, np.zeros(rates.shape), system.dt), TOLERANCE)[1]
    variation = variation[:outputs] + rounding(n) * (abs(system.C) @ abs(change)) @ variation[outputs:]
    peak = float((abs(system.C) + variation).sum(axis=1).max(initial=0.0)) / 2 * (1 + rounding(n))
    return math.inf if math.isnan(peak) else peak

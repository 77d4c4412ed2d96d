"""A bound on the peak of the free response."""

import math

import numpy as np

from peakgain.analysis.linear.norms import entry_peak_gains, quietly
from peakgain.analysis.linear.products import rounding
from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace

# The bound is not sharp, so the norms in it need not be.
TOLERANCE = 1e-4


@quietly
def free_response_peak(system: StateSpace, states: Array | None = None) -> float:
    """An upper bound on the largest output ever, with no input, from x(0) = states·v with every |v_j| ≤ 1.

    `states` is one initial state or a matrix of them; left out, it is I, and the bound is on sup ‖C exp(At)‖∞.
    An output that goes from y(0) to 0 by way of its peak has a total variation of at least 2·peak − |y(0)|,
    and that variation is a peak gain. The bound is exact for a monotone response, and infinite if A is not stable.
    """
    n, (outputs, _) = system.order, system.shape
    if not n:
        return 0.0
    start = np.eye(n) if states is None else np.reshape(states, (n, -1)).astype(float)
    change = system.A if system.dt is None else system.A - np.eye(n)

    def gains(B: Array, C: Array) -> Array:
        return entry_peak_gains(StateSpace(system.A, B, C, np.zeros((len(C), B.shape[1])), system.dt), TOLERANCE)[1]

    # The rates y′ = (C·change) x are formed with round-off, whose effect is bounded through the states' own norms.
    variation = gains(start, np.vstack([system.C @ change, np.eye(n)]))
    variation = variation[:outputs] + rounding(n) * (abs(system.C) @ abs(change)) @ variation[outputs:]
    first = abs(system.C @ start) + rounding(n) * abs(system.C) @ abs(start)
    peak = float((first + variation).sum(axis=1).max(initial=0.0)) / 2 * (1 + rounding(start.shape[1]))
    return math.inf if math.isnan(peak) else peak

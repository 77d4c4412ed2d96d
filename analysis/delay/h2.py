"""The H2 norm of a stable system with delays, from a computed impulse response g.

The true response h obeys |‖h‖₂² − ‖g‖₂²| ≤ ‖h − g‖₁·(‖h‖∞ + ‖g‖∞), and ‖h‖∞ is at most the peak gain of s·G. If h holds
an impulse, the norm is infinite.
"""

import math

import numpy as np

from peakgain.analysis.delay.galerkin import MEAN_SQUARES, TERMS
from peakgain.analysis.delay.peak import bounded_trace, entry_gains, step_tolerance
from peakgain.analysis.delay.subsystems import connected_part
from peakgain.analysis.linear.norm import INFINITE, UNDECIDED, Norm, enclosed
from peakgain.models import rounding
from peakgain.models.arrays import EPS
from peakgain.models.calculus import direct_paths, with_rates
from peakgain.models.delay_system import DelaySystem
from peakgain.models.interconnect import select
from peakgain.models.rounding import Ball
from peakgain.models.statespace import balls

# The peak gain of s·G only scales an error, so it is needed to this tolerance alone.
DERIVATIVE_TOLERANCE = 0.01


@np.errstate(all="ignore")  # an overflow only widens the bounds
def root_energy(system: DelaySystem, tolerance: float) -> Norm:
    """The H2 norm, between bounds that are about the relative tolerance apart."""
    if direct_paths(system).any():
        return INFINITE if passes_impulses(system) else UNDECIDED
    trace, errors = bounded_trace(system, step_tolerance(tolerance))
    series = np.array(trace.series).reshape(-1, TERMS, *system.shape)
    square = float(np.einsum("s,t,stij->", trace.lengths, MEAN_SQUARES, series**2))
    computed_heights = abs(series).sum(axis=1).max(axis=0, initial=0.0)
    true_heights = np.add(*entry_gains(_derivative(system), DERIVATIVE_TOLERANCE))
    error = float((errors * (computed_heights + true_heights)).sum())
    return enclosed(math.sqrt(max(square - error, 0)), math.sqrt(square), math.sqrt(square + error))


def passes_impulses(system: DelaySystem) -> bool:
    """Whether the impulses along the direct paths are shown not to cancel: their transform is not zero at some s."""
    D, k = balls(system.core).D, system.ports
    for time in {line.time for line in system.lines}:
        fronts = np.diag([line.front * math.exp(-line.time / time) for line in system.lines])
        theta = Ball(fronts, np.where(fronts > 0, 16 * EPS, 0.0))
        try:
            exits = rounding.solve(Ball.exact(np.eye(k)) - theta @ D[:k, :k], theta @ D[:k, k:])
        except np.linalg.LinAlgError:
            continue
        passed = D[k:, k:] + D[k:, :k] @ exits
        if (abs(passed.center) > passed.radius).any():
            return True
    return False


def _derivative(system: DelaySystem) -> DelaySystem:
    """s·G, for a G with no direct path."""
    outputs = system.shape[0]
    derivative = select(with_rates(system, np.arange(outputs)), slice(outputs, None), slice(None))
    assert isinstance(derivative, DelaySystem)
    connected = connected_part(derivative)
    return connected if isinstance(connected, DelaySystem) else derivative

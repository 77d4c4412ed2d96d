"""The H2 norm of a stable system with delays, from a computed impulse response g.

The true response h obeys |‖h‖₂² − ‖g‖₂²| ≤ ‖h − g‖₁·(‖h‖∞ + ‖g‖∞), and ‖h‖∞ is at most the peak gain of s·G. If h holds
an impulse, the norm is infinite.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from peakgain.analysis.delay.galerkin import MEAN_SQUARES, TERMS
from peakgain.analysis.delay.peak import bounded_trace, entry_gains, step_tolerance
from peakgain.analysis.delay.subsystems import Mask, connected_part
from peakgain.analysis.linear.norm import INFINITE, UNDECIDED, Norm, enclosed
from peakgain.models import rounding
from peakgain.models.arrays import EPS
from peakgain.models.delay_system import DelaySystem, System, core_from, core_matrix
from peakgain.models.line import Line
from peakgain.models.rounding import Ball
from peakgain.models.statespace import balls

# The peak gain of s·G only scales an error, so it is needed to this tolerance alone.
DERIVATIVE_TOLERANCE = 0.01


@np.errstate(all="ignore")  # an overflow only widens the bounds
def root_energy(system: DelaySystem, tolerance: float) -> Norm:
    """The H2 norm, between bounds that are about the relative tolerance apart."""
    if direct_paths(system).any():
        return INFINITE if _passes_impulses(system) else UNDECIDED
    trace, errors = bounded_trace(system, step_tolerance(tolerance))
    series = np.array(trace.series).reshape(-1, TERMS, *system.shape)
    square = float(np.einsum("s,t,stij->", trace.lengths, MEAN_SQUARES, series**2))
    computed_heights = abs(series).sum(axis=1).max(axis=0, initial=0.0)
    true_heights = np.add(*entry_gains(_derivative(system), DERIVATIVE_TOLERANCE))
    error = float((errors * (computed_heights + true_heights)).sum())
    return enclosed(math.sqrt(max(square - error, 0)), math.sqrt(square), math.sqrt(square + error))


def direct_paths(system: System) -> Mask:
    """For each output and input, whether direct terms lead from one to the other, at once or through wave fronts."""
    if not isinstance(system, DelaySystem):
        return np.asarray(system.D != 0)
    links, k = _direct_links(system), system.ports
    return np.asarray(links[k:, k:] | (_reached_outputs(system) @ links[:k, k:]))


def _direct_links(system: DelaySystem) -> Mask:
    """Which entries of the core's D can hand on an impulse. A window takes none, as it would spread it out."""
    links = balls(system.core).D.magnitude != 0
    links[: system.ports] &= np.array([[line.front > 0] for line in system.lines])
    return np.asarray(links)


def _reached_outputs(system: DelaySystem) -> Mask:
    """For each output and line, whether an impulse that leaves the line can reach the output as an impulse."""
    links, k = _direct_links(system), system.ports
    return np.asarray(links[k:, :k] @ np.linalg.matrix_power(links[:k, :k] | np.eye(k, dtype=bool), k))


def _passes_impulses(system: DelaySystem) -> bool:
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
    """s·G, for a G with no direct path.

    The outputs' derivatives need those of some lines' exits. A line with a front gets a twin, which is fed the
    derivative of its entry v. The derivative of a window is (k(0)·v − k(1)·v(t − time) + k′∗v)/time, for its kernel k.
    """
    n, k, given = system.core.order, system.ports, core_matrix(system)
    # Each new line, with the line that it serves and its share in the derivative of that one's exit.
    added: list[tuple[Line, int, float]] = []
    entry_shares = np.zeros(k)
    for i in np.flatnonzero(_reached_outputs(system).any(axis=0)).tolist():
        line = system.lines[i]
        if not line.kernel:
            added.append((line, i, 1.0))
            continue
        kernel = Polynomial(line.kernel)
        entry_shares[i] = kernel(0) / line.time
        added.append((line.as_delay(), i, -kernel(1) / line.time))
        slope = kernel.deriv().coef.astype(float)
        if size := float(np.abs(slope).sum()):
            added.append(
                (
                    Line(line.time, kernel=tuple(slope / size), unrounded=line.unrounded),
                    i,
                    size / line.time,
                )
            )

    # The columns become the states, the lines' exits, the new lines' exits, and the inputs.
    new_columns = [n + k] * len(added)
    matrix = Ball(np.insert(given.center, new_columns, 0, axis=1), np.insert(given.radius, new_columns, 0, axis=1))
    from_added = np.zeros((k, matrix.center.shape[1]))
    for j, (_, served, share) in enumerate(added):
        from_added[served, n + k + j] = share
    exit_rates = Ball.exact(from_added) + Ball.exact(np.diag(entry_shares)) @ matrix[n : n + k]
    rates = given[n:, :n] @ matrix[:n] + given[n:, n : n + k] @ exit_rates
    entries = [matrix[[n + i]] if system.lines[i].kernel else rates[[i]] for _, i, _ in added]
    rows = [matrix[: n + k], *entries, rates[k:]]
    whole = Ball(np.vstack([row.center for row in rows]), np.vstack([row.radius for row in rows]))
    derivative = DelaySystem(core_from(whole, n), (*system.lines, *(line for line, _, _ in added)))
    connected = connected_part(derivative)
    return connected if isinstance(connected, DelaySystem) else derivative

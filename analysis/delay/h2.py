"""The H2 norm of a stable system with delays, from a computed impulse response g.

|‖h‖² − ‖g‖²| ≤ ‖h − g‖₁·(‖h‖∞ + ‖g‖∞), and ‖h‖∞ is at most the peak gain of the system's derivative.
"""

import math

import numpy as np

from peakgain.analysis.delay.elements import SQUARES
from peakgain.analysis.delay.peak import LOOSEST, STEP_SHARE, TIGHTEST, bounded_trace, entry_gains
from peakgain.analysis.linear.norm import INFINITE, Norm, enclosed
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.statespace import StateSpace

# The derivative's peak gain only scales an error, so it is needed to this tolerance alone.
ROUGH = 0.01


def direct_paths(system: System) -> np.ndarray:
    """For each output and input, whether an impulse can pass from one to the other, at once or through delays."""
    if not isinstance(system, DelaySystem):
        return np.asarray(system.D != 0)
    links, k = system.core.D != 0, system.ports
    return np.asarray(links[k:, k:] | (_reaches(system) @ links[:k, k:]))


def _reaches(system: DelaySystem) -> np.ndarray:
    """For each output and line, whether an impulse that leaves the line can reach the output."""
    links, k = system.core.D != 0, system.ports
    return np.asarray(links[k:, :k] @ np.linalg.matrix_power(links[:k, :k] | np.eye(k, dtype=bool), k))


@np.errstate(all="ignore")  # an overflow only widens the bounds
def root_energy(system: DelaySystem, tolerance: float) -> Norm:
    if direct_paths(system).any():
        return INFINITE
    trace, errors = bounded_trace(system, float(np.clip(STEP_SHARE * tolerance, TIGHTEST, LOOSEST)))
    series = np.array(trace.series).reshape(-1, len(SQUARES), *system.shape)
    square = float(np.einsum("s,t,stij->", np.diff(trace.edges), SQUARES, series**2))
    heights = abs(series).sum(axis=1).max(axis=0, initial=0.0) + np.add(*entry_gains(_derivative(system), ROUGH))
    doubt = float((errors * heights).sum())
    return enclosed(math.sqrt(max(square - doubt, 0)), math.sqrt(square), math.sqrt(square + doubt))


def _derivative(system: DelaySystem) -> DelaySystem:
    """s·G, for a G with no direct path. The lines that feed its outputs get twins, which carry derivatives."""
    core, k, n = system.core, system.ports, system.core.order
    twins = np.flatnonzero(_reaches(system).any(axis=0))
    rows = np.r_[twins, k : len(core.C)]
    # Columns: the states, the lines' exits, the twins' exits and the inputs.
    own = np.insert(np.block([[core.A, core.B], [core.C[:k], core.D[:k]]]), [n + k] * len(twins), 0, axis=1)
    rates = core.C[rows] @ own[:n]
    rates[:, n + k : n + k + len(twins)] = core.D[np.ix_(rows, twins)]
    whole = np.vstack([own, rates])
    lines = (*system.lines, *(system.lines[i] for i in twins))
    return DelaySystem(StateSpace(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]), lines)

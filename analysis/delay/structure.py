"""Exact changes to a system with delays that make it easier to analyse."""

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components

from peakgain.models.arrays import Array
from peakgain.models.delay_system import DelaySystem
from peakgain.models.statespace import StateSpace


def interior(system: DelaySystem) -> Array:
    """[[A, B], [C, D]] between the states and the lines alone."""
    core, k = system.core, system.ports
    return np.block([[core.A, core.B[:, :k]], [core.C[:k], core.D[:k, :k]]])


def balancing(system: DelaySystem) -> Array:
    """Units for the states and then the lines' signals, in powers of 2, that make them of like size."""
    core, n, k = system.core, system.core.order, system.ports
    time = max(line.time for line in system.lines)
    sizes = abs(np.block([[core.A * time, core.B * time], [core.C, core.D]]))
    # The inputs and outputs count as one more node, so that a chain with no loop is scaled as well.
    rows = np.vstack([sizes[: n + k], sizes[n + k :].sum(axis=0)])
    graph = np.column_stack([rows[:, : n + k], rows[:, n + k :].sum(axis=1)])
    np.fill_diagonal(graph, 0)
    scale = matrix_balance(graph, permute=False, separate=True)[1][0]
    return np.asarray(scale[:-1] / scale[-1])


def balanced(system: DelaySystem) -> DelaySystem:
    """The same system in the units of `balancing`."""
    core = system.core
    states, ports = np.split(balancing(system), [core.order])
    inputs, outputs = np.r_[ports, np.ones(system.shape[1])], np.r_[ports, np.ones(system.shape[0])][:, None]
    A, B = core.A * states / states[:, None], core.B * inputs / states[:, None]
    return DelaySystem(StateSpace(A, B, core.C * states / outputs, core.D * inputs / outputs), system.lines)


def loops_of(system: DelaySystem) -> tuple[StateSpace, DelaySystem | None]:
    """What decides the poles: the states that are in no loop through a line, and the loops, if there are any.

    Neither has inputs or outputs. A damped line has poles of its own, and so counts as a loop.
    """
    matrix, n = interior(system), system.core.order
    labels = connected_components(matrix != 0, connection="strong")[1]
    recurs = (np.bincount(labels)[labels] > 1) | (np.diag(matrix) != 0)
    lines = np.flatnonzero(recurs[n:] | np.array([line.damping > 0 for line in system.lines]))
    looped = np.isin(labels[:n], labels[n + lines])
    matrix = matrix * (labels[:, None] == labels)

    def part(states: np.ndarray, ports: np.ndarray) -> StateSpace:
        return StateSpace(*(matrix[np.ix_(rows, columns)] for rows in (states, ports) for columns in (states, ports)))

    loops = DelaySystem(part(np.flatnonzero(looped), n + lines), tuple(system.lines[i] for i in lines))
    return part(np.flatnonzero(~looped), lines[:0]), loops if len(lines) else None

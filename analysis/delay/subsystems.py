"""The parts of a system with delays that matter to its poles, and those that matter to its norms.

Both are read off the graph of the core's matrix [[A, B], [C, D]], whose nodes are the states and the lines. An entry is
an edge unless it is exactly zero, round-off considered. So each part is exact, and keeps its bounds on the round-off.
"""

import numpy as np
from numpy.typing import NDArray

from peakgain.models.approximation import with_lines
from peakgain.models.delay_system import (
    DelaySystem,
    System,
    core_from,
    core_matrix,
    line_system,
    looped_lines,
    strong_components,
)
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, static

Mask = NDArray[np.bool_]


def split_at_loops(system: DelaySystem) -> tuple[StateSpace, DelaySystem | None]:
    """The states that are in no loop through a line, and those loops if there are any.

    Between them the two have the system's poles. Their inputs and outputs mean nothing.
    """
    n, lines, labels = system.core.order, looped_lines(system), strong_components(system)
    if not len(lines):
        return system.core, None
    is_looped = np.isin(labels[:n], labels[n + lines])

    def part(states: NDArray[np.intp], ports: NDArray[np.intp]) -> StateSpace:
        nodes = np.concatenate([states, n + ports])
        matrix, is_inside = core_matrix(system)[np.ix_(nodes, nodes)], labels[nodes, None] == labels[nodes]
        return core_from(Ball(matrix.center * is_inside, matrix.radius * is_inside), len(states))

    outside = part(np.flatnonzero(~is_looped), lines[:0])
    return outside, DelaySystem(part(np.flatnonzero(is_looped), lines), tuple(system.lines[i] for i in lines))


def connected_part(system: DelaySystem) -> System:
    """The system with only the states and lines that lie on a path from an input to an output."""
    matrix, n = core_matrix(system), system.core.order
    links, size = matrix.magnitude != 0, n + system.ports
    inner = links[:size, :size]
    is_driven = reachable(inner, links[:size, size:].any(axis=1))
    is_seen = reachable(inner.T, links[size:, :size].any(axis=0))
    nodes = np.flatnonzero(is_driven & is_seen)
    if len(nodes) == size:
        return system
    rows, columns = (np.concatenate([nodes, np.arange(size, total)]) for total in links.shape)
    core = core_from(matrix[np.ix_(rows, columns)], int(np.count_nonzero(nodes < n)))
    lines = tuple(system.lines[node - n] for node in nodes if node >= n)
    return DelaySystem(core, lines) if lines else core


def simplified(system: DelaySystem) -> System:
    """A smaller system with the same peak gain, H∞ norm and H2 norm, if the given one is stable.

    It is the connected part, less the delays that only postpone whole inputs or whole outputs.
    """
    part = connected_part(system)
    if not isinstance(part, DelaySystem):
        return part
    links, n, looped = core_matrix(part).magnitude != 0, part.core.order, looped_lines(part)
    size = n + part.ports
    is_idle = [
        line.is_delay and i not in looped and (_is_gateway(links, size, n + i) or _is_gateway(links.T, size, n + i))
        for i, line in enumerate(part.lines)
    ]
    if not any(is_idle):
        return part
    wire = static(np.eye(1))
    return with_lines(
        part, [wire if idle else line_system(line) for idle, line in zip(is_idle, part.lines, strict=True)]
    )


def reachable(links: Mask, starts: Mask) -> Mask:
    """The starts, and the nodes that they lead to. links[i, j] is an edge from j to i."""
    found, latest = starts.copy(), starts
    while latest.any():
        latest = links[:, latest].any(axis=1) & ~found
        found |= latest
    return found


def _is_gateway(links: Mask, size: int, node: int) -> bool:
    """Whether every input that reaches this node has no way round it to an output."""
    inner, from_inputs, is_node = links[:size, :size], links[:size, size:], np.arange(size) == node
    inputs = from_inputs[reachable(inner.T, is_node)].any(axis=0)
    bypass = reachable(inner & ~is_node[:, None], from_inputs[:, inputs].any(axis=1) & ~is_node)
    return not links[size:, np.concatenate([bypass, inputs])].any()

"""Units for the states and the lines of a system, in which one tolerance suits them all.

An impulse of size 1 into a state leaves a signal whose area is about that state's *lifetime*, which for 1/(s + a) is
1/a. An impulse into a line leaves an area of about 1. So an entry of [[A, B], [C, D]], times the lifetime of its
column, is the impulse that one node hands on to the next. These numbers do not depend on the unit of time. The units
are chosen to balance them, so that the analysis does not depend on the user's units of time, states or signals.
"""

import math

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components

from peakgain.models.arrays import Array
from peakgain.models.delay_system import DelaySystem, core_from, core_matrix
from peakgain.models.rounding import Ball

# Lifetimes are sought from this factor below the shortest line's time to this factor above the longest, ...
TIME_RANGE = 2.0**60
# ... at real values of s that are this factor apart.
PROBE_RATIO = 8.0


def balanced(system: DelaySystem) -> DelaySystem:
    """The same system in the units of `balancing_units`. Its inputs and outputs keep theirs."""
    return in_units(system, balancing_units(system))


def in_units(system: DelaySystem, units: Array) -> DelaySystem:
    """The system with its states and lines measured in these units. They are powers of two, so nothing is rounded."""
    rows, columns = (np.concatenate([units, np.ones(count)]) for count in system.shape)
    matrix, factors = core_matrix(system), columns / rows[:, None]
    return DelaySystem(
        core_from(Ball(matrix.center * factors, matrix.radius * factors), system.core.order), system.lines
    )


@np.errstate(all="ignore")  # a probe that overflows is passed over
def balancing_units(system: DelaySystem) -> Array:
    """A power of two for each state, and then for each line."""
    matrix, size = core_matrix(system).center, system.core.order + system.ports
    lifetimes, gains = _lifetimes_and_gains(system, matrix)
    output_sizes = _positive(gains.max(axis=1, initial=0.0))
    input_sizes = _positive((gains / output_sizes[:, None]).max(axis=0, initial=0.0))

    # The outside world is one more node, which closes a loop of gain 1 round the system.
    graph = np.zeros((size + 1, size + 1))
    graph[:size, :size] = abs(matrix[:size, :size]) * lifetimes
    graph[:size, size] = (abs(matrix[:size, size:]) / input_sizes).sum(axis=1)
    graph[size, :size] = (abs(matrix[size:, :size]) / output_sizes[:, None]).sum(axis=0) * lifetimes
    graph = np.nan_to_num(graph)
    np.fill_diagonal(graph, 0)
    labels = connected_components(graph != 0, connection="strong")[1]
    units = matrix_balance(graph * (labels[:, None] == labels), permute=False, separate=True)[1][0]

    # Balancing says nothing of a node that no other feeds. It gets the unit in which it hands on 1.
    is_source = ~graph.any(axis=1)
    handed_on = _positive((graph[:, is_source] / units[:, None]).max(axis=0))
    units[is_source] = 2.0 ** -np.round(np.log2(handed_on))
    return np.asarray(units[:size] / units[size])


def _lifetimes_and_gains(system: DelaySystem, matrix: Array) -> tuple[Array, Array]:
    """The largest gain over real s > 0 from each state's equation to that state, and from each input to each output."""
    n, size, times = system.core.order, system.core.order + system.ports, [line.time for line in system.lines]
    slowest, fastest = 1 / (TIME_RANGE * max(times)), TIME_RANGE / min(times)
    points = slowest * PROBE_RATIO ** np.arange(math.ceil(math.log(fastest / slowest, PROBE_RATIO)))
    lifetimes, gains = np.zeros(n), np.zeros(system.shape)
    for s, thetas in zip(points, system.line_response(points).real, strict=True):
        # Each node is 1/s or θ times what drives it.
        passes = np.concatenate([np.full(n, 1 / s), thetas])
        try:
            responses = np.linalg.inv(np.eye(size) - passes[:, None] * matrix[:size, :size]) * passes
        except np.linalg.LinAlgError:
            continue
        lifetimes = np.fmax(lifetimes, abs(responses.diagonal()[:n]))
        gains = np.fmax(gains, abs(matrix[size:, :size] @ responses @ matrix[:size, size:]))
    return np.concatenate([_positive(lifetimes), np.ones(system.ports)]), gains


def _positive(sizes: Array) -> Array:
    """The sizes, with 1 for any that is zero or not finite."""
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)

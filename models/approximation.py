"""A rational model of a system with delays, which proposes poles and controllers. No reported value rests on it.

Each line is a transport equation in the position along it. The model keeps the first Legendre coefficients of its
solution as states (Galerkin's method). Lines that carry the same signal are merged first, which saves their states.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.linalg import block_diag

from peakgain.models.arrays import ComplexArray
from peakgain.models.delay_system import DelaySystem, System, looped_lines
from peakgain.models.interconnect import close_loop, scaled, select, stack
from peakgain.models.line import GAUSS_NODES, GAUSS_WEIGHTS, Line
from peakgain.models.statespace import StateSpace, dual, static

# A line's signal repeats those of others if each of its terms does, to this share.
REPEATED = 1e-12


def with_lines(system: DelaySystem, blocks: Sequence[System]) -> System:
    """The system with each line replaced by a block of one input and one output."""
    rows, columns = (np.roll(np.arange(size), -system.ports) for size in system.core.shape)
    return close_loop(select(system.core, rows, columns), stack(*blocks))


def approximated(system: DelaySystem, orders: Sequence[int]) -> StateSpace:
    """The system with this many states for each line. A line is then good up to about order/time rad/s."""
    rational = with_lines(system, [_galerkin(line, order) for line, order in zip(system.lines, orders, strict=True)])
    assert isinstance(rational, StateSpace)
    return rational


def spurious_poles(system: DelaySystem, orders: Sequence[int], controller: tuple[int, int]) -> ComplexArray:
    """The poles that `approximated` gives the lines that no controller puts in a loop. The true loop has none of them.

    `controller` is the number of the last inputs u and of the last outputs y.
    """
    # Any gain with no zero entry closes every loop that can be closed. This one is unlikely to be ill-posed.
    closed = close_loop(system, static(np.full(controller, 1 / np.sqrt(7919))))
    assert isinstance(closed, DelaySystem)
    outside = np.setdiff1d(np.arange(system.ports), looped_lines(closed))
    poles = [np.linalg.eigvals(_galerkin(system.lines[i], orders[i]).A) for i in outside]
    return np.concatenate([np.zeros(0, complex), *poles])


def merged(system: DelaySystem) -> DelaySystem:
    """The system with fewer lines, where equal ones carry signals that depend on each other, or feed the same sum."""
    for _ in ("entries", "exits"):  # a system's exits are its dual's entries, and two duals restore it
        fewer = _without_repeats(system)
        system = DelaySystem(dual(fewer.core), fewer.lines)
    return system


def _without_repeats(system: DelaySystem) -> DelaySystem:
    """The system less each line whose entry is a combination of the entries of earlier, equal lines."""
    core, k = system.core, system.ports
    entries, kept, exits = np.hstack([core.C, core.D])[:k], list[int](), np.zeros((k, k))
    for i, line in enumerate(system.lines):
        equal = [j for j in kept if system.lines[j] == line]
        exits[i, equal] = np.linalg.lstsq(entries[equal].T, entries[i])[0]
        is_repeat = (abs(entries[i] - exits[i] @ entries) <= REPEATED * abs(exits[i]) @ abs(entries)).all()
        if not is_repeat or (i == k - 1 and not kept):  # a system with delays keeps one line
            kept.append(i)
            exits[i] = np.eye(k)[i]
    rows = np.r_[kept, k : core.shape[0]]
    fewer = scaled(select(core, rows, slice(None)), right=block_diag(exits[:, kept], np.eye(system.shape[1])))
    return DelaySystem(fewer, tuple(system.lines[i] for i in kept))


def _galerkin(line: Line, order: int) -> StateSpace:
    """The line's equation on orthonormal Legendre polynomials. For a delay, it is a Padé fraction."""
    j = np.arange(order)
    at_exit, mirror = np.sqrt((2 * j + 1) / line.time), (-1.0) ** j
    transport = np.outer(at_exit, at_exit) * np.where(j[:, None] < j, 1, np.outer(mirror, mirror))
    A = -transport - line.damping * np.diag(1 + line.parity * mirror)
    C = at_exit
    if line.kernel:  # a window's output is a weighted integral along the whole line
        weights = GAUSS_WEIGHTS * polynomial.polyval(GAUSS_NODES, line.kernel)
        C = at_exit * (weights @ legendre.legvander(2 * GAUSS_NODES - 1, order - 1))
    return StateSpace(A, (mirror * at_exit)[:, None], C[None], np.zeros((1, 1)))

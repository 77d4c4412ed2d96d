"""A model of finite order, which proposes poles and controllers. No reported value rests on it."""

from collections.abc import Sequence

import numpy as np

from peakgain.analysis.delay.pure_delays import with_lines
from peakgain.models.delay_system import DelaySystem
from peakgain.models.line import Line
from peakgain.models.statespace import StateSpace


def approximated(system: DelaySystem, orders: Sequence[int]) -> StateSpace:
    """The system with this many states for each line. A line is then good up to about order/time rad/s."""
    rational = with_lines(system, [_galerkin(line, order) for line, order in zip(system.lines, orders, strict=True)])
    assert isinstance(rational, StateSpace)
    return rational


def _galerkin(line: Line, order: int) -> StateSpace:
    """The line's equation on orthonormal Legendre polynomials. For a delay, it is a Padé fraction."""
    j = np.arange(order)
    at_exit, mirror = np.sqrt((2 * j + 1) / line.time), (-1.0) ** j
    transport = np.outer(at_exit, at_exit) * np.where(j[:, None] < j, 1, np.outer(mirror, mirror))
    A = -transport - line.damping * np.diag(1 + line.parity * mirror)
    return StateSpace(A, (mirror * at_exit)[:, None], at_exit[None], np.zeros((1, 1)))

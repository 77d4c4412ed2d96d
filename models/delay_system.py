"""Linear systems of infinite order: a rational core in feedback with transport lines."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peakgain.models.arrays import ComplexArray
from peakgain.models.line import Line
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, from_balls, static


@dataclass(frozen=True, eq=False)
class DelaySystem:
    """The first outputs of `core` pass through the lines, in order, and come back as its first inputs.

    Its other inputs and outputs are the system's own. Interconnections act on the core alone and approximate no line.
    """

    core: StateSpace
    lines: tuple[Line, ...]

    @property
    def dt(self) -> None:
        """Always None: in discrete time a delay is rational."""
        return None

    @property
    def ports(self) -> int:
        """How many of the core's inputs, and of its outputs, belong to the lines."""
        return len(self.lines)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs, without the ports."""
        return self.core.shape[0] - self.ports, self.core.shape[1] - self.ports

    @property
    def may_have_spare_modes(self) -> bool:
        """Whether its loops may have poles that cancel in the formulas that it was made from."""
        return any(line.may_add_modes for line in self.lines)

    def line_response(self, points: ComplexArray) -> ComplexArray:
        """θ of each line at each point s, of shape (points, lines)."""
        return np.stack([line.response(points) for line in self.lines], axis=1)

    def response(self, points: ComplexArray) -> ComplexArray:
        """The transfer matrix at each point s. States and ports are solved together, so poles of the core are fine."""
        core, n, k = self.core, self.core.order, self.ports
        theta = self.line_response(points)[:, :, None]
        pencil = np.zeros((len(points), n + k, n + k), complex)
        pencil[:, :n, :n] = points[:, None, None] * np.eye(n) - core.A
        pencil[:, :n, n:] = -core.B[:, :k]
        pencil[:, n:, :n] = -theta * core.C[:k]
        pencil[:, n:, n:] = np.eye(k) - theta * core.D[:k, :k]
        drive = np.broadcast_to(core.B[:, k:], (len(points), n, self.shape[1]))
        inner = np.linalg.solve(pencil, np.concatenate([drive, theta * core.D[:k, k:]], axis=1))
        return np.asarray(np.hstack([core.C[k:], core.D[k:, :k]]) @ inner + core.D[k:, k:], dtype=complex)


System = StateSpace | DelaySystem


def line_system(line: Line) -> DelaySystem:
    """The line alone."""
    return DelaySystem(static(np.array([[0.0, 1.0], [1.0, 0.0]])), (line,))


def delay(time: float) -> DelaySystem:
    """The system exp(−time·s), for time > 0."""
    return line_system(Line(time))


def core_matrix(system: DelaySystem) -> Ball:
    """[[A, B], [C, D]]. Its rows are the states, the lines' entries and the outputs, and its columns likewise."""
    A, B, C, D = balls(system.core)
    center = np.block([[A.center, B.center], [C.center, D.center]])
    return Ball(center, np.block([[A.radius, B.radius], [C.radius, D.radius]]))


def core_from(matrix: Ball, order: int) -> StateSpace:
    """The inverse of `core_matrix`, for a core with this many states."""
    states, signals = slice(order), slice(order, None)
    blocks = (matrix[rows, columns] for rows in (states, signals) for columns in (states, signals))
    A, B, C, D = (Ball(block.center.copy(), block.radius.copy()) for block in blocks)
    return from_balls(A, B, C, D, None)


def strong_components(system: DelaySystem) -> NDArray[np.intp]:
    """A label for each state and then each line. Two have the same label if each of them feeds the other."""
    from scipy.sparse.csgraph import connected_components

    size = system.core.order + system.ports
    return np.asarray(connected_components(core_matrix(system).magnitude[:size, :size] != 0, connection="strong")[1])


def looped_lines(system: DelaySystem) -> NDArray[np.intp]:
    """The lines that affect the poles: those in a feedback loop, and damped lines, which have poles of their own."""
    labels = strong_components(system)
    is_in_loop = np.bincount(labels)[labels[system.core.order :]] > 1
    feeds_itself = balls(system.core).D.magnitude.diagonal()[: system.ports] != 0
    return np.flatnonzero(is_in_loop | feeds_itself | np.array([line.damping > 0 for line in system.lines]))

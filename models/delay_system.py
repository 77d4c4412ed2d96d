"""Linear systems of infinite order: a rational core in feedback with transport lines."""

from dataclasses import dataclass

import numpy as np

from peakgain.models.arrays import ComplexArray
from peakgain.models.line import Line
from peakgain.models.statespace import StateSpace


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


def delay(time: float) -> DelaySystem:
    """The system exp(−time·s), for time > 0."""
    swap = np.array([[0.0, 1.0], [1.0, 0.0]])
    return DelaySystem(StateSpace(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((2, 0)), swap), (Line(time),))

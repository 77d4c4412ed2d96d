"""A plant's exact response at fixed points of the s-plane, closed by a controller.

The points are the same for every controller, so the plant is sampled once. They lie along the last axis of each array,
where NumPy's loops over thousands of points are fastest.
"""

from dataclasses import dataclass

import numpy as np

from peakgain.formulations.estimates.modes import diagonalise
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem


def times(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """The matrix product at each point."""
    return np.asarray((left[:, :, None] * right[None]).sum(axis=1))


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """The closed loop at each point. `from_u` is z from a signal added to u, and `to_y` is y from w."""

    channel: ComplexArray
    from_u: ComplexArray
    to_y: ComplexArray
    resolvents: ComplexArray  # of the controller's modes
    modes: tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]  # its V, V⁻¹, V⁻¹B and CV

    def gradients(self, row: int, column: int, weights: ComplexArray) -> Array:
        """The gradient in K of Re Σ w·T[row, column] over the points, for each row w of `weights`."""
        (V, inverse, B, C), from_u, to_y = self.modes, self.from_u[row], self.to_y[:, column]
        T12 = np.vstack([inverse.T @ (C.T @ from_u * self.resolvents), from_u])
        T21 = np.vstack([V @ (B @ to_y * self.resolvents), to_y])
        return np.asarray(((weights[:, None] * T12) @ T21.T).real)


class SampledPlant:
    """A system from (w, u) to (z, y) at points of the s-plane, none of them its pole."""

    def __init__(self, system: DelaySystem, controller: tuple[int, int], points: ComplexArray) -> None:
        self.points, (outputs, inputs) = points, system.shape
        P, z, w = np.moveaxis(system.response(points), 0, 2), outputs - controller[1], inputs - controller[0]
        self.P11, self.P12, self.P21, self.P22 = (x.copy() for x in (P[:z, :w], P[:z, w:], P[z:, :w], P[z:, w:]))

    def weigh(self, weight: ComplexArray) -> None:
        """Multiply z by a scalar weight, given at each point."""
        self.P11, self.P12 = self.P11 * weight, self.P12 * weight

    def close(self, K: Array) -> SampledLoop:
        """The loop under the controller K = [[A, B], [C, D]]."""
        measurements, controls = self.P22.shape[:2]
        n = len(K) - controls
        poles, V, inverse = diagonalise(K[:n, :n])
        B, C, resolvents = inverse @ K[:n, n:], K[n:, :n] @ V, 1 / (self.points - poles[:, None])
        residues = (C[:, None] * B.T).reshape(controls * measurements, n)
        gain = (residues @ resolvents).reshape(controls, measurements, len(self.points)) + K[n:, n:, None]
        loop = np.eye(controls)[:, :, None] - times(gain, self.P22)
        sensitivity = np.asarray(1 / loop if controls == 1 else np.linalg.inv(loop.T).T, complex)
        control = times(sensitivity, times(gain, self.P21))
        channel, to_y = self.P11 + times(self.P12, control), self.P21 + times(self.P22, control)
        return SampledLoop(channel, times(self.P12, sensitivity), to_y, resolvents, (V, inverse, B, C))

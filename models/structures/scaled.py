"""A controller beside a diagonal scaling, so that one solve tunes both."""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols

# No user's parameter has this name.
SCALING = "~scaling"
# A triangular loop is best with a scaling without end. One solve moves each entry by this factor at most.
REACH = 1e4


@dataclass(frozen=True, eq=False, init=False)
class Scaled(Structure):
    """diag(K, D⁻¹, D), for a K of the structure `inner` and a positive diagonal D whose first entry is 1."""

    name = "scaled"

    inner: Structure
    channels: int

    def __init__(self, inner: Structure, channels: int) -> None:
        vars(self).update(inner=inner, channels=channels, start=inner.start, constraints=inner.constraints)
        vars(self).update(fixed=inner.fixed, bounds={**inner.bounds, SCALING: (1 / REACH, REACH)})

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        ports = 2 * self.channels
        logarithmic = Block.full(self.channels - 1, 1, "time")
        return {**self.inner.blocks(controls - ports, measurements - ports), SCALING: logarithmic}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        A, B, C, D = map(ca.SX, self.inner.matrices({k: v for k, v in parameters.items() if k != SCALING}, dt))
        scaling, unconnected = ca.vertcat(1, parameters[SCALING]), ca.SX(A.size1(), 2 * self.channels)
        both = ca.diag(ca.vertcat(1 / scaling, scaling))
        return A, ca.diagcat(B, unconnected[:0, :]), ca.diagcat(C, unconnected.T[:, :0]), ca.diagcat(D, both)

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        return {**self.inner.guess(rng, self._inner_scale(scale)), SCALING: 1.0}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        own, scaling = self.split(controller)
        values = self.inner.read(own, rng, self._inner_scale(scale))
        return None if values is None else {**values, SCALING: scaling[1:, None]}

    def unscaled(self, controller: Controller) -> Controller:
        """diag(K, I, I)"""
        ports = 2 * self.channels
        B, C = np.pad(controller.B, ((0, 0), (0, ports))), np.pad(controller.C, ((0, ports), (0, 0)))
        return Controller(
            controller.A, B, C, block_diag(controller.D, np.eye(ports)), controller.dt, parameters=controller.parameters
        )

    def split(self, controller: Controller) -> tuple[Controller, Array]:
        """K, and the diagonal of D."""
        own = slice(-2 * self.channels)
        matrices = controller.A, controller.B[:, own], controller.C[own], controller.D[own, own]
        named = {k: v for k, v in controller.parameters.items() if k != SCALING and self.inner.reports_parameters}
        scaling = controller.D[-self.channels :, -self.channels :].diagonal()
        return Controller(*matrices, controller.dt, parameters=named), scaling

    def _inner_scale(self, scale: Scale) -> Scale:
        own = slice(-2 * self.channels)
        return replace(scale, controls=scale.controls[own], measurements=scale.measurements[own])

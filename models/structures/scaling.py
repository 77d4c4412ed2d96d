"""A diagonal scaling and its inverse, as a block to tune beside a controller for the least norm of D G D⁻¹."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols, constant

# For triangular G, the infimum of ‖D G D⁻¹‖ is reached only as D diverges. So each entry stays within this factor of 1.
LARGEST_RATIO = 1e4


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling(Structure):
    """The static gain diag(D⁻¹, D), for a positive diagonal D.

    A common factor cancels in D G D⁻¹, so D's first entry is 1. The parameter `ratios` holds the others.
    """

    name = "scaling"

    bounds: Mapping[str, Any] = field(default_factory=lambda: {"ratios": (1 / LARGEST_RATIO, LARGEST_RATIO)})

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        # Like a time, a ratio is positive and is tuned as its logarithm.
        return {"ratios": Block.full(controls // 2 - 1, 1, "time")}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        diagonal = ca.vertcat(1, parameters["ratios"])
        return constant(ca.diag(ca.vertcat(1 / diagonal, diagonal)))

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        return {"ratios": 1.0}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        return {"ratios": diagonal_of(controller)[1:, None]}


def diagonal_of(scaling: Controller) -> Array:
    """The diagonal of D, from the static gain diag(D⁻¹, D)."""
    return scaling.D.diagonal()[scaling.shape[0] // 2 :]

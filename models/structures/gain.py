"""Static output feedback."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols, constant


@dataclass(frozen=True, eq=False)
class Gain(Structure):
    """u = D y. Its one parameter is D."""

    name = "gain"
    reports_parameters = False

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        return {"D": Block.full(controls, measurements)}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        return constant(parameters["D"])

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        return {"D": scale.gain(rng)}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        return None if controller.order else {"D": controller.D}

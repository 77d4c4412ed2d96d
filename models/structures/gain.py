"""Static output feedback."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols, constant


@dataclass(frozen=True, eq=False)
class Gain(Structure):
    """The static gain u = D y. Its one parameter is D.

    Parameters
    ----------
    fixed : dict, optional
        Values at which entries are held, such as {"D": [[None, 0]]}. None leaves an entry free.
    bounds : dict, optional
        (lower, upper) by name, such as {"D": (-3, 3)}. None is no bound.
    start : dict, optional
        The values from which the first start begins, such as {"D": 1}.
    constraints : callable, optional
        Takes the parameters by name, as CasADi symbols, and returns a list of comparisons, as
        `lambda p: [p["D"][0, 0] >= p["D"][0, 1]]` does.

    Examples
    --------
    The loop is 1/(s + 1 − D), so the most negative gain is the best:

    >>> plant = pg.Plant([[-1]], B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> problem = pg.Problem(pg.Gain(bounds={"D": (-3, 3)}), pg.Hinf(plant, "w", "z"))
    >>> round(problem.solve(starts=1, workers=1).objective, 3)
    0.25
    """

    name = "gain"
    reports_parameters = False

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        return {"D": Block.full(controls, measurements)}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        return constant(parameters["D"])

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        return {"D": scale.gain(rng)}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        return None if controller.order or not controller.is_proper else {"D": controller.D}

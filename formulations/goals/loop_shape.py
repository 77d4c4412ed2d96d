"""A target for the loop's gain L at one signal, as bounds on S = (I + L)⁻¹ and T = I − S.

Where the target is large, S is about 1/L, and |target·S| ≤ 1 asks that L be at least the target. Where it is small, T
is about L, and |T/target| ≤ 1 asks that L be at most the target. Round the crossover, the two keep S and T low.
"""

import math
from typing import Any

from peakgain.formulations.goals.goal import Combination, Plants, Summand
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.sensitivity import channels_at, plants_at, sensitivity
from peakgain.models.conversion.weights import Weighted, inverse_weight, weight_blocks, weighted
from peakgain.models.parameter import PLACEHOLDER, Values, resolve
from peakgain.models.plant import Plant


class LoopShape(Combination):
    """A goal on the shape of a loop: max(‖target·S‖∞, ‖T/target‖∞). It is about 1 where the loop's gain is the target.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    at : str
        The signal at which the loop is broken: any signal of a model, or a plant's "input" or "output".
    target : system
        The gain that the loop should have, such as "2/s" for a crossover at 2 rad/s. A list has one for each channel.
        Its poles and zeros must be stable, or at s = 0. The loop needs as many integrators, and must roll off as fast.

    Examples
    --------
    This controller makes the loop's gain 2/s:

    >>> goal = pg.LoopShape(pg.tracking_loop("1/(s + 1)"), "output", "2/s")
    >>> round(pg.Problem(pg.PI(), goal).evaluate({"kp": 2, "ki": 2}).objective, 6)
    1.0
    """

    norm = "loop-shape"

    def __init__(self, plant: Plants, at: str, target: Any) -> None:
        plants, place = plants_at(plant, at)
        parts = tuple(WeightedSensitivity(plants, place, target, is_complementary=each) for each in (False, True))
        self._combine([Summand(1.0, parts)], (place,), (place,))

    def __repr__(self) -> str:
        return f"LoopShape(at={self.inputs[0]!r})"


class WeightedSensitivity(Hinf):
    """‖target·S‖∞ at a place or, if it `is_complementary`, ‖T/target‖∞."""

    is_complementary: bool

    def __init__(self, plants: tuple[Plant, ...], place: str, target: Any, *, is_complementary: bool) -> None:
        self.plants, self.inputs, self.outputs, self.weights = plants, (place,), (place,), {place: target}
        self.band, self.is_complementary = (0.0, math.inf), is_complementary
        for plant in plants:  # so that a fault shows now
            self.system(plant, dict.fromkeys(self.parameters, PLACEHOLDER))

    @property
    def formula(self) -> str:
        """What it is the norm of."""
        return "T/target" if self.is_complementary else "target·S"

    def __repr__(self) -> str:
        return f"Hinf({self.formula} at {self.inputs[0]})"

    def system(self, plant: Plant, values: Values) -> Weighted:
        (place,), plant = self.inputs, plant.at(values)
        weight, size = resolve(self.weights[place], values), channels_at(plant, place)
        if self.is_complementary:
            name, system = "The inverse of the target", sensitivity(plant, place, -1.0, 1.0)
            weight = inverse_weight("The target", weight, plant.dt)
        else:
            name, system = "The target", sensitivity(plant, place)
        return weighted(system, [], weight_blocks(name, place, weight, size, plant.dt))

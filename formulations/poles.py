"""A region for the closed loop's poles: a least decay rate, a least damping ratio and a largest speed."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from peakgain.analysis.norm import INFINITE, Norm
from peakgain.analysis.pole_region import delayed_decay, pole_region
from peakgain.analysis.stability import is_stable
from peakgain.formulations.loops.loop import Estimate, Loop
from peakgain.formulations.requirement import Reading, Requirement, assessed
from peakgain.formulations.transcription import Samples, Transcription, tangent_samples, tangents
from peakgain.models.arrays import Array, ComplexArray, as_number
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import lines_of
from peakgain.models.parameter import parameters_in
from peakgain.models.plant import PLACEHOLDER, Plant
from peakgain.models.statespace import StateSpace

# So many of the largest ratios have a row in the NLP.
ROWS = 12


class PoleRequirement(Requirement):
    """The largest of a ratio for each pole. The NLP holds the tangents of the largest few."""

    @abstractmethod
    def branches(self, loop: Loop) -> list[Estimate]:
        """At least one, the largest first."""

    def estimate(self, loop: Loop) -> Estimate:
        return self.branches(loop)[0]

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        return Transcription.maximum(tangents(controller, ROWS))

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        branches = self.branches(loop)[:ROWS]
        values, gradients = np.array([each.value for each in branches]), np.array([b.gradient() for b in branches])
        return Samples((tangent_samples(values / unit, np.nan_to_num(gradients) / unit, ROWS),))


class Poles(PoleRequirement):
    """Every closed-loop pole s has −Re s ≥ `decay`, −Re s/|s| ≥ `damping` and |s| ≤ `speed`, in 1/s.

    A discrete pole z counts as s = log(z)/dt. A loop with delays has endless poles, and so takes only `decay`.
    """

    norm = "poles"

    def __init__(
        self, plant: Plant | Sequence[Plant], *, decay: Any = None, damping: Any = None, speed: Any = None
    ) -> None:
        super().__init__(plant, decay=decay, damping=damping, speed=speed)
        systems = (member.at(dict.fromkeys(member.parameters, PLACEHOLDER)).system for member in self.plants)
        if self.wanted.keys() != {"decay"} and any(map(lines_of, systems)):
            raise InputError(
                "A loop with a delay has poles of ever higher speed and ever lower damping. Give only decay, "
                "and ask for margins to damp the loop."
            )
        if not parameters_in(self.wanted) and self.wanted.get("decay", 0) >= self.wanted.get("speed", math.inf):
            raise InputError(f"No pole can decay at {decay:g} with a speed of at most {speed:g}. Raise the speed.")

    def checked(self, name: str, value: Any) -> float:
        number = as_number(name, value, above=0)
        if name == "damping" and number >= 1:
            raise InputError(f"damping is {number:g}; it is a ratio, and must be below 1.")
        return number

    def exact(self, closed: System) -> Norm:
        if not is_stable(closed):
            return INFINITE
        if isinstance(closed, DelaySystem):
            return assessed(Reading("decay rate", "1/s", *delayed_decay(closed), min=self.wanted["decay"]))
        return assessed(*self._readings(closed))

    def _readings(self, closed: StateSpace) -> list[Reading]:
        region, wanted = pole_region(closed), self.wanted
        readings = {
            "decay": Reading("decay rate", "1/s", *region.decay, min=wanted.get("decay")),
            "damping": Reading("damping ratio", "", *region.damping, min=wanted.get("damping")),
            "speed": Reading("pole speed", "rad/s", *region.speed, max=wanted.get("speed")),
        }
        return [readings[name] for name in wanted]

    def branches(self, loop: Loop) -> list[Estimate]:
        if not len(poles := loop.poles):
            return [Estimate(0.0, lambda: 0 * loop.K)]
        ratios, weights = self._ratios(poles)
        # Of a pair, one pole stands for both. A discrete pole on the negative axis has no partner.
        is_mirror = (poles.imag < 0) & (poles.imag * (loop.dt or 0) > -math.pi * (1 - 1e-12))
        order = np.argsort(-np.where(is_mirror, 0, ratios), axis=None)[:ROWS]
        return [
            Estimate(float(ratios[kind, i]), partial(_gradient, loop, i, weights[kind, i]))
            for kind, i in zip(*np.unravel_index(order, ratios.shape), strict=True)
            if not is_mirror[i]
        ]

    def _ratios(self, poles: ComplexArray) -> tuple[Array, ComplexArray]:
        """For each wanted quantity and pole: the ratio, and the weight w that makes its change Re(w·δpole)."""
        decays, speeds = -poles.real, abs(poles)
        # Each quantity, turned so that less is better, with the weight for the change of its logarithm.
        forms = {
            "decay": (1 / decays, 1 / decays + 0j),
            "damping": (speeds / decays, 1 / poles + 1 / decays),
            "speed": (speeds, 1 / poles),
        }
        ratios = np.array([forms[name][0] * (1 / v if name == "speed" else v) for name, v in self.wanted.items()])
        return ratios, ratios * np.array([forms[name][1] for name in self.wanted])


def _gradient(loop: Loop, pole: int, weight: complex) -> Array:
    return loop.pole_gradient(weight * (np.arange(len(loop.poles)) == pole))

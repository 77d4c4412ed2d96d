"""A region for the closed loop's poles: a least decay rate, a least damping ratio and a largest speed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from peakgain.analysis.linear.norm import Norm, unbounded
from peakgain.analysis.pole_region import delayed_decay, pole_region
from peakgain.analysis.stability import stability
from peakgain.formulations.estimates.loop import Estimate, Loop
from peakgain.formulations.goals.goal import Plants
from peakgain.formulations.goals.pole_barriers import Barrier, damping_barrier, decay_barrier, speed_barrier
from peakgain.formulations.goals.pole_ratios import PoleRequirement, Ratios, mirrors
from peakgain.formulations.goals.requirement import Reading, assessed
from peakgain.models.arrays import ComplexArray, as_number
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import lines_of
from peakgain.models.parameter import parameters_in
from peakgain.models.plant import PLACEHOLDER
from peakgain.models.statespace import StateSpace

BARRIERS: dict[str, Callable[[ComplexArray, float], Barrier]] = {
    "decay": lambda poles, decay: decay_barrier(poles, decay, decay),
    "damping": damping_barrier,
    "speed": speed_barrier,
}


class Poles(PoleRequirement):
    """Requirement that every closed-loop pole s lies in a region. A discrete pole z counts as s = log(z)/dt.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    decay : float, optional
        The least −Re s, in 1/s. A loop with delays has endless poles, and takes only this.
    damping : float, optional
        The least damping ratio −Re s/|s|.
    speed : float, optional
        The largest |s|, in rad/s.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> result = pg.Problem(pg.Gain(), None, pg.Poles(plant, decay=1.5)).evaluate(-1)
    >>> result.status, round(result.goals[0].readings[0].value, 6)
    ('solved', 2.0)
    """

    norm = "poles"

    def __init__(self, plant: Plants, *, decay: Any = None, damping: Any = None, speed: Any = None) -> None:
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
        if not (verdict := stability(closed)):
            return unbounded(verdict)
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

    def ratios(self, loop: Loop) -> Ratios:
        poles, decays, wanted = loop.poles, -loop.poles.real, self.wanted
        # Each quantity, turned so that less is better, and the w for which its logarithm changes by Re(w·δpole).
        forms = {
            "decay": (1 / decays, 1 / decays + 0j),
            "damping": (abs(poles) / decays, 1 / poles + 1 / decays),
            "speed": (abs(poles), 1 / poles),
        }
        values = np.array([forms[name][0] * (1 / v if name == "speed" else v) for name, v in wanted.items()])
        slopes = values * np.array([forms[name][1] for name in wanted])
        return Ratios(
            values.ravel(),
            np.tile(mirrors(poles, loop.dt), len(wanted)),
            lambda weights: loop.pole_gradient((weights.reshape(slopes.shape) * slopes).sum(axis=0)),
        )

    def barrier(self, start: Loop, slack: float) -> Callable[[Loop], Estimate]:
        ratios = self.ratios(start).values.reshape(len(self.wanted), -1)
        widenings = (ratios * (1 + slack)).max(axis=1, initial=1)
        edges = {
            name: edge * widening if name == "speed" else edge / widening
            for (name, edge), widening in zip(self.wanted.items(), widenings, strict=True)
        }

        def at(loop: Loop) -> Estimate:
            values, weights = zip(*(BARRIERS[name](loop.poles, edge) for name, edge in edges.items()), strict=True)
            return Estimate(sum(values), lambda: loop.pole_gradient(np.sum(weights, axis=0)))

        return at

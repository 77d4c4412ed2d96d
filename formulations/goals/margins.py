"""Disk margins at the plant's input or output.

With S the sensitivity there, the loop stays stable when each channel is multiplied by its own (1 + δ/2)/(1 − δ/2), for
any complex |δ| < α, where 1/α is the peak of μ(S − I/2).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.analysis.robust.margins import structured_peak
from peakgain.formulations.estimates.balanced import Balanced
from peakgain.formulations.estimates.loop import Branches, Estimate, Loop, Response
from peakgain.formulations.goals.goal import Plants
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.requirement import Assessment, Reading, Requirement
from peakgain.formulations.goals.sensitivity import channels_at, place_name, plants_at, sensitivity
from peakgain.formulations.goals.transcription import Samples, Transcription
from peakgain.models.arrays import as_number
from peakgain.models.conversion.weights import Weighted
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError
from peakgain.models.parameter import Values
from peakgain.models.plant import Plant


class Unit(NamedTuple):
    """A way to state a disk margin α."""

    name: str
    symbol: str
    to_disk: Callable[[float], float]
    of_disk: Callable[[float], float]


# A gain g in dB, over this, is log(g)/2.
DECIBELS = 40 / math.log(10)
UNITS = {
    "gain_db": Unit(
        "gain margin",
        "dB",
        lambda gain: 2 * math.tanh(gain / DECIBELS),
        lambda disk: DECIBELS * math.atanh(disk / 2) if disk < 2 else math.inf,
    ),
    "phase_deg": Unit(
        "phase margin",
        "deg",
        lambda phase: 2 * math.tan(math.radians(phase) / 2),
        lambda disk: 2 * math.degrees(math.atan(disk / 2)),
    ),
    "disk": Unit("disk margin", "", float, float),
}


class Margins(Requirement):
    """Requirement on the disk margins: the loop stays stable if gain or phase changes, in all channels at once.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    gain_db : float, optional
        The change of gain, up or down, in dB.
    phase_deg : float, optional
        The change of phase, either way, in degrees.
    disk : float, optional
        The size α of the balanced disk, which states both at once.
    at : str
        Where the loop is broken: at any signal of a model, or at the plant's "input" or "output".

    Examples
    --------
    >>> plant = pg.tracking_loop("1/(s + 1)^2")
    >>> problem = pg.Problem(pg.Gain(), None, pg.Margins(plant, phase_deg=45))
    >>> problem.evaluate(1).status, problem.evaluate(100).status
    ('solved', 'infeasible')
    """

    norm = "margins"
    place: str
    _peak: Hinf

    def __init__(
        self,
        plant: Plants,
        *,
        gain_db: Any = None,
        phase_deg: Any = None,
        disk: Any = None,
        at: str = "input",
    ) -> None:
        plants, self.place = plants_at(plant, at)
        self._set_wanted(plants, {"gain_db": gain_db, "phase_deg": phase_deg, "disk": disk})
        first = plants[0]
        channel = (first.control, first.measurement) if all(first.controller_shape) else (self.place, self.place)
        self._peak = Hinf(first, *channel)

    def checked(self, name: str, value: Any) -> float:
        number = as_number(name, value, above=0)
        if number >= (most := UNITS[name].of_disk(2.0)):
            raise InputError(f"{name} is {number:g}; it must be below {most:g}, where the gain margin is infinite.")
        return number

    @property
    def _disk(self) -> float:
        """The largest of the disks that the wanted margins ask for."""
        return max(UNITS[name].to_disk(value) for name, value in self.wanted.items())

    def system(self, plant: Plant, values: Values) -> Weighted:
        """The closed loop from w to z is α·(S − I/2), for the α that is wanted."""
        disk = self.at(values)._disk
        return Weighted(sensitivity(plant.at(values), self.place, disk, -disk / 2), np.zeros(0, complex))

    def exact(self, closed: System) -> Norm:
        ratio = structured_peak(closed)
        if ratio.upper == math.inf:
            return ratio
        disks = [self._disk / each if each else math.inf for each in (ratio.value, ratio.upper, ratio.lower)]
        readings = (
            Reading(f"{unit.name} at {place_name(self.place)}", unit.symbol, value, lower, upper, self.wanted.get(name))
            for name, unit in UNITS.items()
            for value, lower, upper in [map(unit.of_disk, disks)]
        )
        return Assessment(ratio.value, ratio.lower, ratio.upper, tuple(readings))

    def estimate(self, loop: Loop) -> Estimate:
        return self._peak.estimate(self._seen(loop))

    def branches(self, loop: Loop, least: float) -> Branches:
        return self._peak.branches(self._seen(loop), least)

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        return Hinf.transcription(controller, channel)

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        return self._peak.sample(self._seen(loop), unit, [self._seen(other) for other in recent])

    def _seen(self, loop: Loop) -> Response:
        """The response whose largest singular value stands for μ. With one channel, that is the loop's own."""
        return loop if channels_at(self.plants[0], self.place) == 1 else loop.view(Balanced)

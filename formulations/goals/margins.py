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
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.requirement import Assessment, Reading, Requirement
from peakgain.formulations.goals.transcription import Samples, Transcription
from peakgain.models.arrays import as_number
from peakgain.models.conversion.weights import Weighted
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError, unknown
from peakgain.models.interconnect import scaled, with_direct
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
PLACES = ("input", "output")


class Margins(Requirement):
    """Requirement on the disk margins: the loop stays stable if gain or phase changes, in all channels at once.

    Parameters
    ----------
    plant : Plant or list of Plant
        For a list, the worst plant counts.
    gain_db : float, optional
        The change of gain, up or down, in dB.
    phase_deg : float, optional
        The change of phase, either way, in degrees.
    disk : float, optional
        The size α of the balanced disk, which states both at once.
    at : {"input", "output"}
        The side of the plant at which the loop is broken.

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
        plant: Plant | Sequence[Plant],
        *,
        gain_db: Any = None,
        phase_deg: Any = None,
        disk: Any = None,
        at: str = "input",
    ) -> None:
        super().__init__(plant, gain_db=gain_db, phase_deg=phase_deg, disk=disk)
        if not isinstance(at, str) or at not in PLACES:
            raise unknown("place for the margins,", at, PLACES)
        first = self.plants[0]
        self.place, self._peak = at, Hinf(first, first.control, first.measurement)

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
        """w is added to u or to y, and the closed loop from it to z is α·(S − I/2), for the α that is wanted."""
        G, disk = plant.at(values).generalized((), ()), self.at(values)._disk
        (p, m), at_input = G.shape, self.place == "input"
        k = m if at_input else p
        left, right = np.eye(k + p, p, -k), np.eye(m, k + m, k)
        direct = np.zeros((k + p, k + m))
        direct[:k, :k] = disk / 2 * np.eye(k)
        if at_input:
            right[:, :k], direct[:k, k:] = np.eye(k), disk * np.eye(k)
        else:
            left[:k], direct[k:, :k] = disk * np.eye(k), np.eye(k)
        return Weighted(with_direct(scaled(G, left, right), direct), np.zeros(0, complex))

    def exact(self, closed: System) -> Norm:
        ratio = structured_peak(closed)
        if ratio.upper == math.inf:
            return ratio
        disks = [self._disk / each if each else math.inf for each in (ratio.value, ratio.upper, ratio.lower)]
        readings = (
            Reading(f"{unit.name} at the {self.place}", unit.symbol, value, lower, upper, self.wanted.get(name))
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
        channels = self.plants[0].controller_shape[PLACES.index(self.place)]
        return loop if channels == 1 else loop.view(Balanced)

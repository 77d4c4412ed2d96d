"""Hard limits on the controller's gains and on the closed loop's poles.

Many optima lie at infinite gain or on the edge of stability. The limits keep the search where round-off cannot decide.
Those on the poles enter each program as bounded terms: a ratio for each pole, which is 1 at the limit.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peakgain.analysis.pole_region import delayed_decay, pole_region
from peakgain.formulations.estimates.loop import Branches, Estimate, Loop
from peakgain.formulations.goals.transcription import Measure, Samples, Transcription, tangent_samples, tangents
from peakgain.models.arrays import Array, ComplexArray, as_number
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError

# A limit counts as active once the controller is within this share of it.
ACTIVE = 0.98
# So many of the poles nearest to a limit have a row in the NLP.
WATCHED_POLES = 4
# One step may use up this share of a pole's distance from the imaginary axis.
APPROACH = 0.9
# A decay rate of this many times its limit meets the limit, even if it comes from a badly conditioned multiple pole.
CLEARLY_FASTER = 10.0
# An estimated pole may be off by this share of the fastest pole.
POLE_ERROR = 1e-11


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits that every tuned controller keeps. The defaults are loose, and a result notes a limit that is active.

    Parameters
    ----------
    gain : float
        The largest size of a tuned gain.
    speed : float
        The largest |s| of a closed-loop pole, in 1/s. In discrete time the sample time sets it instead.
    decay : float
        The least −Re s of a closed-loop pole, in 1/s.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> problem = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z"), limits=pg.Limits(gain=9))
    >>> round(problem.solve(starts=1).objective, 4)
    0.1
    """

    gain: float = 1e8
    speed: float = 1e8
    decay: float = 1e-7

    def __post_init__(self) -> None:
        for name in ("gain", "speed", "decay"):
            object.__setattr__(self, name, as_number(f"The limit on {name}", getattr(self, name), above=0))
        if self.decay >= self.speed:
            raise InputError(f"The least decay rate, {self.decay:g}, must be below the limit on speed, {self.speed:g}.")

    def suited_to(self, poles: ComplexArray) -> "Limits":
        """The limits for a plant. A default is meant to be loose, so it gives way where the plant's poles come near it.

        Parameters
        ----------
        poles : array
            The plant's poles, in the s-plane.

        Returns
        -------
        Limits

        Examples
        --------
        >>> pg.Limits().suited_to(np.array([-1e9 + 0j])).speed
        100000000000.0
        """
        default, fastest = Limits(), np.abs(poles).max(initial=0)
        is_stable = -poles.real > 1e-13 * fastest  # beyond round-off
        slowest = (-poles.real[is_stable]).min(initial=np.inf)
        speed = max(self.speed, 100 * fastest) if self.speed == default.speed else self.speed
        decay = min(self.decay, slowest / 2) if self.decay == default.decay else self.decay
        return Limits(gain=self.gain, speed=speed, decay=decay)


@dataclass(frozen=True)
class PoleLimit(Measure):
    """The largest of a ratio for each pole, which is 1 at the limit."""

    limit: float

    @abstractmethod
    def ratios(self, poles: ComplexArray) -> tuple[Array, ComplexArray]:
        """The ratios, and the weights w that make their changes Re(w·δpole)."""

    def rows(self, poles: ComplexArray) -> tuple[Array, ComplexArray]:
        """The same for the NLP, whose rows are tangents that must stay below 1."""
        return self.ratios(poles)

    def estimate(self, loop: Loop) -> Estimate:
        ratios, weights = self.ratios(loop.poles)
        return Estimate(float(ratios.max(initial=0)), lambda: _pole_gradients(loop, weights, [ratios.argmax()])[0])

    def branches(self, loop: Loop, least: float) -> Branches:
        ratios, weights = self.ratios(loop.poles)
        near = [i for i in np.argsort(-ratios) if loop.poles[i].imag >= 0 and ratios[i] > least][:WATCHED_POLES]
        if len(near) < 2:
            return super().branches(loop, least)
        return Branches(ratios[near], _pole_gradients(loop, weights, near))

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        return Transcription.maximum(tangents(controller, WATCHED_POLES))

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        poles, (ratios, _), (values, weights) = loop.poles, self.ratios(loop.poles), self.rows(loop.poles)
        # Poles that nearly meet move like a square root, so their tangents mislead: leave them out if possible.
        gaps = np.abs(poles[:, None] - poles) + np.diag(np.full(len(poles), np.inf))
        usable = (poles.imag >= 0) & ((gaps.min(axis=1, initial=np.inf) > -0.2 * poles.real) | (ratios > 0.5))
        watched = [i for i in np.argsort(-ratios) if usable[i]][:WATCHED_POLES]
        gradients = _pole_gradients(loop, weights, watched)
        return Samples((tangent_samples(values[watched] / unit, gradients / unit, WATCHED_POLES),))


def _pole_gradients(loop: Loop, weights: ComplexArray, chosen: Sequence[np.intp]) -> Array:
    """The gradient of Re(weight·pole) for each of the chosen poles."""
    gradients = [loop.pole_gradient(weights * (np.arange(len(weights)) == i)) for i in chosen]
    return np.reshape(gradients, (len(chosen), *loop.K.shape))


class DecayLimit(PoleLimit):
    """The limit over each pole's decay rate."""

    def is_in_doubt(self, loop: Loop) -> bool:
        """Whether the slowest pole is so near the limit that an estimate of it does not settle the matter."""
        return bool(loop.decay < CLEARLY_FASTER * self.limit + POLE_ERROR * np.abs(loop.poles).max(initial=0))

    def proved_ratio(self, closed: System) -> float:
        """The limit over the decay rate that the analysis proves for this closed loop."""
        proved = delayed_decay(closed) if isinstance(closed, DelaySystem) else pole_region(closed).decay
        return self.limit / proved.lower if proved.lower > 0 else math.inf

    def ratios(self, poles: ComplexArray) -> tuple[Array, ComplexArray]:
        return self.limit / -poles.real, (self.limit / poles.real**2).astype(complex)

    def rows(self, poles: ComplexArray) -> tuple[Array, ComplexArray]:
        """A pole that meets the limit has a row that is linear in its real part, and keeps it from the axis."""
        decays, (ratios, weights) = -poles.real, self.ratios(poles)
        shares = np.maximum(ratios, 1 - APPROACH)
        return shares, np.where(ratios > 1, weights, 1 / decays).astype(complex)


class SpeedLimit(PoleLimit):
    """Each pole's size over the limit."""

    def ratios(self, poles: ComplexArray) -> tuple[Array, ComplexArray]:
        return np.abs(poles) / self.limit, poles.conj() / (np.abs(poles) * self.limit)

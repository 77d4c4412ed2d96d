"""The conditions that a response can be asked to keep, each over a stretch of time.

A condition has a ratio at each time, which is 1 where it is just kept. The search evaluates that at a response's
turning points and at the ends of the stretch. The analysis bounds its largest value from the response's envelope.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peakgain.analysis.transient.envelope import Envelope, Range, exactly
from peakgain.formulations.goals.requirement import Reading
from peakgain.models.arrays import Array

# A response has left the level on which it starts once it is this share of its own range away.
DEPARTED = 1e-3


class TimeRatios(NamedTuple):
    """A condition's ratio at some times, and its derivatives in the response there and in the response's limit."""

    values: Array
    on_response: Array
    on_limit: Array


@dataclass(frozen=True, kw_only=True)
class Condition(ABC):
    """What must hold for start ≤ t < end, in seconds."""

    start: float = 0.0
    end: float = math.inf

    @abstractmethod
    def ratios(self, response: Array, limit: float) -> TimeRatios:
        """For the response's values at ascending times within the stretch."""

    @abstractmethod
    def read(self, envelope: Envelope) -> tuple[Reading, Range] | None:
        """The verified figure and the verified ratio. None if the condition means nothing for this response."""

    @abstractmethod
    def allowed(self, limit: float) -> tuple[float, float]:
        """The least and the largest value that a response with this limit may take. One may be infinite."""


@dataclass(frozen=True, kw_only=True)
class Band(Condition):
    """|z − final| ≤ width. A `final` of None is the response's own limit."""

    final: float | None
    width: float

    def ratios(self, response: Array, limit: float) -> TimeRatios:
        distances = (response - (limit if self.final is None else self.final)) / self.width
        slopes = np.sign(distances) / self.width
        return TimeRatios(abs(distances), slopes, -slopes * (self.final is None))

    def read(self, envelope: Envelope) -> tuple[Reading, Range]:
        deviation = envelope.deviation(envelope.final if self.final is None else exactly(self.final), self.start)
        reading = Reading("deviation after the settling time", "", *deviation, max=self.width)
        return reading, deviation.over(exactly(self.width))

    def allowed(self, limit: float) -> tuple[float, float]:
        final = limit if self.final is None else self.final
        return final - self.width, final + self.width


@dataclass(frozen=True, kw_only=True)
class Overshoot(Condition):
    """z/final ≤ 1 + share. A `final` of None is the response's own limit."""

    final: float | None
    share: float

    def ratios(self, response: Array, limit: float) -> TimeRatios:
        final = np.float64(limit if self.final is None else self.final)
        slopes = np.full(len(response), 1 / (final * (1 + self.share)))
        return TimeRatios(response * slopes, slopes, -response * slopes / final * (self.final is None))

    def read(self, envelope: Envelope) -> tuple[Reading, Range] | None:
        final = envelope.final if self.final is None else exactly(self.final)
        if (peak := envelope.relative_peak(final)) is None:
            return None
        return Reading("overshoot", "", *peak.excess_over(1.0), max=self.share), peak.over(exactly(1 + self.share))

    def allowed(self, limit: float) -> tuple[float, float]:
        edge = (limit if self.final is None else self.final) * (1 + self.share)
        return (-math.inf, edge) if edge > 0 else (edge, math.inf)


@dataclass(frozen=True, kw_only=True)
class Level(Condition):
    """z ≤ level if `side` is 1, and z ≥ level if it is −1. The ratio grows by 1 for each `scale` beyond the level."""

    name: str
    level: float
    side: int
    scale: float

    def ratios(self, response: Array, limit: float) -> TimeRatios:
        excess = self.side * (response - self.level)
        values = 1 + excess / self.scale
        if self.start == 0 and excess[0] == 0:
            # The response starts on the level whatever the controller is, so no room can be gained there.
            has_left = abs(excess) > DEPARTED * max(abs(excess).max(), abs(limit - self.level))
            values[~np.logical_or.accumulate(has_left)] = 0.0
        return TimeRatios(values, np.full(len(values), self.side / self.scale), np.zeros(len(values)))

    def read(self, envelope: Envelope) -> tuple[Reading, Range]:
        if self.side > 0:
            extreme = envelope.highest(self.start, self.end)
            reading, excess = Reading(self.name, "", *extreme, max=self.level), extreme.minus(exactly(self.level))
        else:
            extreme = envelope.lowest(self.start, self.end)
            reading, excess = Reading(self.name, "", *extreme, min=self.level), exactly(self.level).minus(extreme)
        if excess == exactly(0.0):  # the response starts on the level, which says nothing about the room that is left
            return reading, excess
        return reading, excess.over(exactly(self.scale)).minus(exactly(-1.0))

    def allowed(self, limit: float) -> tuple[float, float]:
        return (-math.inf, self.level) if self.side > 0 else (self.level, math.inf)

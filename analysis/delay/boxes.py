"""Boxes of frequencies and phases, which cover the frequency axis with no grid.

A narrow box ties the phase of each delay to its frequency. A box that spans many turns lets the phase go free, as a
coordinate of its own. That can only add to what the box holds, and lets finitely many boxes reach infinity.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from peakgain.models.arrays import EPS, Array
from peakgain.models.line import Line

# A box is cut into this many.
PARTS = 4
# The box that reaches infinity is cut at frequencies that are this factor apart.
TAIL_RATIO = 16.0
# A box is cut along the phase of a group, which has that group's number, or along this axis.
FREQUENCY_AXIS = -1
# Delays share a phase if they are multiples, up to this one, of a common period.
MAX_MULTIPLE = 100


@dataclass(frozen=True)
class Phases:
    """Line i takes `multiple[i]` times the period of its `group[i]`."""

    periods: Array
    group: NDArray[np.intp]
    multiple: Array

    def untied(self) -> "Phases":
        """These groups, with phases that stay free however narrow a box is."""
        return Phases(np.full_like(self.periods, np.inf), self.group, self.multiple)


def phases_of(lines: Sequence[Line], max_multiple: int = MAX_MULTIPLE) -> Phases:
    """Group the lines whose times are commensurate, to within round-off."""
    times = np.array([line.time for line in lines])
    periods: list[float] = []
    group = np.full(len(times), -1)
    for i in np.argsort(times):
        for g, period in enumerate(periods):
            ratio = Fraction(times[i] / period).limit_denominator(max_multiple)
            if ratio.numerator <= max_multiple and math.isclose(ratio * period, times[i], rel_tol=8 * EPS):
                group[i], periods[g] = g, period / ratio.denominator
                break
        else:
            group[i] = len(periods)
            periods.append(times[i])
    return Phases(np.array(periods), group, np.round(times / np.array(periods)[group]))


def wrapped(angles: Array) -> Array:
    """The same angles, between −π and π."""
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)


@dataclass(frozen=True)
class Boxes:
    """Frequencies from `low` to `high`, whose phases ω·period lie within `spread` of `phase`, for each group."""

    phases: Phases
    low: Array
    high: Array
    phase: Array
    spread: Array

    @classmethod
    def between(cls, phases: Phases, edges: Array) -> "Boxes":
        """The intervals between the edges, of which the last may be infinite, with every phase."""
        shape = len(edges) - 1, len(phases.periods)
        return cls(phases, edges[:-1], edges[1:], np.zeros(shape), np.full(shape, np.pi))

    @classmethod
    def points(cls, phases: Phases, frequencies: Array) -> "Boxes":
        """Boxes that each hold one frequency."""
        return cls.between(phases, np.repeat(frequencies, 2))[::2]

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, which: slice | np.ndarray) -> "Boxes":
        return Boxes(self.phases, self.low[which], self.high[which], self.phase[which], self.spread[which])

    @property
    def is_tail(self) -> NDArray[np.bool_]:
        """Whether each box reaches infinity. The lowest frequency then serves as its `center`."""
        return np.isinf(self.high)

    @property
    def center(self) -> Array:
        return np.where(self.is_tail, self.low, (self.low + self.high) / 2)

    @property
    def radius(self) -> Array:
        return (self.high - self.low) / 2

    @property
    def is_tied(self) -> NDArray[np.bool_]:
        """For each box and group, whether the frequencies say more about the phase than the box's own range does."""
        return np.asarray(np.outer(self.radius, self.phases.periods) < self.spread)

    def split(self, axes: NDArray[np.intp]) -> "Boxes":
        """Cut each box along its own axis. Parts that hold no frequency are dropped."""
        parts, axis = self[np.repeat(np.arange(len(self)), PARTS)], np.repeat(axes, PARTS)
        place = np.tile(np.arange(PARTS), len(self))
        tails = self.low[:, None] * np.append(TAIL_RATIO ** np.arange(PARTS), np.inf)
        even = np.linspace(self.low, np.where(self.is_tail, self.low, self.high), PARTS + 1, axis=1)
        edges = np.where(self.is_tail[:, None], tails, even)
        chosen = axis[:, None] == np.arange(len(self.phases.periods))
        spread = np.where(chosen, parts.spread / PARTS, parts.spread)
        parts = Boxes(
            self.phases,
            np.where(axis == FREQUENCY_AXIS, edges[:, :-1].ravel(), parts.low),
            np.where(axis == FREQUENCY_AXIS, edges[:, 1:].ravel(), parts.high),
            parts.phase + chosen * spread * (2 * place + 1 - PARTS)[:, None],
            spread,
        )
        # A part is empty if the phases that its frequencies have are all outside its range of phases.
        distance = abs(wrapped(np.outer(parts.center, self.phases.periods) - parts.phase))
        reach = np.outer(parts.radius + 4 * EPS * parts.center, self.phases.periods)
        return parts[np.flatnonzero(~(distance > parts.spread + reach).any(axis=1))]

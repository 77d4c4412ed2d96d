"""The least decay rate, the least damping and the largest speed among a system's poles, each between bounds.

A discrete pole z counts as s = log(z)/dt.
"""

import math
from typing import NamedTuple

import numpy as np

from peakgain.analysis.delay.poles import decay_bounds
from peakgain.analysis.delay.subsystems import split_at_loops
from peakgain.analysis.linear.discs import Discs, pole_discs
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem
from peakgain.models.statespace import StateSpace


class Range(NamedTuple):
    value: float
    lower: float
    upper: float


class PoleRegion(NamedTuple):
    """−Re s and |s| in 1/s, and −Re s/|s|. With no poles they are as good as they can be."""

    decay: Range
    damping: Range
    speed: Range


@np.errstate(all="ignore")
def pole_region(system: StateSpace) -> PoleRegion:
    if not system.order:
        return PoleRegion(*(Range(best, best, best) for best in (math.inf, 1.0, 0.0)))
    discs = pole_discs(system)
    groups = discs.groups()
    decays, frequencies = _boxes(discs, system.dt)

    def least(rows: Array) -> Range:
        """Each group of touching discs holds a pole, which is no better than the best of the group."""
        upper = min(rows[2, groups == group].max() for group in np.unique(groups))
        return Range(float(rows[0].min()) + 0.0, float(rows[1].min()) + 0.0, float(upper) + 0.0)

    corners = np.sin(np.arctan2(decays[1:, None], frequencies[1:])).reshape(4, -1)
    dampings = np.sin(np.arctan2(decays[0], frequencies[0])), corners.min(axis=0), corners.max(axis=0)
    sizes = np.array([abs(decays[0]), abs(decays[1:]).max(axis=0), np.maximum(decays[1], -decays[2]).clip(0)])
    value, upper, lower = (-each + 0.0 for each in least(-np.hypot(sizes, frequencies[[0, 2, 1]])))
    return PoleRegion(least(decays), least(np.array(dampings)), Range(value, lower, upper))


def _boxes(discs: Discs, dt: float | None) -> tuple[Array, Array]:
    """−Re s and |Im s| over each disc: rows for its centre, the least and the largest."""
    (centers, radii), sides = discs, np.array([[0], [-1], [1]])
    if dt is None:
        return -centers.real + sides * radii, (abs(centers.imag) + sides * radii).clip(0)
    radii = radii + 2 * EPS * abs(centers)  # the modulus is rounded
    turns = np.where(radii < abs(centers), np.arcsin(radii / abs(centers)), np.pi)
    return -np.log((abs(centers) - sides * radii).clip(0)) / dt, (abs(np.angle(centers)) + sides * turns).clip(
        0, np.pi
    ) / dt


def delayed_decay(system: DelaySystem) -> Range:
    """The decay rate of a system with delays: the least of its loops through lines and its other states."""
    outside, loops = split_at_loops(system)
    decay = pole_region(outside).decay
    return decay if loops is None else Range(*map(min, decay, decay_bounds(loops)))

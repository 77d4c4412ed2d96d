"""The least decay rate, the least damping and the largest speed among a system's poles, each between bounds.

The poles are enclosed in discs, and each disc in a box of decay rates and frequencies. No pole is worse than the worst
box allows. Each group of touching discs holds a pole, so some pole is as bad as the best that its group allows. A
discrete pole z counts as s = log(z)/dt.
"""

import math
from typing import NamedTuple

import numpy as np

from peakgain.analysis.delay.poles import decay_bounds
from peakgain.analysis.delay.subsystems import split_at_loops
from peakgain.analysis.linear.discs import Discs, pole_discs
from peakgain.models.arrays import EPS, Array, Indices
from peakgain.models.delay_system import DelaySystem
from peakgain.models.statespace import StateSpace


class BoundedEstimate(NamedTuple):
    """An estimate, and bounds on the true value."""

    value: float
    lower: float
    upper: float


class PoleRegion(NamedTuple):
    """−Re s and |s| in 1/s, and −Re s/|s|. With no poles they are as good as they can be."""

    decay: BoundedEstimate
    damping: BoundedEstimate
    speed: BoundedEstimate


class _Ranges(NamedTuple):
    """A quantity at the centre of each disc, and its least and its largest value on that disc."""

    center: Array
    low: Array
    high: Array

    def rounded_outward(self, is_rounded: Array | np.ndarray) -> "_Ranges":
        """The ranges, widened by a few roundings where `is_rounded`."""
        share = 4 * EPS * is_rounded
        low, high = self.low * (1 - share * np.sign(self.low)), self.high * (1 + share * np.sign(self.high))
        return _Ranges(self.center, low, high)

    def least(self, groups: Indices) -> BoundedEstimate:
        """The least value among the poles."""
        upper = min(self.high[groups == group].max() for group in np.unique(groups))
        return _without_negative_zero(self.center.min(), self.low.min(), upper)

    def largest(self, groups: Indices) -> BoundedEstimate:
        """The largest value among the poles."""
        lower = max(self.low[groups == group].min() for group in np.unique(groups))
        return _without_negative_zero(self.center.max(), lower, self.high.max())


def _without_negative_zero(*numbers: float) -> BoundedEstimate:
    return BoundedEstimate(*(float(number) + 0.0 for number in numbers))


@np.errstate(all="ignore")
def pole_region(system: StateSpace) -> PoleRegion:
    """Bounds on the least decay rate, the least damping and the largest speed among the true system's poles."""
    if not system.order:
        return PoleRegion(*(BoundedEstimate(best, best, best) for best in (math.inf, 1.0, 0.0)))
    discs = pole_discs(system)
    decay, frequency = _boxes(discs, system.dt)
    is_complex = (frequency.high > 0) & np.isfinite(decay.low)  # z = 0 has no angle

    # The damping ratio is monotone in each coordinate of a box, so its extremes lie at corners.
    corners = np.array([np.sin(np.arctan2(x, y)) for x in decay[1:] for y in frequency[1:]])
    damping = _Ranges(np.sin(np.arctan2(decay.center, frequency.center)), corners.min(axis=0), corners.max(axis=0))
    nearest, farthest = np.maximum(decay.low, -decay.high).clip(0), np.maximum(decay.high, -decay.low)
    speed = _Ranges(*np.hypot([decay.center, nearest, farthest], frequency))

    groups = discs.groups()
    damping, speed = damping.rounded_outward(is_complex), speed.rounded_outward(is_complex)
    return PoleRegion(decay.least(groups), damping.least(groups), speed.largest(groups))


def _boxes(discs: Discs, dt: float | None) -> tuple[_Ranges, _Ranges]:
    """−Re s and |Im s| over each disc."""
    centers, radii = discs
    sides = np.array([[0], [-1], [1]])  # the centre, the low end and the high end
    if dt is None:
        decays = -centers.real + sides * radii
        frequencies = (abs(centers.imag) + sides * radii).clip(0)
    else:
        radii = radii + 2 * EPS * abs(centers)  # the modulus is rounded
        angles = np.where(radii < abs(centers), np.arcsin(radii / abs(centers)), np.pi)
        decays = -np.log((abs(centers) - sides * radii).clip(0)) / dt
        frequencies = (abs(np.angle(centers)) + sides * angles).clip(0, np.pi) / dt
    return _Ranges(*decays).rounded_outward(radii > 0), _Ranges(*frequencies).rounded_outward(radii > 0)


def delayed_decay(system: DelaySystem) -> BoundedEstimate:
    """The decay rate of a system with delays: the least of its loops through lines and its other states."""
    outside, loops = split_at_loops(system)
    decay = pole_region(outside).decay
    return decay if loops is None else BoundedEstimate(*map(min, decay, decay_bounds(loops)))

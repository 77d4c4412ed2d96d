"""Stability and decay rate of a system with delays, hidden modes included.

The states that are in no loop through a line have the poles of a matrix. The poles of the loops are counted by the
argument principle. If there are too many unstable ones to count, a single one is sought. What round-off leaves open
goes to rational arithmetic, and what that leaves open is undecided. So is a pole of the loops that may
cancel in the formulas that they were made from.
"""

import math

import numpy as np

from peakgain.analysis.delay.exact_poles import is_exactly_unstable
from peakgain.analysis.delay.single_pole import has_pole_beyond, rightmost_pole
from peakgain.analysis.delay.subsystems import split_at_loops
from peakgain.analysis.delay.winding import count_poles, front_gain, fronts
from peakgain.analysis.linear import poles as linear
from peakgain.models.arrays import EPS
from peakgain.models.delay_system import DelaySystem
from peakgain.models.rounding import Ball
from peakgain.models.statespace import balls, unforced

# A proposed decay rate is confirmed to within this share of it.
CONFIRMED_GAP = 1e-6
# If that fails, bisection narrows the rate down to this share.
BISECTED_GAP = 1e-3
# Bisection counts poles close to endless chains of them, and gives up on each count after this many boxes.
BISECTION_BOXES = 20_000


def stability(system: DelaySystem) -> bool | None:
    """True if the true system is proved stable, False if it is proved not to be, and None if neither is proved."""
    outside, loops = split_at_loops(system)
    outside_verdict = linear.stability(outside)
    if loops is None or outside_verdict is False:
        return outside_verdict
    count = count_poles(loops)
    if count == 0 and outside_verdict:
        return True
    if loops.may_have_spare_modes:
        return None
    if count or (count is None and (_has_unstable_chain(loops) or has_pole_beyond(loops, 0.0))):
        return False
    return False if is_exactly_unstable(system) else None


def decay_rate(system: DelaySystem) -> float:
    """An estimate, in 1/s, of the rate at which the slowest mode decays."""
    outside, loops = split_at_loops(system)
    return min(linear.decay_rate(outside), math.inf if loops is None else _search_decay(loops)[0])


def decay_bounds(loops: DelaySystem) -> tuple[float, float, float]:
    """An estimate of the decay rate of loops through lines, and a lower and an upper bound on it that are proved."""
    estimate, lower, beyond = _search_decay(loops)
    if math.isfinite(beyond) and not loops.may_have_spare_modes:
        # The count at `beyond` was not zero, but may have been undecided.
        for rate in beyond + abs(beyond) * np.array([0, 2 * BISECTED_GAP, 0.1, 1]):
            if count_poles(loops, rate, BISECTION_BOXES) or _fronts_grow(loops, rate) or has_pole_beyond(loops, rate):
                return estimate, lower, float(rate)
    return estimate, lower, math.inf


def _has_unstable_chain(loops: DelaySystem) -> bool:
    """Whether wave fronts of one delay go round the loop without decaying, which makes endless unstable poles."""
    if len({line.exact_time for line in loops.lines if line.front}) != 1:
        return False
    if not loops.core.order and all(line.is_delay for line in loops.lines):
        # The poles are exactly those of a difference equation, so a gain of exactly 1 counts too.
        return linear.stability(unforced(balls(loops.core).D, dt=1.0)) is False
    return _fronts_grow(loops, 0.0)


@np.errstate(all="ignore")
def _fronts_grow(loops: DelaySystem, decay: float) -> bool:
    """Whether `front_gain` is proved to be above 1."""
    gains = fronts(loops, decay)[:, None]
    if not np.isfinite(gains).all() or front_gain(loops, decay) <= 1:
        return False
    # A discrete system is unstable from a gain of 1 on, so the gains are made a little smaller.
    exponents = 1 + max(abs(decay) * line.time + line.loss for line in loops.lines)
    smaller = Ball(gains * (1 - 64 * EPS * exponents), 4 * EPS * exponents * gains)
    return linear.stability(unforced(smaller * balls(loops.core).D, dt=1.0)) is False


@np.errstate(all="ignore")
def _search_decay(loops: DelaySystem) -> tuple[float, float, float]:
    """An estimate of the decay rate, a rate that every pole is shown to beat, and one for which that is not shown."""

    def is_beaten(rate: float) -> bool:
        return count_poles(loops, rate, BISECTION_BOXES) == 0

    longest = max(line.time for line in loops.lines)
    pole = rightmost_pole(loops)
    guess = min(-pole.real, -float(np.log(front_gain(loops, 0.0))) / longest)
    # A gap that is small beside that pole and the delays' rate, for a rate that is about zero.
    least_gap = CONFIRMED_GAP**2 * min(1 / longest, abs(pole) or math.inf)
    gap = CONFIRMED_GAP * abs(guess) + least_gap
    low, high = guess - gap, guess + gap
    step = BISECTED_GAP * abs(guess) + CONFIRMED_GAP**2 / longest
    if is_beaten(low):
        if not is_beaten(high):
            return guess if low * high > 0 else low, low, high
        while is_beaten(high := high + step):
            low, step = high, 8 * step
    else:
        high = low
        while not is_beaten(low := low - step):
            high, step = low, 8 * step
            if not math.isfinite(step) or step > (abs(guess) + 1 / longest) / BISECTED_GAP:
                return -math.inf, -math.inf, math.inf
    while high - low > 1.01 * BISECTED_GAP * max(abs(low), abs(high)) + least_gap:
        middle = (low + high) / 2
        low, high = (middle, high) if is_beaten(middle) else (low, middle)
    return low, low, high

"""Stability and decay rate of a system with delays, hidden modes included."""

import math

import numpy as np

from peakgain.analysis.delay.approximation import approximated
from peakgain.analysis.delay.structure import loops_of
from peakgain.analysis.delay.winding import count_poles, front_gain
from peakgain.analysis.linear import poles as linear
from peakgain.models.delay_system import DelaySystem

# The states of a line in the model that proposes the slowest pole.
ORDER = 16
# A proposed decay rate is confirmed to within this share of it. Bisection, which takes over if that fails, is rougher.
CONFIRMED, BISECTED = 1e-6, 1e-3
# Bisection counts poles close to endless chains of them, and gives up on each count after this many boxes.
BISECTION_BOXES = 20_000


def stability(system: DelaySystem) -> bool | None:
    """Whether the system is stable; None if that is not decided."""
    rest, loops = loops_of(system)
    if not linear.is_stable(rest):
        return False if linear.decay_rate(rest) <= 0 else None
    count = 0 if loops is None else count_poles(loops)
    if count is None and loops is not None and len({line.time for line in loops.lines}) == 1:
        return False if front_gain(loops, 0.0) > 1 else None
    return None if count is None else count == 0


def decays_faster(system: DelaySystem, rate: float) -> bool:
    """Whether every pole is shown to have Re s < −rate. This takes one count, and `decay_rate` several."""
    rest, loops = loops_of(system)
    return linear.decay_rate(rest) > rate and (loops is None or count_poles(loops, rate) == 0)


def decay_rate(system: DelaySystem) -> float:
    """The largest rate for which `decays_faster` holds."""
    rest, loops = loops_of(system)
    return min(linear.decay_rate(rest), math.inf if loops is None else _decay_of_loops(loops))


@np.errstate(all="ignore")
def _decay_of_loops(loops: DelaySystem) -> float:
    def is_clear(rate: float) -> bool:
        return count_poles(loops, rate, BISECTION_BOXES) == 0

    longest = max(line.time for line in loops.lines)
    poles = np.linalg.eigvals(approximated(loops, [ORDER] * loops.ports).A)
    guess = min(-float(poles.real.max()), -float(np.log(front_gain(loops, 0.0))) / longest)
    least = CONFIRMED**2 / longest
    step = CONFIRMED * abs(guess) + least
    low, high = guess - step, guess + step
    step = BISECTED * abs(guess) + least
    if is_clear(low):
        if not is_clear(high):
            return guess if low * high > 0 else low
        while is_clear(high := high + step):
            low, step = high, 8 * step
    else:
        high = low
        while not is_clear(low := low - step):
            high, step = low, 8 * step
            if not math.isfinite(step) or step > (abs(guess) + 1 / longest) / BISECTED:
                return -math.inf
    while high - low > 1.01 * BISECTED * max(abs(low), abs(high)) + least:
        middle = (low + high) / 2
        low, high = (middle, high) if is_clear(middle) else (low, middle)
    return low

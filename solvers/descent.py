"""Quasi-Newton descent on the merit itself: the solver "bfgs", and the cheap preparation of a start for an NLP."""

from dataclasses import replace

from peakgain.formulations.metric import least_squares_step, step_basis
from peakgain.formulations.program import Point
from peakgain.solvers.bfgs import descend
from peakgain.solvers.search import Search

# A start is dropped once so many more rounds, at its present pace, would not catch up with the rival.
PATIENCE = 6
# What BFGS has learnt goes stale. A round ends, and the next takes a fresh basis, once the merit has fallen by STRIDE
# or after ROUND windows of iterations. A narrow valley takes long to learn, so there each round is LONGER.
STRIDE, ROUND, LONGER, MOST_ROUNDS = 0.5, 3, 1.5, 300
# The barrier falls by this factor whenever the descent slows, down to its last value.
EASING, LAST_BARRIER = 30.0, 1e-6


def quasi_newton(search: Search, point: Point, tolerance: float) -> Point:
    """Descend until a round buys less than `tolerance`."""
    windows: float = ROUND
    for _ in range(MOST_ROUNDS):
        merit = search.merit
        enough, before = max(tolerance, merit.barrier / 2), merit.violation(point)
        point, gain = _round(search, point, enough, windows)
        windows = ROUND if gain > STRIDE else min(LONGER * windows, 6 * ROUND)
        if search.is_over or (gain < STRIDE and search.lag(point) > PATIENCE * gain + 3 * merit.barrier):
            break
        if search.is_spent:
            break
        violation, is_slow = merit.violation(point), gain < 2 * enough
        runs_away = gain > STRIDE and violation > before > 1e-3
        if (runs_away or (is_slow and violation > 3 * enough)) and (resumed := search.raise_penalty(point)):
            point = resumed
            continue
        if not is_slow:
            continue
        if merit.barrier < tolerance or merit.barrier <= LAST_BARRIER:
            search.has_converged = True
            break
        search.merit = replace(merit, barrier=max(merit.barrier / EASING, LAST_BARRIER))
    return point


def _round(search: Search, start: Point, enough: float, windows: float) -> tuple[Point, float]:
    """The last point, and how far the merit fell. A window of iterations that buys less than `enough` ends it."""
    merit, window, point = search.merit, min(2 + 2 * len(start.x), 10 + len(start.x), 40), start
    history, basis = [merit(start)], step_basis(start, merit.floor)
    leap = search.at(start.x + least_squares_step(start, basis, merit.floor))
    if (gain := history[0] - merit(leap)) > STRIDE:
        search.record(leap)
        return leap, gain
    for point, value in descend(search, start, basis, merit, merit.gradient):
        search.record(point)
        history.append(value)
        is_slow = len(history) > window and history[-1 - window] - value < enough / ROUND
        if is_slow or history[0] - value > STRIDE or len(history) > windows * window:
            break
    return point, history[0] - history[-1]

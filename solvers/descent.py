"""Quasi-Newton descent on the merit itself: the solver "bfgs", and the cheap preparation of a start for an NLP."""

from dataclasses import replace

from peakgain.formulations.metric import step_basis
from peakgain.formulations.program import Point
from peakgain.solvers.bfgs import descend
from peakgain.solvers.search import Search
import os

# A start is dropped once, at its present pace, so many more windows of iterations would not catch up with the rival.
PATIENCE = float(os.environ.get("PATIENCE", 10))
LAST_BARRIER = 1e-6
MOST_ITERATIONS = 4000


def quasi_newton(search: Search, point: Point, tolerance: float) -> Point:
    """Descend until a window of iterations buys less than `tolerance`, with a fresh basis whenever the descent stalls."""
    window, last = 10 + min(len(point.x), 40), search.iterations + MOST_ITERATIONS
    while not search.is_over and search.iterations < last:
        merit = search.merit
        history = [merit(point)]
        for point, value in descend(search, point, step_basis(point), merit, merit.gradient):  # noqa: B020
            search.record(point)
            history.append(value)
            pace = history[max(0, len(history) - 1 - window)] - value
            if len(history) > window and search.lag(point) > PATIENCE * pace + 10 * merit.barrier:
                return point
            if (len(history) > window and pace < max(tolerance, merit.barrier)) or search.iterations >= last:
                break
        gain = history[0] - history[-1]
        if (
            merit.violation(point) > 1e-3
            and search.lag(point) < tolerance + 1e3 * (search.rival is None or search.rival.grade > 0)
            and search.raise_penalty()
        ):
            continue
        if search.lag(point) > PATIENCE * (gain + merit.barrier):
            break
        if merit.barrier > LAST_BARRIER:
            search.merit = replace(search.merit, barrier=LAST_BARRIER)
        elif gain < 3 * tolerance:
            search.has_converged = True
            break
    return point

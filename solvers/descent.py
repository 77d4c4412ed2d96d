"""Descent on the merit in rounds, by SQP steps or by BFGS.

What a quasi-Newton method has learnt about the curvature goes stale as the controller changes. So it runs in rounds,
each from a fresh Gauss-Newton basis. Between rounds the merit is adjusted: the penalty rises while a bound stays
broken, and the barrier fades once the descent is slow.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from peakgain.formulations.goals.pole_ratios import PoleRequirement
from peakgain.formulations.metric import least_squares_step, step_basis
from peakgain.formulations.program import Point, Program
from peakgain.models.arrays import Array
from peakgain.solvers.bfgs import bfgs_iterates
from peakgain.solvers.line_search import Iterate
from peakgain.solvers.search import Search
from peakgain.solvers.sqp import sqp_iterates

# The descent that prepares a start for the NLP stops at this relative progress.
PREPARED = 3e-4
# A start is dropped if so many more rounds, at its present pace, would not catch up with the incumbent.
CATCH_UP_ROUNDS = 4
# A round ends once the merit has fallen by this much.
LARGE_FALL = 0.5
# A narrow valley takes long to learn. So a round without a large fall makes the next one longer by this factor,
# up to so many times the first.
LENGTHENING = 1.5
LONGEST_ROUND = 6
MOST_ROUNDS = 300
# The barrier's weight is divided by this whenever the descent slows, down to its last value.
BARRIER_FADING = 40.0
LAST_BARRIER = 1e-6
# A step is negligible if it promises and buys less than this share of the tolerance.
NEGLIGIBLE_STEP = 0.1
# A short step may only mean that some direction has not been learnt yet. So a round is over after this many negligible
# steps in a row, and one more for each so many parameters.
NEGLIGIBLE_STEPS = 2
PARAMETERS_PER_STEP = 4
# A broken bound is running away if its violation is above this, and still grows in a round with a large fall.
RUNAWAY_VIOLATION = 1e-3


class DescentRound(NamedTuple):
    """Where a round ended, how far the merit fell, and whether the steps had become negligible."""

    point: Point
    fall: float
    is_stationary: bool = False


@dataclass(frozen=True)
class Descent:
    """A quasi-Newton method, to be called with a search, a stable point and a tolerance.

    Attributes
    ----------
    iterates : callable
        Gives the iterates on the search's merit, from a point and a basis.
    windows : float
        The length of the first round. A window is the number of iterations in which the curvature can be learnt.
    """

    iterates: Callable[[Search, Point, Array], Iterator[Iterate]]
    windows: float

    def __call__(self, search: Search, point: Point, tolerance: float, rounds: int = MOST_ROUNDS) -> Point:
        """Descend until a round lowers the merit by less than `tolerance`, or for so many `rounds`."""
        windows, is_far = self.windows, search.merit.barrier > LAST_BARRIER
        for _ in range(rounds):
            merit, violation_before = search.merit, search.merit.violation(point)
            # The barrier shifts the optimum by about its weight, so there is no use in being more exact than that.
            enough = max(tolerance, merit.barrier / 2)
            point, fall, is_stationary = self._round(search, point, enough, windows, is_far=is_far)
            is_far = fall > LARGE_FALL
            windows = self.windows if is_far else min(LENGTHENING * windows, LONGEST_ROUND * self.windows)
            within_reach = merit.barrier + (0.0 if is_stationary else CATCH_UP_ROUNDS * fall)
            if search.is_over or search.is_spent or (not is_far and search.lag(point) > within_reach):
                break

            violation, is_slow = merit.violation(point), is_stationary or fall < 2 * enough
            runs_away = is_far and violation > violation_before > RUNAWAY_VIOLATION
            if (runs_away or (is_slow and violation > 3 * enough)) and (resumed := search.raise_penalty(point)):
                point = resumed
            elif is_slow and (merit.barrier < tolerance or merit.barrier <= LAST_BARRIER):
                search.has_converged = True
                break
            elif is_slow:
                search.merit = replace(merit, barrier=max(merit.barrier / BARRIER_FADING, LAST_BARRIER))
        return point

    def _round(self, search: Search, start: Point, enough: float, windows: float, *, is_far: bool) -> DescentRound:
        """It ends early at a large fall, or once its steps buy much less than `enough`.

        Far from an optimum, one Gauss-Newton step on the squared gains may bring a large fall at once.
        """
        merit, size = search.merit, len(start.x)
        values, basis = [merit(start)], step_basis(start, merit.floor)
        if is_far:
            point = search.at(start.x + least_squares_step(start, basis, merit.floor))
            if (fall := values[0] - merit(point)) > LARGE_FALL:
                search.record(point)
                return DescentRound(point, fall)

        point, window, negligible_steps = start, min(2 + 2 * size, 10 + size, 40), 0
        for point, value, promised in self.iterates(search, start, basis):
            search.record(point)
            is_negligible = max(promised, values[-1] - value) < NEGLIGIBLE_STEP * enough
            negligible_steps = negligible_steps + 1 if is_negligible else 0
            values.append(value)
            if negligible_steps >= NEGLIGIBLE_STEPS + size // PARAMETERS_PER_STEP:
                return DescentRound(point, values[0] - value, is_stationary=True)
            is_slow = len(values) > window and values[-1 - window] - value < enough / 3
            if is_slow or values[0] - value > LARGE_FALL or len(values) > windows * window:
                break
        return DescentRound(point, values[0] - values[-1])


def _bfgs_on_merit(search: Search, start: Point, basis: Array) -> Iterator[Iterate]:
    return bfgs_iterates(search, start, basis, search.merit, search.merit.gradient)


# BFGS has to learn the kinks as well as the curvature, which takes it longer.
sqp = Descent(sqp_iterates, windows=1.5)
bfgs = Descent(_bfgs_on_merit, windows=3.0)


def descent_for(program: Program) -> Descent:
    """The descent that prepares for the NLP. Where poles meet, their tangents are unbounded and mislead SQP."""
    has_cusps = any(isinstance(term.measure, PoleRequirement) for term in program.terms)
    return bfgs if has_cusps else sqp


def prepare(search: Search, point: Point) -> Point:
    """Take a stable point near enough to a local optimum to tell whether it is worth finishing."""
    return descent_for(search.program)(search, point, PREPARED)

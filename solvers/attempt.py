"""One start, from its first guess to a verified controller.

The guess is stabilised, and a cheap descent takes it near a local optimum. If it then beats the incumbent, the solver
finishes it and the analysis verifies it. Where the analysis finds a bound broken that the estimates showed as met, the
bound is tightened and the solver goes on.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from peakgain.formulations.program import Point, Program
from peakgain.models.arrays import Array
from peakgain.solvers.clock import Clock
from peakgain.solvers.descent import prepare
from peakgain.solvers.methods import Method
from peakgain.solvers.regions import enter_regions, follow_path
from peakgain.solvers.search import MOST_PENALTY, NEGLIGIBLE, Candidate, Grade, Rank, Search
from peakgain.solvers.stabilize import stabilize
from peakgain.solvers.starts import Start

# A start is finished only if it is then ahead of the incumbent by this share.
LEAST_LEAD = 1e-4
# So often is a start verified, each time with the bounds tightened by what the last verification found.
VERIFICATIONS = 3
# The analysis refutes an estimate if its value is more than this many times as large.
REFUTED = 1.01
# The search for a controller that the analysis confirms may run over the time limit by so many seconds.
GRACE_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one start has found, and the work that it took.

    Attributes
    ----------
    candidate : Candidate
        It is verified if it might beat the incumbent.
    trail : list
        The start's improvements, with their times.
    is_jump : bool
        The start derived from an earlier one.
    faults : frozenset
        The ways in which the NLP solver failed, and None if it ever succeeded.
    nlp_iterations, descent_iterations : int
        Those of the NLP solver, and those of SQP, BFGS or the re-weighting method.
    evaluations : int
        How many controllers were tried.
    """

    candidate: Candidate
    trail: list[tuple[float, Candidate]]
    has_converged: bool
    is_jump: bool
    faults: frozenset[str | None]
    nlp_iterations: int = 0
    descent_iterations: int = 0
    evaluations: int = 0


def attempt(
    program: Program, method: Method, start: Start, incumbent: Rank | None, target: float | None, clock: Clock
) -> Outcome:
    """Run one start, which has to beat the `incumbent`, until it converges or reaches the `target`."""
    search = Search(program, clock, target, incumbent, start.budget)
    with np.errstate(all="ignore"):
        try:
            candidate = _run(search, method, start)
        except np.linalg.LinAlgError:  # a gradient or a sample overflowed
            candidate = _best_so_far(search, start)
    return Outcome(
        candidate,
        search.trail,
        search.has_converged,
        start.is_jump,
        frozenset(search.faults),
        search.nlp_iterations,
        search.descent_iterations,
        search.evaluations,
    )


def assess(program: Program, x: Array) -> Candidate:
    """The verified rank of the controller x, with no search."""
    search = Search(program, Clock(math.inf), None, None)
    with np.errstate(all="ignore"):
        point = search.at(x)
        if point.estimates:
            search.begin(point, None)
        return search.verify(point)


def _run(search: Search, method: Method, start: Start) -> Candidate:
    point = stabilize(search, search.at(start.x), start.sizes)
    if not point.estimates:
        return Candidate(point.x, Rank(Grade.UNSTABLE, max(-point.decay, 0)))
    point = enter_regions(search, point)
    search.begin(point, start.warm)
    if not len(point.x):
        search.has_converged = True
        return search.verify(point)

    if method.prepares and not start.is_near:
        point = _descend_to_bounds(search, follow_path(search, point), prepare)
        if not search.is_over and search.lag(point) > -LEAST_LEAD:
            candidate = search.best
        else:
            candidate = _verified(search, method, method.finish(search, point))
    else:
        candidate = _verified(search, method, _descend_to_bounds(search, point, method.finish))
    is_suspended = search.is_spent and not search.has_converged
    return replace(candidate, spent=start.budget if is_suspended else None)


def _best_so_far(search: Search, start: Start) -> Candidate:
    """What a start that broke off has to show."""
    if not search.trail:
        return Candidate(start.x, Rank(Grade.UNSTABLE, math.inf))
    return search.verify(search.at(search.best.x)) if search.leads else search.best


def _descend_to_bounds(search: Search, point: Point, descend: Callable[[Search, Point], Point]) -> Point:
    """Descend. If even the highest penalty leaves a bound broken, meet the bounds first and then descend again.

    The merit holds the objective's logarithm. So an objective that can fall to zero, as the effort does with no
    control, outweighs any penalty.
    """
    point = descend(search, point)
    is_stuck = search.best.rank.grade == Grade.INFEASIBLE and search.merit.penalty >= MOST_PENALTY
    if not (is_stuck and search.lag(point) < LEAST_LEAD):
        return point
    search.merit = replace(search.merit, floor=1e30 * search.merit.floor)  # which hides the objective
    point = descend(search, search.at(search.best.x))
    if search.best.rank.grade == Grade.INFEASIBLE:
        return point
    point = search.at(search.best.x)
    search.merit = replace(search.merit, floor=NEGLIGIBLE * point.objective or 1.0, penalty=MOST_PENALTY / 25)
    return descend(search, point)


def _verified(search: Search, method: Method, point: Point) -> Candidate:
    """The best controller of a search that has ended at `point`, verified unless it cannot beat the incumbent."""
    found: list[Candidate] = []
    for count in range(1, VERIFICATIONS + 1):
        if search.at_target is not None:
            return search.at_target
        if not search.leads:
            return min(found, key=lambda candidate: candidate.rank, default=search.best)
        best = search.best
        found.append(search.verify(point if best.x is point.x else search.at(best.x)))
        breaks_a_bound = best.rank.grade == Grade.FEASIBLE and found[-1].rank.grade == Grade.INFEASIBLE
        if not breaks_a_bound or count == VERIFICATIONS:
            break
        search.forget_infeasible(point)
        point = method.finish(search, point)
    return min([*found, *_earlier_controllers(search, found[-1])], key=lambda candidate: candidate.rank)


def _earlier_controllers(search: Search, last: Candidate) -> list[Candidate]:
    """Where round-off keeps the analysis from confirming the best controller, earlier and milder ones may do.

    They are verified at ever longer steps back along the trail, until one bears out its estimate.
    """
    found, trail = [last], search.trail

    def is_refuted(verified: Rank, estimate: Rank) -> bool:
        return verified.grade > estimate.grade or not verified.value <= REFUTED * estimate.value + search.merit.floor

    back = 1
    while is_refuted(found[-1].rank, trail[-back][1].rank) and back < len(trail) and search.clock.left > -GRACE_SECONDS:
        back = min(3 * back, len(trail))
        found.append(search.verify(search.at(trail[-back][1].x)))
    return found[1:]

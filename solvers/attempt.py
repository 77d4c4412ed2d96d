"""One start, from its first guess to a verified controller."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from peakgain.formulations.program import Point, Program
from peakgain.models.arrays import Array
from peakgain.solvers.clock import Clock
from peakgain.solvers.descent import quasi_newton
from peakgain.solvers.methods import Finish, Method
from peakgain.solvers.regions import enter_regions, follow_path
from peakgain.solvers.search import MOST_PENALTY, NEGLIGIBLE, Candidate, Grade, Rank, Search
from peakgain.solvers.stabilize import stabilize
from peakgain.solvers.starts import Start

# The preparing descent stops at this relative progress, and a start goes on only if it then leads by LEAD.
PREPARED, LEAD = 3e-4, 1e-4
# So often is a start finished again, with bounds tightened by what verification found.
RETRIES = 3


@dataclass(frozen=True, eq=False)
class Outcome:
    """`candidate` is verified if it might beat the rival. `trail` holds the start's improvements, with their times.

    `faults` holds the ways in which the NLP solver failed, and None if it ever succeeded.
    """

    candidate: Candidate
    trail: list[tuple[float, Candidate]]
    iterations: int
    has_converged: bool
    is_jump: bool
    faults: frozenset[str | None]
    nlp_iterations: int = 0
    descent_iterations: int = 0
    evaluations: int = 0


def attempt(
    program: Program, method: Method, start: Start, rival: Rank | None, target: float | None, clock: Clock
) -> Outcome:
    search = Search(program, clock, target, rival, start.budget)
    with np.errstate(all="ignore"):
        try:
            candidate = _run(search, method, start)
        except np.linalg.LinAlgError:  # a gradient or a sample overflowed
            candidate = _best_so_far(search, start)
    return Outcome(
        candidate,
        search.trail,
        search.nlp_iterations + search.descent_iterations,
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
    candidate = _optimise(search, method, point, is_near=start.is_near)
    return replace(candidate, spent=start.budget if search.is_spent and not search.has_converged else None)


def _best_so_far(search: Search, start: Start) -> Candidate:
    """What a start that was cut short has to show."""
    if not search.trail:
        return Candidate(start.x, Rank(Grade.UNSTABLE, math.inf))
    if search.rival is not None and search.best.rank >= search.rival:
        return search.best
    return search.verify(search.at(search.best.x))


def _optimise(search: Search, method: Method, point: Point, *, is_near: bool) -> Candidate:
    if not len(point.x):
        search.has_converged = True
        return search.verify(point)
    is_prepared = method.prepares and not is_near
    descend = partial(quasi_newton, tolerance=PREPARED) if is_prepared else method.finish
    point = descend(search, follow_path(search, point) if is_prepared else point)
    if search.best.rank.grade == Grade.INFEASIBLE and search.merit.penalty >= MOST_PENALTY and search.lag(point) < LEAD:
        point = _bounds_first(search, descend)
    found = []
    if is_prepared and not search.is_over:
        if search.lag(point) > -LEAD:
            return search.best
        if min(search.program.bounded) < search.program.goal_terms:
            found.append(search.verify(point))
            search.restart(point)
        point = method.finish(search, point)
    for retries_left in reversed(range(RETRIES)):
        best = search.best
        if search.winner or (search.rival is not None and best.rank >= search.rival):
            return search.winner or min([*found, best], key=lambda each: (each.verified is None, each.rank))
        found.append(search.verify(search.at(best.x)))
        if (best.rank.grade, found[-1].rank.grade) != (Grade.FEASIBLE, Grade.INFEASIBLE) or not retries_left:
            break
        search.restart(point)
        point = method.finish(search, point)
    return min([*found, *_retreat(search, found[-1])], key=lambda candidate: candidate.rank)


def _bounds_first(search: Search, descend: Finish) -> Point:
    """An objective that can fall to zero, as effort does with no control, outweighs any penalty. So leave it out."""
    search.merit = replace(search.merit, floor=1e30 * search.merit.floor, penalty=MOST_PENALTY)
    point = descend(search, search.at(search.best.x))
    if search.best.rank.grade == Grade.INFEASIBLE:
        return point
    point = search.at(search.best.x)
    search.merit = replace(search.merit, floor=NEGLIGIBLE * point.objective or 1.0, penalty=MOST_PENALTY / 25)
    return descend(search, point)


def _retreat(search: Search, last: Candidate) -> list[Candidate]:
    """Where round-off keeps the analysis from confirming the best controller, earlier and milder ones may do."""
    found, trail = [last], search.trail

    def is_refuted(candidate: Candidate, claim: Rank) -> bool:
        return candidate.verified is not None and (
            candidate.rank.grade > claim.grade or not candidate.rank.value <= 1.01 * claim.value + search.merit.floor
        )

    back = 1
    while is_refuted(found[-1], trail[-back][1].rank) and back < len(trail) and search.clock.left > -1:
        back = min(3 * back, len(trail))
        found.append(search.verify(search.at(trail[-back][1].x)))
    return found[1:]

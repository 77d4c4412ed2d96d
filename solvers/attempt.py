"""One start, from its first guess to a verified controller."""

from dataclasses import dataclass

import numpy as np

from peakgain.formulations.program import Point, Program
from peakgain.solvers.clock import Clock
from peakgain.solvers.descent import quasi_newton
from peakgain.solvers.methods import Method
from peakgain.solvers.search import Candidate, Grade, Rank, Search
from peakgain.solvers.stabilize import stabilize
from peakgain.solvers.starts import Start

import os

# The preparing descent stops at this relative progress, and a start goes on only if it then leads by LEAD.
PREPARED, LEAD = float(os.environ.get("PREPARED", 3e-4)), float(os.environ.get("LEAD", 1e-4))
# So often is a start finished again, with bounds tightened by what verification found.
RETRIES = 3


@dataclass(frozen=True, eq=False)
class Outcome:
    """`candidate` is verified if it might beat the rival. `trail` holds the start's improvements, with their times."""

    candidate: Candidate
    trail: list[tuple[float, Candidate]]
    iterations: int
    evaluations: int
    has_converged: bool
    is_jump: bool


def attempt(
    program: Program, method: Method, start: Start, rival: Rank | None, target: float | None, clock: Clock
) -> Outcome:
    search = Search(program, clock, target, rival)
    with np.errstate(all="ignore"):
        point = stabilize(search, search.at(start.x), start.sizes)
        if point.estimates:
            search.begin(point, start.warm)
            candidate = _optimise(search, method, point, is_near=start.is_near)
        else:
            candidate = Candidate(point.x, Rank(Grade.UNSTABLE, max(-point.decay, 0)))
    return Outcome(candidate, search.trail, search.iterations, search.evaluations, search.has_converged, start.is_jump)


def _optimise(search: Search, method: Method, point: Point, *, is_near: bool) -> Candidate:
    if not len(point.x):
        search.has_converged = True
        return search.verify(point)
    if method.prepares and not is_near:
        point = quasi_newton(search, point, PREPARED)
        if search.lag(point) > -LEAD and not search.winner:
            return search.trail[-1][1]
    found = []
    for _ in range(RETRIES):
        if not search.is_over:
            point = method.finish(search, point)
        best = search.trail[-1][1]
        if search.winner or (search.rival is not None and best.rank >= search.rival):
            found.append(search.winner or best)
            break
        found.append(search.verify(search.at(best.x)))
        if found[-1].rank.grade <= best.rank.grade or found[-1].rank.grade == Grade.UNSTABLE or search.is_over:
            break
        search.restart(point)
    return min([*found, *_retreat(search, found[-1])], key=lambda candidate: candidate.rank)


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

"""The state of one start: its merit, the best controllers so far, and their verification.

Every method evaluates controllers through `Search.at`, shows its iterates to `Search.record`, and stops when
`Search.is_over`. So all methods are counted, ranked and cut short alike.
"""

import math
import time
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from peakgain.formulations.merit import Merit
from peakgain.formulations.program import Point, Program
from peakgain.formulations.specification import Verified
from peakgain.models.arrays import Array
from peakgain.solvers.clock import Clock

# The penalty on a broken bound starts above the usual multipliers, which are about 1 in logarithmic terms.
FIRST_PENALTY = 3.0
# It grows by this factor while a bound stays broken.
PENALTY_GROWTH = 5.0
# A bound that is still broken at this penalty is taken to be out of reach.
MOST_PENALTY = 2000.0
# The first weight of the barrier that keeps the poles from the imaginary axis.
FIRST_BARRIER = 1e-2
# An objective that has fallen to this share of its first value counts as zero.
NEGLIGIBLE = 1e-12
# Only a goal that uses this share of its bound tells how good its estimate is at the bound.
NEAR_BOUND = 0.98


class Grade(IntEnum):
    """The kinds of controller, from the best to the worst."""

    FEASIBLE = 0
    INFEASIBLE = 1
    UNSTABLE = 2


class Rank(NamedTuple):
    """Lower is better. The value is the objective, the violation of the bounds, or the fastest rate of growth."""

    grade: Grade
    value: float


@dataclass(frozen=True, eq=False)
class Warm:
    """What a search has learnt that a nearby one can start from.

    Attributes
    ----------
    multipliers : dict
        The NLP's, under CasADi's names.
    penalty : float
        The penalty that the bounds needed.
    calibration : dict
        For each bounded term, the share of its bound that the estimate may use if the verified value is to meet it.
    """

    multipliers: dict[str, Array]
    penalty: float
    calibration: dict[int, float]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A controller's x. The rank comes from exact analysis if `verified` is given, and from estimates otherwise.

    If its search was suspended before it converged, `spent` is the count of evaluations that it had.
    """

    x: Array
    rank: Rank
    verified: Verified | None = None
    warm: Warm | None = None
    spent: float | None = None


class Search:
    """One local search.

    Parameters
    ----------
    target : float or None
        The search is over at a verified objective this low. That controller is then `at_target`.
    incumbent : Rank or None
        The best of the earlier starts. A search that cannot catch up with it is dropped.
    budget : float
        After so many evaluations the search is suspended, so that one that crawls does not keep the others waiting.

    Attributes
    ----------
    merit : Merit
        What the methods descend on. It exists from `begin` on.
    trail : list
        Each improvement, with the time at which it was found.
    work : int
        The evaluations, plus what the NLP's solves have cost in units of an evaluation.
    faults : list
        For each solve of the NLP, how it failed, or None.
    """

    merit: Merit

    def __init__(
        self, program: Program, clock: Clock, target: float | None, incumbent: Rank | None, budget: float = math.inf
    ) -> None:
        self.program, self.clock, self.target, self.incumbent, self.budget = program, clock, target, incumbent, budget
        self.nlp_iterations = self.descent_iterations = self.evaluations = self.work = 0
        self.trail: list[tuple[float, Candidate]] = []
        self.multipliers: dict[str, Array] = {}
        self.faults: list[str | None] = []
        self.at_target: Candidate | None = None
        self.has_converged = False
        self._verified_over_estimate = 1.0

    def at(self, x: Array) -> Point:
        """Evaluate a controller, and count that."""
        self.evaluations += 1
        self.work += 1
        return self.program.at(x)

    def begin(self, point: Point, warm: Warm | None) -> None:
        """Start from a stable point, with what an earlier search has learnt."""
        warm = warm or Warm({}, FIRST_PENALTY, {})
        self.multipliers = warm.multipliers
        bounds = {i: bound * warm.calibration.get(i, 1) for i, bound in self.program.bounded.items()}
        self.merit = Merit(bounds, NEGLIGIBLE * point.objective or 1.0, warm.penalty, FIRST_BARRIER)
        self.record(point)

    def forget_infeasible(self, point: Point) -> None:
        """Drop the latest improvements until one meets the tightened bounds. If none does, `point` is recorded.

        Each test costs an evaluation, so ever more are dropped at a time.
        """
        count = 2
        while self.trail and self.best.rank.grade == Grade.FEASIBLE:
            if not self.merit.violation(self.at(self.best.x)):
                return
            del self.trail[-count:]
            count *= 2
        self.record(point)

    @property
    def is_over(self) -> bool:
        """Whether the target is reached or the time is up."""
        return self.at_target is not None or self.clock.is_up

    @property
    def is_spent(self) -> bool:
        """Whether the budget is used up."""
        return self.work > self.budget

    @property
    def best(self) -> Candidate:
        """The best controller so far, by its estimates."""
        return self.trail[-1][1]

    @property
    def leads(self) -> bool:
        """Whether the best controller so far seems better than the incumbent."""
        return self.incumbent is None or self.best.rank < self.incumbent

    def record(self, point: Point) -> None:
        """Keep a stable point if it is the best so far. It is verified if it seems to reach the target."""
        violation = self.merit.violation(point)
        rank = Rank(Grade.INFEASIBLE, violation) if violation else Rank(Grade.FEASIBLE, point.objective)
        if self.trail and rank >= self.best.rank:
            return
        self.trail.append((time.monotonic(), Candidate(point.x, rank)))
        if self.target is not None and rank <= (Grade.FEASIBLE, self.target / self._verified_over_estimate):
            candidate = self.verify(point)
            if candidate.rank <= (Grade.FEASIBLE, self.target):
                self.at_target = candidate
            elif candidate.rank.grade == Grade.FEASIBLE and rank.value:
                self._verified_over_estimate = candidate.rank.value / rank.value

    def lag(self, point: Point) -> float:
        """How far the point's merit is behind the incumbent's; negative if it is ahead."""
        if self.incumbent is None or self.incumbent.grade == Grade.UNSTABLE:
            return -math.inf
        if self.incumbent.grade == Grade.FEASIBLE:
            return self.merit.level(point) - math.log(self.incumbent.value + self.merit.floor)
        if self.merit.penalty < MOST_PENALTY:  # the violation may still fall by much
            return -math.inf
        return MOST_PENALTY * (self.merit.violation(point) - self.incumbent.value)

    def raise_penalty(self, point: Point) -> Point | None:
        """Raise the penalty, and give the point to go on from. None if the penalty is at its highest.

        If the weak penalty has let `point` stray from the bounds, the search goes back to its best controller.
        """
        if self.merit.penalty >= MOST_PENALTY:
            return None
        self.merit = replace(self.merit, penalty=min(PENALTY_GROWTH * self.merit.penalty, MOST_PENALTY))
        least_violation = self.best.rank.value if self.best.rank.grade == Grade.INFEASIBLE else 0.0
        has_strayed = self.merit.violation(point) > 1.01 * least_violation + 1e-4
        return self.at(self.best.x) if has_strayed else point

    def verify(self, point: Point) -> Candidate:
        """Rank a point by exact analysis. A bound is tightened by as much as its estimate has proved too low."""
        program = self.program
        verified = program.specification.verify(program.tunable.controller(point.x))
        if verified.unstable or not point.estimates:
            return Candidate(point.x, Rank(Grade.UNSTABLE, max(-point.decay, 0)), verified)
        uppers = [norm.upper for norm in verified.pieces] + point.limit_ratios  # one for each term
        self._calibrate(point, uppers)
        excesses = [math.log(uppers[i] / bound) for i, bound in program.bounded.items() if uppers[i] > bound]
        if excesses or point.breach:
            rank = Rank(Grade.INFEASIBLE, sum(excesses) + point.breach)
        else:
            rank = Rank(Grade.FEASIBLE, program.specification.objective(verified) or 0.0)
        calibration = {i: self.merit.bounds[i] / bound for i, bound in program.bounded.items()}
        return Candidate(point.x, rank, verified, Warm(self.multipliers, self.merit.penalty, calibration))

    def _calibrate(self, point: Point, uppers: list[float]) -> None:
        bounds = dict(self.merit.bounds)
        for i, bound in self.program.bounded.items():
            estimate = point.estimates[i].value
            if 0 < estimate < uppers[i] < math.inf and uppers[i] > NEAR_BOUND * bound:
                bounds[i] = min(bounds[i], bound * estimate / uppers[i])
        self.merit = replace(self.merit, bounds=bounds)

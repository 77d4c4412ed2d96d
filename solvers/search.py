"""The state of one start: its merit, the best controllers so far, and their verification."""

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

PENALTY, MOST_PENALTY, BARRIER = 3.0, 2000.0, 1e-2
# An objective that has fallen to this share of its first value counts as zero.
NEGLIGIBLE = 1e-12
# A goal that uses this share of its bound tells how good its estimate is there.
NEAR = 0.98


class Grade(IntEnum):
    FEASIBLE = 0
    INFEASIBLE = 1
    UNSTABLE = 2


class Rank(NamedTuple):
    """Lower is better. The value is the objective, the violation of the bounds, or the fastest rate of growth."""

    grade: Grade
    value: float


@dataclass(frozen=True, eq=False)
class Warm:
    """What a nearby solve can start from: the NLP's multipliers, the penalty, and each bound's calibration."""

    multipliers: dict[str, Array]
    penalty: float
    calibration: dict[int, float]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A controller's x. The rank comes from exact analysis if `verified` is given, and from estimates otherwise."""

    x: Array
    rank: Rank
    verified: Verified | None = None
    warm: Warm | None = None
    # Where the start was suspended, the count of evaluations that it had.
    spent: float | None = None


class Search:
    """`rival` is the best rank of earlier starts. `trail` holds each improvement, with its time.

    After `budget` evaluations a start is suspended, so that one that crawls does not keep the others waiting.
    """

    merit: Merit

    def __init__(
        self, program: Program, clock: Clock, target: float | None, rival: Rank | None, budget: float = math.inf
    ) -> None:
        self.program, self.clock, self.target, self.rival, self.budget = program, clock, target, rival, budget
        self.nlp_iterations = self.descent_iterations = self.evaluations = 0
        self.work = 0  # the evaluations, and what the NLP has cost in evaluations
        self.trail: list[tuple[float, Candidate]] = []
        self.multipliers: dict[str, Array] = {}
        self.faults: list[str | None] = []  # one for each subproblem
        self.winner: Candidate | None = None
        self.has_converged = False
        self._optimism = 1.0  # the verified objective over its estimate

    def at(self, x: Array) -> Point:
        self.evaluations += 1
        self.work += 1
        return self.program.at(x)

    def begin(self, point: Point, warm: Warm | None) -> None:
        """Start from a stable point, with what an earlier search has learnt."""
        calibration, self.multipliers = (warm.calibration, warm.multipliers) if warm else ({}, {})
        bounds = {i: bound * calibration.get(i, 1) for i, bound in self.program.bounded.items()}
        self.merit = Merit(bounds, NEGLIGIBLE * point.objective or 1.0, warm.penalty if warm else PENALTY, BARRIER)
        self.record(point)

    def restart(self, point: Point) -> None:
        """Forget the improvements that the bounds, as they are now tightened, no longer allow."""
        count = 1
        while self.trail and self.best.rank.grade == Grade.FEASIBLE:
            if not self.merit.violation(self.at(self.best.x)):
                return
            del self.trail[-(count := 2 * count) :]
        self.record(point)

    @property
    def is_over(self) -> bool:
        return self.winner is not None or self.clock.is_up

    @property
    def is_spent(self) -> bool:
        return self.work > self.budget

    @property
    def best(self) -> Candidate:
        return self.trail[-1][1]

    def record(self, point: Point) -> None:
        violation = self.merit.violation(point)
        rank = Rank(Grade.INFEASIBLE, violation) if violation else Rank(Grade.FEASIBLE, point.objective)
        if self.trail and rank >= self.best.rank:
            return
        self.trail.append((time.monotonic(), Candidate(point.x, rank)))
        if self.target is not None and rank <= (Grade.FEASIBLE, self.target / self._optimism):
            candidate = self.verify(point)
            if candidate.rank <= (Grade.FEASIBLE, self.target):
                self.winner = candidate
            elif candidate.rank.grade == Grade.FEASIBLE and rank.value:
                self._optimism = candidate.rank.value / rank.value

    def lag(self, point: Point) -> float:
        """How far the point's merit is behind the rival; negative if it is ahead."""
        if self.rival is None or self.rival.grade == Grade.UNSTABLE:
            return -math.inf
        if self.rival.grade == Grade.INFEASIBLE:
            is_final = self.merit.penalty >= MOST_PENALTY
            return MOST_PENALTY * (self.merit.violation(point) - self.rival.value) if is_final else -math.inf
        return self.merit.level(point) - math.log(self.rival.value + self.merit.floor)

    def raise_penalty(self, point: Point) -> Point | None:
        """Where to go on from: a point that the weak penalty let run away is left. None if it is at its highest."""
        if self.merit.penalty >= MOST_PENALTY:
            return None
        self.merit = replace(self.merit, penalty=min(5 * self.merit.penalty, MOST_PENALTY))
        best = self.best
        least = best.rank.value if best.rank.grade == Grade.INFEASIBLE else 0.0
        return self.at(best.x) if self.merit.violation(point) > 1.01 * least + 1e-4 else point

    def verify(self, point: Point) -> Candidate:
        """Rank a point by exact analysis. A bound is tightened by as much as its estimate has proved too low."""
        program = self.program
        verified = program.specification.verify(program.tunable.controller(point.x))
        if verified.unstable or not point.estimates:
            return Candidate(point.x, Rank(Grade.UNSTABLE, max(-point.decay, 0)), verified)
        uppers = [norm.upper for norm in verified.cases] + point.limit_ratios
        broken = {i: uppers[i] / bound for i, bound in program.bounded.items() if uppers[i] > bound}
        bounds = dict(self.merit.bounds)
        for i, bound in program.bounded.items():
            if 0 < point.estimates[i].value < uppers[i] < math.inf and uppers[i] > NEAR * bound:
                bounds[i] = min(bounds[i], bound * point.estimates[i].value / uppers[i])
        self.merit = replace(self.merit, bounds=bounds)
        calibration = {i: bounds[i] / bound for i, bound in program.bounded.items()}
        if broken or point.breach:
            rank = Rank(Grade.INFEASIBLE, sum(map(math.log, broken.values())) + point.breach)
        else:
            rank = Rank(Grade.FEASIBLE, program.specification.objective(verified) or 0.0)
        return Candidate(point.x, rank, verified, Warm(self.multipliers, self.merit.penalty, calibration))

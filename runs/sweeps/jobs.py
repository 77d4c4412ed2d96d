"""What a worker does for a sweep: one start at a point, or one offer of a neighbour's controller."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from peakgain.formulations.merit import Merit
from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.parameter import Values
from peakgain.runs.engine.tuning import Settings, given_starts
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result
from peakgain.runs.results.verdict import judge, with_limits
from peakgain.runs.sweeps.point import Point
from peakgain.solvers.attempt import Outcome, attempt
from peakgain.solvers.clock import Clock
from peakgain.solvers.search import Candidate, Grade, Rank
from peakgain.solvers.starts import Start, draw, resume

# A further solve replaces a point's controller only if it gains this share. Less would be passed on without end.
WORTHWHILE = 5e-4
# After so many offers a point is solved no more. It ends a sweep whose optimum lies at infinite gain.
MOST_OFFERS = 30


@dataclass(frozen=True, eq=False)
class Site:
    """A point's values and, for each bound given by tau, the best that its goal reaches alone there."""

    values: Values
    references: dict[int, Result]


@dataclass(frozen=True, eq=False)
class Search:
    """Start `number` of a multistart, which has `leader` to beat."""

    site: Site
    seconds: float
    seed: int
    number: int
    leader: Candidate | None


@dataclass(frozen=True, eq=False)
class Offer:
    """`insists` asks for a solve even if the controller looks no better than the point's `own`.

    With `is_same_loop`, only the bounds differ between the points. `ahead` is a guess from the front's direction.
    From a point that `is_far`, the start is prepared as a random one is.
    """

    site: Site
    seconds: float
    offered: Point
    own: Point | None
    insists: bool
    is_road: bool
    is_same_loop: bool
    is_far: bool
    ahead: Array | None = None


@dataclass(frozen=True, eq=False)
class Answer:
    """`result` is verified, and None if nothing better was found. `outcome` is None if nothing was solved."""

    result: Result | None
    outcome: Outcome | None = None
    seconds: float = 0.0
    is_late: bool = False


@dataclass(frozen=True, eq=False)
class Tuner:
    problem: Problem
    settings: Settings

    def __call__(self, job: Search | Offer, beacon: str | None) -> Answer:
        begun = time.monotonic()
        clock = Clock(begun + job.seconds, beacon)
        answer = self._search(job, clock) if isinstance(job, Search) else self._offer(job, clock)
        return replace(answer, seconds=time.monotonic() - begun, is_late=clock.left <= 0)

    def _search(self, job: Search, clock: Clock) -> Answer:
        program, settings = _program(self.problem, job.site), self.settings
        # The controller that set a bound meets it, and so is a safe start.
        start = settings.start or tuple(each.controller for each in job.site.references.values() if each.controller)
        count = len(start) + (not np.isnan(program.tunable.start).all())
        if job.number < count:
            begin = given_starts(program, replace(settings, start=start))[job.number]
        else:
            begin = draw(program, job.seed, job.number - count, job.leader)
        return self._attempt(program, begin, job.leader.rank if job.leader else None, clock)

    def _offer(self, job: Offer, clock: Clock) -> Answer:
        program, offered = _program(self.problem, job.site), job.offered.candidate
        rival, kept = job.own.candidate.rank if job.own else None, None
        if job.own and job.is_same_loop:
            kept = _rejudged(job.offered, job.own)
        if job.own and len(job.own.heard) >= MOST_OFFERS:
            return Answer(kept)
        if rival is not None:
            rival = Rank(rival.grade, rival.value * (1 - WORTHWHILE))
            if not (job.insists or _is_promising(program, job)):
                return Answer(kept)
        guesses = [offered.x] if job.ahead is None else [offered.x, job.ahead]
        x = min(guesses, key=lambda x: _merit(program, offered)(program.at(x))) if guesses[1:] else offered.x
        sizes = program.scales.sizes[program.scales.middle]
        answer = self._attempt(program, Start(x, sizes, offered.warm, is_near=not job.is_far), rival, clock)
        found = [each for each in (kept, answer.result) if each and each._candidate]
        return replace(answer, result=min(found, key=lambda each: Point(each).candidate.rank, default=None))

    def _attempt(self, program: Program, start: Start, rival: Rank | None, clock: Clock) -> Answer:
        method, target = self.settings.method, self.settings.target
        outcome = attempt(program, method, start, rival, target, clock)
        if outcome.candidate.spent and (rival is None or outcome.candidate.rank < rival):  # suspended while it led
            rest = attempt(program, method, resume(program, outcome.candidate, math.inf), None, target, clock)
            better = min(outcome, rest, key=lambda each: (each.candidate.verified is None, each.candidate.rank))
            outcome = replace(better, iterations=outcome.iterations + rest.iterations, is_jump=start.is_jump)
        best, outcome = outcome.candidate, replace(outcome, trail=[])
        is_judged = best.verified is not None or best.rank.grade == Grade.UNSTABLE
        if rival is not None and not (is_judged and best.rank < rival):
            return Answer(None, outcome)
        controller = program.tunable.controller(best.x)
        verified = best.verified or program.specification.verify(controller)
        result = with_limits(judge(program.specification, controller, verified), program.at(best.x))
        return Answer(replace(result, _candidate=best), outcome)


def _program(problem: Problem, site: Site) -> Program:
    return problem._program(site.values, site.references)


def _rejudged(offered: Point, own: Point) -> Result | None:
    """The offered result under this point's bounds, if it meets them and is any better. Its norms are the same here."""
    if offered.result.status != "solved" or not offered.candidate.rank < own.candidate.rank:
        return None
    pairs = zip(offered.result.goals, own.result.goals, strict=True)
    goals = tuple(replace(theirs, max=ours.max) for theirs, ours in pairs)
    return replace(offered.result, goals=goals) if all(goal.met for goal in goals) else None


def _merit(program: Program, candidate: Candidate) -> Merit:
    warm = candidate.warm
    bounds = {i: bound * (warm.calibration.get(i, 1) if warm else 1) for i, bound in program.bounded.items()}
    return Merit(bounds, np.finfo(float).tiny, warm.penalty if warm else 1.0, 0.0)


def _is_promising(program: Program, job: Offer) -> bool:
    """By estimates, whose errors are alike for both controllers. Off the roads, it must also keep the bounds."""
    assert job.own is not None
    theirs, ours = program.at(job.offered.candidate.x), program.at(job.own.candidate.x)
    if not theirs.estimates or not ours.estimates:
        return bool(theirs.estimates)
    violation = _merit(program, job.offered.candidate).violation(theirs)
    if job.own.candidate.rank.grade != Grade.FEASIBLE:
        return violation < job.own.candidate.rank.value * (1 - WORTHWHILE)
    return theirs.objective < ours.objective * (1 - WORTHWHILE) and violation < (
        math.inf if job.is_road else WORTHWHILE
    )

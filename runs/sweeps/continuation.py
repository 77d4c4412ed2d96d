"""How a sweep reaches its points: a multistart at a few anchors, and warm starts between neighbours.

Every point tries each of its neighbours' controllers once, and a point that improves is tried by its neighbours in
turn. So the best valley that any anchor has found spreads as far as it is the best. The sweep ends when no point has
anything new to try.
"""

import math
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from peakgain.formulations.merit import Merit
from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.structures.structure import Structure
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid, Place
from peakgain.runs.engine.jobs import Answer, Site, Tuner, answer_to
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.searching import search
from peakgain.runs.engine.stage import PointState, Stage, candidate_of
from peakgain.runs.engine.tuning import Results, tune
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.neighbours import Link, Neighbours
from peakgain.runs.sweeps.pointwise import Evaluation, at_each_point
from peakgain.solvers.attempt import attempt
from peakgain.solvers.clock import Budget, Clock
from peakgain.solvers.multistart import has_reached
from peakgain.solvers.search import Candidate, Grade, Rank
from peakgain.solvers.starts import Start
from peakgain.solvers.workers.pool import Failure

# The anchors pool what they find, so each takes one part in so many of a solve's starts, time and evidence.
ANCHOR_WEIGHT = 2
# A further solve replaces a point's controller only if it gains this share. Less would be passed on without end.
WORTHWHILE = 5e-4
# After so many warm starts a point is solved no more. That ends a sweep whose optimum lies at infinite gain.
MOST_WARM_STARTS = 30
# One unreached point gets a multistart at a time for so many that have failed, or a large grid would fail very slowly.
FAILURES_PER_MULTISTART = 8

Links = Callable[[Place, Collection[Place]], Iterable[Link]]


def sweep(run: Run, definition: Definition, grid: Grid) -> Results:
    """The verified result at every point of the grid. With no structure to tune, each point is only evaluated."""
    if isinstance(definition.structure, Structure):
        return tune(run, "Sweeping", definition, grid, run.settings, continue_front)
    definition.check_tau_has_structure()
    return at_each_point(run, "Evaluating", Evaluation(definition, definition.structure), grid)


def continue_front(stage: Stage) -> None:
    """The strategy of a sweep. On a grid of one point it is a plain multistart."""
    _Continuation(stage).run()


class _Continuation:
    """Decides each next job from the stage's points as they stand. A point has one job under way at most."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._neighbours = Neighbours(stage.grid)
        self._busy: set[Place] = set()

    def run(self) -> None:
        stage, neighbours = self._stage, self._neighbours
        anchors = neighbours.anchors
        weight = ANCHOR_WEIGHT if len(anchors) > 1 else 1
        # A checkpoint with points besides the anchors shows that the anchors have traded controllers already.
        have_traded = any(place not in anchors for place in stage.points)
        search(stage, anchors, weight)
        if not have_traded:
            # The anchors trade controllers first, so that most of the front is traced once, from the best of them.
            self._spread(anchors, neighbours.anchor_links)
        while not stage.run.is_interrupted:
            self._spread(stage.grid, neighbours.links)
            if not (stranded := self._stranded()):
                return
            search(stage, stranded, weight)

    def _stranded(self) -> list[Place]:
        """Where to multistart next: just beyond where the front ends, or else at points that nothing has reached."""
        points, failures = self._stage.points, self._stage.failures
        solved = {place for place, point in points.items() if point.result.status == "solved"}
        edge = [
            place
            for place in sorted(points.keys() - solved - failures.keys())
            if not points[place].is_searched
            and any(link.place in solved and link.is_on_path for link in self._neighbours.links(place, failures))
        ]
        unreached = [place for place in self._stage.grid if place not in points and place not in failures]
        count = max(len(self._neighbours.anchors), len(failures) // FAILURES_PER_MULTISTART)
        return edge or unreached[:: 1 + len(unreached) // count]

    def _spread(self, places: Iterable[Place], links: Links) -> None:
        for place in places:
            self._try_next(place, links)
        self._stage.queue.run()

    def _try_next(self, place: Place, links: Links) -> None:
        """Give a point that is idle the next of its neighbours' controllers that it has not tried."""
        stage, own = self._stage, self._stage.points.get(place)
        if place in self._busy or place in stage.failures:
            return
        link = next((link for link in links(place, stage.failures) if self._is_worth_trying(place, link)), None)
        if link is None:
            return
        neighbour = stage.points[link.place]
        # Two stretches of the front that meet may lie in different valleys, which only a solve can tell.
        is_settled = own is not None and (
            neighbour.parent == own.stamp or has_reached(own.candidate, stage.settings.target)
        )
        job = WarmStartJob(
            site=stage.site(place),
            target=stage.settings.target,
            neighbour=neighbour,
            own=own,
            must_solve=link.is_on_path and not is_settled,
            is_on_path=link.is_on_path,
            is_same_loop=stage.definition.loop_parameters.isdisjoint(link.axes),
            is_far=self._neighbours.is_far(place, link.place),
            prediction=self._secant(place, link.place, links),
        )
        self._busy.add(place)
        stage.queue.put(job, partial(self._take, place, neighbour, links), Budget(stage.settings.seconds))

    def _is_worth_trying(self, place: Place, link: Link) -> bool:
        own, neighbour = self._stage.points.get(place), self._stage.points.get(link.place)
        if neighbour is None:
            return False
        if own is None:
            return link.is_on_path and not self._neighbours.has_nearer_anchor(place, link)
        is_new = neighbour.stamp != own.stamp and neighbour.stamp not in own.tried
        return is_new and neighbour.candidate.rank.grade != Grade.UNSTABLE

    def _take(self, place: Place, neighbour: PointState, links: Links, answer: Answer | Failure) -> None:
        stage = self._stage
        self._busy.remove(place)
        if isinstance(answer, Failure) and place not in stage.points:
            stage.failures[place] = answer
        else:
            answer = Answer() if isinstance(answer, Failure) else answer
            point = stage.after(place, answer)
            assert point is not None
            parent = neighbour.stamp if answer.result else point.parent
            stage.put(place, replace(point, parent=parent, tried=point.tried | {neighbour.stamp}))
        for link in list(links(place, stage.failures.keys() - {place})):
            self._try_next(link.place, links)
        self._try_next(place, links)
        stage.tell_progress()

    def _secant(self, place: Place, near: Place, links: Links) -> Array | None:
        """The x that the secant through a neighbour and its parent predicts, if the parent lies in line behind it."""
        stage, neighbour = self._stage, self._stage.points[near]
        for link in links(near, stage.failures):
            behind = stage.points.get(link.place)
            if link.place != place and behind and behind.stamp == neighbour.parent and len(link.axes) == 1:
                (name,) = link.axes
                here, there, before = (stage.grid.values(each)[name] for each in (place, near, link.place))
                step = neighbour.candidate.x - behind.candidate.x
                return np.asarray(neighbour.candidate.x + step * (here - there) / (there - before))
        return None


@dataclass(frozen=True, eq=False)
class WarmStartJob:
    """Try a neighbour's controller at a point.

    Attributes
    ----------
    site, target
        The point, and the objective that is good enough.
    neighbour, own : PointState
        `own` is None at a point that has no controller yet.
    must_solve : bool
        Solve even if the neighbour's controller looks no better than the point's own.
    is_on_path : bool
        The neighbour lies along a continuation path.
    is_same_loop : bool
        Only the bounds differ between the two points.
    is_far : bool
        The neighbour is so far that its controller is first prepared as a random start is.
    prediction : array or None
        Another x to begin from, if it looks better than the neighbour's.
    """

    site: Site
    target: float | None
    neighbour: PointState
    own: PointState | None
    must_solve: bool
    is_on_path: bool
    is_same_loop: bool
    is_far: bool
    prediction: Array | None

    def __call__(self, tuner: Tuner, clock: Clock) -> Answer:
        begun, own, theirs = time.monotonic(), self.own, self.neighbour.candidate
        unchanged, to_beat = None, None
        if own is not None:
            unchanged = _under_own_bounds(self.neighbour, own) if self.is_same_loop else None
            to_beat = Rank(own.candidate.rank.grade, own.candidate.rank.value * (1 - WORTHWHILE))
            if len(own.tried) >= MOST_WARM_STARTS:
                return Answer(unchanged)
        program = tuner.program(self.site)
        if own is not None and not self.must_solve and not self._is_promising(program, own.candidate):
            return Answer(unchanged)

        x, merit = theirs.x, _merit(program, theirs)
        if self.prediction is not None and merit(program.at(self.prediction)) < merit(program.at(x)):
            x = self.prediction
        start = Start(x, program.scales.usual_sizes, theirs.warm, is_near=not self.is_far)
        outcome = attempt(program, tuner.method, start, to_beat, self.target, clock)
        answer = answer_to(program, replace(outcome, trail=[]), to_beat, begun, clock)
        found = [each for each in (unchanged, answer.result) if each is not None]
        return replace(answer, result=min(found, key=lambda each: candidate_of(each).rank, default=None))

    def _is_promising(self, program: Program, own: Candidate) -> bool:
        """Whether the neighbour's controller looks better here than the point's own.

        Estimates suffice, since their errors are alike for both. Off the continuation paths, it must keep the bounds.
        """
        theirs, ours = program.at(self.neighbour.candidate.x), program.at(own.x)
        if not theirs.estimates or not ours.estimates:
            return bool(theirs.estimates)
        violation = _merit(program, self.neighbour.candidate).violation(theirs)
        if own.rank.grade != Grade.FEASIBLE:
            return violation < own.rank.value * (1 - WORTHWHILE)
        allowed = math.inf if self.is_on_path else WORTHWHILE
        return theirs.objective < ours.objective * (1 - WORTHWHILE) and violation < allowed


def _under_own_bounds(neighbour: PointState, own: PointState) -> Result | None:
    """The neighbour's result under this point's bounds, if it meets them and is any better. Its norms hold here too."""
    if neighbour.result.status != "solved" or not own.result.goals or neighbour.candidate.rank >= own.candidate.rank:
        return None
    pairs = zip(neighbour.result.goals, own.result.goals, strict=True)
    goals = tuple(replace(theirs, max=ours.max) for theirs, ours in pairs)
    return replace(neighbour.result, goals=goals) if all(goal.met for goal in goals) else None


def _merit(program: Program, candidate: Candidate) -> Merit:
    """The merit with the penalty and the calibration of the bounds that this candidate ended with."""
    warm = candidate.warm
    bounds = {i: bound * (warm.calibration.get(i, 1) if warm else 1) for i, bound in program.bounded.items()}
    return Merit(bounds, np.finfo(float).tiny, warm.penalty if warm else 1.0, 0.0)

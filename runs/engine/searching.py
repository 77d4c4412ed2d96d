"""The multistart at a point: it joins the policy of `solvers.multistart` to a stage's queue.

Each start is a job of its own, so the starts of one point, or of several, spread over all the workers.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from peakgain.models.conversion.controller import Controller
from peakgain.runs.engine.grid import Place
from peakgain.runs.engine.history import History, HistoryJob, history_of
from peakgain.runs.engine.jobs import Answer, PrepareJob, TrialJob
from peakgain.runs.engine.stage import Stage
from peakgain.runs.results.result import Result
from peakgain.solvers.clock import Budget
from peakgain.solvers.multistart import Multistart, Plan, Trial
from peakgain.solvers.workers.pool import Failure

# Verifying the history may take this share of the search's own time. A comparison plots it, so there it may take all.
HISTORY_SHARE = 0.03
MOST_HISTORY_SECONDS = 2.0


def search(stage: Stage, places: Iterable[Place], weight: int = 1) -> None:
    """Run a multistart at each of these places that has not had one.

    Where the places will pool what they find, each takes one part in `weight` of a solve's starts, time and evidence.
    """
    for place in places:
        point = stage.points.get(place)
        if place not in stage.failures and not (point and point.is_searched):
            _PointSearch(stage, place, weight).begin()
    stage.queue.run()


class _PointSearch:
    """Each method takes the answer of one job, and queues the next: the plan, then the trials, then the history."""

    _policy: Multistart
    _budget: Budget

    def __init__(self, stage: Stage, place: Place, weight: int) -> None:
        self._stage, self._place, self._weight = stage, place, weight
        self._site = stage.site(place)
        self._seconds = stage.settings.seconds / weight
        self._has_failed = False
        # What an earlier run, or the continuation of a front, has left here.
        self._earlier = stage.points.get(place)

    def begin(self) -> None:
        stage, settings = self._stage, self._stage.settings
        done = self._earlier.report.starts if self._earlier else 0
        ceiling = None if settings.starts is None else max(math.ceil(settings.starts / self._weight), done)
        plan = Plan(
            # Each point draws starts of its own. The first draws those of a solve.
            seed=settings.seed + (stage.grid.index(self._place) << 32),
            parameters=stage.definition.tunable.size,
            ceiling=ceiling,
            target=settings.target,
            is_independent=settings.is_independent,
            weight=self._weight,
        )
        given: tuple[Result | Controller, ...] = settings.start
        if not settings.is_independent:
            given = given or self._site.safe_starts
        stage.queue.put(PrepareJob(self._site, plan, given), self._take_plan, Budget(self._seconds))

    def _take_plan(self, answer: tuple[Plan, float] | Failure) -> None:
        if isinstance(answer, Failure):
            self._fail(answer)
            return
        plan, seconds = answer
        earlier = self._earlier
        done = earlier.report.starts if earlier else 0
        self._policy = Multistart(plan, earlier.candidate if earlier else None, done)
        self._budget = Budget(self._seconds, seconds + (earlier.report.seconds if earlier and done else 0.0))
        if len(self._stage.grid) == 1:  # nothing else competes for the workers, so all of the time counts
            self._budget.begin()
        self._go_on()

    def _go_on(self) -> None:
        for trial in self._policy.ask():
            job = TrialJob(self._site, self._policy.plan, trial)
            self._stage.queue.put(job, partial(self._take_trial, trial), self._budget, partial(self._wants, trial))
        if self._policy.is_finished and not self._stage.run.is_interrupted:
            self._finish()

    def _wants(self, trial: Trial) -> bool:
        return not self._has_failed and self._policy.wants(trial)

    def _take_trial(self, trial: Trial, answer: Answer | Failure) -> None:
        stage, policy = self._stage, self._policy
        if isinstance(answer, Failure):
            self._fail(answer)
            return
        outcome, is_alone = answer.outcome, len(stage.grid) == 1
        if outcome is not None and not is_alone:  # the rest of a trail serves only the history
            outcome = replace(outcome, trail=outcome.trail[:1])
        if stage.run.is_interrupted and trial.number > policy.starts:
            # An earlier trial has not answered. Only the count of starts is stored, so the next run would skip it.
            stage.cut_short(self._place)
        policy.tell(trial, outcome, is_late=answer.is_late, is_hopeless=answer.is_hopeless)
        if (point := stage.after(self._place, answer)) is not None:
            point = point.reporting(starts=policy.starts)
            if is_alone:
                point = point.reporting(seconds=self._budget.used)
            if is_alone and answer.result is not None:
                point = point.reporting(history=self._history(point.result, ()))
            stage.put(self._place, point, may_wait=answer.result is None)
        self._go_on()
        stage.tell_progress()

    def _finish(self) -> None:
        stage = self._stage
        point = replace(stage.points[self._place].reporting(stopped_by=self._stopped_by()), is_searched=True)
        if len(stage.grid) == 1:  # in a sweep, the neighbours improve on what the starts have found
            point = point.reporting(agreeing_starts=self._policy.agreeing_starts)
        stage.put(self._place, point)
        share = 1.0 if stage.settings.is_independent else HISTORY_SHARE
        verified = point.candidate.verified
        seconds = min(share * self._budget.used, MOST_HISTORY_SECONDS) - (verified.seconds if verified else 0.0)
        if len(stage.grid) == 1 and stage.definition.minimize and seconds > 0:
            stage.queue.put(HistoryJob.of(self._site, self._policy.outcomes), self._take_history, Budget(seconds))

    def _stopped_by(self) -> str:
        """Why the search ended. If an earlier run found the best controller, only that run knows if it stalled."""
        policy, earlier = self._policy, self._earlier
        if policy.stopped_by == "converged" and earlier is not None and policy.best is earlier.candidate:
            return "stalled" if earlier.report.stopped_by == "stalled" else "converged"
        return policy.stopped_by

    def _take_history(self, steps: History | Failure) -> None:
        if not isinstance(steps, Failure):
            point = self._stage.points[self._place]
            self._stage.put(self._place, point.reporting(history=self._history(point.result, steps)))

    def _history(self, result: Result, steps: History) -> History:
        if result.status != "solved" or result.objective is None:
            return ()
        earlier = self._earlier.report.history if self._earlier else ()
        return history_of(self._policy.outcomes, (*earlier, *steps), result.objective)

    def _fail(self, failure: Failure) -> None:
        """One point's fault must not end a sweep, and a point of a sweep that has a controller keeps it."""
        stage, self._has_failed = self._stage, True
        if self._place in stage.points and len(stage.grid) > 1:
            stage.put(self._place, replace(stage.points[self._place], is_searched=True))
        else:
            stage.failures[self._place] = failure
        stage.tell_progress()

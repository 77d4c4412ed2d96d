"""The multistart at one point of a sweep. Each start is a job of its own, so the starts spread over all workers."""

import math
from dataclasses import replace

import numpy as np

from peakgain.runs.sweeps.board import Board
from peakgain.runs.sweeps.grid import Place
from peakgain.runs.sweeps.jobs import Answer, Search, Site, Tuner
from peakgain.runs.sweeps.pools import Failure
from peakgain.runs.sweeps.queue import Queue
from peakgain.solvers.standings import Standings, visible

# Several points pool what they find, so at each a start counts as so many towards the end of its search.
SHARED = 2


class Searching:
    """It ends as that of a solve does. The time that counts is the sum over its starts, wherever they ran."""

    def __init__(self, board: Board, tuner: Tuner, queue: Queue, place: Place, site: Site) -> None:
        self.board, self.tuner, self.queue, self.place, self.site = board, tuner, queue, place, site
        self.standings, self._is_open = Standings(), True
        own = board.points.get(place)
        report = own and own.result.solver
        self._asked = self._ended = report.starts if report else 0
        self._spent = report.seconds if report and report.starts else 0.0
        settings = tuner.settings
        # Each point draws starts of its own. A sweep of one point draws those of a solve.
        self._seed = settings.seed + (int(np.ravel_multi_index(place, board.grid.shape)) << 32 if place else 0)
        self._weight = SHARED if len(board.grid.anchors) > 1 else 1
        self._seconds = settings.seconds / self._weight
        self._ceiling = settings.starts and max(
            math.ceil(settings.starts / self._weight), len(settings.start), self._ended + 1
        )

    def ask(self) -> None:
        own = self.board.points.get(self.place)
        while visible(self._asked) <= self._ended and self._asked != self._ceiling:
            if self._asked and not self._ended and self._weight > 1:
                return  # the other anchors keep the workers busy, and a start with a rival can be dropped early
            job = Search(
                self.site, self._seconds - self._spent, self._seed, self._asked, own.candidate if own else None
            )
            self.queue.put(job, self._take, lambda: self._is_open)
            self._asked += 1

    def _take(self, answer: Answer | Failure) -> None:
        board, place = self.board, self.place
        self._ended += 1
        if isinstance(answer, Failure):
            self._is_open = False
            if place not in board.points:
                board.fail(place, answer.reason)
                return
            answer = Answer(None)
        elif answer.outcome is not None:
            for _ in range(self._weight):
                self.standings.add(answer.outcome)
            self._spent += answer.seconds
            self._is_open = not self._is_complete()
        own = board.after(place, answer, self.tuner.settings.method.name)
        assert own.result.solver is not None
        result = replace(own.result, solver=replace(own.result.solver, starts=self._ended))
        board.put(place, replace(own, result=result, is_searched=not self._is_open))
        if self._is_open:
            self.ask()

    def _is_complete(self) -> bool:
        settings = self.tuner.settings
        if self.standings.has_reached(settings.target) or self._spent >= self._seconds:
            return True
        if self._ceiling is not None or not self.tuner.problem._tunable.size:
            return self._ended >= (self._ceiling or 1)
        return settings.target is None and self.standings.is_settled(self.tuner.problem._tunable.size)

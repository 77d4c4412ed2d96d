"""The order of a sweep's work: multistart at a few points, then offers between neighbours until none improves."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from peakgain.models.arrays import Array
from peakgain.runs.problem import Problem
from peakgain.runs.sweeps.board import Board
from peakgain.runs.sweeps.grid import Link, Place
from peakgain.runs.sweeps.jobs import Answer, Offer, Site, Tuner
from peakgain.runs.sweeps.point import Point
from peakgain.runs.sweeps.pools import Failure
from peakgain.runs.sweeps.queue import Queue
from peakgain.runs.sweeps.searching import Searching
from peakgain.solvers.clock import is_interrupted
from peakgain.solvers.search import Grade

Links = Callable[[Place, Collection[Place]], Iterable[Link]]


class Continuation:
    """Each step is decided from the board alone, so a sweep goes on from stored points as it does from fresh ones."""

    def __init__(self, board: Board, tuner: Tuner, queue: Queue, site: Callable[[Place], Site]) -> None:
        self.board, self.tuner, self.queue, self.site = board, tuner, queue, site
        problem, self._busy = tuner.problem, set[Place]()
        goals = [*problem.minimize, *(bound.goal for bound in problem.subject_to)]
        self._in_loop = Problem(None, goals, stabilize=problem.stabilize).parameters

    def run(self) -> None:
        """The anchors trade controllers first, so that the front is mostly traced once, from the best of them."""
        grid = self.board.grid
        is_spread = any(place not in grid.anchors for place in self.board.points)
        self._search(grid.anchors)
        if not is_spread:
            self._spread(grid.anchors, grid.anchor_links)
        while not is_interrupted():
            self._spread(grid, grid.links)
            if not (stranded := self._stranded()):
                return
            self._search(stranded)

    def _search(self, places: Iterable[Place]) -> None:
        for place in places:
            own = self.board.points.get(place)
            if place not in self.board.failures and not (own and own.is_searched):
                Searching(self.board, self.tuner, self.queue, place, self.site(place)).ask()
        self.queue.run()

    def _stranded(self) -> list[Place]:
        """Where to multistart next: just beyond where the front ends, or else at a point that nothing has reached."""
        board = self.board
        solved = {place for place, point in board.points.items() if point.result.status == "solved"}
        edge = [
            place
            for place, point in sorted(board.points.items())
            if place not in solved and not point.is_searched and place not in board.failures
            if any(link.place in solved and link.is_road for link in board.grid.links(place, board.failures))
        ]
        unreached = [place for place in board.grid if place not in board.points and place not in board.failures]
        # The more points have failed, the more are tried at once, or a large grid would fail in endless rounds.
        count = max(len(board.grid.anchors), len(board.failures) // 8)
        return edge or unreached[:: 1 + len(unreached) // count]

    def _spread(self, places: Iterable[Place], links: Links) -> None:
        for place in places:
            self._wake(place, links)
        self.queue.run()

    def _wake(self, place: Place, links: Links) -> None:
        """Give a point that is idle the next controller that it has not tried."""
        board, own = self.board, self.board.points.get(place)
        enough = (Grade.FEASIBLE, max(self.tuner.settings.target or 0.0, 0.0))
        if place in self._busy or place in board.failures:
            return
        for link in links(place, board.failures):
            offered = board.points.get(link.place)
            if offered is None or (not own and (not link.is_road or board.grid.is_fed(place, link))):
                continue
            if own and (offered.stamp in (own.stamp, *own.heard) or offered.candidate.rank.grade == Grade.UNSTABLE):
                continue
            # Two stretches of the front that meet may lie in different valleys, which only a solve can tell.
            insists = link.is_road and not (own and (offered.parent == own.stamp or own.candidate.rank <= enough))
            ahead = self._ahead(place, link.place, links)
            is_same_loop = self._in_loop.isdisjoint(link.axes)
            seconds, is_far = self.tuner.settings.seconds, board.grid.is_far(place, link.place)
            job = Offer(self.site(place), seconds, offered, own, insists, link.is_road, is_same_loop, is_far, ahead)
            self._busy.add(place)
            self.queue.put(job, partial(self._settle, place, offered, links))
            return

    def _settle(self, place: Place, offered: Point, links: Links, answer: Answer | Failure) -> None:
        board = self.board
        self._busy.remove(place)
        if isinstance(answer, Failure) and place not in board.points:
            board.fail(place, answer.reason)
        else:
            answer = Answer(None) if isinstance(answer, Failure) else answer
            own = board.after(place, answer, self.tuner.settings.method.name)
            parent = offered.stamp if answer.result else own.parent
            board.put(place, replace(own, parent=parent, heard=own.heard | {offered.stamp}))
        for other in [*(link.place for link in links(place, board.failures.keys() - {place})), place]:
            self._wake(other, links)

    def _ahead(self, place: Place, near: Place, links: Links) -> Array | None:
        """The secant through the neighbour's controller and its parent, if that lies in line behind it."""
        grid, offered = self.board.grid, self.board.points[near]
        for link in links(near, self.board.failures):
            behind = self.board.points.get(link.place)
            if link.place != place and behind and behind.stamp == offered.parent and len(link.axes) == 1:
                here, there, before = (grid.values(each)[min(link.axes)] for each in (place, near, link.place))
                step = offered.candidate.x - behind.candidate.x
                return np.asarray(offered.candidate.x + step * (here - there) / (there - before))
        return None

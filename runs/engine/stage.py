"""One stage of a run: a problem, a grid, and the best controller so far at each point.

The searches only add to what a `Stage` holds, and decide their next step from it. So they go on from stored points just
as they do from fresh ones.
"""

import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from peakgain.models.arrays import Array
from peakgain.runs.engine.checkpoint import PointStore
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid, Place
from peakgain.runs.engine.jobs import Answer, RestoreJob, Site, Tuner
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.settings import Progress, Settings
from peakgain.runs.results.result import Result, SolverReport, total_work
from peakgain.solvers.search import Candidate, Warm
from peakgain.solvers.workers.pool import Failure

# While a multistart finds nothing better, its count of starts is stored only once in so many seconds.
STORING_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class PointState:
    """What is known at one point.

    Attributes
    ----------
    result : Result
        The best so far, verified. Its `solver` adds up all the work done at this point.
    stamp : str
        A short name for its controller.
    parent : str or None
        The stamp of the neighbour's controller that it was continued from.
    tried : frozenset of str
        The stamps of the neighbours' controllers that have been tried here.
    is_searched : bool
        Whether a multistart here has come to its end.
    faults : frozenset
        The ways in which the NLP solver has failed here, and None if it ever succeeded.
    """

    result: Result
    stamp: str
    parent: str | None = None
    tried: frozenset[str] = frozenset()
    is_searched: bool = False
    faults: frozenset[str | None] = frozenset()

    @property
    def candidate(self) -> Candidate:
        return candidate_of(self.result)

    @property
    def report(self) -> SolverReport:
        assert self.result.solver is not None
        return self.result.solver

    def reporting(self, **changes: Any) -> "PointState":
        """This state with some fields of the solver's report changed."""
        return replace(self, result=replace(self.result, solver=replace(self.report, **changes)))

    def to_dict(self) -> dict[str, Any]:
        """The point as a checkpoint of format 1 holds it, which has `tried` under the key "heard"."""
        best = self.candidate
        warm = best.warm and {
            "multipliers": {name: values.tolist() for name, values in best.warm.multipliers.items()},
            "penalty": float(best.warm.penalty),
            "calibration": [[term, float(share)] for term, share in best.warm.calibration.items()],
        }
        return {
            "result": self.result.to_dict(),
            "x": best.x.tolist(),
            "rank": [best.rank.grade.name.lower(), float(best.rank.value)],
            "warm": warm,
            "parent": self.parent,
            "heard": sorted(self.tried),
            "is_searched": self.is_searched,
            "faults": sorted(self.faults, key=str),
        }


def candidate_of(result: Result) -> Candidate:
    """The optimiser's state behind a result that a search has made."""
    assert result._candidate is not None
    return result._candidate


class Stage:
    """The points of a stage as they stand, and the queue on which their searches run.

    Parameters
    ----------
    run : Run
    title : str
        What the stage does, for the progress.
    definition : Definition
    grid : Grid
    settings : Settings
    site : callable
        Gives the `Site` of a place.
    store : PointStore

    Attributes
    ----------
    points : dict
        The `PointState` of each place that has a controller.
    failures : dict
        The `Failure` of each place where the search broke. It is not stored, so the next run tries that point again.
    stored : dict
        The JSON form of each result as it is on disk.
    """

    def __init__(
        self,
        run: Run,
        title: str,
        definition: Definition,
        grid: Grid,
        settings: Settings,
        site: Callable[[Place], Site],
        store: PointStore,
    ) -> None:
        self.run, self.definition, self.grid, self.settings, self.site = run, definition, grid, settings, site
        self.points: dict[Place, PointState] = {}
        self.failures: dict[Place, Failure] = {}
        self.stored: dict[Place, Mapping[str, Any]] = {}
        self._title, self._store = title, store
        self._unstored: dict[Place, PointState] = {}
        self._cut_short: set[Place] = set()
        self._stored_at = time.monotonic()
        method = replace(settings.method, prepares=False) if settings.is_independent else settings.method
        self.tuner = Tuner(definition, method)
        self.queue = run.queue(self.tuner)

    def restore(self) -> None:
        """Take up the stored points. Each is verified again, and one that does not hold is left to be searched."""
        for place in self.grid:
            if place not in self.failures and (stored := self._store.read(place)):
                from peakgain.runs.files.results import restored  # late, since it loads the reader of problem files

                result = restored(stored["result"])
                job = RestoreJob(self.site(place), result, np.array(stored["x"], float), _warm(stored, result))
                self.queue.put(job, partial(self._take_restored, place, stored))
        self.queue.run()

    def _take_restored(self, place: Place, stored: Mapping[str, Any], result: Result | Failure | None) -> None:
        if isinstance(result, Result):
            stamp, faults = _stamp(np.array(stored["x"], float)), frozenset(stored.get("faults", ()))
            self.points[place] = PointState(
                result, stamp, stored["parent"], frozenset(stored["heard"]), stored["is_searched"], faults
            )
            self.stored[place] = stored["result"]
            self.run.checkpoint.was_resumed = True

    def after(self, place: Place, answer: Answer) -> PointState | None:
        """The point with the better of its own result and the answer's, and with the answer's work added."""
        own, found, outcome = self.points.get(place), answer.result, answer.outcome
        if answer.was_stopped:
            self.cut_short(place)
        report = own.report if own else SolverReport.empty(self.settings.method.name)
        if found is not None and (own is None or candidate_of(found).rank < own.candidate.rank):
            stamp = _stamp(candidate_of(found).x)
            own = replace(own, result=found, stamp=stamp) if own else PointState(found, stamp)
            if outcome is not None and report.stopped_by != "time":
                report = replace(report, stopped_by="converged" if outcome.has_converged else "stalled", history=())
        if own is None:
            return None
        if outcome is not None:
            nlp, descent = outcome.nlp_iterations, outcome.descent_iterations
            work = SolverReport("", "", 0, nlp + descent, answer.seconds, (), nlp, descent, outcome.evaluations)
            report, own = total_work(report, work), replace(own, faults=own.faults | outcome.faults)
        if answer.was_stopped or answer.is_late:
            report = replace(report, stopped_by="interrupt" if answer.was_stopped else "time")
        return replace(own, result=replace(own.result, solver=report, parameters=self.grid.values(place)))

    def cut_short(self, place: Place) -> None:
        """Ctrl-C has left work at this point undone, so nothing further of it is stored."""
        self._cut_short.add(place)

    def put(self, place: Place, point: PointState, *, may_wait: bool = False) -> None:
        """Set a point, and store it; with `may_wait`, perhaps only later.

        What Ctrl-C has cut short is returned to the user but not stored, so that the next run does that work whole.
        """
        if self._store.folder is not None and place not in self._cut_short and point.result.status != "failed":
            self._unstored[place] = point
        self.points[place] = point
        if not may_wait or time.monotonic() - self._stored_at > STORING_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Store every point that has changed."""
        for place, point in list(self._unstored.items()):
            self._store.write(place, document := point.to_dict())
            self.stored[place] = document["result"]
            del self._unstored[place]
        self._stored_at = time.monotonic()

    def tell_progress(self) -> None:
        """Tell the user of the points that are reached or, if there is only one, of its starts."""
        if len(self.grid) > 1:
            reached = len(self.points) + sum(place not in self.points for place in self.failures)
            self.run.tell(Progress(self._title, reached, len(self.grid), None))
        elif self.points:
            (point,) = self.points.values()
            best = point.result.objective if point.result.status == "solved" else None
            self.run.tell(Progress(self._title, point.report.starts, self.settings.starts, best))


def _stamp(x: Array) -> str:
    return hashlib.sha256(x.astype("<f8").tobytes()).hexdigest()[:12]


def _warm(stored: Mapping[str, Any], result: Result) -> Warm | None:
    """The stored warm start. A release that did not count the NLP's iterations had multipliers of another NLP."""
    if (warm := stored["warm"]) is None:
        return None
    if result.solver is None or result.solver.nlp_iterations is None:
        return Warm({}, warm["penalty"], {})
    multipliers = {name: np.array(values) for name, values in warm["multipliers"].items()}
    return Warm(multipliers, warm["penalty"], dict(warm["calibration"]))

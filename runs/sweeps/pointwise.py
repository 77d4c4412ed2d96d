"""Stages in which no point needs another: evaluating a given controller, certifying a front, or a design at each."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from peakgain.analysis.lure.certificate import UNFINISHED, Certificate
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.criteria.recheck import recheck
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import PeakgainError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Values
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid, Place
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.settings import Progress
from peakgain.runs.engine.tuning import Results, evaluate
from peakgain.runs.results.result import Result
from peakgain.solvers.clock import Clock
from peakgain.solvers.workers.pool import Failure

# The result at any values of a grid.
ResultAt = Callable[[Values], Result]


class PointWork(ABC):
    """What is to be done at each point. It travels to the workers once, and each point adds its `question`."""

    @abstractmethod
    def compute(self, question: Any, clock: Clock) -> Result:
        """The point's result."""

    @abstractmethod
    def confirm(self, question: Any, stored: Mapping[str, Any]) -> Result | None:
        """The result that an earlier run stored, verified again with no search. None if it does not hold."""


@dataclass(frozen=True, eq=False)
class _PointJob:
    question: Any
    stored: Mapping[str, Any] | None

    def __call__(self, work: PointWork, clock: Clock) -> tuple[Result, bool] | None:
        """The result, and whether it is the stored one. None if Ctrl-C has cut it short."""
        with suppress(PeakgainError):
            if self.stored is not None and (confirmed := work.confirm(self.question, self.stored)) is not None:
                return confirmed, True
        try:
            result = work.compute(self.question, clock)
        except KeyboardInterrupt:  # from a run inside this job
            return None
        return None if result.solver and result.solver.stopped_by == "interrupt" else (result, False)


def at_each_point(
    run: Run, title: str, work: PointWork, grid: Grid, question: Callable[[Values], Any] = dict
) -> Results:
    """The last stage of a run. `question` gives what the work needs at a point's values: by default, those values."""
    store, queue = run.checkpoint.store(), run.queue(work)
    found: dict[Place, Result] = {}
    failures: dict[Place, Failure] = {}

    def take(place: Place, answer: tuple[Result, bool] | Failure | None) -> None:
        if isinstance(answer, Failure):
            failures[place] = answer
        elif answer is not None:
            found[place], was_stored = answer
            run.checkpoint.was_resumed |= was_stored
            if not was_stored:
                store.write(place, found[place].to_dict(warnings=False, loops=False))
        run.tell(Progress(title, len(found) + len(failures), len(grid), None))

    if not run.is_interrupted:
        with run.until_interrupted():
            for place in grid:
                queue.put(_PointJob(question(grid.values(place)), store.read(place)), partial(take, place))
            queue.run()
    run.reports += [result.solver for result in found.values() if result.solver]
    return Results(grid, found, failures)


@dataclass(frozen=True, eq=False)
class Evaluation(PointWork):
    """The goals of a problem whose controller is given."""

    definition: Definition
    controller: Controller | None

    def compute(self, question: Values, clock: Clock) -> Result:
        return evaluate(self.definition, self.controller, question)

    def confirm(self, question: Values, stored: Mapping[str, Any]) -> Result:
        return evaluate(self.definition, self.controller, question)


# The values of a point, its controller, and the centre of the sector to try first.
_Question = tuple[Values, Controller | None, float | None]


@dataclass(frozen=True, eq=False)
class _Certification(PointWork):
    """Its results hold a certificate and nothing else."""

    loop: Lure

    def compute(self, question: _Question, clock: Clock) -> Result:
        values, controller, center = question
        if controller is None:
            return Result("failed", certificate=Certificate("none", reason="The point has no controller."))
        return Result("solved", certificate=certify(self.loop.at(values), controller, center=center))

    def confirm(self, question: _Question, stored: Mapping[str, Any]) -> Result | None:
        values, controller, _ = question
        if controller is None or stored["status"] != "solved":
            return None
        certificate = confirmed_certificate(self.loop.at(values), controller, stored)
        return None if certificate is None else Result("solved", certificate=certificate)


def confirmed_certificate(loop: Lure, controller: Controller | None, stored: Mapping[str, Any]) -> Certificate | None:
    """The certificate that a stored result's witness gives now, if it is of the kind that was stored."""
    certificate = recheck(loop, controller, stored["certificate"])
    return certificate if certificate.kind == stored["certificate"]["kind"] else None


def with_certificates(
    run: Run, loop: Lure, grid: Grid, tuned: ResultAt, center: Callable[[Values], float | None]
) -> ResultAt:
    """The tuned result at any values, with its certificate. `center` gives the centre to try first at a point.

    A point whose test breaks or is interrupted keeps its controller, and says that nothing is proved.
    """

    def question(values: Values) -> _Question:
        controller = tuned(values).controller
        return values, controller, center(values) if controller else None

    proofs = at_each_point(run, "Certifying", _Certification(loop), grid, question)

    def certified(values: Values) -> Result:
        proof = proofs.at(values)
        unfinished = replace(UNFINISHED, reason=f"{UNFINISHED.reason} {proof.reason}")
        return replace(tuned(values), certificate=unfinished if proof.certificate is None else proof.certificate)

    return certified

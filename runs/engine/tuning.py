"""From a definition to verified results: at every point of a grid, at one point, or for a given controller."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from peakgain.analysis.lure.certificate import UNFINISHED
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.formulations.specification import Specification
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import IllPosedError, RunError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Values
from peakgain.models.structures.structure import Structure
from peakgain.runs.engine.definition import Definition, Optima
from peakgain.runs.engine.fingerprint import fingerprint
from peakgain.runs.engine.grid import Grid, Place
from peakgain.runs.engine.jobs import Site, result_of, start_at
from peakgain.runs.engine.run import Run, opened
from peakgain.runs.engine.searching import search
from peakgain.runs.engine.settings import Settings
from peakgain.runs.engine.stage import PointState, Stage
from peakgain.runs.results.result import Result, SolverReport
from peakgain.runs.results.review import Review
from peakgain.runs.results.verdict import verified_result
from peakgain.solvers.attempt import assess
from peakgain.solvers.clock import Clock
from peakgain.solvers.workers.pool import Failure

REFERENCE_TITLE = "Tuning the goal that tau refers to"
NOT_REACHED = "The run was interrupted before this point."
UNSOLVED_REFERENCE = "The goal that tau refers to could not be solved alone."

# How the points of a stage get their controllers.
Strategy = Callable[[Stage], None]


@dataclass(frozen=True, eq=False)
class Results:
    """What a stage has found. A place with neither a result nor a failure was not reached before Ctrl-C."""

    grid: Grid
    found: Mapping[Place, Result]
    failures: Mapping[Place, Failure] = field(default_factory=dict)

    def at(self, values: Values) -> Result:
        """The result at these values, which may hold further parameters. Where there is none, it is `failed`."""
        place = self.grid.place(values)
        if place in self.failures:
            return Result("failed", reason=self.failures[place].reason, parameters=dict(values))
        return replace(self.found.get(place) or Result("failed", reason=NOT_REACHED), parameters=dict(values))

    def raise_failure(self) -> None:
        """Raise the error of the first point that has one."""
        for failure in self.failures.values():
            raise failure.error


# For each bound that is given by tau, by its place in `subject_to`: the results of tuning its goal alone.
References = Mapping[int, Results]


def search_everywhere(stage: Stage) -> None:
    """The plainest strategy: a multistart at each point."""
    search(stage, stage.grid)


def tune_references(
    run: Run, definition: Definition, grid: Grid, settings: Settings, strategy: Strategy = search_everywhere
) -> References:
    """Tune alone each goal that a tau refers to: once, or along the parameters that it depends on."""
    plain = replace(settings, target=None, is_independent=False)
    return {
        place: tune(run, REFERENCE_TITLE, definition.alone(place), grid, plain, strategy)
        for place in definition.tau_places
    }


def tune(
    run: Run,
    title: str,
    definition: Definition,
    grid: Grid,
    settings: Settings,
    strategy: Strategy = search_everywhere,
    *,
    references: References | None = None,
    label: str | None = None,
) -> Results:
    """Tune at every point of a grid, as one stage of a run.

    Parameters
    ----------
    run : Run
    title : str
        What the stage does, for the progress.
    definition : Definition
    grid : Grid
        It may have further parameters, which are ignored.
    settings : Settings
        Those of the search. The workers and the checkpoint are the run's.
    strategy : callable
        Runs the searches, such as a multistart at a few points and continuation between them.
    references : dict, optional
        What `tune_references` gave. By default it is called first.
    label : str, optional
        Names the stage's folder in the checkpoint. A labelled stage leaves the folders of later stages as they were.
    """
    grid = grid.only(definition.parameters)
    settings = replace(settings, start=tuple(as_start(definition, each) for each in settings.start))
    if references is None:
        references = tune_references(run, definition, grid, settings, strategy)
    site = partial(_site, grid, references)
    stage = Stage(run, title, definition, grid, settings, site, run.checkpoint.store(label))
    if not run.is_interrupted:
        with run.until_interrupted():
            for place in grid if references else ():
                if unsolved := _unsolved(references, grid.values(place)):
                    stage.failures[place] = Failure(RunError(f"{UNSOLVED_REFERENCE} {unsolved.reason}"))
            stage.restore()
            stage.tell_progress()
            strategy(stage)
    stage.flush()
    if label is None:
        run.checkpoint.end_stage(stage.stored)
    run.reports += [point.report for point in stage.points.values()]

    found, failures = {}, dict(stage.failures)
    for place, point in stage.points.items():
        if isinstance(final := _final(point, settings), Failure):
            failures[place] = final
        else:
            found[place] = reviewed(final, definition, grid.values(place), is_tuned=True)
    return Results(grid, found, failures)


def solve(
    run: Run,
    title: str,
    definition: Definition,
    values: Values,
    settings: Settings,
    *,
    references: References | None = None,
    label: str | None = None,
) -> Result:
    """Tune at one point. The arguments are those of `tune`. What would make the point fail is raised.

    If Ctrl-C comes before any start has ended, the result is that of the controller of an earlier solve, with which the
    search would have begun. If there is none, KeyboardInterrupt is raised.
    """
    grid, needed = Grid.at(values), definition.needed(values)
    if references is None:
        references = tune_references(run, definition, grid, settings)
    if unsolved := _unsolved_at_one_point(references, values):
        result = _evaluated(definition, unsolved.controller, needed, references)
        return replace(result, solver=unsolved.solver, parameters=dict(values))
    results = tune(run, title, definition, grid, settings, references=references, label=label)
    results.raise_failure()
    if results.found:
        return results.at(values)
    earlier = [each.at(values) for each in references.values()]
    earlier += [each for each in settings.start if isinstance(each, Result) and each.solver]
    if not earlier:
        raise KeyboardInterrupt
    program = definition.program(needed, optima_of(references, values))
    start = start_at(program, earlier[0], np.random.default_rng(0), Clock.after(0))
    report = replace(SolverReport.empty(settings.method.name), stopped_by="interrupt")
    result = reviewed(result_of(program, assess(program, start.x)), definition, needed, is_tuned=True)
    return replace(result, solver=report, parameters=dict(values))


def evaluate(definition: Definition, controller: Controller | None, values: Values) -> Result:
    """The verified result for any controller. A tau refers to a solve with the default settings."""
    references = default_references(definition, values)
    result = _evaluated(definition, controller, values, references)
    reports = [each.at(values).solver for each in references.values()]
    if any(report and report.stopped_by == "time" for report in reports):
        note = "Time ran out while the goal that tau refers to was tuned, so its bound may be too loose."
        result = replace(result, notes=(*result.notes, note))
    return replace(result, parameters=dict(values))


def reviewed(result: Result, definition: Definition, values: Values, *, is_tuned: bool) -> Result:
    """The result, ready to work out its warnings and loop figures. It has none without a stable, closed loop."""
    if result.controller is None or result.status not in ("solved", "infeasible"):
        return replace(result, _review=None)
    maxima = [goal.max for goal in result.goals]
    structure = definition.structure if isinstance(definition.structure, Structure) else None
    review = Review(
        partial(Specification, definition.goals, maxima, definition.stabilize, values, structure),
        result.controller,
        goal_values=[goal.value for goal in result.goals],
        objective=result.objective if result.status == "solved" else None,
        all_plants=definition.plants,
        plants=definition.plants,
        tunable=definition.tunable if is_tuned else None,
        limits=definition.limits,
    )
    return replace(result, _review=review)


def with_certificate(run: Run, loop: Lure, result: Result) -> Result:
    """The result with what can be proved of the non-linear loop. After Ctrl-C it keeps its controller, unproved."""
    if not run.is_interrupted:
        with run.until_interrupted():
            return replace(result, certificate=certify(loop, result.controller))
    return replace(result, certificate=UNFINISHED)


def default_references(definition: Definition, values: Values) -> References:
    """The references where the user gives no settings. They depend on the problem alone, and on no earlier call."""
    references = {}
    for place in definition.tau_places:
        needed = definition.alone(place).needed(values)
        references[place] = _default_reference(definition, place, tuple(sorted(needed.items())))
    return references


@lru_cache(maxsize=8)  # so that evaluating one controller after another costs one solve
def _default_reference(definition: Definition, place: int, values: tuple[tuple[str, float], ...]) -> Results:
    alone, grid = definition.alone(place), Grid.at(dict(values))
    with run_of(alone, grid, Settings.of()) as run:
        results = tune(run, REFERENCE_TITLE, alone, grid, run.settings)
    if run.is_interrupted:
        raise KeyboardInterrupt
    return results


def optima_of(references: References, values: Values) -> Optima:
    """The objective of each reference at these values."""
    return {place: each.at(values).objective for place, each in references.items()}


def run_of(definition: Definition, grid: Grid, settings: Settings, *more: Any) -> AbstractContextManager[Run]:
    """The run of a problem that was made in Python. `more` is whatever else its result depends on."""
    return opened(settings, lambda: fingerprint([definition, *more] if more else definition), grid)


def as_start(definition: Definition, given: Any) -> Result | Controller:
    """A user's start, checked. A result stays one, since it holds the optimiser's state."""
    controller = definition.controller(given)
    return replace(given, _review=None) if isinstance(given, Result) else controller


def _site(grid: Grid, references: References, place: Place) -> Site:
    values = grid.values(place)
    controllers = (each.at(values).controller for each in references.values())
    return Site(values, optima_of(references, values), tuple(each for each in controllers if each is not None))


def _unsolved(references: References, values: Values) -> Result | None:
    """The first reference that is not solved at these values."""
    return next((result for each in references.values() if (result := each.at(values)).status != "solved"), None)


def _unsolved_at_one_point(references: References, values: Values) -> Result | None:
    """The same, but what left a reference with no controller at all is raised."""
    for each in references.values():
        each.raise_failure()
        if not each.found:
            raise KeyboardInterrupt
    return _unsolved(references, values)


def _evaluated(definition: Definition, controller: Controller | None, values: Values, references: References) -> Result:
    """The verdict on a controller. It is never `solved` under a bound whose reference is not."""
    unsolved = _unsolved_at_one_point(references, values)
    specification = definition.specification(values, optima_of(references, values))
    result = verified_result(specification, controller, specification.verify(controller))
    result = reviewed(result, definition, values, is_tuned=False)
    if unsolved is None:
        return result
    status = "infeasible" if result.status == "solved" else result.status
    return replace(result, status=status, reason=f"{UNSOLVED_REFERENCE} {unsolved.reason}")


def _final(point: PointState, settings: Settings) -> Result | Failure:
    """A point's result as the user gets it, with a word on an NLP solver that never succeeded there."""
    result = point.result
    if result.status == "failed":
        return Failure(IllPosedError(result.reason))
    if not point.faults or None in point.faults:
        return result
    fault = min(map(str, point.faults))
    if settings.is_independent:
        return Failure(RunError(fault))
    return replace(result, notes=(*result.notes, f"{fault} The descent alone found this controller."))

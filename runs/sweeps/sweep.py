"""The sweep of a problem, from the user's arguments to the front."""

from collections.abc import Mapping
from typing import Any

from peakgain.formulations.nlp.epigraph import nlp_of
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Specification
from peakgain.models.conversion.controller import as_controller
from peakgain.models.errors import InputError
from peakgain.models.plant import PLACEHOLDER
from peakgain.models.structures.structure import Structure
from peakgain.runs.engine.tuning import Settings
from peakgain.runs.problem import Problem
from peakgain.runs.sweeps.fingerprint import fingerprint
from peakgain.runs.sweeps.front import Front
from peakgain.runs.sweeps.grid import Grid
from peakgain.runs.sweeps.session import Results, Session, opened


def sweep(problem: Problem, values: Any, checkpoint: Any, scheduler: Any, keywords: Mapping[str, Any]) -> Front:
    grid, settings = Grid.of(values, problem.parameters), checked_settings(problem, keywords)

    def identity() -> list[Any]:
        return [fingerprint(problem), list(grid.axes.items()), deciding(settings, keywords.get("options"))]

    with opened(settings, identity, checkpoint, scheduler) as session:
        results = results_of(session, problem, grid)
        return Front(tuple(map(results, grid.in_order())), session.report(), session.notes())


def results_of(session: Session, problem: Problem, grid: Grid) -> Results:
    if isinstance(problem.structure, Structure):
        return session.tune(problem, grid, "Sweeping", session.settings)
    if any(bound.tau is not None for bound in problem.subject_to):
        raise InputError("tau needs a structure to tune. For a given controller, give the bound as max.")
    return session.each(problem.solve, grid, "Evaluating", dict)


def checked_settings(problem: Problem, keywords: Mapping[str, Any]) -> Settings:
    """What would make every point fail is refused now."""
    settings, first = Settings.of(**keywords), problem.plants[0]
    for given in settings.start:
        as_controller(given, first.controller_shape, first.dt)
    if settings.has_options and settings.method.backend is not None and isinstance(problem.structure, Structure):
        bare = Specification([], [], [first], dict.fromkeys(first.parameters, PLACEHOLDER))
        settings.method.backend.built(nlp_of(Program(bare, problem._tunable, problem.limits)))
    return settings


def deciding(settings: Settings, options: Mapping[str, Any] | None) -> list[Any]:
    """The settings that the front depends on, as JSON values. Where it is computed is not among them."""
    starts = [fingerprint(getattr(each, "controller", each)) for each in settings.start]
    budget = [settings.starts, settings.seed, settings.seconds, settings.target]
    return [settings.method.name, repr(sorted((options or {}).items())), *budget, starts]

"""The sweep that a problem file asks for."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from peakgain.analysis.lure.sectors.claims import check_claims
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.models.arrays import as_json
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.parameter import Values, name_of, resolve
from peakgain.models.structures.structure import Structure
from peakgain.runs.design.records import NAMES, Step
from peakgain.runs.files.contents import CENTER
from peakgain.runs.files.values import deferred
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.certificates import with_certificates
from peakgain.runs.sweeps.design import front_step, sector_front
from peakgain.runs.sweeps.front import Front
from peakgain.runs.sweeps.grid import Grid
from peakgain.runs.sweeps.sectors import BestSector, best_sector
from peakgain.runs.sweeps.session import Results, Session, opened
from peakgain.runs.sweeps.sweep import checked_settings, deciding

if TYPE_CHECKING:
    from peakgain.runs.study import Study


def sweep_study(study: "Study", values: Any, checkpoint: Any, scheduler: Any, keywords: Mapping[str, Any]) -> Front:
    own = study.contents
    if not own.grid:
        raise InputError("The file has no [sweep]. Add one, or use solve.")
    if isinstance(values, Mapping | None):
        values = own.grid | {name_of(key): each for key, each in (values or {}).items()}
    grid = Grid.of(values, frozenset(own.grid))
    settings = checked_settings(Problem(own.controller, stabilize=own.plants), keywords)
    if own.loop is not None:
        check_claims(own.loop)
        if own.is_design and CENTER in own.grid:
            own.loop.plant.centered(1e-9)  # a number must be able to centre it

    def identity() -> list[Any]:
        tables = {key: table for key, table in study.file.to_dict().items() if key not in ("format", "solver", "sweep")}
        return [as_json(tables), list(grid.axes.items()), deciding(settings, keywords.get("options"))]

    with opened(settings, identity, checkpoint, scheduler) as session:
        results, steps = _results(session, study, grid, keywords)
        points = tuple(map(results, grid.in_order()))
        has_sectors = any(center_of(study, point.parameters) is not None for point in points if point.controller)
        sectors = tuple(sector_of(study, point) for point in points if has_sectors)
        steps += [front_step(points, sectors)] * (len(steps) == len(NAMES) - 1)
        return Front(points, session.report(), session.notes(), sectors, tuple(steps))


def _results(session: Session, study: "Study", grid: Grid, keywords: Mapping[str, Any]) -> tuple[Results, list[Step]]:
    own, steps = study.contents, list[Step]()
    if own.is_design and CENTER in own.grid:
        results, steps = sector_front(session, own, grid, keywords)
    elif own.is_design or not isinstance(own.controller, Structure):
        serial: dict[str, Any] = {**keywords, "workers": 1, "progress": None}
        alone = partial(study.solve, **serial)
        return session.each(alone, grid, "Designing" if own.is_design else "Evaluating", dict), steps
    else:
        results = session.tune(study.problem, grid, "Sweeping", session.settings)
    if own.loop is not None:
        results = with_certificates(session, own.loop, grid, results, partial(center_of, study))
    return results, steps


def center_of(study: "Study", values: Values) -> float | None:
    """The centre, if the first goal is the plain peak gain of the non-linear loop about a centre that is swept."""
    own, loop = study.contents, study.loop
    if loop is None or [each.reads for each in loop.channels or ()] != list(range(loop.plant.outputs[Q])):
        return None
    if own.is_design:
        return values.get(CENTER)
    if len(own.plants) > 1 or not own.minimize or type(own.minimize[0]) is not PeakGain:
        return None
    keys, goal = study.file.minimize[0].to_dict(), own.minimize[0]
    is_plain = keys.keys() <= {"norm", "plant", "from", "to", CENTER} and (goal.inputs, goal.outputs) == ((P,), (Q,))
    center = keys.get(CENTER)
    return float(resolve(deferred(center, own.grid), values)) if is_plain and isinstance(center, str) else None


def sector_of(study: "Study", point: Result) -> BestSector | None:
    center = center_of(study, point.parameters) if point.goals else None
    return None if center is None or study.loop is None else best_sector(study.loop, center, point)

"""The six steps, with the front of best asymptotic sectors as the last."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from peakgain.analysis.lure.criteria.asymptotic import slopes_at_infinity
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.models.errors import PeakgainError, RunError
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.parameter import Parameter, Values
from peakgain.runs.design.records import Step, nominal_step, sector_steps, skipped_steps, steady_state_step, step
from peakgain.runs.design.rounds import tune_for
from peakgain.runs.design.setting import Setting
from peakgain.runs.engine.tuning import Settings
from peakgain.runs.files.contents import CENTER, Contents
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.grid import Grid, Place
from peakgain.runs.sweeps.sectors import BestSector
from peakgain.runs.sweeps.session import NOT_REACHED, Results, Session
from peakgain.solvers.clock import is_interrupted


@dataclass(frozen=True, eq=False)
class _Stored(Setting):
    """Each solve is a sweep of one point: it runs on the session's workers, and is stored."""

    session: Session

    def solve(self, problem: Problem, stage: str, settings: Mapping[str, Any]) -> Result:
        grid = Grid({name: [value] for name, value in self.values.items()})
        result = self.session.tune(problem, grid, stage, Settings.of(**settings))(self.values)
        if result.controller is None or is_interrupted():
            raise RunError(NOT_REACHED if is_interrupted() else result.reason)
        return self.placed(result)


def sector_problem(setting: Setting) -> Problem:
    return setting.problem(PeakGain(setting.loop.plant.centered(Parameter(CENTER)), P, Q))


def setting_of(own: Contents, values: Values, bounds: Sequence[Any] | None = None) -> Setting:
    assert own.loop is not None
    structure: Any = own.controller
    return Setting.of(own.loop, structure, own.subject_to if bounds is None else bounds, values, **own.conditions)


def sector_front(
    session: Session, own: Contents, grid: Grid, keywords: Mapping[str, Any]
) -> tuple[Results, list[Step]]:
    """A parameter in a plant or a goal changes steps 1 and 2, so each of its values has steps of its own.

    Steps 1 to 5 are returned for the largest of those values.
    """
    outer = grid.only(Problem(None, [bound.goal for bound in own.subject_to], stabilize=own.plants).parameters)
    fronts: dict[Place, Results] = {}
    for place in outer:
        inner = Grid(grid.axes | {name: [value] for name, value in outer.values(place).items()})
        fronts[place], steps = _steps(session, own, inner, keywords)
    return lambda values: fronts[outer.place(values)](values), steps


def _steps(session: Session, own: Contents, grid: Grid, keywords: Mapping[str, Any]) -> tuple[Results, list[Step]]:
    """Step 4 is tried under the loosest bounds: if it fails there, it fails under all."""
    steps, count = list[Step](), session.settings.starts
    try:
        first = setting_of(own, {name: axis[-1] for name, axis in grid.axes.items()})
        setting: Setting = _Stored(**vars(first), session=session)
        steps.append(steady_state_step(setting.linearisation))
        nominal = setting.nominal(keywords)
        controllers = [{"controller": result.to_dict()["controller"]} for result in nominal.values()]
        steps.append(nominal_step(nominal) | next(iter(controllers), {}))
        for place, result in nominal.items():
            if result.status != "solved" and setting.bounds[place].tau is not None:
                raise RunError(f"The goal that tau refers to could not be solved alone. {result.reason}")
        setting = setting.resolved(nominal)
        starts = [*(each.controller for each in nominal.values() if each.status == "solved"), *session.settings.start]
        if nominal and count is not None:  # a start from the nominal design is worth many random ones
            count = math.ceil(count / 2)
        true = tune_for(setting, "l2", starts, {**keywords, "target": None, "starts": count})
        if is_interrupted():
            raise RunError(NOT_REACHED)
    except PeakgainError as error:
        reason = str(error)
        steps += skipped_steps(len(steps) + 1, reason[:1].lower() + reason[1:])
        return lambda values: Result("failed", reason=reason, parameters=dict(values)), steps
    steps += [*sector_steps(3, true, None), _slopes_step(setting, grid)]
    starts = [each.result.controller for each in filter(None, [true.best]) if each.result.status == "solved"] + starts
    settings = replace(session.settings, starts=count, start=tuple(filter(None, starts)))
    results = session.tune(sector_problem(setting), grid, "Step 6: front of asymptotic sectors", settings)
    return lambda values: replace(setting.placed(results(values)), parameters=dict(values)), steps


def _slopes_step(setting: Setting, grid: Grid) -> Step:
    centers = grid.axes[CENTER]
    tried = f"The centre takes {len(centers):,} values from {centers[0]:.4g} to {centers[-1]:.4g}."
    if setting.loop.channels is None:
        return step(5, f"φ does not act channel by channel, so it has no slope at infinity. {tried}")
    slopes = [each.to_list() for each in slopes_at_infinity(setting.loop)]
    least, most = (f"{slope:.5g}" for slope in (min(min(slopes)), max(map(max, slopes))))
    limit = f"tends to {least}" if least == most else f"keeps within [{least}, {most}]"
    return step(5, f"For large |q|, φ/q {limit}. {tried}", sector=slopes)


def front_step(points: Sequence[Result], sectors: Sequence[BestSector | None]) -> Step:
    solved = [i for i, point in enumerate(points) if point.status == "solved"]
    holding = sum(bool((sector := sectors[i]) and sector.holds_slope) for i in solved) if sectors else 0
    certified = sum(bool(points[i].certificate) for i in solved)
    summary = (
        f"{'Succeeds' if certified else 'Fails'}. Of {len(points):,} points, {len(solved):,} meet the bounds. "
        f"The sector c ± r(c) holds the slope at infinity at {holding:,} of them, and {certified:,} are certified."
    )
    return step(6, summary, succeeded=bool(certified))

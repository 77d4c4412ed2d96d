"""The paper's six steps: from a non-linear loop and a structure to a controller with a proof."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.claims import check_claims
from peakgain.analysis.lure.programs import stored_program
from peakgain.formulations.goal import Bound
from peakgain.formulations.limits import Limits
from peakgain.models.arrays import as_json
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.problem import Problem
from peakgain.runs.result import Result
from peakgain.runs.steps.records import Step, nominal_step, sector_steps, skipped_steps, steady_state_step
from peakgain.runs.steps.rounds import Rounds, certified, goal_of, recentred, tune_for
from peakgain.runs.steps.setting import Setting
from peakgain.runs.tuning import Settings
from peakgain.solvers.clock import catching_interrupts, is_interrupted


def design(
    loop: Lure,
    structure: Structure,
    subject_to: Bound | Sequence[Bound] | None = None,
    *,
    values: Mapping[Any, float] | None = None,
    stabilize: Plant | Sequence[Plant] = (),
    limits: Limits | None = None,
    **settings: Any,
) -> Result:
    """Tune a controller that is proved to keep the loop stable: `l2` if it can be, and otherwise `bibo`.

    The goals in `subject_to` that name the loop's plant are judged on its linearisation. The result's `steps` say what
    each step found. The other keywords are those of `Problem.solve`, for each solve; `target` is for step 6 alone.
    """
    given = list(Settings.of(**settings).start)
    setting = Setting.of(loop, structure, subject_to, values, stabilize=stabilize, limits=limits)
    check_claims(setting.loop)
    with catching_interrupts():
        nominal = setting.nominal(settings)
        steps, solves = [steady_state_step(setting.linearisation), nominal_step(nominal)], list(nominal.values())
        for place, result in nominal.items():
            if result.status != "solved" and setting.bounds[place].tau is not None:
                failed = replace(result, objective=None, goals=(), certificate=_NO_NOMINAL)
                return _finished(failed, steps + skipped_steps(3, "there is no nominal design."), solves)
        setting = setting.resolved(nominal)
        starts = [*(result for result in nominal.values() if result.status == "solved"), *given]

        true, far = tune_for(setting, "l2", starts, {**settings, "target": None}), None
        if not true.succeeds and not is_interrupted():
            stable = [each.result for each in filter(None, [true.best]) if each.result.status != "unstable"]
            far = tune_for(setting, "bibo", stable + starts, settings)
        best = far and far.best
        if far and best and best.succeeds and (again := recentred(setting, best, settings)):
            far.rounds.append(best := again)
        if true.best and (best is None or true.best.rank[:2] < best.rank[:2]):
            best = true.best

        solves += [each.result for each in true.rounds + (far or Rounds()).rounds]
        if best is None:
            result = setting.solve(
                setting.problem(None), "Meeting the bounds", {**settings, "start": starts, "target": None}
            )
            solves.append(result := certified(setting, result))
        steps += sector_steps(3, true, best) if true.rounds or not is_interrupted() else skipped_steps(3, _STOPPED)[:2]
        if far is None or (is_interrupted() and not far.rounds):
            steps += skipped_steps(5, "step 4 has succeeded." if true.succeeds else _STOPPED)
        else:
            steps += sector_steps(5, far, best)
        return _finished(best.result if best else solves[-1], steps, solves)


def restated(
    loop: Lure,
    structure: Structure,
    subject_to: Sequence[Bound],
    stored: Mapping[str, Any],
    *,
    values: Mapping[Any, float] | None = None,
    stabilize: Plant | Sequence[Plant] = (),
    limits: Limits | None = None,
) -> Problem:
    """The problem whose goals a stored design lists. Nothing is tuned."""
    setting = Setting.of(loop, structure, subject_to, values, stabilize=stabilize, limits=limits)
    steps = stored["steps"] if isinstance(stored.get("steps"), list) else []
    programs = (step.get("program") for step in steps if isinstance(step, Mapping))
    record = next((program for program in programs if isinstance(program, Mapping)), None)
    return setting.problem(None if record is None else goal_of(setting.loop, *stored_program(setting.loop, record)))


_STOPPED = "the run was interrupted."
_NO_NOMINAL = Certificate("none", reason="The nominal design failed, so no test was tried.")


def _finished(result: Result, steps: list[Step], solves: list[Result]) -> Result:
    """The solver's report counts the work of every step. Its history is that of the returned controller's solve."""
    reports, solver = [each.solver for each in solves if each.solver], result.solver
    if solver is not None:
        totals = {name: sum(getattr(each, name) for each in reports) for name in ("starts", "iterations", "seconds")}
        solver = replace(solver, stopped_by="interrupt" if is_interrupted() else solver.stopped_by, **totals)
    return replace(result, solver=solver, steps=tuple(as_json(steps)))

"""The paper's six steps: from a non-linear loop and a structure to a controller with a proof."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.criteria.programs import stored_program
from peakgain.analysis.lure.sectors.claims import check_claims
from peakgain.formulations.goals.goal import Bound
from peakgain.formulations.goals.limits import Limits
from peakgain.models.arrays import as_json
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.design.records import Step, nominal_step, sector_steps, skipped_steps, steady_state_step
from peakgain.runs.design.rounds import Rounds, certified, goal_of, recentred, tune_for
from peakgain.runs.design.setting import Setting
from peakgain.runs.engine.tuning import Settings
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result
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
                refusal = Certificate("none", reason="The nominal design failed, so no test was tried.")
                failed = replace(result, objective=None, goals=(), certificate=refusal)
                return _finished(failed, steps + skipped_steps(3, "there is no nominal design."), solves)
        starts = [*(result for result in nominal.values() if result.status == "solved"), *given]
        result, later_steps, later_solves = _proved(setting.resolved(nominal), starts, settings)
        return _finished(result, steps + later_steps, solves + later_solves)


def _proved(
    setting: Setting, starts: list[Any], settings: Mapping[str, Any]
) -> tuple[Result, list[Step], list[Result]]:
    """Steps 3 to 6: the result to return, what each step found, and every solve."""
    untargeted = {**settings, "target": None}
    true, far = tune_for(setting, "l2", starts, untargeted), Rounds()
    if not true.succeeds:
        stable = [true.best.result] if true.best and true.best.result.status != "unstable" else []
        far = tune_for(setting, "bibo", stable + starts, settings)
    best = far.best
    if best and best.succeeds and (again := recentred(setting, best, settings)):
        far.rounds.append(best := again)
    if true.best and (best is None or true.best.rank[:2] < best.rank[:2]):
        best = true.best

    steps = []
    for first, found in ((3, true), (5, far)):
        if not found.rounds and (true.succeeds or is_interrupted()):
            steps += skipped_steps(first, "step 4 has succeeded." if true.succeeds else "the run was interrupted.")
            break
        steps += sector_steps(first, found, best)
    if best is None:
        plain = setting.solve(setting.problem(None), "Meeting the bounds", {**untargeted, "start": starts})
        return certified(setting, plain), steps, [plain]
    return best.result, steps, [each.result for each in true.rounds + far.rounds]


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


def _finished(result: Result, steps: list[Step], solves: list[Result]) -> Result:
    """The solver's report counts the work of every step. Its history is that of the returned controller's solve."""
    reports, solver = [each.solver for each in solves if each.solver], result.solver
    if solver is not None:
        solver = replace(
            solver,
            stopped_by="interrupt" if is_interrupted() else solver.stopped_by,
            starts=sum(each.starts for each in reports),
            iterations=sum(each.iterations for each in reports),
            seconds=sum(each.seconds for each in reports),
        )
    return replace(result, solver=solver, steps=tuple(as_json(steps)))

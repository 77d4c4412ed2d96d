"""The six steps in order, for one controller.

1. Linearise the loop at its steady state.
2. Tune the performance goal alone. That is the nominal design, to which a tau refers.
3. Find a sector that φ never leaves.
4. Minimise the H∞ norm of the loop centred in that sector. If the circle criterion then holds, the loop is L2-stable.
5. Otherwise find a sector that φ keeps to for large |q|.
6. Minimise the peak gain of the loop centred in that one. If it is small enough, bounded inputs give bounded signals.

`sector_front` takes the same steps, with a sweep of the centre as the last.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.closing import as_loop
from peakgain.analysis.lure.criteria.programs import stored_program
from peakgain.analysis.lure.sectors.claims import check_claims
from peakgain.formulations.goals.goal import Bound
from peakgain.formulations.goals.limits import Limits
from peakgain.models.arrays import as_json
from peakgain.models.equations.model import Model
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.design.linearised import DesignProblem
from peakgain.runs.design.records import StepRecord, nominal_step, sector_steps, skipped_steps, steady_state_step
from peakgain.runs.design.rounds import Designer, Rounds, goal_of
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.settings import Settings
from peakgain.runs.engine.tuning import run_of
from peakgain.runs.results.result import Result


def design(
    loop: Lure | Model,
    structure: Structure | None = None,
    subject_to: Bound | Sequence[Bound] | None = None,
    *,
    values: Mapping[Any, float] | None = None,
    stabilize: Plant | Sequence[Plant] = (),
    limits: Limits | None = None,
    **settings: Any,
) -> Result:
    """Tune a controller that is proved to keep a non-linear loop stable: `l2` if it can be, and otherwise `bibo`.

    Parameters
    ----------
    loop : Lure or Model
        The plant and its non-linearity, or non-linear equations.
    structure : Structure, optional
        What is tuned, such as `PID()`. A model with tuned blocks needs none.
    subject_to : Bound or list of Bound, optional
        Performance bounds. A goal that names the loop's plant is judged on its linearisation at the steady state.
    values : dict, optional
        A number for each `Parameter`.
    stabilize : Plant or list of Plant, optional
        Further plants that the controller must stabilise.
    limits : Limits, optional
        Limits on the gains, and on the closed loop's poles.
    **settings
        The keywords of `Problem.solve`, for each solve. `target` is for step 6 alone.

    Returns
    -------
    Result
        Its `certificate` says what is proved, which may be nothing, and its `steps` say what each step found.

    Examples
    --------
    >>> plant = pg.Plant([[0]], B={"p": [[1]], "u": [[1]]}, C={"q": [[1]], "y": [[1]]})
    >>> result = pg.design(pg.Lure(plant, "tanh(q)"), pg.Gain(bounds={"D": (-10, 0)}), starts=1)
    >>> result.certificate.kind
    'l2'
    """
    loop, checked = as_loop(loop), Settings.of(**settings)
    problem = DesignProblem.of(loop, structure, subject_to, values, stabilize=stabilize, limits=limits)
    with run_of(problem.minimising(None), Grid.at(problem.values), checked, "design", loop) as run:
        return six_steps(run, problem)


def six_steps(run: Run, problem: DesignProblem) -> Result:
    """The design's result. Its report counts the work of every step, with the history of the last solve alone."""
    check_claims(problem.loop)
    designer = Designer(run, problem)
    steps = [steady_state_step(problem.linearisation), nominal_step(designer.nominal)]
    if (unsolved := designer.unsolved_reference) is not None:
        refusal = Certificate("none", reason="The nominal design failed, so no test was tried.")
        result = replace(unsolved, objective=None, goals=(), certificate=refusal)
        steps += skipped_steps(3, "there is no nominal design.")
    else:
        result, later_steps = _steps_3_to_6(designer)
        steps += later_steps
    assert result.solver is not None
    report = replace(run.report(), stopped_by=result.solver.stopped_by, history=result.solver.history)
    return run.finished(replace(result, solver=report, steps=tuple(as_json(steps))))


def _steps_3_to_6(designer: Designer) -> tuple[Result, list[StepRecord]]:
    """The result to return, and what each step found."""
    run, starts = designer.run, designer.starts
    without_target = replace(run.settings, target=None)
    l2_rounds = designer.tune_for("l2", without_target, starts)
    bibo_rounds = Rounds()
    if not l2_rounds.succeeds:
        stable = [l2_rounds.best.result] if l2_rounds.best and l2_rounds.best.result.status != "unstable" else []
        bibo_rounds = designer.tune_for("bibo", run.settings, [*stable, *starts])
    best = bibo_rounds.best
    if best and best.succeeds and (recentred := designer.recentred(best, run.settings)):
        bibo_rounds.rounds.append(recentred)
        best = recentred
    if l2_rounds.best and (best is None or l2_rounds.best.grade < best.grade):
        best = l2_rounds.best

    steps = []
    for number, found in ((3, l2_rounds), (5, bibo_rounds)):
        if not found.rounds and (l2_rounds.succeeds or run.is_interrupted):
            reason = "step 4 has succeeded." if l2_rounds.succeeds else "the run was interrupted."
            steps += skipped_steps(number, reason)
            break
        steps += sector_steps(number, found, best)
    if best is not None:
        return best.result, steps
    bounds_alone = designer.problem.minimising(None)
    return designer.solve("Meeting the bounds", bounds_alone, replace(without_target, start=starts)), steps


def restated(problem: DesignProblem, stored: Mapping[str, Any]) -> Definition:
    """The problem whose goals a stored design lists: that of the round whose controller it returned."""
    steps = stored["steps"] if isinstance(stored.get("steps"), list) else []
    programs = (step.get("program") for step in steps if isinstance(step, Mapping))
    record = next((program for program in programs if isinstance(program, Mapping)), None)
    return problem.minimising(None if record is None else goal_of(problem.loop, *stored_program(problem.loop, record)))

"""The six steps with a sweep as the last: the least peak gain at each centre c, and so the widest sector round c."""

import math
from collections.abc import Callable
from dataclasses import replace

from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.models.errors import PeakgainError, RunError
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.parameter import Parameter, Values
from peakgain.runs.design.linearised import DesignProblem
from peakgain.runs.design.records import (
    StepRecord,
    nominal_step,
    sector_steps,
    skipped_steps,
    slopes_step,
    steady_state_step,
)
from peakgain.runs.design.rounds import Designer
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid, Place
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.tuning import NOT_REACHED, UNSOLVED_REFERENCE, tune
from peakgain.runs.files.contents import CENTER
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.continuation import continue_front
from peakgain.runs.sweeps.pointwise import ResultAt
from peakgain.solvers.workers.queue import FATAL_ERRORS


def centred_problem(problem: DesignProblem) -> Definition:
    """Minimise the peak gain of the loop about a centre that is a parameter."""
    return problem.minimising(PeakGain(problem.loop.plant.centered(Parameter(CENTER)), P, Q))


def sector_front(
    run: Run, problem_at: Callable[[Values], DesignProblem], grid: Grid, loop_parameters: frozenset[str]
) -> tuple[ResultAt, list[StepRecord]]:
    """The result at each point, and the records of steps 1 to 5.

    A parameter in a plant or a goal, which `loop_parameters` names, changes steps 1 and 2. So each of its values has
    steps of its own, and those that are returned are for the largest.
    """
    outer = grid.only(loop_parameters)
    fronts: dict[Place, ResultAt] = {}
    for place in outer:
        inner = Grid(grid.axes | {name: [value] for name, value in outer.values(place).items()})
        fronts[place], steps = _front_or_failure(run, problem_at, inner)
    return lambda values: fronts[outer.place(values)](values), steps


def _front_or_failure(
    run: Run, problem_at: Callable[[Values], DesignProblem], grid: Grid
) -> tuple[ResultAt, list[StepRecord]]:
    """If one of the first steps fails, so does every point, for that reason."""
    steps: list[StepRecord] = []
    reason = NOT_REACHED
    try:
        if not run.is_interrupted:
            with run.until_interrupted():
                # Step 4 is tried under the loosest bounds: if it fails there, it fails under all.
                loosest = {name: axis[-1] for name, axis in grid.axes.items()}
                return _front(run, problem_at(loosest), grid, steps), steps
    except FATAL_ERRORS:
        raise
    except PeakgainError as error:
        reason = str(error)
    steps += skipped_steps(len(steps) + 1, reason[:1].lower() + reason[1:])
    return lambda values: Result("failed", reason=reason, parameters=dict(values)), steps


def _front(run: Run, problem: DesignProblem, grid: Grid, steps: list[StepRecord]) -> ResultAt:
    """Take the steps, and add the record of each of the first five to `steps`."""
    steps.append(steady_state_step(problem.linearisation))
    designer, settings = Designer(run, problem), run.settings
    if run.is_interrupted:
        raise RunError(NOT_REACHED)
    steps.append(nominal_step(designer.nominal, with_controller=True))
    if (unsolved := designer.unsolved_reference) is not None:
        raise RunError(f"{UNSOLVED_REFERENCE} {unsolved.reason}")
    if designer.nominal and settings.starts is not None:  # a start from the nominal design is worth many random ones
        settings = replace(settings, starts=math.ceil(settings.starts / 2))

    l2_rounds = designer.tune_for("l2", replace(settings, target=None), designer.starts)
    if run.is_interrupted:
        raise RunError(NOT_REACHED)
    steps += [*sector_steps(3, l2_rounds, None), slopes_step(problem.loop, grid.axes[CENTER])]
    feasible = [l2_rounds.best.result] if l2_rounds.best and l2_rounds.best.result.status == "solved" else []
    results = tune(
        run,
        "Step 6: front of asymptotic sectors",
        centred_problem(problem),
        grid,
        replace(settings, start=(*feasible, *designer.starts)),
        continue_front,
        references=designer.references,
    )
    return lambda values: problem.about_steady_state(results.at(values))

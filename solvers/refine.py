"""Refining a controller with an NLP solver, in a trust region.

The NLP holds the loop at some frequencies only, so it is right near the controller at which it was sampled. Each step
solves it within a radius, tries the answer on the true loops, and samples again. The radius follows how well the NLP
foretold the fall of the merit.
"""

import math
from dataclasses import replace

from peakgain.formulations.goals.transcription import RECENT_LOOPS
from peakgain.formulations.metric import step_basis
from peakgain.formulations.nlp.epigraph import nlp_of
from peakgain.formulations.nlp.subproblem import Subproblem
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.models.errors import RunError
from peakgain.solvers.backends import Backend
from peakgain.solvers.descent import CATCH_UP_ROUNDS, LAST_BARRIER, descent_for, sqp
from peakgain.solvers.search import FIRST_PENALTY, Search

# The half-width of the trust region, in a basis whose unit changes the loop by about 100%.
FIRST_RADIUS = 0.05
LEAST_RADIUS = 1e-8
MOST_RADIUS = 3.0
# After the penalty is raised, the radius starts again at this multiple of the violation that is to be removed.
RADIUS_PER_VIOLATION = 30.0
# The refinement has converged once a step promises less than this.
CONVERGED = 5e-6
# It has stalled once the last few steps have bought less than this.
STALLED = 2e-4
# "The last few": more for a solver on its own or after BFGS than after SQP steps, which leave it little to find.
STALL_STEPS_ALONE = 5
STALL_STEPS_PREPARED = 2
MOST_STEPS = 200
# Along a valley, the NLP and the descent take turns. The NLP takes so many steps in its turn.
STEPS_IN_TURN = 12
MOST_TURNS = 20
# Before its first turn, the descent runs for at most so many rounds at this tolerance.
POLISHING_ROUNDS = 2
POLISHED = 3e-5
# One step costs about so many evaluations of a small plant.
STEP_COST = 40


def refine(search: Search, point: Point, backend: Backend) -> Point:
    """Take a stable point to a local optimum by the NLP alone."""
    return _steps(search, point, backend, MOST_STEPS, STALL_STEPS_ALONE)[0]


def refine_with_descent(search: Search, point: Point, backend: Backend) -> Point:
    """The same from near an optimum, with the cheap descent doing what it can. The NLP has the last word."""
    descend = descent_for(search.program)
    search.merit = replace(search.merit, barrier=LAST_BARRIER)
    if not search.is_over:
        point = descend(search, point, POLISHED, POLISHING_ROUNDS)
    if not search.is_over and search.lag(point) > STALLED:
        point = descend(search, point, STALLED)
        if search.lag(point) > STALLED:  # it will not be returned, so it needs no finishing
            return point
    stall_steps = STALL_STEPS_PREPARED if descend is sqp else STALL_STEPS_ALONE
    for turn in range(1, MOST_TURNS + 1):
        point, has_ended = _steps(search, point, backend, STEPS_IN_TURN, stall_steps)
        if has_ended or search.is_spent or turn == MOST_TURNS:
            break
        point = descend(search, point, STALLED)
    return point


def _steps(search: Search, point: Point, backend: Backend, count: int, stall_steps: int) -> tuple[Point, bool]:
    """The point after at most `count` steps, and whether the refinement ended before that."""
    search.merit = replace(search.merit, barrier=LAST_BARRIER)
    radius, values, may_lower_penalty = FIRST_RADIUS, [search.merit(point)], True
    recent: list[Point] = []  # the points that were tried or left, whose peaks are sampled too
    for _ in range(count):
        if search.is_over:
            return point, True
        subproblem = Subproblem(
            nlp_of(point.program), point, search.merit, step_basis(point, search.merit.floor), recent
        )
        z = _solve(search, subproblem, backend, radius)
        if may_lower_penalty and search.merit.violation(point) <= STALLED:
            _lower_penalty(search, subproblem)
        trial = search.at(subproblem.parameters(z))
        promised, fall = subproblem.promise(z), search.merit(point) - search.merit(trial)
        radius = _next_radius(radius, subproblem.step_length(z), promised, fall)
        if trial.estimates:
            search.record(trial)
            recent = [*recent[1 - RECENT_LOOPS :], point if fall > 0 else trial]
        if fall > 0:
            point = trial

        values.append(search.merit(point))
        pace = values[-stall_steps - 1] - values[-1] if len(values) > stall_steps else math.inf
        if search.lag(point) > CATCH_UP_ROUNDS * pace + STALLED:
            return point, True
        search.has_converged = abs(promised) < CONVERGED and search.faults[-1] is None
        if search.has_converged or pace < STALLED or radius < LEAST_RADIUS:
            violation = search.merit.violation(point)
            if not violation or not (resumed := search.raise_penalty(point)):
                return point, True
            point, may_lower_penalty = resumed, False
            values, radius = [search.merit(point)], min(FIRST_RADIUS, RADIUS_PER_VIOLATION * violation)
    return point, False


def _solve(search: Search, subproblem: Subproblem, backend: Backend, radius: float) -> Array:
    """The NLP's variables at its solution, from the last multipliers. A solver that fails makes no step."""
    arguments = subproblem.arguments(radius)
    if len(search.multipliers.get("lam_g0", ())) == len(arguments["lbg"]):
        arguments |= search.multipliers
    search.work += round(STEP_COST / search.program.relative_cost)
    try:
        z, search.multipliers, iterations = backend.solve(subproblem.nlp, arguments)
    except RunError as error:
        search.faults.append(str(error))
        search.multipliers = {}
        return subproblem.start
    search.faults.append(None)
    search.nlp_iterations += iterations
    return z


def _lower_penalty(search: Search, subproblem: Subproblem) -> None:
    """A penalty far above the bounds' multipliers would reject every step along a curved bound."""
    if search.multipliers:
        # An elastic variable's own multiplier is that of its bound less the penalty.
        penalty = search.merit.penalty
        needed = penalty + search.multipliers["lam_x0"][subproblem.nlp.variables["elastic"]].max()
        search.merit = replace(search.merit, penalty=min(max(3 * needed, FIRST_PENALTY), penalty))


def _next_radius(radius: float, length: float, promised: float, fall: float) -> float:
    """The radius grows after a long step that kept its promise, and shrinks after one that did not."""
    if fall > 0.6 * promised > 0 and length > 0.7 * radius:
        return min(2.5 * radius, MOST_RADIUS)
    if fall > 0.2 * max(promised, 0):
        return radius
    return min(radius, length or radius) * (0.5 if fall > 0 else 0.25)

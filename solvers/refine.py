"""The refine-and-verify loop: solve the NLP in a trust region, check the step on the true loops, and sample again."""

import math
from dataclasses import replace

import numpy as np

from peakgain.formulations.metric import step_basis
from peakgain.formulations.nlp.epigraph import nlp_of
from peakgain.formulations.nlp.subproblem import Subproblem
from peakgain.formulations.program import Point
from peakgain.models.errors import RunError
from peakgain.solvers.backends import Backend
from peakgain.solvers.descent import LAST_BARRIER, PATIENCE, quasi_newton
from peakgain.solvers.search import PENALTY, Search

FIRST_RADIUS, RADII = 0.05, (1e-8, 3.0)
# The loop ends once a step promises less than CONVERGED, or the last WINDOW steps have bought less than STALLED.
CONVERGED, WINDOW, STALLED = 1e-6, 5, 2e-4
MOST_STEPS, REMEMBERED = 200, 7
# When the two methods alternate, the NLP takes so many steps in its turn. A step costs so many cheap evaluations.
TURN, STEP_COST, MOST_TURNS = 12, 40, 20


def refine(search: Search, point: Point, backend: Backend) -> Point:
    return _steps(search, point, backend, MOST_STEPS)[0]


def alternate(search: Search, point: Point, backend: Backend) -> Point:
    """Refine, and where that takes long, let the cheaper descent follow the valley. The NLP has the last word."""
    for turns_left in reversed(range(MOST_TURNS)):
        point, has_ended = _steps(search, point, backend, TURN)
        if has_ended or search.is_spent or not turns_left:
            break
        point = quasi_newton(search, point, STALLED)
    return point


def _steps(search: Search, point: Point, backend: Backend, count: int) -> tuple[Point, bool]:
    """The point after at most `count` steps, and whether the loop ended of itself."""
    search.merit = replace(search.merit, barrier=LAST_BARRIER)
    nlp, basis, radius = nlp_of(point.program), step_basis(point, search.merit.floor), FIRST_RADIUS
    recent: list[Point] = []
    history, may_ease = [search.merit(point)], True
    for _ in range(count):
        if search.is_over:
            break
        subproblem = Subproblem(nlp, point, search.merit, basis, recent[-REMEMBERED:])
        arguments = subproblem.arguments(radius)
        fits = len(search.multipliers.get("lam_g0", ())) == len(arguments["lbg"])
        try:
            z, multipliers, iterations = backend.solve(nlp, arguments | (search.multipliers if fits else {}))
            search.faults.append(None)
        except RunError as error:
            z, multipliers, iterations = subproblem.start, {}, 0
            search.faults.append(str(error))
        search.nlp_iterations += iterations
        search.work += round(STEP_COST / point.program.dearness)
        search.multipliers = multipliers
        if may_ease and multipliers and not search.merit.violation(point) > STALLED:
            # A penalty far above the multipliers rejects every step along a curved bound.
            needed = search.merit.penalty + multipliers["lam_x0"][nlp.variables["elastic"]].max()
            search.merit = replace(search.merit, penalty=min(max(3 * needed, PENALTY), search.merit.penalty))
        promised, length = subproblem.promise(z), float(np.abs(z[nlp.variables["step"]]).max())
        trial, before = search.at(subproblem.parameters(z)), search.merit(point)
        gained = before - search.merit(trial)
        if trial.estimates:
            search.record(trial)
            recent.append(trial if gained <= 0 else point)
        if gained > 0:
            point, basis = trial, step_basis(trial, search.merit.floor)
        if gained > 0.6 * promised > 0 and length > 0.7 * radius:
            radius = min(2.5 * radius, RADII[1])
        elif not gained > 0.2 * max(promised, 0):
            radius = min(radius, length or radius) * (0.5 if gained > 0 else 0.25)
        history.append(search.merit(point))
        pace = history[-WINDOW - 1] - history[-1] if len(history) > WINDOW else math.inf
        if search.lag(point) > PATIENCE * pace + STALLED:
            break
        search.has_converged = abs(promised) < CONVERGED and search.faults[-1] is None
        if search.has_converged or pace < STALLED or radius < RADII[0]:
            violation = search.merit.violation(point)
            if not violation or not (resumed := search.raise_penalty(point)):
                break
            point, basis = resumed, step_basis(resumed, search.merit.floor)
            history, radius, may_ease = [search.merit(point)], min(FIRST_RADIUS, 30 * violation), False
    else:
        return point, False
    return point, True

"""The refine-and-verify loop: solve the NLP in a trust region, check the step on the true loops, and sample again."""

import math
from dataclasses import replace

import numpy as np

from peakgain.formulations.metric import step_basis
from peakgain.formulations.nlp import nlp_of
from peakgain.formulations.program import Point
from peakgain.formulations.subproblem import Subproblem
from peakgain.solvers.backends import Backend
from peakgain.solvers.descent import LAST_BARRIER, PATIENCE
from peakgain.solvers.search import Search

import os

FIRST_RADIUS, RADII = 0.05, (1e-8, 3.0)
# The loop ends once a step promises less than CONVERGED, or the last WINDOW steps have bought less than STALLED.
CONVERGED, WINDOW, STALLED = 1e-6, 5, 2e-4
# A start that has spent its budget gets only a few steps before it is suspended.
MOST_STEPS, FEW_STEPS, REMEMBERED = 150, 10, 7


def refine(search: Search, point: Point, backend: Backend) -> Point:
    search.merit = replace(search.merit, barrier=LAST_BARRIER)
    nlp, basis, radius = nlp_of(point.program), step_basis(point, search.merit.floor), FIRST_RADIUS
    recent: list[Point] = []
    history = [search.merit(point)]
    for _ in range(FEW_STEPS if search.is_spent else MOST_STEPS):
        if search.is_over:
            break
        subproblem = Subproblem(nlp, point, search.merit, basis, recent[-REMEMBERED:])
        arguments = subproblem.arguments(radius)
        fits = len(search.multipliers.get("lam_g0", ())) == len(arguments["lbg"])
        z, multipliers, iterations = backend.solve(nlp, arguments | (search.multipliers if fits else {}))
        search.iterations, search.refinements = search.iterations + iterations, search.refinements + 1
        search.multipliers = multipliers
        promised, length = subproblem.promise(z), float(np.abs(z[nlp.variables["step"]]).max())
        trial, before = search.at(subproblem.parameters(z)), search.merit(point)
        gained = before - search.merit(trial)
        if os.environ.get("DEBUG"):
            print(
                f"  it {iterations} r {radius:.2g} len {length:.2g} prom {promised:.3g} got {gained:.3g} obj {point.objective:.7g} viol {search.merit.violation(point):.2g}"
            )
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
        search.has_converged = abs(promised) < CONVERGED and iterations > 0
        if search.has_converged or pace < STALLED or radius < RADII[0]:
            violation = search.merit.violation(point)
            if not violation or not (resumed := search.raise_penalty(point)):
                break
            point, basis = resumed, step_basis(resumed, search.merit.floor)
            history, radius = [search.merit(point)], min(FIRST_RADIUS, 30 * violation)
    return point

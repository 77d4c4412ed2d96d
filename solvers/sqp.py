"""Sequential quadratic programming on the epigraph form: the cheap steps that take a start to a local optimum.

At an optimum several peaks are usually equal, and a descent that sees only the highest zigzags between them. Here each
step minimises the tangents of all near-active peaks at once, plus a quadratic term. That term is the BFGS estimate of
the Hessian H of the Lagrangian. It is kept as a basis S with S Sᵀ = H⁻¹, so that in the step S·d it is just |d|²/2.

Where a goal has a kink that its tangents do not show, the line search and the update behave as BFGS does on any
function with kinks, and still make progress.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from peakgain.formulations.estimates.compiled import compiled
from peakgain.formulations.nlp.linearisation import LinearisedMerit
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.line_search import ARMIJO, FIRST_STEP, Iterate, wolfe_step
from peakgain.solvers.qp import levels_of, solve_qp
from peakgain.solvers.search import Search

# Powell's damping: an update keeps at least this share of the curvature along the step.
DAMPING = 0.2
# The first step shows the true curvature, and the whole basis is rescaled to it by a factor within these.
LEAST_RESCALING = 0.1
MOST_RESCALING = 3.0
# Where an active peak vanishes into a neighbour's flank, the model promises a huge step. So a trial is at most this
# many times as long as the recent steps, each of which counts for less by the second factor with every iteration.
STEP_GROWTH = 4.0
FADING = 0.5


class QpSolution(NamedTuple):
    """The solution of a quadratic program: the step S·d, the rows' multipliers, and the fall that the tangents show."""

    d: Array
    multipliers: Array
    promised: float


class AcceptedStep(NamedTuple):
    """An accepted step S·d, with the merit and the model at its end."""

    d: Array
    value: float
    model: LinearisedMerit


def sqp_iterates(search: Search, start: Point, basis: Array) -> Iterator[Iterate]:
    """The iterates on the search's merit, until a line search fails. `basis` is the first guess of S, up to scale."""
    model, value = LinearisedMerit(search.merit, start), search.merit(start)
    steepness = float(np.linalg.norm(model.merit_gradient() @ basis))
    S = basis * math.sqrt(FIRST_STEP / max(steepness, 1.0))
    to_basis, recent_length, is_first = np.linalg.inv(basis), FIRST_STEP, True
    while True:
        d, multipliers = _qp_step(model, model.values, S)
        promised = -_change(model, model.values, S @ d)
        if not 0 < promised < math.inf:
            return
        t = min(1.0, STEP_GROWTH * recent_length / math.hypot(*(to_basis @ (S @ d))))
        step = _accepted_step(search, model, value, S, QpSolution(d, multipliers, promised), t)
        if step is None:
            return
        search.descent_iterations += 1
        yield Iterate(step.model.point, step.value, promised)

        recent_length = max(FADING * recent_length, math.hypot(*(to_basis @ (S @ step.d))))
        y = _gradient_change(model, step.model, multipliers, S, step.d)
        S = _updated(S, step.d, y, rescale=is_first)
        model, value, is_first = step.model, step.value, False


def _qp_step(model: LinearisedMerit, values: Array, S: Array) -> tuple[Array, Array]:
    """The best d and the multipliers, for the model's tangents through these values."""
    return solve_qp(values, model.gradients @ S, model.groups, model.weights, model.price_gradient @ S)


def _change(model: LinearisedMerit, values: Array, step: Array) -> float:
    """How far the merit rises over a step in x, by the model's tangents through these values."""
    count = len(model.weights)
    before = levels_of(model.values, model.groups, count)
    after = levels_of(values + model.gradients @ step, model.groups, count)
    return float(model.weights @ (after - before) + model.price_gradient @ step)


def _accepted_step(
    search: Search, model: LinearisedMerit, value: float, S: Array, proposal: QpSolution, t: float
) -> AcceptedStep | None:
    """The step that is taken for a proposal, of which the share t is tried first. None if no step helps."""
    merit, x, direction = search.merit, model.point.x, S @ proposal.d
    if search.is_over:
        return None
    first = search.at(x + t * direction)
    first_value, needed = merit(first), value - ARMIJO * proposal.promised
    if t == 1 and needed <= first_value < math.inf:
        corrected = _corrected(search, model, first, S, proposal)
        if corrected is not None and (second_value := merit(second := search.at(x + S @ corrected))) < needed:
            return AcceptedStep(corrected, second_value, LinearisedMerit(merit, second))

    def value_at(length: float) -> tuple[Point, float]:
        if length == t:
            return first, first_value
        point = search.at(x + length * direction)
        return point, merit(point)

    def slope_at(length: float, point: Point) -> tuple[float, LinearisedMerit]:
        """The mean slope over as long a step again, so that a kink just ahead counts."""
        there = LinearisedMerit(merit, point)
        return _change(there, there.values, length * direction) / length, there

    found = wolfe_step(search, value_at, slope_at, value, -proposal.promised, t)
    if found is None:
        return None
    length, _, new_value, new_model = found
    return AcceptedStep(length * proposal.d, new_value, new_model)


def _corrected(search: Search, model: LinearisedMerit, end: Point, S: Array, proposal: QpSolution) -> Array | None:
    """The second-order correction of a full step that failed at `end`, or None if it is not worth a trial.

    A step along a curved ridge, on which several rows are equal, leaves the ridge (the Maratos effect). So the active
    tangents are moved to pass through their true values at the step's end, and the program is solved again.
    """
    d, active = proposal.d, np.flatnonzero(proposal.multipliers)
    groups = model.groups[active].tolist()
    if len(groups) == len(set(groups)):  # no two active rows share a group, so the step is on no ridge
        return None
    there, values = LinearisedMerit(search.merit, end), model.values.copy()
    values[active] = _followed(model, there, active, S, d)[0] - model.gradients[active] @ (S @ d)
    corrected = _qp_step(model, values, S)[0]
    is_useful = _change(model, values, S @ corrected) < 0 and np.linalg.norm(corrected - d) < np.linalg.norm(d)
    return corrected if is_useful else None


def _gradient_change(old: LinearisedMerit, new: LinearisedMerit, multipliers: Array, S: Array, d: Array) -> Array:
    """The change of the Lagrangian's gradient over the step S·d, in the basis S."""
    active = np.flatnonzero(multipliers)
    changes = _followed(old, new, active, S, d)[1]
    return np.asarray((new.price_gradient - old.price_gradient) @ S + multipliers[active] @ changes)


def _followed(old: LinearisedMerit, new: LinearisedMerit, rows: np.ndarray, S: Array, d: Array) -> tuple[Array, Array]:
    """What these rows have become after the step S·d: their values, and the changes of their gradients in the basis."""
    before = old.values[rows], old.gradients[rows] @ S, old.groups[rows]
    return _nearest_rows(*before, new.values, new.gradients @ S, new.groups, d)


@compiled("f8[::1], f8[:, ::1], i8[::1], f8[::1], f8[:, ::1], i8[::1], f8[::1]")
def _nearest_rows(
    values: Array,
    gradients: Array,
    groups: np.ndarray,
    new_values: Array,
    new_gradients: Array,
    new_groups: np.ndarray,
    d: Array,
) -> tuple[Array, Array]:
    """Peaks move, merge and swap places. So each row is paired with the new row of its group that continues it best.

    That is the one whose gradient differs least, and whose value fits the trapezoidal rule over the step d. A row
    whose group has gone is taken as linear.
    """
    count, n = gradients.shape
    found, changes, length = np.empty(count), np.zeros((count, n)), 0.0
    for m in range(n):
        length += d[m] * d[m]
    for i in range(count):
        found[i], least = values[i], np.inf
        for m in range(n):
            found[i] += gradients[i, m] * d[m]
        for j in range(len(new_values)):
            turn, misfit = 0.0, new_values[j] - values[i]
            for m in range(n):
                turn += (new_gradients[j, m] - gradients[i, m]) ** 2
                misfit -= (new_gradients[j, m] + gradients[i, m]) * d[m] / 2
            distance = math.sqrt(turn * length) + 2 * abs(misfit)
            if new_groups[j] == groups[i] and distance < least:
                found[i], least = new_values[j], distance
                for m in range(n):
                    changes[i, m] = new_gradients[j, m] - gradients[i, m]
    return found, changes


def _updated(S: Array, d: Array, y: Array, *, rescale: bool) -> Array:
    """The damped BFGS update in product form, for the step S·d and the change y of the gradient in the basis S."""
    if rescale and d @ y > 0:
        factor = min(max(math.sqrt(d @ y / (y @ y)), LEAST_RESCALING), MOST_RESCALING)
        S, d, y = S * factor, d / factor, y * factor
    expected, curvature = float(d @ d), float(d @ y)
    if curvature < DAMPING * expected:
        share = (1 - DAMPING) * expected / (expected - curvature)
        y, curvature = share * y + (1 - share) * d, DAMPING * expected
    return np.asarray(S + (S @ d)[:, None] * ((math.sqrt(curvature / expected) * d - y) / curvature))

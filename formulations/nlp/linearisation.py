"""The epigraph NLP to first order: every near-active peak of every goal, as a tangent in x.

    merit(x + step) ≈ constant + price_gradient·step + Σ_groups weight·max_rows(value + gradient·step)

The minimised goals form one group, of weight 1. Each bound is a group whose weight is the penalty, and which has a row
of zeros, so that it costs nothing while it is met. A goal's rows are logarithms of ratios, as the merit is. Bounds on
x itself belong to no group: their rows must not exceed zero.
"""

import math

import numpy as np

from peakgain.formulations.merit import Merit
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array

# A peak below this share of its goal's level is left out, since one step seldom raises it that far.
NEAR_ACTIVE = 0.3
# The group of the bounds on x.
HARD = -1


class LinearisedMerit:
    """The model of a merit at a stable point.

    Attributes
    ----------
    values, gradients, groups : array
        For each row: its value, its gradient in x, and the number of its group. Group 0 is the objective.
    weights : array
        For each group.
    price_gradient : array
        The gradient in x of the merit's smooth part.
    """

    def __init__(self, merit: Merit, point: Point) -> None:
        program, self.point = point.program, point
        self.price_gradient = point.in_x(merit.price_gradient(point))
        self.weights = np.full(1 + len(program.terms) + len(program.tunable.equalities), merit.penalty, float)
        self.weights[0] = 1.0
        rows = [*_goal_rows(merit, point), *_constraint_rows(point), *_box_rows(point)]
        groups = [group for group, values, _ in rows for _ in range(len(values))]
        elastic = sorted({group for group in groups if group > 0})
        self.groups = np.array(groups + elastic, np.int64)
        self.values = np.concatenate([*(values for _, values, _ in rows), np.zeros(len(elastic))])
        self.gradients = np.concatenate([*(each for _, _, each in rows), np.zeros((len(elastic), len(point.x)))])

    def merit_gradient(self) -> Array:
        """The gradient of the merit itself, to which only the highest row of each group adds."""
        highest = {self.groups[row]: row for row in np.argsort(self.values) if self.groups[row] != HARD}
        return np.asarray(self.price_gradient + self.weights[list(highest)] @ self.gradients[list(highest.values())])


# The number of a group, and some of its rows' values and gradients.
Rows = tuple[int, Array, Array]


def _goal_rows(merit: Merit, point: Point) -> list[Rows]:
    rows = []
    for i, (term, estimate) in enumerate(zip(point.program.terms, point.estimates, strict=True)):
        if term.max is None:
            group, floor, level, offset = 0, merit.floor, point.objective, 0.0
        else:
            aim = merit.bounds[i] * (1 - merit.margin)
            group, floor, level, offset = 1 + i, 0.0, max(aim, estimate.value), math.log(aim)
        if estimate.value > NEAR_ACTIVE * level:
            values, gradients = term.quantity.branches(point, NEAR_ACTIVE * level)
            values = values + floor
            in_x = gradients.reshape(len(values), -1) @ point.slopes
            rows.append((group, np.log(values) - offset, in_x / values[:, None]))
    return rows


def _constraint_rows(point: Point) -> list[Rows]:
    """The user's constraints on the parameters. An equality c = 0 costs the larger of c and −c."""
    (values, jacobian), first = point.constraints, 1 + len(point.program.terms)
    signs = [np.array([1.0, -1.0] if is_equality else [1.0]) for is_equality in point.program.tunable.equalities]
    return [(first + i, sign * values[i], np.outer(sign, jacobian[i])) for i, sign in enumerate(signs)]


def _box_rows(point: Point) -> list[Rows]:
    """The bounds on x. The default limits are far away, and get a row only once x has come halfway."""
    program, x = point.program, point.x
    if not (program.has_tight_bounds or (np.abs(x) > program.upper / 2).any()):
        return []
    values = np.concatenate([x - program.upper, program.lower - x])
    is_near = values > -np.tile(program.loose_bounds, 2) / 2
    return [(HARD, values[is_near], np.vstack([np.eye(len(x)), -np.eye(len(x))])[is_near])]

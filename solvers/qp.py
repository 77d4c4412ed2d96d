"""The small quadratic program of an SQP step, in the epigraph form

    minimise    |d|²/2 + c·d + Σ_k weight_k·(t_k + SOFTENING·t_k²/2)
    subject to  value_i + gradient_i·d ≤ level_k + t_k   for each row i of each group k,

where a group's level is its largest value at d = 0. The slight curvature in t makes the cost strictly convex, so that
the dual is a quadratic in the multipliers with no constraint but their signs. Lawson and Hanson's active-set method
solves that. A library's solver would cost more to load or to call than this one costs to run.
"""

import numpy as np

from peakgain.formulations.estimates.compiled import compiled, helper, solve_in_place
from peakgain.models.arrays import Array

# A group's weight changes by this share for each unit by which its level moves, which is too little to matter.
SOFTENING = 0.1
# This share is added to the dual's diagonal, so that rows which depend on each other do not make it singular.
REGULARISATION = 1e-12
# A row counts as met within this share of the sizes of its terms.
ROUND_OFF = 1e-13


@compiled("f8[::1], i8[::1], i8")
def levels_of(values: Array, groups: np.ndarray, count: int) -> Array:
    """The largest value in each of `count` groups, or 0 in an empty one. Rows of a negative group are passed over."""
    levels, is_empty = np.zeros(count), np.zeros(count) == 0
    for i, k in enumerate(groups):
        if k >= 0 and (is_empty[k] or values[i] > levels[k]):
            levels[k], is_empty[k] = values[i], False
    return levels


@compiled("f8[::1], f8[:, ::1], i8[::1], f8[::1], f8[::1]")
def solve_qp(values: Array, gradients: Array, groups: np.ndarray, weights: Array, c: Array) -> tuple[Array, Array]:
    """The step d and the rows' multipliers. A row of a negative group is hard: value + gradient·d ≤ 0."""
    rows, n = gradients.shape
    levels = levels_of(values, groups, len(weights))
    # The dual is: minimise λᵀQλ/2 − q·λ over λ ≥ 0.
    Q, q = np.zeros((rows, rows)), np.empty(rows)
    for i, k in enumerate(groups):
        q[i] = values[i] - levels[k] + 1 / SOFTENING if k >= 0 else values[i]
        for m in range(n):
            q[i] -= gradients[i, m] * c[m]
        for j in range(rows):
            for m in range(n):
                Q[i, j] += gradients[i, m] * gradients[j, m]
            if k >= 0 and groups[j] == k:
                Q[i, j] += 1 / (SOFTENING * weights[k])
        Q[i, i] *= 1 + REGULARISATION
    multipliers, d = _nonnegative_minimum(Q, q), np.empty(n)
    for m in range(n):
        d[m] = -c[m]
        for i in range(rows):
            d[m] -= multipliers[i] * gradients[i, m]
    return d, multipliers


@helper
def _nonnegative_minimum(Q: Array, q: Array) -> Array:
    """The λ ≥ 0 that minimises λᵀQλ/2 − q·λ, for a positive definite Q."""
    rows = len(q)
    multipliers, free, count = np.zeros(rows), np.empty(rows, np.int64), 0
    matrix, target = np.empty((rows, rows)), np.empty((rows, 1))
    for _ in range(4 * rows):
        # The row that is broken most joins the free ones.
        worst, most = -1, 0.0
        for i in range(rows):
            excess, size = q[i], abs(q[i])
            for j in range(rows):
                excess -= Q[i, j] * multipliers[j]
                size += abs(Q[i, j] * multipliers[j])
            if multipliers[i] == 0 and excess > max(most, ROUND_OFF * size):
                worst, most = i, excess
        if worst < 0:
            break
        free[count] = worst
        count += 1
        # Move towards the minimum over the free multipliers. One that reaches zero on the way is held there.
        while count:
            for a in range(count):
                target[a, 0] = q[free[a]]
                for b in range(count):
                    matrix[a, b] = Q[free[a], free[b]]
            solve_in_place(matrix, target, count)
            share, blocking = 1.0, -1
            for a in range(count):
                now = multipliers[free[a]]
                if target[a, 0] <= 0 and now <= share * (now - target[a, 0]):
                    share, blocking = now / (now - target[a, 0]) if now else 0.0, a
            for a in range(count):
                multipliers[free[a]] += share * (target[a, 0] - multipliers[free[a]])
            if blocking < 0:
                break
            multipliers[free[blocking]] = 0.0
            count -= 1
            free[blocking] = free[count]
    return multipliers

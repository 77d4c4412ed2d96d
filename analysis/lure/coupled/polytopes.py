"""Symmetric polytopes as the unit balls of norms: the rows of M describe the ball |M x|∞ ≤ 1.

Convex hulls come from Qhull, and only serve to propose a norm or to list its vertices. The gain of a linear map in a
given norm is a linear program, whose dual solution is the proof.
"""

import math
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, qr

from peakgain.models.arrays import EPS, Array
from peakgain.models.nonlinear.polyhedron import FLAT, distinct, linear_program
from peakgain.models.transforms.polyhedral import left_inverse

# The widths given to a flat ball, relative to its length. The small-gain product pays about this much for one, and the
# offset grows as its inverse, so the thickest that passes gives the best bound on the signals.
THICKNESSES = (1e-2, 1e-6)
# Each row of T is an input of S·G·T⁺, and each row of S an output. More than this costs more than it gains.
MAX_ROWS = 24
# Qhull's time grows steeply with the dimension.
MAX_HULL_DIMENSION = 5


def one_of_each_pair(rows: Array) -> Array:
    """The rows up to sign and repeats, each with its first entry that is not zero positive."""
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    leading = (np.abs(rows) > FLAT * sizes).argmax(axis=1)
    rows = np.where(np.abs(rows) > 8 * EPS * sizes, rows, 0)
    return distinct(rows * np.sign(rows[np.arange(len(rows)), leading])[:, None] + 0.0)


def _hull(points: Array) -> tuple[Array, Array, Array]:
    """For conv(±points): its vertices, its facets as rows f with f·x ≤ 1, and the directions in which it is flat."""
    from scipy.spatial import ConvexHull

    # In the coordinates U the points spread alike in all directions, however thin the ball is.
    U, widths, directions = np.linalg.svd(points, full_matrices=False)
    rank = int((widths > FLAT * widths[0]).sum())
    U, to_U, null_directions = U[:, :rank], directions[:rank] / widths[:rank, None], null_space(directions[:rank]).T
    if rank == 1:
        return points[[np.abs(U).argmax()]], to_U / np.abs(U).max(), null_directions
    hull = ConvexHull(np.vstack([U, -U]), qhull_options="Q12")
    facets = one_of_each_pair(hull.equations[:, :-1] / -hull.equations[:, -1:])
    return points[np.unique(hull.vertices % len(points))], facets @ to_U, null_directions


def enclosing_ball(points: Array, thickness: float) -> Array:
    """The rows of the least ball that holds the points, of which one at least is not zero. A flat one is thickened."""
    _, facets, null_directions = _hull(points)
    return one_of_each_pair(np.vstack([facets, null_directions / (thickness * np.abs(points).max())]))


def bounding_rows(rows: Array) -> Array:
    """The rows that are not redundant. An unbounded ball is cut off far away, so that the rows give a norm."""
    rows = rows[rows.any(axis=1)]
    vertices = _hull(rows)[0] if rows.shape[1] <= MAX_HULL_DIMENSION else rows
    null_directions = null_space(rows, rcond=FLAT).T * THICKNESSES[-1] * np.abs(rows).max()
    return most_different(one_of_each_pair(np.vstack([vertices, null_directions])), max(MAX_ROWS, rows.shape[1]))


def most_different(rows: Array, count: int) -> Array:
    """At most `count` of the rows: first some that span the space, then those that cut most off the ball so far."""
    if len(rows) <= count:
        return rows
    chosen = list(qr(rows.T, pivoting=True, mode="r")[1][: rows.shape[1]])
    while len(chosen) < count:
        weights = np.abs(rows @ np.linalg.pinv(rows[chosen])).sum(axis=1)
        weights[chosen] = 0
        chosen.append(weights.argmax())
    return rows[chosen]


def polytope_round_sphere(dimension: int, fineness: int) -> Array:
    """Rows of length 1, spread over all directions: their ball is a polytope round the ball of the 2-norm.

    In the plane it is a regular polygon of 4·fineness sides. In general the rows point to the whole vectors of 1-norm
    `fineness`.
    """
    if dimension == 2:
        angles = np.arange(2 * fineness) * np.pi / (2 * fineness)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    rows = []
    for axes in combinations_with_replacement(range(dimension), fineness):
        counts, used = np.bincount(axes, minlength=dimension), sorted(set(axes))
        for signs in product((1, -1), repeat=len(used) - 1):
            rows.append(counts.astype(float))
            rows[-1][used[1:]] *= signs
    return np.asarray(np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True))


def outer_radius(rows: Array) -> float:
    """A bound on |x|₂ over the ball, which is its farthest vertex where those can be listed."""
    if rows.shape[1] <= MAX_HULL_DIMENSION:
        _, vertices, null_directions = _hull(rows)  # the facets of conv(±rows) are the vertices of the ball
        if not len(null_directions):
            return float(np.linalg.norm(vertices, axis=1).max() * (1 + 10 * FLAT))
    return float(np.linalg.norm(left_inverse(rows), 2) * math.sqrt(len(rows)) * (1 + FLAT))  # |y|₂ ≤ √rows·|y|∞


def dual_norms(gradients: Array, S: Array) -> Array:
    """For each row g, a bound on g·x over the ball of S: |μ|₁ for the least μ found with Sᵀμ = g."""
    mu, sizes = np.zeros((len(gradients), len(S))), np.abs(gradients).max(axis=1, keepdims=True, initial=0)
    if len(S) > S.shape[1] and sizes.any():
        unit, sizes = np.abs(S).max(), np.where(sizes > 0, sizes, 1)
        solved = linear_program(
            np.ones(2 * mu.size),
            A_eq=sparse.kron(sparse.eye(len(gradients)), np.hstack([S.T, -S.T]) / unit),
            b_eq=(gradients / sizes).ravel(),
            bounds=(0, None),
        )
        if solved.success:
            mu = np.subtract(*np.hsplit(solved.x.reshape(len(gradients), -1), 2)) * sizes / unit
    return np.asarray(np.abs(mu + (gradients - mu @ S) @ left_inverse(S)).sum(axis=1))

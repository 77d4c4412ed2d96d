"""Polyhedra {x : A x ≤ b}, and the affine pieces of a map on them.

Rows are kept at length 1, so that A x − b is a distance. Questions of emptiness and covering are linear programs,
solved by HiGHS in floating point.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from peakgain.models.arrays import EPS, Array, as_array, as_matrix, size_of
from peakgain.models.capacity import check_entries
from peakgain.models.errors import InputError

# Faces, vertices and facets all multiply with the dimension. Within these limits a derivation takes seconds at most.
MAX_DIMENSION = 4
MAX_CONSTRAINTS = 12
MAX_PIECES = 200

# A region that holds no ball of this radius, relative to its distance from the origin, is flat up to round-off.
FLAT = 1e-9
# Pieces that meet as typed are apart in binary. Values that differ by this share of their terms count as one.
SAME_VALUE = 8 * EPS
# Levels that differ by more than this factor leave HiGHS too few digits.
_RANGE = 1e5
# HiGHS accepts no tighter feasibility tolerance.
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def linear_program(cost: Array, **constraints: Any) -> Any:
    """SciPy's result for min costᵀx. The variables are free unless `bounds` says otherwise."""
    from scipy.optimize import linprog

    return linprog(cost, **{"bounds": (None, None), **constraints}, options=_HIGHS)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The set A x ≤ b. Its rows have length 1, as `polyhedron` leaves them."""

    A: Array
    b: Array

    @property
    def dimension(self) -> int:
        return int(self.A.shape[1])

    @property
    def scale(self) -> float:
        """How far from the origin its farthest face lies."""
        return float(np.abs(self.b).max(initial=0)) or 1.0

    def excess(self, points: Array) -> Array:
        """How far outside each point lies, one point a row. It is at most zero inside."""
        return np.asarray((points @ self.A.T - self.b).max(axis=-1, initial=-np.inf))

    def cut(self, A: Array, b: Array) -> "Polyhedron":
        """This polyhedron with the further constraints A x ≤ b."""
        return Polyhedron(np.vstack([self.A, A]), np.r_[self.b, b])

    def nearest(self, point: Array) -> tuple[Array, Array]:
        """The point inside that is nearest, and weights λ ≥ 0 on the faces: `point` lies from it along Aᵀλ.

        This is Lawson and Hanson's least-distance program. The polyhedron must not be empty.
        """
        from scipy.optimize import nnls

        gaps = self.A @ point - self.b
        if gaps.max(initial=0) <= 0:
            return point, np.zeros(len(gaps))
        with np.errstate(over="ignore"):
            dual = np.vstack([self.A.T, np.maximum(gaps / gaps.max(), -1 / FLAT**2)])
        weights = nnls(dual, np.eye(len(dual))[-1], maxiter=30 * len(gaps))[0]
        # Projecting afresh on the active faces keeps a bounded answer exact, however far away the point is.
        faces, levels = self.A[weights > 0], self.b[weights > 0]
        U, sizes, V = np.linalg.svd(faces)
        rank = int((sizes > FLAT).sum())
        on_the_faces = V[:rank].T @ (U.T[:rank] @ levels / sizes[:rank])
        along_the_faces = V[rank:].T @ (V[rank:] @ point)
        return on_the_faces + along_the_faces, weights

    def inner_point(self) -> Array | None:
        """The centre of a ball inside (a Chebyshev centre), or None if the polyhedron is empty or flat."""
        n, sizes = self.dimension, np.abs(self.b[self.b != 0])
        unit = max(sizes.min(), sizes.max() / _RANGE) if sizes.size else 1.0  # a far face must not hide a near gap
        ball = linear_program(
            -np.eye(n + 1)[n],
            A_ub=np.column_stack([self.A, np.ones(len(self.A))]),
            b_ub=self.b / unit,
            bounds=[(None, None)] * n + [(None, 1)],
        )
        if not ball.success:
            raise InputError("A polyhedron is too badly scaled to be analysed. Rescale its constraints.")
        least = FLAT * np.clip(np.abs(ball.x[:n]).max(), 1, _RANGE)
        return np.asarray(ball.x[:n] * unit) if ball.x[n] > least else None

    @cached_property
    def recession_vertices(self) -> Array:
        """The vertices of C ∩ [−1, 1]ⁿ, where P = Q + C is the Motzkin decomposition into a polytope and a cone.

        C = {x : A x ≤ 0} may be flat or hold lines, which Qhull cannot take, so every n faces are intersected.
        """
        n = self.dimension
        faces = np.vstack([self.A, np.eye(n), -np.eye(n)])
        levels = np.r_[np.zeros(len(self.A)), np.ones(2 * n)]
        chosen = np.array(list(combinations(range(len(faces)), n)))
        chosen = chosen[levels[chosen].any(axis=1)]
        chosen = chosen[np.abs(np.linalg.det(faces[chosen])) > FLAT]
        points = np.linalg.solve(faces[chosen], levels[chosen][..., None])[..., 0]
        return distinct(np.vstack([np.zeros(n), points[(points @ faces.T <= levels + FLAT).all(axis=1)]]))


def everywhere(dimension: int) -> Polyhedron:
    """The whole space."""
    return Polyhedron(np.zeros((0, dimension)), np.zeros(0))


def polyhedron(A: Array, b: Array) -> Polyhedron:
    """A x ≤ b with its rows brought to length 1. A zero row goes, unless it makes the set empty."""
    lengths = np.linalg.norm(A, axis=1)
    if (b[lengths == 0] < 0).any():
        axis = np.eye(A.shape[1])[:1]
        return Polyhedron(np.vstack([axis, -axis]), -np.ones(2))
    kept = lengths > 0
    return Polyhedron(A[kept] / lengths[kept, None], b[kept] / lengths[kept])


def as_constraints(L: Any, b: Any, dimension: int | None, prefix: str = "") -> tuple[Array, Array]:
    """A user's L and b of the constraints L x ≤ b, checked against the size of x if that is known."""
    levels = as_array(f"{prefix}b", b).reshape(-1)
    rows = as_matrix(f"{prefix}L", L, None if dimension else len(levels), dimension)
    if not rows.size:
        rows = np.zeros((0, dimension or 0))
    if dimension is not None and rows.shape[1] != dimension:
        hint = " Is it transposed?" if len(rows) == dimension else ""
        raise InputError(f"{prefix}L is {size_of(rows)}; it needs a column for each of {dimension} channels.{hint}")
    if len(levels) != len(rows):
        hint = " Is L transposed?" if rows.shape[1] == len(levels) else ""
        raise InputError(f"{prefix}b has {len(levels)} entries, but {prefix}L is {size_of(rows)}.{hint}")
    check_entries(f"{prefix}L", rows)
    check_entries(f"{prefix}b", levels)
    return rows, levels


def check_enumerable(owner: str, dimension: int, constraints: int, way_out: str) -> None:
    """Refuse a polyhedron with too many faces to go through."""
    if dimension > MAX_DIMENSION or constraints > MAX_CONSTRAINTS:
        raise InputError(
            f"{owner} has {dimension} dimensions and {constraints} constraints, but the limit for enumerating faces is "
            f"{MAX_DIMENSION} dimensions and {MAX_CONSTRAINTS} constraints. {way_out}"
        )


@dataclass(frozen=True, eq=False)
class Piece:
    """φ(q) = slope·q + offset, for q in the region."""

    region: Polyhedron
    slope: Array
    offset: Array

    def size_at(self, q: Array) -> Array:
        """The size of the terms in each entry of its value, against which round-off is measured."""
        return np.asarray(np.abs(self.slope) @ np.abs(q) + np.abs(self.offset))


def distinct(rows: Array) -> Array:
    """The rows, without those that repeat an earlier one up to round-off."""
    rounded = np.round(rows / (FLAT * (np.abs(rows).max(initial=0) or 1))) + 0.0
    return rows[np.sort(np.unique(rounded, axis=0, return_index=True)[1])]


def uncovered_point(regions: Sequence[Polyhedron], within: Polyhedron) -> Array | None:
    """A point of `within` that no region holds, or None. What a region leaves over is split along its faces."""
    pending = [(within, tuple(regions))]
    while pending:
        rest, unused = pending.pop()
        if (point := rest.inner_point()) is None:
            continue
        excess = [region.excess(point) for region in unused]
        if not unused or min(excess) > FLAT * np.abs(point).max():
            return point
        nearest = unused[int(np.argmin(excess))]
        others = tuple(region for region in unused if region is not nearest)
        for row, level in zip(nearest.A, nearest.b, strict=True):
            pending.append((rest.cut(-row, -level), others))
            rest = rest.cut(row, level)
    return None

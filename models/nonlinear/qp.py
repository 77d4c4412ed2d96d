"""The solution map of a convex quadratic program, as it arises in model predictive control.

The map is continuous and piecewise affine, with one piece for each face of the feasible set. It is also the gradient
of a convex function, which gives it a sector about any point and makes Zames–Falb multipliers valid for it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.matrix_sector import as_fineness, as_symmetric, check_definite
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.polyhedron import (
    FLAT,
    Piece,
    Polyhedron,
    as_constraints,
    check_enumerable,
    linear_program,
    polyhedron,
)
from peakgain.models.transforms.quadratic import Quadratic, matrix_power

_WAY_OUT = "Set fineness to 1 or more to use the polytope approximation of its sector in place of its faces."


@dataclass(frozen=True, eq=False, init=False)
class QuadraticProgram(Nonlinearity):
    """The map φ(q) = argmin ½ vᵀH v − vᵀq over L v ≤ b.

    Parameters
    ----------
    H : array_like
        Symmetric and positive definite.
    L, b : array_like
        The constraints. Some v must meet them.
    fineness : int, optional
        If given, the polyhedral bound comes from polytopes round the map's sector, and not from its faces. That serves
        a program with too many faces to go through.

    Examples
    --------
    With H = I, the solution is the feasible point nearest to q:

    >>> pg.QuadraticProgram(np.eye(2), [[1, 1]], [1])([2, 2]).round(6).tolist()
    [0.5, 0.5]
    """

    H: Array
    L: Array
    b: Array
    fineness: int | None

    def __init__(self, H: Any, L: Any, b: Any, *, fineness: int | None = None) -> None:
        H = as_symmetric("H", H)
        check_definite("H", H)
        L, b = as_constraints(L, b, len(H))
        if fineness is None:
            check_enumerable("The quadratic program", len(H), len(L), _WAY_OUT)
        object.__setattr__(self, "H", H)
        object.__setattr__(self, "L", L)
        object.__setattr__(self, "b", b)
        object.__setattr__(self, "fineness", None if fineness is None else as_fineness(fineness, len(H)))
        rows, levels = self.feasible.A, self.feasible.b / self.feasible.scale
        if (b < 0).any() and not linear_program(np.zeros(len(H)), A_ub=rows, b_ub=levels).success:
            raise InputError(
                "No v meets L v ≤ b, so the quadratic program has no solution. Check the signs of L and b."
            )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.H), len(self.H)

    @cached_property
    def feasible(self) -> Polyhedron:
        """The set L v ≤ b."""
        return polyhedron(self.L, self.b)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """The affine pieces of the map, one for each face of the feasible set."""
        return _all_pieces(self.H, self.feasible)

    @cached_property
    def increments(self) -> Quadratic:
        """The sector δφᵀ(H δφ − δq) ≤ 0 of the differences between any two points, with its square completed."""
        return Quadratic(matrix_power(self.H, 0.5), matrix_power(self.H, -0.5) / 2, np.linalg.inv(self.H) / 2)

    @property
    def lipschitz(self) -> float:
        return float(1 / np.linalg.eigvalsh(self.H)[0])

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        q = np.asarray(q, float).reshape(-1)
        return self._solved(q)[0] if np.isfinite(q).all() else np.full(len(q), np.nan)

    def jacobian(self, q: Array) -> Array | None:
        piece = _piece_on_face(self.H, self.feasible, self._solved(q)[1])
        return piece.slope if piece.region.excess(q) < -FLAT * np.abs(q).max() else None

    def active_set(self, q: Array) -> list[int]:
        """The constraints that hold the solution back.

        Parameters
        ----------
        q : array_like
            One value of q.

        Returns
        -------
        list of int
            The rows of L, counted from 0, whose multipliers are positive.

        Examples
        --------
        >>> pg.QuadraticProgram([[1]], [[1], [-1]], [1, 1]).active_set([-3])
        [1]
        """
        kept = np.flatnonzero(self.L.any(axis=1))  # `feasible` has no rows of zeros
        return [int(kept[row]) for row in self._solved(np.asarray(q, float))[1]]

    def to_dict(self) -> dict[str, Any]:
        table = {"kind": "qp", "H": self.H.tolist(), "L": self.L.tolist(), "b": self.b.tolist()}
        return table if self.fineness is None else {**table, "fineness": self.fineness}

    @cached_property
    def _whitened(self) -> tuple[Array, Polyhedron]:
        """H^(−½), and the feasible set in x = H^½ v, where the solution is the point nearest to H^(−½) q."""
        root = matrix_power(self.H, -0.5)
        return root, polyhedron(self.feasible.A @ root, self.feasible.b)

    def _solved(self, q: Array) -> tuple[Array, list[int]]:
        """The solution, and the rows that hold it back."""
        root, feasible = self._whitened
        nearest, weights = feasible.nearest(root @ q)
        return root @ nearest, np.flatnonzero(weights).tolist()


def _all_pieces(H: Array, feasible: Polyhedron) -> tuple[Piece, ...]:
    """The pieces of q ↦ argmin ½ vᵀH v − vᵀq over the feasible set.

    At any solution the multipliers can be chosen on independent rows, so the independent sets of rows cover every q.
    Where constraints are degenerate the regions overlap, and agree.
    """
    n, count = len(H), len(feasible.A)
    pieces = []
    for size in range(min(n, count) + 1):
        for active in map(list, combinations(range(count), size)):
            if not active or np.linalg.svd(feasible.A[active], compute_uv=False).min() > FLAT:
                pieces.append(_piece_on_face(H, feasible, active))
    return tuple(piece for piece in pieces if piece.region.inner_point() is not None)


def _piece_on_face(H: Array, feasible: Polyhedron, active: list[int]) -> Piece:
    """The solution with these rows active, on the region where its multipliers are ≥ 0 and the other rows hold."""
    L, b, size = feasible.A, feasible.b, len(active)
    # `along` is a basis of the face's directions, and `across` takes the levels b to a point of the face.
    along = np.linalg.svd(L[active])[2][size:].T if active else np.eye(len(H))
    across = np.linalg.pinv(L[active])
    slope = along @ np.linalg.solve(along.T @ H @ along, along.T)
    offset = (np.eye(len(H)) - slope @ H) @ across @ b[active]

    # The multipliers are acrossᵀ (q − H v).
    others = np.delete(np.arange(len(L)), active)
    rows, levels = L[others] @ slope, b[others] - L[others] @ offset
    constant = np.abs(L[others] @ along).max(axis=1, initial=0) <= FLAT  # rows that depend on the active ones
    rows[constant] = 0
    levels[constant & (np.abs(levels) <= FLAT * (np.abs(b[others]) + np.abs(offset).sum()))] = 0
    region = polyhedron(
        np.vstack([across.T @ (H @ slope - np.eye(len(H))), rows]), np.r_[-across.T @ H @ offset, levels]
    )
    return Piece(region, slope, offset)

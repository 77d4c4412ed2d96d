"""The solution map of a convex quadratic program."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.faces import face_piece, qp_pieces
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
    """φ(q) = argmin ½ vᵀH v − vᵀq over L v ≤ b, with H positive definite.

    Its polyhedral bound comes from the faces of L v ≤ b or, given a `fineness`, from polytopes round its sector.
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
        vars(self).update(H=H, L=L, b=b, fineness=fineness if fineness is None else as_fineness(fineness, len(H)))
        feasible = self.feasible
        if (b < 0).any() and not linear_program(
            np.zeros(len(H)), A_ub=feasible.A, b_ub=feasible.b / feasible.scale
        ).success:
            raise InputError(
                "No v meets L v ≤ b, so the quadratic program has no solution. Check the signs of L and b."
            )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.H), len(self.H)

    @cached_property
    def feasible(self) -> Polyhedron:
        return polyhedron(self.L, self.b)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return qp_pieces(self.H, self.feasible)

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
        piece = face_piece(self.H, self.feasible, self._solved(q)[1])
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
    def _round(self) -> tuple[Array, Polyhedron]:
        """H^(−½), and the feasible set in x = H^½ v, where the solution is the point nearest to H^(−½) q."""
        root = matrix_power(self.H, -0.5)
        return root, polyhedron(self.feasible.A @ root, self.feasible.b)

    def _solved(self, q: Array) -> tuple[Array, list[int]]:
        """The solution, and the rows that hold it back."""
        root, feasible = self._round
        nearest, weights = feasible.nearest(root @ q)
        return root @ nearest, np.flatnonzero(weights).tolist()

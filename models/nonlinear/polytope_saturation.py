"""Saturation that keeps a signal's direction: q is divided by its gauge max(1, maxᵢ (L q)ᵢ/bᵢ)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.capacity import MAX_ENTRY
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.polyhedron import FLAT, as_constraints, linear_program, polyhedron


@dataclass(frozen=True, eq=False, init=False)
class PolytopeSaturation(Nonlinearity):
    """q itself inside the polytope L q ≤ b. Outside, q is scaled down until it meets the boundary.

    Parameters
    ----------
    L : array_like
        A row for each face. The polytope must be bounded.
    b : array_like
        A positive level for each face, so that the origin is inside.

    Attributes
    ----------
    extent : ndarray
        How far the polytope reaches along each axis, to either side.

    Examples
    --------
    >>> square = pg.PolytopeSaturation([[1, 0], [-1, 0], [0, 1], [0, -1]], [1, 1, 1, 1])
    >>> square([4, 2]).tolist()
    [1.0, 0.5]
    """

    L: Array
    b: Array
    extent: Array

    def __init__(self, L: Any, b: Any) -> None:
        L, b = as_constraints(L, b, None)
        if not L.size or (b <= 0).any():
            raise InputError("The polytope L q ≤ b must hold the origin inside it: give rows, each with a positive b.")
        if b.min() < 1 / MAX_ENTRY:
            raise InputError(f"b has an entry of {b.min():.3g}, too small to divide by. Change the units of q.")
        polytope, reach = polyhedron(L, b), []
        for direction in np.vstack([np.eye(L.shape[1]), -np.eye(L.shape[1])]):
            solved = linear_program(-direction, A_ub=polytope.A, b_ub=polytope.b / polytope.b.min(initial=np.inf))
            if not solved.success:
                raise InputError(
                    f"L q ≤ b has no end in q{np.abs(direction).argmax() + 1}, so it is not a polytope. Add a row."
                )
            reach.append(-solved.fun * polytope.b.min() * (1 + FLAT))
        object.__setattr__(self, "L", L)
        object.__setattr__(self, "b", b)
        object.__setattr__(self, "extent", np.reshape(reach, (2, -1)).max(axis=0))

    @property
    def shape(self) -> tuple[int, int]:
        return self.L.shape[1], self.L.shape[1]

    @property
    def lipschitz(self) -> float:
        # Outside, φ′ = (I − φ fᵀ)/gauge for a row f of L/b with fᵀφ = 1: a projection, of norm |φ||f|.
        return float(np.linalg.norm(self.extent) * np.linalg.norm(self.L / self.b[:, None], axis=1).max())

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        q = np.asarray(q, float).reshape(-1)
        return np.asarray(q / max(1.0, (self.L @ q / self.b).max()))

    def jacobian(self, q: Array) -> Array | None:
        rows = np.unique(self.L / self.b[:, None], axis=0)
        levels = np.r_[rows @ q, 1]
        second, first = np.argsort(levels)[-2:]
        gauge = levels[first]
        if levels[second] >= gauge * (1 - FLAT):  # q is on the boundary, or on a ray through an edge
            return None
        if first == len(rows):  # q is inside
            return np.eye(len(q))
        return np.asarray((np.eye(len(q)) - np.outer(q / gauge, rows[first])) / gauge)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "polytope-saturation", "L": self.L.tolist(), "b": self.b.tolist()}

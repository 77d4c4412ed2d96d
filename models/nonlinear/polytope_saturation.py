"""Saturation that keeps a signal's direction: q is divided by its gauge max(1, maxᵢ (L q)ᵢ/bᵢ)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.arrays import EPS, Array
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
        object.__setattr__(self, "L", L)
        object.__setattr__(self, "b", b)
        object.__setattr__(self, "extent", _extent(L, b))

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


def _extent(L: Array, b: Array) -> Array:
    """An upper bound on each |qⱼ| over L q ≤ b.

    HiGHS drops small entries, and may so solve for another polytope. Its optimum is therefore not used, but its
    multipliers: any λ ≥ 0 with Aᵀλ = d + e shows that d·x ≤ λ·b + |e|·|x| wherever A x ≤ b.
    """
    steepest = np.abs(L / b[:, None]).max(axis=0)
    units = 1 / np.where(steepest > 0, steepest, 1)  # in x = q/units, the nearest face along each axis is at 1
    polytope, size = polyhedron(L * units, b), L.shape[1]
    directions, multipliers = np.vstack([np.eye(size), -np.eye(size)]), []
    for direction in directions:
        solved = linear_program(-direction, A_ub=polytope.A, b_ub=polytope.b)
        if not solved.success:
            raise InputError(
                f"L q ≤ b has no end in q{np.abs(direction).argmax() + 1}, so it is not a polytope. Add a row."
            )
        multipliers.append(np.maximum(-solved.ineqlin.marginals, 0))
    weights = np.array(multipliers)
    round_off = (len(L) + 4) * EPS * weights @ np.abs(polytope.A)
    missed = (np.abs(weights @ polytope.A - directions) + round_off).sum(axis=1)
    if missed.max() > 0.5:
        raise InputError("The polytope L q ≤ b is too long and thin for its size to be bounded. Add a row across it.")
    reach = weights @ polytope.b
    largest = reach.max() / (1 - missed.max())  # from |x|∞ ≤ max(reach) + max(missed)·|x|∞
    return np.asarray((reach + missed * largest).reshape(2, size).max(axis=0) * units * (1 + FLAT))

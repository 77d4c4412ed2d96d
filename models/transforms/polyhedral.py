"""Bounds on a non-linearity in polyhedral norms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models import rounding
from peakgain.models.arrays import Array, as_matrix, as_number, size_of
from peakgain.models.errors import InputError
from peakgain.models.plant import Plant
from peakgain.models.rounding import Ball
from peakgain.models.statespace import as_direct_matrix
from peakgain.models.transforms.loop import loop_shape, rescaled


@dataclass(frozen=True, eq=False, init=False)
class Polyhedral:
    """The bound |T (φ(q) − center·q)|∞ ≤ radius·|S q|∞ + k, for all q. T and S have independent columns."""

    T: Array
    S: Array
    k: float
    center: Array
    radius: float

    def __init__(self, T: Any, S: Any, *, k: Any = 0, center: Any = 0, radius: Any = 1) -> None:
        T, S = _norm_matrix("T", T), _norm_matrix("S", S)
        shape = T.shape[1], S.shape[1]
        center = as_direct_matrix("center", center, *shape)
        k, radius = as_number("k", k, least=0), as_number("radius", radius, least=0)
        vars(self).update(T=T, S=S, k=k, center=center, radius=radius)

    def transform(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is S·G·T⁺, with G centred.

        A peak gain below 1/radius proves the loop BIBO-stable.
        """
        self.check_fits(plant)
        return rescaled(plant.centered(self.center), self.S, left_inverse(self.T))

    def check_fits(self, plant: Plant) -> None:
        for name, matrix, signal, size in zip("ST", (self.S, self.T), "qp", loop_shape(plant), strict=True):
            if matrix.shape[1] != size:
                raise InputError(f"{name} is {size_of(matrix)}, but the plant's {signal} has {size} channels.")

    def to_dict(self) -> dict[str, Any]:
        """The arguments that give this bound, as JSON values."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    def excess(self, q: Array, p: Array) -> Array:
        """By how much each pair of rows (q, p) breaks the bound."""
        sizes = np.abs((p - q @ self.center.T) @ self.T.T).max(axis=1), np.abs(q @ self.S.T).max(axis=1)
        return np.asarray(sizes[0] - self.radius * sizes[1] - self.k)


def left_inverse(matrix: Array) -> Array:
    """The pseudo-inverse of a matrix with independent columns, whatever their units."""
    units = np.abs(matrix).max(axis=0)
    return np.asarray(np.linalg.pinv(matrix / units, rtol=0) / units[:, None])


def left_inverse_within(matrix: Array) -> Ball:
    """Bounds on a matrix N with N·matrix = I exactly. Raises `LinAlgError` if round-off leaves that open."""
    approximate = Ball.exact(left_inverse(matrix))
    return rounding.solve(approximate @ Ball.exact(matrix), approximate)


def _norm_matrix(name: str, value: Any) -> Array:
    matrix = as_matrix(name, value)
    units = np.abs(matrix).max(axis=0, initial=0)
    if not matrix.size or not units.all() or np.linalg.matrix_rank(matrix / units) < matrix.shape[1]:
        raise InputError(f"{name} has dependent columns, so |{name} x|∞ is not a norm. Add a row, however small.")
    return matrix

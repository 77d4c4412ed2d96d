"""Bounds on a non-linearity in polyhedral norms.

For a matrix T with independent columns, |T x|∞ is a norm whose unit ball is a symmetric polytope. Norms that fit the
shape of φ make its gain small, and the peak gain of S·G·T⁺ is then the matching gain of the plant.
"""

from dataclasses import dataclass, fields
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
    """The bound |T (φ(q) − center·q)|∞ ≤ radius·|S q|∞ + k, for all q.

    Parameters
    ----------
    T, S : array_like
        The norms of p and of q. Each has independent columns.
    k : float, optional
        The offset.
    center : array_like, optional
        The matrix from q to p that is moved into the plant.
    radius : float, optional
        The gain of what is left of φ.

    Examples
    --------
    >>> plant = pg.Plant(-np.eye(2), B={"p": np.eye(2)}, C={"q": np.eye(2)})
    >>> norms = pg.Polyhedral(np.eye(2), np.eye(2), k=2, radius=0.1)
    >>> pg.certify(pg.Lure(plant, ["2*tanh(q1 + q2)", "0.1*q1"], polyhedral=norms)).test
    'polyhedral'
    """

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
        object.__setattr__(self, "T", T)
        object.__setattr__(self, "S", S)
        object.__setattr__(self, "k", k)
        object.__setattr__(self, "center", center)
        object.__setattr__(self, "radius", radius)

    def transform(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is S·G·T⁺, with G centred.

        A peak gain below 1/radius proves the loop BIBO-stable.

        Parameters
        ----------
        plant : Plant
            It has an input p and an output q.

        Returns
        -------
        Plant
            It keeps all other signals, so goals and controllers apply to it as to the plant.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> round(pg.peak_gain(pg.Polyhedral([[4]], [[1]]).transform(plant)).value, 6)
        0.25
        """
        self.check_fits(plant)
        return rescaled(plant.centered(self.center), self.S, left_inverse(self.T))

    def check_fits(self, plant: Plant) -> None:
        """Raise an error if T or S does not fit the plant's p or q.

        Parameters
        ----------
        plant : Plant
            The plant that the bound is to be used with.

        Examples
        --------
        >>> pg.Polyhedral([[1]], [[1]]).check_fits(pg.Plant([[-1]], B={"p": 1}, C={"q": 1}))
        """
        for name, matrix, signal, size in zip("ST", (self.S, self.T), "qp", loop_shape(plant), strict=True):
            if matrix.shape[1] != size:
                raise InputError(f"{name} is {size_of(matrix)}, but the plant's {signal} has {size} channels.")

    def to_dict(self) -> dict[str, Any]:
        """The arguments that give this bound.

        Returns
        -------
        dict
            It holds JSON values only.

        Examples
        --------
        >>> pg.Polyhedral([[4]], [[1]], k=2).to_dict()
        {'T': [[4.0]], 'S': [[1.0]], 'k': 2.0, 'center': [[0.0]], 'radius': 1.0}
        """
        return {field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)}

    def excess(self, q: Array, p: Array) -> Array:
        """By how much some points break the bound.

        Parameters
        ----------
        q, p : ndarray
            One point a row.

        Returns
        -------
        ndarray
            The left side of the bound less its right side, for each point.

        Examples
        --------
        >>> pg.Polyhedral([[1]], [[1]], k=1).excess(np.array([[1], [4]]), np.array([[3], [3]])).tolist()
        [1.0, -2.0]
        """
        p_norms = np.abs((p - q @ self.center.T) @ self.T.T).max(axis=1)
        q_norms = np.abs(q @ self.S.T).max(axis=1)
        return np.asarray(p_norms - self.radius * q_norms - self.k)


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

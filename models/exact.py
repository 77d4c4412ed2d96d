"""Small systems in rational arithmetic, for the questions that floating point leaves open.

Every float is a fraction, so the system that a user describes has an exact realisation. It is far too slow for daily
use. A rounded system therefore keeps only a `Recipe` for it, which the analysis follows when it must know whether a
pole is exactly on the edge of the stable region.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peakgain.models.arrays import EPS, Array
from peakgain.models.rounding import Ball

# A matrix of Fractions and ints.
Fractions = NDArray[np.object_]

# The limit on order³ × bits of an entry, for a characteristic polynomial: about 40 states in full floats. Finding
# that polynomial and locating its roots then takes a few seconds.
_MAX_WORK = 8e6


class ExactSystem(NamedTuple):
    """A realisation with the true system's poles and transfer matrix. Its basis need not be that of the rounded one."""

    A: Fractions
    B: Fractions
    C: Fractions
    D: Fractions

    @property
    def dual(self) -> "ExactSystem":
        """The system whose transfer matrix is the transpose."""
        return ExactSystem(self.A.T, self.C.T, self.B.T, self.D.T)


# It returns None if the true system is not known exactly. It must pickle, so it is a `partial` and never a closure.
Recipe = Callable[[], ExactSystem | None]


def fractions(matrix: Array) -> Fractions:
    """The same numbers as Fractions, but for zeros, which are faster as ints."""
    result = np.zeros(matrix.shape, object)
    result[matrix != 0] = [Fraction(entry) for entry in matrix[matrix != 0].tolist()]
    return result


def rounded(matrix: Fractions) -> Ball:
    """The nearest floats, each with the distance to its fraction."""
    center = matrix.astype(float)
    return Ball(center, abs(matrix - fractions(center)).astype(float) * (1 + EPS))


def product(left: Fractions, right: Fractions) -> Fractions:
    """left @ right, with no work spent on zeros."""
    result = np.zeros((len(left), right.shape[1]), object)
    for column, row in zip(left.T, right, strict=True):
        rows, columns = np.flatnonzero(column), np.flatnonzero(row)
        result[np.ix_(rows, columns)] += np.outer(column[rows], row[columns])
    return result


def echelon(matrix: Fractions) -> tuple[Fractions, list[int]]:
    """The rows of the reduced row echelon form that are not zero, and the column of each one's leading 1."""
    rows, pivots = matrix.copy(), list[int]()
    for column in range(matrix.shape[1]):
        done = len(pivots)
        candidates = done + np.flatnonzero(rows[done:, column])
        if not len(candidates):
            continue
        rows[[done, candidates[0]]] = rows[[candidates[0], done]]
        pivot_row: Any = rows[done] * (1 / Fraction(rows[done, column]))
        rows -= product(rows[:, [column]], pivot_row[None])
        rows[done] = pivot_row
        pivots.append(column)
    return rows[: len(pivots)], pivots


def minimal(system: ExactSystem) -> ExactSystem:
    """The part of the system that is both controllable and observable."""
    return _controllable_part(_controllable_part(system).dual).dual


def _controllable_part(system: ExactSystem) -> ExactSystem:
    """The system restricted to the span of B, AB, A²B, ... The states at the pivots of that span stay."""
    A, B, C, D = system
    (basis, pivots), newest, rank = echelon(B.T), B, 0
    while len(pivots) > rank:
        newest, rank = product(A, newest), len(pivots)
        basis, pivots = echelon(np.vstack([basis, newest.T]))
    return ExactSystem(product(A[pivots], basis.T), B[pivots], product(C, basis.T), D)


def characteristic_polynomial(A: Fractions) -> tuple[int, ...] | None:
    """A positive multiple of det(xI − A) in whole numbers, in descending powers. None if that would take too long.

    Berkowitz's algorithm adds one row and column at a time, and never divides.
    """
    entries: list[Any] = A.ravel().tolist()
    denominator = math.lcm(*(entry.denominator for entry in entries))
    numerators = [int(entry * denominator) for entry in entries]
    if len(A) ** 3 * max(denominator, *map(abs, numerators)).bit_length() > _MAX_WORK:
        return None
    M: Any = np.array(numerators, object).reshape(A.shape)
    polynomial = np.ones(1, object)
    for k in range(len(M)):
        factor, column = [1, -M[k, k]], M[:k, k]
        for _ in range(k):
            factor.append(-M[k, :k] @ column)
            column = M[:k, :k] @ column
        polynomial = np.convolve(np.array(factor, object), polynomial)[: k + 2]
    return tuple(coefficient * denominator ** (len(M) - k) for k, coefficient in enumerate(polynomial))


def solve(matrix: Fractions, right: Fractions) -> Fractions:
    """matrix⁻¹ right, for a regular matrix."""
    return echelon(np.hstack([matrix, right]))[0][:, len(matrix) :]

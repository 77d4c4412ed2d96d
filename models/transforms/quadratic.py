"""Bounds on a non-linearity in 2-norms: the multivariable form of a sector."""

from dataclasses import dataclass

import numpy as np

from peakgain.models.arrays import Array


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The bound |W (φ(q) − center·q)|₂ ≤ |R q|₂ + k, for all q. W and R are square and regular."""

    W: Array
    R: Array
    center: Array
    k: float = 0.0

    def excess(self, q: Array, p: Array) -> Array:
        """By how much each pair of rows (q, p) breaks the bound."""
        left = np.linalg.norm((p - q @ self.center.T) @ self.W.T, axis=1)
        return np.asarray(left - np.linalg.norm(q @ self.R.T, axis=1) - self.k)


def matrix_power(matrix: Array, exponent: float) -> Array:
    """A power of a symmetric matrix that is positive definite."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values**exponent @ vectors.T)

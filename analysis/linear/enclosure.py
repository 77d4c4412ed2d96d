"""A realisation known to within entrywise radii, and changes of basis that keep the true system inside them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgebal

from peakgain.analysis.linear.products import Summation, rounding
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.rounding import two_sum
from peakgain.models.statespace import StateSpace, balls

# A Neumann series is summed only if it shrinks at least this fast, which leaves room for the round-off in summing it.
CONTRACTION = 0.9


@dataclass(frozen=True, eq=False)
class Enclosure:
    """In some basis the true matrices differ from A, B and C by at most dA, dB and dC, entry by entry."""

    A: ComplexArray
    B: ComplexArray
    C: ComplexArray
    dA: Array
    dB: Array
    dC: Array

    def transformed(self, X: ComplexArray, guess: ComplexArray, summation: Summation) -> "Enclosure":
        """The enclosure in the basis X, where `guess` is near X⁻¹ A X. Raises `LinAlgError` if X is near singular.

        X need not be accurate: what it misses shows in the residuals A X − X guess and B − X (X⁻¹ B).
        """
        A, B, C, X, guess = map(_narrowed, (self.A, self.B, self.C, X, guess))
        n, inverse, identity = len(X), np.linalg.inv(X), np.eye(len(X))
        size, inverse_size, unit = abs(X), abs(inverse), rounding(n)
        estimate = np.concatenate([guess, inverse @ B], axis=1)
        outputs, output_error = summation([(C, X)], 0.0)
        state, state_error = summation([(A, X), (X, -guess)], 0.0)
        inputs, input_error = summation([(X, -estimate[:, n:])], B)
        residual = np.concatenate([state, inputs], axis=1)
        doubt = np.concatenate([state_error + self.dA @ size, input_error + self.dB], axis=1)
        correction = inverse @ residual
        defect = abs(inverse @ X - identity) + unit * (inverse_size @ size)
        error = neumann(defect, inverse_size @ (doubt + unit * abs(residual)) + defect @ abs(correction))
        middle, lost = two_sum(estimate, correction)
        error += abs(lost)
        middle, outputs = middle.astype(complex), outputs.astype(complex)
        return Enclosure(
            middle[:, :n], middle[:, n:], outputs, error[:, :n], error[:, n:], output_error + self.dC @ size
        )


def _narrowed(matrix: ComplexArray) -> Any:
    """The matrix in real numbers if it is real, which makes its products four times as fast."""
    return matrix if np.iscomplexobj(matrix) and matrix.imag.any() else np.ascontiguousarray(matrix.real)


def neumann(K: Array, drive: Array) -> Array:
    """An upper bound on (I − K)⁻¹ drive, for K, drive ≥ 0. Raises `LinAlgError` unless K is shown to contract."""
    weights = 1 + K @ (1 + K @ (1 + K.sum(axis=1)))
    rate = (K @ weights / weights).max()
    if not rate < CONTRACTION:
        weights = np.linalg.solve(CONTRACTION**2 * np.eye(len(K)) - K, np.ones(len(K)))
        rate = (K @ weights / weights).max()
        if not (weights.min() > 0 and rate < CONTRACTION):
            raise np.linalg.LinAlgError("The series does not converge.")
    first = K @ drive
    second = K @ first
    rest = (K @ second / weights[:, None]).max(axis=0) / (1 - rate)
    return np.asarray(drive + first + second + weights[:, None] * rest)


def balancing(system: StateSpace) -> Array:
    """Powers of two by which to divide the states, so that rows and columns of [[A, B], [C, 0]] weigh alike."""
    n = system.order
    A, B, C, _ = balls(system)
    links = np.zeros((n + 1, n + 1))
    links[:n, :n] = A.magnitude
    scale = links.max() or 1.0
    for border, weights in ((links[:n, n], B.magnitude), (links[n, :n], C.magnitude.T)):
        if weights.any():  # the units of the signals must not matter
            border[:] = weights.max(axis=1) / weights.max() * scale
    np.fill_diagonal(links, 0.0)
    factors = dgebal(links, scale=1, permute=0)[3]
    return np.asarray(factors[:n] / factors[n])


def enclose(system: StateSpace, scales: Array) -> Enclosure:
    """The system and the bounds on its rounding, with its states divided by the powers of two `scales`."""
    A, B, C, _ = balls(system)
    A, B, C = A.shifted(scales / scales[:, None]), B.shifted(1 / scales[:, None]), C.shifted(scales)
    return Enclosure(A.center, B.center, C.center, A.radius, B.radius, C.radius)  # type: ignore[arg-type]

"""A realisation known to within entrywise radii, and changes of basis that keep the true system inside them.

The radii start as the bounds on what was rounded in building the system. Each change of basis maps them into the new
basis and adds its own residuals, so a claim about every system in the enclosure is one about the true system.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgebal

from peakgain.analysis.linear.products import Summation, sum_error
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.rounding import two_sum
from peakgain.models.statespace import StateSpace, balls

# A Neumann series is summed only if it shrinks at least this fast, which leaves room for the round-off in summing it.
CONTRACTION = 0.9
# Balancing ends once a round changes no ratio of two states' units by more than this factor.
BALANCED = 8.0
# States in units 1e±12 apart need about ten rounds.
MAX_BALANCING_ROUNDS = 30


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
        A, B, C, X, guess = map(_real_if_possible, (self.A, self.B, self.C, X, guess))
        n, inverse = len(X), np.linalg.inv(X)
        size, inverse_size, unit = abs(X), abs(inverse), sum_error(n)
        C_new, C_error = summation([(C, X)], 0.0)

        # X⁻¹ [A X, B] = estimate + X⁻¹ residual, where the residual is known to within its own error.
        estimate = np.concatenate([guess, inverse @ B], axis=1)
        A_residual, A_error = summation([(A, X), (X, -guess)], 0.0)
        B_residual, B_error = summation([(X, -estimate[:, n:])], B)
        residual = np.concatenate([A_residual, B_residual], axis=1)
        residual_error = np.concatenate([A_error + self.dA @ size, B_error + self.dB], axis=1)
        correction = inverse @ residual

        # `inverse` is not X⁻¹ itself. A Neumann series in |inverse X − I| bounds what that changes.
        defect = abs(inverse @ X - np.eye(n)) + unit * (inverse_size @ size)
        error = neumann(defect, inverse_size @ (residual_error + unit * abs(residual)) + defect @ abs(correction))
        AB, lost = two_sum(estimate, correction)
        error += abs(lost)
        AB, C_new = AB.astype(complex), C_new.astype(complex)
        return Enclosure(AB[:, :n], AB[:, n:], C_new, error[:, :n], error[:, n:], C_error + self.dC @ size)


def _real_if_possible(matrix: ComplexArray) -> Any:
    """The matrix in real numbers if it is real, which makes its products four times as fast."""
    return matrix if np.iscomplexobj(matrix) and matrix.imag.any() else np.ascontiguousarray(matrix.real)


def neumann(K: Array, drive: Array) -> Array:
    """An upper bound on (I − K)⁻¹ drive, for K, drive ≥ 0. Raises `LinAlgError` unless K is shown to contract.

    Positive weights with K w ≤ rate · w show that it does. Three terms of the series are summed, and the rest is
    bounded by a geometric series in that rate.
    """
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
    """Powers of two by which to divide the states, so that rows and columns of [[A, B], [C, 0]] weigh alike.

    The units of the signals must not matter, so B and C are first scaled to a rate that no unit of a state affects.
    That scaling itself depends on the states' units, so the two steps take turns until they agree.
    """
    n = system.order
    A, B, C, _ = balls(system)
    links, roots = np.zeros((n + 1, n + 1)), np.sqrt(A.magnitude)
    links[:n, :n] = A.magnitude
    links[:n, n] = B.magnitude.max(axis=1, initial=0.0)
    links[n, :n] = C.magnitude.max(axis=0, initial=0.0)
    rate = max((roots * roots.T).max(), system.dt is not None) or A.magnitude.max() or 1.0
    np.fill_diagonal(links, 0.0)
    scales = np.ones(n + 1)
    for _ in range(MAX_BALANCING_ROUNDS):
        for border in (links[:n, n], links[n, :n]):
            if border.any():
                border[:] = border / border.max() * rate
        links, _, _, factors, _ = dgebal(links, scale=1, permute=0)
        scales *= factors
        if factors.max() <= BALANCED * factors.min():
            break
    return np.asarray(scales[:n] / scales[n])


def enclose(system: StateSpace, scales: Array) -> Enclosure:
    """The system and the bounds on its rounding, with its states divided by the powers of two `scales`."""
    A, B, C, _ = balls(system)
    A, B, C = A.shifted(scales / scales[:, None]), B.shifted(1 / scales[:, None]), C.shifted(scales)
    return Enclosure(A.center, B.center, C.center, A.radius, B.radius, C.radius)  # type: ignore[arg-type]

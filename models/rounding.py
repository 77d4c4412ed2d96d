"""Matrix arithmetic that keeps track of its own round-off.

A realisation or a closed loop is computed in floating point, so its matrices are only near those of the system that
the user described. A `Ball` is such a matrix with a bound on each entry's error. The bound is the error that was
really made, found by error-free transformations, so it is zero wherever the arithmetic was exact: an integrator
stays an exact integrator.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.arrays import EPS, Array

# A matrix product of up to this many terms has each term's error computed. A larger one gets the usual a priori bound.
MAX_TRACKED_TERMS = 2**16
# Multiplying by this splits a double into two halves whose products are exact (Veltkamp's splitting).
_SPLITTER = 2.0**27 + 1
# A bound on the solution of a linear system is widened at most this often before the matrix counts as singular.
_MAX_WIDENINGS = 30


@dataclass(frozen=True, eq=False)
class Ball:
    """A matrix whose true entries are within `radius` of `center`. The operators are those of NumPy's arrays."""

    center: Array
    radius: Array

    @classmethod
    def exact(cls, value: Any) -> "Ball":
        """The ball that holds `value` alone."""
        center = np.asarray(value, float)
        return cls(center, np.zeros(center.shape))

    @property
    def magnitude(self) -> Array:
        """An upper bound on each entry's modulus. It is zero only where the entry is exactly zero."""
        return np.asarray((abs(self.center) + self.radius) * (1 + EPS))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.center.shape

    @property
    def T(self) -> "Ball":
        return Ball(self.center.T, self.radius.T)

    def shifted(self, factors: Array | float) -> "Ball":
        """The entries times factors that are zero or ± a power of two, so that nothing is rounded."""
        return Ball(self.center * factors, self.radius * np.abs(factors))

    def __getitem__(self, index: Any) -> "Ball":
        return Ball(self.center[index], self.radius[index])

    def __setitem__(self, index: Any, value: "Ball") -> None:
        self.center[index], self.radius[index] = value.center, value.radius

    def __neg__(self) -> "Ball":
        return Ball(-self.center, self.radius)

    def __add__(self, other: "Ball") -> "Ball":
        total, lost = two_sum(self.center, other.center)
        return Ball(total, (abs(lost) + self.radius + other.radius) * (1 + 2 * EPS))

    def __sub__(self, other: "Ball") -> "Ball":
        return self + -other

    def __mul__(self, other: "Ball") -> "Ball":
        product, lost = two_product(self.center, other.center)
        inherited = self.radius * other.magnitude + abs(self.center) * other.radius
        return Ball(product, (abs(lost) + inherited) * (1 + 4 * EPS))

    def __matmul__(self, other: "Ball") -> "Ball":
        product, radius = _matrix_product(self.center, other.center)
        if self.radius.any():
            radius = radius + self.radius @ other.magnitude
        if other.radius.any():
            radius = radius + abs(self.center) @ other.radius
        return Ball(product, radius * (1 + (len(other.center) + 4) * EPS))


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded a + b, and exactly what the rounding lost (Knuth's algorithm)."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded a·b, and exactly what the rounding lost (Dekker's algorithm), unless it underflows."""
    (a_fraction, a_exponent), (b_fraction, b_exponent) = np.frexp(a), np.frexp(b)  # so that splitting cannot overflow
    a_high, a_low = _halves(a_fraction)
    b_high, b_low = _halves(b_fraction)
    lost = a_low * b_low - (((a_fraction * b_fraction - a_high * b_high) - a_low * b_high) - a_high * b_low)
    return a * b, np.ldexp(lost, a_exponent + b_exponent)


def _halves(value: Array) -> tuple[Array, Array]:
    spread = _SPLITTER * value
    high = spread - (spread - value)
    return high, value - high


def _matrix_product(left: Array, right: Array) -> tuple[Array, Array]:
    """left @ right, and a bound on each entry's round-off."""
    if _only_copies(left) or _only_copies(right.T):
        return left @ right, np.zeros((len(left), right.shape[1]))
    if left.size * right.shape[1] <= MAX_TRACKED_TERMS:
        terms, lost = two_product(left.T[:, :, None], right[:, None, :])
        sums = np.cumsum(terms, axis=0)
        return sums[-1], abs(lost).sum(axis=0) + abs(two_sum(sums[:-1], terms[1:])[1]).sum(axis=0)
    # An entry is rounded once for each term after its first, and once more unless every term has a factor of 2ᵏ.
    roundings = np.maximum((left != 0).astype(float) @ (right != 0) - 1, 0)
    roundings += _is_rounding_factor(left).astype(float) @ _is_rounding_factor(right) > 0
    return left @ right, EPS * roundings * (abs(left) @ abs(right))


def _only_copies(matrix: Array) -> bool:
    """Whether each row has at most one entry, and that is ± a power of two."""
    return bool((np.count_nonzero(matrix, axis=1) <= 1).all() and not _is_rounding_factor(matrix).any())


def _is_rounding_factor(matrix: Array) -> np.ndarray:
    """Which entries are neither zero nor ± a power of two."""
    return np.asarray(abs(np.frexp(matrix)[0]) > 0.5)


def solve(matrix: Ball, right: Ball) -> Ball:
    """matrix⁻¹ right. Raises `LinAlgError` unless every matrix in the ball is shown to be regular.

    With Y near the inverse and X near the solution, the error e obeys e = Y (right − matrix X) + (I − Y matrix) e.
    Any bound that this equation maps into itself holds the error (Krawczyk's test).
    """
    size = len(matrix.center)
    inverse, guess = Ball.exact(np.linalg.inv(matrix.center)), Ball.exact(np.linalg.solve(matrix.center, right.center))
    defect = (Ball.exact(np.eye(size)) - inverse @ matrix).magnitude
    # The column of ones makes the test show that the matrix is regular, also where the residual is zero.
    drive = np.column_stack([(inverse @ (right - matrix @ guess)).magnitude, np.ones(size)])
    error = drive
    for _ in range(_MAX_WIDENINGS):
        trial = 1.125 * error
        error = (drive + defect @ trial) * (1 + (size + 2) * EPS)
        if (error <= trial).all() and np.isfinite(error).all():
            return Ball(guess.center, error[:, :-1])
    raise np.linalg.LinAlgError("The matrix is singular to within its round-off.")

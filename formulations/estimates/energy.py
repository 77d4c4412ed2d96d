"""The squared H2 norm of a closed loop, and its gradient in K.

For a rational loop it comes from the two Gramians. A loop with delays takes that of its rational model, and corrects it
by a quadrature over the frequencies at which the model fails.
"""

import numpy as np
from scipy import linalg

from peakgain.formulations.estimates.loop import Estimate, Loop, Response
from peakgain.models.arrays import Array

# The edges of the cells over which a model of delays is corrected, in radians of the longest: even, and then growing.
CELLS = np.r_[np.linspace(0, 60, 120, endpoint=False), np.geomspace(60, 3e5, 160)]


def from_gramians(closed: Array, into: Array, out: Array, states: int, dt: float | None) -> Estimate:
    """For the loop [[A, B], [C, D]], which changes by into·Δ·out. In continuous time D is left out.

    It takes a Schur form: the residues of poles that nearly meet would cancel too many digits.
    """
    n = states
    A, B, C, D = closed[:n, :n], closed[:n, n:], closed[n:, :n], closed[n:, n:] * (dt is not None)
    P, Q = _gramians(A, B, C, dt) if n else (A, A)

    def gradient() -> Array:
        in_A = Q @ P if dt is None else Q @ A @ P
        return np.asarray(2 * into.T @ np.block([[in_A, Q @ B], [C @ P, D]]) @ out.T)

    return Estimate(float(np.sum(C @ P * C) + np.sum(D**2)), gradient)


def _gramians(A: Array, B: Array, C: Array, dt: float | None) -> tuple[Array, Array]:
    """The controllability and the observability Gramian, from one Schur form of the balanced A."""
    if dt is not None:  # the bilinear map to continuous time leaves both Gramians as they are
        inverse = np.linalg.inv(A + np.eye(len(A)))
        A, B, C = inverse @ (A - np.eye(len(A))), np.sqrt(2) * inverse @ B, np.sqrt(2) * C @ inverse
    balanced, _, _, scales, _ = linalg.lapack.dgebal(A, scale=1, permute=0)
    T, U = linalg.schur(balanced, check_finite=False)
    X, inverse = scales[:, None] * U, U.T / scales
    B, C = inverse @ B, C @ X
    P, p, _ = linalg.lapack.dtrsyl(T, T, -B @ B.T, tranb="T")
    Q, q, _ = linalg.lapack.dtrsyl(T, T, -C.T @ C, trana="T")
    return X @ P @ X.T / p, inverse.T @ Q @ inverse / q


def corrected(model: Loop, true: Response, start: float, delay: float) -> Estimate:
    """The energy of a loop with delays: that of its rational model, but for the frequencies from `start` on."""
    edges = start + CELLS / delay
    frequencies, weights = np.sqrt(edges[:-1] * edges[1:]), np.diff(edges) / np.pi
    parts = model.energy(), _from_samples(true, frequencies, weights), _from_samples(model, frequencies, -weights)
    return Estimate(sum(part.value for part in parts), lambda: np.sum([part.gradient() for part in parts], axis=0))


def _from_samples(response: Response, frequencies: Array, weights: Array) -> Estimate:
    """Σ weights·‖T‖², in the Frobenius norm."""
    T = response.channel(frequencies)

    def gradient() -> Array:
        T12, T21, _ = response.ports(frequencies)
        return np.asarray(2 * np.tensordot(weights, T12.mT @ T.conj() @ T21.mT, 1).real)

    return Estimate(float(weights @ (abs(T) ** 2).sum(axis=(1, 2))), gradient)

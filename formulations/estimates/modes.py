"""A closed loop in modal coordinates, from which every estimate follows without another factorisation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from peakgain.formulations.estimates.compiled import compiled, reciprocal
from peakgain.models.arrays import Array, ComplexArray

# Gradients lose the square of an eigenvalue's condition number in digits. Above this one, as for a repeated pole, the
# matrix is nudged, which splits the pole.
ILL_CONDITIONED = 1e7
# The size of that nudge, relative to the pole. It changes the response by about as little.
NUDGE = 1e-6
# A nudge that moves a pole by more than this share of its size is not used, unless V⁻¹ has an entry above UNUSABLE.
LARGEST_MOVE = 0.1
UNUSABLE = 1e13
# A chain of equal lags is split by this share of their rate. The split is symmetric, so the response changes by its
# square. A narrower one makes residues so large that their sum is lost in round-off.
CHAIN_SPLIT = 2e-3
# With more products than this at each frequency, BLAS forms a response faster than a compiled loop.
BLAS_WORK = 200


class ModalForm(NamedTuple):
    """Tij = Ci·diag(1/(s − eigenvalues))·Bj + Dij, with T11 the channel. A complex pair's members are neighbours."""

    eigenvalues: ComplexArray
    B1: ComplexArray
    B2: ComplexArray
    C1: ComplexArray
    C2: ComplexArray
    D11: Array
    D12: Array
    D21: Array
    D22: Array


def logarithm(eigenvalues: ComplexArray) -> ComplexArray:
    """log z for discrete poles. One at the origin, which is gone after a step, counts as merely very fast."""
    return np.asarray(np.log(np.where(np.abs(eigenvalues) < 1e-16, 1e-16, eigenvalues)))


def diagonalise(A: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """The eigenvalues, V and V⁻¹ of A, or of a matrix next to it if A is nearly defective."""
    if not len(A):
        return np.zeros(0, complex), np.zeros((0, 0), complex), np.zeros((0, 0), complex)
    eigenvalues, V, inverse, largest = _eigenvectors(A)
    if largest * len(A) < ILL_CONDITIONED or not _is_ill(eigenvalues, V, inverse, largest).any():
        return eigenvalues, V, inverse
    nudged = _diagonalise_nudged(A)
    # Where the loop rests on a fine cancellation, the nudge makes another loop of it, which may even be unstable.
    # Inexact gradients of the true loop are then worth more.
    moves = abs(nudged[0][:, None] - eigenvalues).min(axis=1)
    if largest < UNUSABLE and np.any(moves > LARGEST_MOVE * _distance_from_integrator(nudged[0])):
        return eigenvalues, V, inverse
    return nudged


def _distance_from_integrator(values: np.ndarray) -> Array:
    """The distance from 0 or, if that is less, from the discrete integrator's 1."""
    return np.asarray(np.minimum(abs(values), abs(values - 1)))


def _diagonalise_nudged(A: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """The eigenvalues, V and V⁻¹ of a matrix next to A, whose repeated poles are split."""
    # A nudge of the diagonal alone keeps the paths between the states, and so the cancellations that rest on them.
    shifts = NUDGE * _distance_from_integrator(np.diag(A)) * np.cos(np.arange(len(A)) + 1)
    eigenvalues, V, inverse, largest = _eigenvectors(A + np.diag(shifts))
    is_ill = _is_ill(eigenvalues, V, inverse, largest)
    if not is_ill.any():
        return eigenvalues, V, inverse

    balanced, _, _, scales, _ = lapack.dgebal(A, scale=1, permute=0)
    size = max(np.abs(eigenvalues[is_ill]).min(), NUDGE * np.abs(balanced).max()) or 1.0
    eigenvalues, V, inverse, largest = _eigenvectors(A + NUDGE * size * scales[:, None] * _noise(len(A)) / scales)
    if not largest < np.inf:
        raise np.linalg.LinAlgError("The loop has no basis of eigenvectors.")
    return eigenvalues, V, inverse


def _is_ill(eigenvalues: ComplexArray, V: ComplexArray, inverse: ComplexArray, largest: float) -> np.ndarray:
    """Whether each eigenvalue is ill-conditioned. `largest` is the largest entry of V⁻¹."""
    if not largest < np.inf:
        return np.ones(len(V), bool)
    # This measure ignores the scaling of the states, but it is blind to a repeated pole of a triangular A.
    conditions = np.abs(inverse * V.T).sum(axis=1)
    if largest > ILL_CONDITIONED:
        is_repeated = (abs(eigenvalues[:, None] - eigenvalues) <= 3 * NUDGE * abs(eigenvalues)).sum(axis=1) > 1
        conditions = np.where(is_repeated, np.abs(inverse).max(axis=1), conditions)
    return np.asarray(conditions > ILL_CONDITIONED)


def with_poles_split(A: Array, weight_poles: ComplexArray, dt: float | None) -> Array:
    """A with each repeated real pole of the weights spread over nearby values.

    A weight such as 1/(s + ε)² keeps its double pole under every controller. Nudging the whole matrix would upset the
    cancellation by which the loop holds down the weight's huge gain, whereas this changes the weight alone.
    """
    A, diagonal = A.copy(), np.diag(A)
    for pole in np.unique(weight_poles.real[weight_poles.imag == 0]):
        decay = abs(pole) if dt is None else 1 - abs(pole)
        states = np.flatnonzero(np.abs(diagonal - pole) <= NUDGE * decay)
        repeats = int(np.count_nonzero(np.abs(weight_poles - pole) <= NUDGE * decay))
        if repeats < 2 or len(states) != repeats:  # with more states, the plant has that pole too
            continue
        # Equal lags in series are spread evenly about the pole, by their place in the chain.
        links = (A[np.ix_(states, states)] != 0) & ~np.eye(repeats, dtype=bool)
        paths = [np.linalg.matrix_power(links, length) for length in range(1, repeats)]
        places = sum(path.any(axis=1) * 0.5 - path.any(axis=0) * 0.5 for path in paths)
        A[states, states] = diagonal[states] + decay * (CHAIN_SPLIT * places + 10 * NUDGE * np.arange(repeats))
    return A


def modal_response(
    C: ComplexArray, eigenvalues: ComplexArray, B: ComplexArray, D: Array, s: ComplexArray
) -> ComplexArray:
    """C·diag(1/(s − eigenvalues))·B + D at each of the points s, along the first axis."""
    if D.size * len(eigenvalues) <= BLAS_WORK:
        return small_response(C, eigenvalues, B, D, s)
    if len(C) > B.shape[1]:
        return modal_response(B.T, eigenvalues, C.T, D.T, s).mT
    T = (_times_resolvents(C, eigenvalues, s).reshape(-1, len(B)) @ B).reshape(len(s), *D.shape)
    T += D
    return T


@lru_cache(maxsize=4)
def _noise(size: int) -> Array:
    """A fixed random matrix whose norm is about 1."""
    return np.asarray(np.random.default_rng(0).standard_normal((size, size)) / np.sqrt(size))


def _eigenvectors(A: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray, float]:
    """The eigenvalues, V, V⁻¹ and the largest entry of V⁻¹, which is infinite if V is singular.

    LAPACK is called directly, because NumPy's wrappers cost as much as a small decomposition.
    """
    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError("The loop overflows.")
    workspace = 130 * len(A)  # enough for the blocked algorithms
    real, imaginary, _, vectors, failed = lapack.dgeev(A, compute_vl=0, lwork=workspace)
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    factors, pivots, is_singular = lapack.dgetrf(vectors)
    inverse = np.full_like(vectors, np.nan) if is_singular else lapack.dgetri(factors, pivots, lwork=workspace)[0]
    return _complex_form(real, imaginary, vectors, inverse)


@compiled("f8[::1], f8[::1], f8[:, :], f8[:, :]")
def _complex_form(
    real: Array, imaginary: Array, vectors: Array, inverse: Array
) -> tuple[ComplexArray, ComplexArray, ComplexArray, float]:
    """LAPACK keeps the real and the imaginary part of a pair's eigenvector in two columns."""
    n, largest = len(real), 0.0
    eigenvalues, V, W = np.empty(n, np.complex128), np.empty((n, n), np.complex128), np.empty((n, n), np.complex128)
    for k in range(n):
        eigenvalues[k] = complex(real[k], imaginary[k])
        for i in range(n):
            if imaginary[k] > 0:
                V[i, k] = complex(vectors[i, k], vectors[i, k + 1])
                W[k, i] = complex(inverse[k, i] / 2, -inverse[k + 1, i] / 2)
            elif imaginary[k] < 0:
                V[i, k], W[k, i] = V[i, k - 1].conjugate(), W[k - 1, i].conjugate()
            else:
                V[i, k], W[k, i] = vectors[i, k], inverse[k, i]
            largest = np.inf if np.isnan(inverse[k, i]) else max(largest, abs(inverse[k, i]))
    return eigenvalues, V, W, largest


@compiled("c16[:, :], c16[::1], c16[:, :], f8[:, :], c16[::1]")
def small_response(
    C: ComplexArray, eigenvalues: ComplexArray, B: ComplexArray, D: Array, s: ComplexArray
) -> ComplexArray:
    """`modal_response`, for a system that is too small to gain from BLAS."""
    outputs, inputs = D.shape
    T = np.empty((len(s), outputs, inputs), np.complex128)
    for f in range(len(s)):
        for i in range(outputs):
            for j in range(inputs):
                T[f, i, j] = D[i, j]
        for k in range(len(eigenvalues)):
            resolvent = reciprocal(s[f] - eigenvalues[k])
            for i in range(outputs):
                scaled = C[i, k] * resolvent
                for j in range(inputs):
                    T[f, i, j] += scaled * B[k, j]
    return T


@compiled("c16[:, :], c16[::1], c16[::1]")
def _times_resolvents(C: ComplexArray, eigenvalues: ComplexArray, s: ComplexArray) -> ComplexArray:
    """C·diag(1/(s − eigenvalues)) at each point."""
    scaled = np.empty((len(s), len(C), len(eigenvalues)), np.complex128)
    for f in range(len(s)):
        for k in range(len(eigenvalues)):
            resolvent = reciprocal(s[f] - eigenvalues[k])
            for i in range(len(C)):
                scaled[f, i, k] = C[i, k] * resolvent
    return scaled

"""The largest singular value σ̄ of many small matrices, and its gradient.

σ̄² is the top eigenvalue of the Gram matrix. Householder reflections make that matrix tridiagonal, and Laguerre's
iteration descends to the largest root of its characteristic polynomial. For the sizes that occur in control this is
several times as fast as a call to LAPACK, which finds every eigenvalue.
"""

import math

import numpy as np

from peakgain.formulations.estimates.compiled import compiled, helper, solve_in_place, squared
from peakgain.models.arrays import Array, ComplexArray

# Laguerre's iteration stops at this relative step. At a simple root, the error is then about its cube.
SETTLED = 1e-9
# Inverse iteration is shifted this far, in relative terms, above the top eigenvalue.
SHIFT = 1e-8


def largest_singular_values(T: ComplexArray) -> Array:
    """σ̄ of each matrix along the first axis."""
    return largest_of_wide(np.ascontiguousarray(T if T.shape[1] <= T.shape[2] else T.mT))


def singular_value_gradients(T: ComplexArray, T12: ComplexArray, T21: ComplexArray) -> Array:
    """The gradient of σ̄(T + T12 Δ T21) at Δ = 0, for each matrix along the first axis.

    The change of σ̄ is Re(uᴴ T12 Δ T21 v), where u and v are the leading singular vectors.
    """
    if T.shape[1] > T.shape[2]:
        return singular_value_gradients(T.mT, T21.mT, T12.mT).mT
    T = np.ascontiguousarray(T)
    return _gradients_of_wide(T, largest_of_wide(T), T12, T21)


@compiled("c16[:, :, ::1]")
def largest_of_wide(T: ComplexArray) -> Array:
    """`largest_singular_values`, for matrices with no more rows than columns."""
    count, size, _ = T.shape
    gains, gram, work = np.empty(count), np.empty((size, size), np.complex128), np.empty((2, size), np.complex128)
    for f in range(count):
        trace = _normalised_gram(T, f, gram)
        if size == 1 or not trace > 0:
            share = 1.0
        elif size == 2:
            share = 0.5 + math.sqrt((gram[0, 0].real - 0.5) ** 2 + squared(gram[0, 1]))
        else:
            _tridiagonalise(gram, work)
            share = _top_eigenvalue(gram)
        gains[f] = math.sqrt(trace * share)
    return gains


@compiled("c16[:, :, ::1], f8[::1], c16[:, :, :], c16[:, :, :]")
def _gradients_of_wide(T: ComplexArray, gains: Array, T12: ComplexArray, T21: ComplexArray) -> Array:
    count, size, inputs = T.shape
    gradients = np.zeros((count, T12.shape[2], T21.shape[1]))
    shifted, u = np.empty((size, size), np.complex128), np.empty((size, 1), np.complex128)
    for f in range(count):
        if not gains[f] > 0:
            continue
        # Inverse iteration, from a vector that no symmetry of the plant makes orthogonal to u.
        for i in range(size):
            u[i, 0] = complex(math.cos(i * i + 1.0), math.sin(i + 1.0))
        for _ in range(2):
            trace = _normalised_gram(T, f, shifted)
            for i in range(size):
                shifted[i, i] -= (1 + SHIFT) * gains[f] * gains[f] / trace
            solve_in_place(shifted, u, size)
        length = 0.0
        for i in range(size):
            length += squared(u[i, 0])

        right = np.zeros(T21.shape[1], np.complex128)  # T21 v/|u|, where v = Tᴴu/(σ̄ |u|)
        for j in range(inputs):
            v = 0j
            for i in range(size):
                v += T[f, i, j].conjugate() * u[i, 0]
            for b in range(len(right)):
                right[b] += T21[f, b, j] * v * (1 / (gains[f] * length))
        for a in range(T12.shape[2]):
            left = 0j
            for i in range(size):
                left += u[i, 0].conjugate() * T12[f, i, a]
            for b in range(len(right)):
                gradients[f, a, b] = (left * right[b]).real
    return gradients


@helper
def _normalised_gram(T: ComplexArray, f: int, gram: ComplexArray) -> float:
    """Fill `gram` with T[f] T[f]ᴴ over its trace, and return the trace."""
    size, trace = len(gram), 0.0
    for i in range(size):
        for j in range(T.shape[2]):
            trace += squared(T[f, i, j])
    for i in range(size):
        for k in range(i + 1):
            total = 0j
            for j in range(T.shape[2]):
                total += T[f, i, j] * T[f, k, j].conjugate()
            gram[i, k] = total * (1 / trace)
            gram[k, i] = gram[i, k].conjugate()
    return trace


@helper
def _tridiagonalise(G: ComplexArray, work: ComplexArray) -> None:
    """Reduce the Hermitian G in place. Only its diagonal and the moduli just below it are meaningful afterwards."""
    size, v, q = len(G), work[0], work[1]
    for k in range(size - 2):
        length = 0.0
        for i in range(k + 1, size):
            v[i] = G[i, k]
            length += squared(v[i])
        length, first = math.sqrt(length), math.sqrt(squared(v[k + 1]))
        G[k + 1, k] = length
        if length < 1e-30:
            continue
        # The reflection is I − β v vᴴ, and it changes G by −v qᴴ − q vᴴ.
        v[k + 1] = v[k + 1] * (1 + length / first) if first > 1e-100 else complex(length)
        beta, overlap = 1 / (length * (length + first)), 0.0
        for i in range(k + 1, size):
            total = 0j
            for j in range(k + 1, size):
                total += G[i, j] * v[j]
            q[i] = beta * total
            overlap += (v[i].conjugate() * q[i]).real
        for i in range(k + 1, size):
            q[i] -= beta * overlap / 2 * v[i]
        for i in range(k + 1, size):
            for j in range(k + 1, i + 1):
                G[i, j] -= v[i] * q[j].conjugate() + q[i] * v[j].conjugate()
                G[j, i] = G[i, j].conjugate()


@helper
def _top_eigenvalue(G: ComplexArray) -> float:
    """Of a tridiagonal G with no negative eigenvalue. The iteration starts above, at the Frobenius norm."""
    size, x = len(G), squared(G[0, 0])
    for i in range(1, size):
        x += squared(G[i, i]) + 2 * squared(G[i, i - 1])
    x = math.sqrt(x)
    for _ in range(60):
        # det(x − G) and its first two derivatives, by the three-term recurrence over the leading blocks.
        p, slope, bend = x - G[0, 0].real, 1.0, 0.0
        old_p, old_slope, old_bend = 1.0, 0.0, 0.0
        for i in range(1, size):
            gap, link = x - G[i, i].real, squared(G[i, i - 1])
            bend, old_bend = gap * bend + 2 * slope - link * old_bend, bend
            slope, old_slope = gap * slope + p - link * old_slope, slope
            p, old_p = gap * p - link * old_p, p
        if not (p > 0 and slope > 0):
            break
        ratio = slope / p
        step = size / (ratio + math.sqrt(abs((size - 1) * ((size - 1) * ratio * ratio - size * bend / p))))
        x -= step
        if step < SETTLED * x:
            break
    return x

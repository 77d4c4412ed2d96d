"""A basis that makes a matrix block diagonal: eigenvectors where they are sound, clusters where they are not.

Repeated or nearly repeated poles have nearly parallel eigenvectors, and huge residues that cancel. Such poles stay
together in one triangular block of the Schur form, a *cluster*, and only the blocks are decoupled, as in Bavely and
Stewart's method. Each stable cluster is then given a basis in which its state's length never grows, so that one number,
its margin, bounds it just as the real part bounds a single pole.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from peakgain.models.arrays import EPS, Array, ComplexArray, Indices, components

# Residues of poles with a larger condition number cancel too many digits, so such poles join their neighbours.
CONDITION_LIMIT = 300.0
# Poles are neighbours when their distance is within this share of their distance from instability...
NEIGHBOURHOOD = 0.5
# ...or within this share of their size, which is how far round-off scatters a pole of multiplicity five.
SCATTER = 1e-3
# Each doubling covers twice the time; this many outlast any decay that a double can express.
MAX_DOUBLINGS = 60


class Basis(NamedTuple):
    """X⁻¹ A X is near `blocks`, which is upper triangular and block diagonal, with blocks of the given sizes."""

    X: ComplexArray
    blocks: ComplexArray
    sizes: Indices


def pole_margins(poles: ComplexArray, dt: float | None) -> Array:
    """How far inside the stable region each pole is."""
    return np.asarray(-poles.real if dt is None else 1 - abs(poles))


def block_margin(block: ComplexArray, dt: float | None) -> float:
    """A μ with ‖exp(block t)‖ ≤ exp(−μ t), or with ‖block‖ ≤ 1 − μ in discrete time."""
    if dt is None:
        symmetric = np.linalg.eigvalsh(block + block.conj().T) / 2
        return float(-symmetric[-1] - len(block) * EPS * abs(symmetric).max())
    return float(1 - np.linalg.norm(block, 2) * (1 + len(block) * EPS))


def block_basis(A: ComplexArray, dt: float | None) -> Basis:
    """The basis for A. Within a stable cluster it is chosen so that the state's length never grows."""
    poles, X = np.linalg.eig(A)
    try:
        if abs(np.linalg.inv(X)).max() <= CONDITION_LIMIT:
            return Basis(X.astype(complex), np.diag(poles.astype(complex)), np.ones(len(A), np.intp))
    except np.linalg.LinAlgError:
        pass  # exactly defective
    T, U = linalg.schur(A, "complex") if np.iscomplexobj(A) else linalg.rsf2csf(*linalg.schur(A))
    T, U, sizes = _reordered(T, U, _cluster_labels(T, dt))
    edges = np.concatenate([[0], np.cumsum(sizes)])
    X, blocks = U @ _decoupling(T, edges), np.diag(np.diag(T))
    for first, last in pairwise(edges):
        own = slice(first, last)
        if last - first > 1:
            L, blocks[own, own] = _contractive(T[own, own], dt)
            X[:, own] = X[:, own] @ L
        X[:, own] /= abs(X[:, own]).max()
    return Basis(X, blocks, sizes)


def _cluster_labels(T: ComplexArray, dt: float | None) -> Indices:
    """A label for each pole of the Schur form T. Ill-conditioned neighbours share one, and so do equal poles."""
    poles = np.diag(T)
    eigenvalues, left, right = linalg.eig(T, left=True)
    ill_conditioned = eigenvalues[~(abs((left.conj() * right).sum(axis=0)) * CONDITION_LIMIT > 1)]
    gaps, resolution = abs(poles[:, None] - poles), len(T) * EPS * abs(T).max()
    is_ill_conditioned = abs(poles[:, None] - ill_conditioned).min(axis=1, initial=np.inf) <= resolution
    size = abs(poles if dt is None else poles - 1)
    reach = np.where(is_ill_conditioned, np.maximum(NEIGHBOURHOOD * abs(pole_margins(poles, dt)), SCATTER * size), 0.0)
    return components(gaps <= np.minimum(reach[:, None], reach) + resolution)


def _reordered(T: ComplexArray, U: ComplexArray, labels: Indices) -> tuple[ComplexArray, ComplexArray, Indices]:
    """The Schur form reordered so that each cluster is contiguous, and the clusters' sizes."""
    T, U, places = np.asfortranarray(T), np.asfortranarray(U), list(range(len(T)))
    for target, pole in enumerate(np.argsort(labels, kind="stable")):
        source = places.index(pole)
        if source != target:
            T, U, _ = linalg.lapack.ztrexc(T, U, source + 1, target + 1, overwrite_a=1, overwrite_q=1)
            places.insert(target, places.pop(source))
    return T, U, np.unique(labels, return_counts=True)[1]


def _decoupling(T: ComplexArray, edges: Indices) -> ComplexArray:
    """The unit upper triangular X for which X⁻¹ T X keeps only T's diagonal blocks, by halving."""
    X = np.eye(len(T), dtype=complex)
    if len(edges) > 2:
        half = len(edges) // 2
        k = edges[half]
        coupling, scale, _ = linalg.lapack.ztrsyl(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
        X[:k, :k], X[k:, k:] = _decoupling(T[:k, :k], edges[: half + 1]), _decoupling(T[k:, k:], edges[half:] - k)
        X[:k, k:] = coupling @ X[k:, k:] / scale
    return X


def _contractive(T: ComplexArray, dt: float | None) -> tuple[ComplexArray, ComplexArray]:
    """An upper triangular L, and L⁻¹ T L, whose `block_margin` is a fair share of the margin of T's poles.

    L Lᴴ solves a Lyapunov equation. It is summed by doubling, in square-root form, so it cannot lose definiteness.
    """
    poles, identity = np.diag(T), np.eye(len(T), dtype=complex)
    wanted, basis = pole_margins(poles, dt).min() / (2 * len(T)), identity
    for _ in range(2):  # the second pass mends the round-off of the first
        if wanted <= 0 or block_margin(T, dt) >= wanted / 2:
            break
        # `power` is a stable discrete-time matrix with the Lyapunov function of T, less the wanted margin.
        if dt is None:
            center = poles.imag.mean() * 1j - wanted
            pivot = math.sqrt(abs(poles - center).min()) * math.sqrt(abs(poles - center).max())
            power = linalg.solve_triangular(T - (center + pivot) * identity, T - (center - pivot) * identity)
        else:
            power = T / (1 - wanted)
        L = identity
        for _ in range(MAX_DOUBLINGS):
            L = linalg.rq(np.hstack([L, power @ L]), mode="economic", check_finite=False)[0]
            power = power @ power
            if not abs(power).max() > EPS:
                break
        basis, T = basis @ L, linalg.solve_triangular(L, T @ L, check_finite=False)
    return basis, T


def solve_triangular_sylvester(U: ComplexArray, V: ComplexArray, F: ComplexArray, sums: ComplexArray) -> ComplexArray:
    """W with U W + W V = F, for upper triangular U and V. `sums[i, j]` stands for U[i, i] + V[j, j]."""
    if not (np.triu(U, 1).any() or np.triu(V, 1).any()):
        return F / sums
    W, shifted = np.zeros(F.shape, complex, order="F"), np.array(U, order="F")
    for j in range(len(V)):
        np.fill_diagonal(shifted, sums[:, j])
        W[:, j] = linalg.blas.ztrsv(shifted, F[:, j] - W[:, :j] @ V[:j, j])
    return W

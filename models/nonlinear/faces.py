"""The affine pieces of a quadratic program's solution map, one for each face of its feasible set."""

from itertools import combinations

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.nonlinear.polyhedron import FLAT, Piece, Polyhedron, polyhedron


def qp_pieces(H: Array, feasible: Polyhedron) -> tuple[Piece, ...]:
    """The pieces of q ↦ argmin ½ vᵀH v − vᵀq over the feasible set.

    At any solution the multipliers can be chosen on independent rows, so the independent sets of rows cover every q.
    Where constraints are degenerate the regions overlap, and agree.
    """
    n, count = len(H), len(feasible.A)
    sets = (list(active) for size in range(min(n, count) + 1) for active in combinations(range(count), size))
    independent = (s for s in sets if not s or np.linalg.svd(feasible.A[s], compute_uv=False).min() > FLAT)
    pieces = (face_piece(H, feasible, active) for active in independent)
    return tuple(piece for piece in pieces if piece.region.inner_point() is not None)


def face_piece(H: Array, feasible: Polyhedron, active: list[int]) -> Piece:
    """The solution with these rows active, on the region where its multipliers are ≥ 0 and the other rows hold."""
    L, b, size = feasible.A, feasible.b, len(active)
    along = np.linalg.svd(L[active])[2][size:].T if active else np.eye(len(H))
    across = np.linalg.pinv(L[active])
    slope = along @ np.linalg.solve(along.T @ H @ along, along.T)
    offset = (np.eye(len(H)) - slope @ H) @ across @ b[active]

    # The multipliers are acrossᵀ (q − H v).
    others = np.delete(np.arange(len(L)), active)
    rows, levels = L[others] @ slope, b[others] - L[others] @ offset
    constant = np.abs(L[others] @ along).max(axis=1, initial=0) <= FLAT  # rows that depend on the active ones
    rows[constant] = 0
    levels[constant & (np.abs(levels) <= FLAT * (np.abs(b[others]) + np.abs(offset).sum()))] = 0
    region = polyhedron(
        np.vstack([across.T @ (H @ slope - np.eye(len(H))), rows]), np.r_[-across.T @ H @ offset, levels]
    )
    return Piece(region, slope, offset)

"""Norms for a coupled map that follow the loop, and not the units of its channels.

Let |φ − C q| ≤ N |q| entry by entry, and let G hold the gains of the plant's entries. Round the loop, the sizes of
(p, q) are multiplied by K = [0 N; G 0]. If K u ≤ λ u and Kᵀ v ≤ λ v for positive u and v, then by Schur's test both N
and G have a 2-norm of at most λ under the diagonal weights √(v/u). The least λ is the spectral radius of K, which no
change of units alters. Under the weights 1/u, the same holds for the ∞-norm.

The weights are only proposed here. The gain of φ is then proved for them, as for any others.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peakgain.analysis.lure.coupled.asymptotic_bounds import (
    AffinePieces,
    AsymptoticBound,
    ModelBlend,
    NormChoice,
    RowBounds,
)
from peakgain.analysis.lure.coupled.sector_bounds import RowSector, SlopeHull, regular_power
from peakgain.models.arrays import Array

# Where the spectral radius is not below 1, λ exceeds it by this share, so that u and v are near the Perron vectors.
ABOVE_RADIUS = 1e-3
# The series Σ (K/λ)ᵏ is summed to 2 to the power of this many terms.
DOUBLINGS = 40


@dataclass(frozen=True, eq=False)
class Balance:
    """The weight √(v/u) of each channel of p and of q, and its size, which is its entry of u."""

    p_weights: Array
    q_weights: Array
    p_sizes: Array
    q_sizes: Array


@np.errstate(all="ignore")
def balance_of(spread: Array, plant_gains: Array) -> Balance | None:
    """The balance for N = `spread` and G = `plant_gains`, or None if it is beyond floating point."""
    p_size, q_size = spread.shape
    K = np.block([[np.zeros((p_size, p_size)), spread], [plant_gains, np.zeros((q_size, q_size))]])
    if not np.isfinite(K).all():
        return None
    radius = float(np.abs(np.linalg.eigvals(K)).max())
    # Any λ below 1 passes the test. One close to the radius would give a triangular loop extreme weights.
    level = (1 + radius) / 2 if radius < 1 else radius * (1 + ABOVE_RADIUS)
    # No term of the series is negative, so each entry of the sum is accurate, however small it is beside the others.
    total, power = np.eye(len(K)), K / level
    for _ in range(DOUBLINGS):
        total, power = total + power @ total, power @ power
    u, v = total.sum(axis=1), total.sum(axis=0)
    weights = np.sqrt(v / u)
    return Balance(weights[:p_size], weights[p_size:], u[:p_size], u[p_size:]) if np.isfinite(total.sum()) else None


def slopes_far_out(bound: AsymptoticBound) -> RowSector | SlopeHull | None:
    """What an asymptotic bound says of φ if its offsets are left out. None for a bound that has its own 2-norms."""
    if isinstance(bound, RowBounds):
        return RowSector(bound)
    if isinstance(bound, ModelBlend):
        return SlopeHull(bound.models)
    if isinstance(bound, AffinePieces):
        unbounded = [piece for piece in bound.pieces if piece.region.recession_vertices.any()]
        return SlopeHull(np.array([piece.slope for piece in unbounded or bound.pieces]))
    return None


def balanced_norms(bound: RowSector | SlopeHull, balance: Balance) -> Iterator[NormChoice]:
    """The bound's choices of (W, R, center) when each channel is measured in its weight."""
    W, R = balance.p_weights, balance.q_weights
    if isinstance(bound, SlopeHull):
        for own_W, own_R, center in SlopeHull(W[:, None] * bound.matrices / R).norms():
            yield own_W * W, own_R * R, bound.center if center.any() else center
    else:
        rows = bound.combined_rows(W, balance.q_sizes) / R
        yield np.diag(W), regular_power(rows.T @ rows, 0.5) * R, bound.center

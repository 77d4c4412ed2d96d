"""Bounds on a coupled map that hold for all q with no offset, as the circle criterion needs them.

The criterion asks for |W (φ(q) − center·q)|₂ ≤ |R q|₂. Each class here holds one way of knowing φ. It proposes weights
that suit it, which needs no proof, and proves the gain of φ for whatever weights it is given.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from peakgain.analysis.lure.coupled.asymptotic_bounds import NormChoice, RowBounds, midpoint, row_balancing
from peakgain.analysis.lure.coupled.motzkin import ROUND_OFF
from peakgain.analysis.lure.coupled.polytopes import THICKNESSES
from peakgain.analysis.lure.small_gain import Unproved
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.polyhedron import FLAT, SAME_VALUE, Piece, Polyhedron
from peakgain.models.transforms.quadratic import Quadratic, matrix_power


class SectorBound(Protocol):
    def norms(self) -> Iterator[NormChoice]:
        """Choices of (W, R, center) to try, the most promising first."""

    def gain(self, W: Array, R: Array, center: Array) -> float:
        """A ρ with |W (φ(q) − center·q)|₂ ≤ ρ·|R q|₂ for all q."""


def _norm(matrices: Array) -> float:
    """The largest singular value of a matrix, or of any in a stack."""
    return float(np.linalg.norm(matrices, 2, axis=(-2, -1)).max())


def regular_power(gram: Array, exponent: float) -> Array:
    """A power of a Gram matrix, to which a little of the identity is added so that it is regular."""
    return matrix_power(gram + THICKNESSES[-1] ** 2 * (np.trace(gram) or 1) * np.eye(len(gram)), exponent)


@dataclass(frozen=True, eq=False)
class ConicSector:
    """φ obeys a bound in 2-norms that has no offset."""

    bound: Quadratic

    def norms(self) -> Iterator[NormChoice]:
        yield self.bound.W, self.bound.R, self.bound.center

    def gain(self, W: Array, R: Array, center: Array) -> float:
        own, from_R = self.bound, np.linalg.inv(R)
        return _norm(W @ (own.center - center) @ from_R) + _norm(W @ np.linalg.inv(own.W)) * _norm(own.R @ from_R)


@dataclass(frozen=True, eq=False)
class SlopeHull:
    """φ(q) = M q for some M in the convex hull of these matrices."""

    matrices: Array

    @property
    def center(self) -> Array:
        return midpoint(self.matrices)

    @property
    def spread(self) -> Array:
        """An N with |φ − center·q| ≤ N |q|, entry by entry."""
        return np.asarray(np.abs(self.matrices - self.center).max(axis=0))

    def norms(self) -> Iterator[NormChoice]:
        """Plain norms; norms fitted to the directions in which the slopes differ; and plain norms with no centring."""
        center = self.center
        changes = self.matrices - center
        W, R = np.eye(center.shape[0]), np.eye(center.shape[1])
        yield W, R, center
        # For changes ±U Σ Vᵀ, this is W = Σ^(−½) Uᵀ and R = Σ^½ Vᵀ, up to rotations.
        left, right = (changes @ changes.mT).sum(axis=0), (changes.mT @ changes).sum(axis=0)
        yield regular_power(left, -0.25), regular_power(right, 0.25), center
        yield W, R, np.zeros_like(center)

    def gain(self, W: Array, R: Array, center: Array) -> float:
        return _norm(W @ (self.matrices - center) @ np.linalg.inv(R))


@dataclass(frozen=True, eq=False)
class RowSector:
    """φ obeys row bounds with no rest.

    They give a bound in 2-norms by the inequality of Cauchy and Schwarz, (Σ |g·q|)² ≤ Σ ℓ · Σ (g·q)²/ℓ, for any length
    ℓ > 0 of each term g. That is |g|·q_sizes, given a typical size for each entry of q, and else the 2-norm of g.
    """

    bounds: RowBounds
    q_sizes: Array | None = None

    @property
    def center(self) -> Array:
        return self.bounds.slope

    @property
    def spread(self) -> Array:
        """An N with |φ − center·q| ≤ N |q|, entry by entry."""
        return np.asarray([np.abs(terms).sum(axis=0) for terms in self.bounds.terms] + self.bounds.error)

    def combined_rows(self, p_weights: Array, q_sizes: Array) -> Array:
        """An M with Σ (p_weightsᵢ·Σ |g·q|)² ≤ |M q|₂², where the inner sum is over the terms of row i."""
        rows = []
        for weight, terms in zip(p_weights, self.bounds.terms, strict=True):
            lengths = np.abs(terms) @ q_sizes
            rows.append(weight * np.sqrt(lengths.sum() / lengths)[:, None] * terms)
        return np.vstack([*rows, np.zeros(len(q_sizes))])

    def norms(self) -> Iterator[NormChoice]:
        return _conic_sector_of(self.bounds).norms()

    def gain(self, W: Array, R: Array, center: Array) -> float:
        from_R = np.linalg.inv(R)
        rounding = _norm(np.abs(W) @ self.bounds.error @ np.abs(from_R))
        if self.q_sizes is None:
            return _conic_sector_of(self.bounds).gain(W, R, center) + rounding
        p_weights = np.linalg.norm(W, axis=0)
        terms = _norm(W / p_weights) * _norm(self.combined_rows(p_weights, self.q_sizes) @ from_R)
        return _norm(W @ (self.center - center) @ from_R) + terms + rounding


def _conic_sector_of(bounds: RowBounds) -> ConicSector:
    """The bound in 2-norms that row bounds imply, if the length of each term is its 2-norm."""
    lengths = [np.linalg.norm(terms, axis=1) for terms in bounds.terms]
    rows = np.vstack(bounds.terms) / np.sqrt(np.concatenate(lengths))[:, None]
    W = np.sqrt(row_balancing(np.array([own.sum() for own in lengths]), THICKNESSES[-1] ** 2))
    if len(rows):
        R = regular_power(rows.T @ rows, 0.5)
    else:  # φ is linear, and R only has to be regular
        R = ROUND_OFF * (_norm(bounds.slope) or 1) * np.eye(rows.shape[1])
    return ConicSector(Quadratic(W, R, bounds.slope))


def secant_slopes(pieces: Sequence[Piece], about: Array) -> SlopeHull:
    """The slopes of q ↦ φ(about + q) − φ(about), for a piecewise-affine φ.

    A piece L q + c that lies in the half-space a·q ≥ 1 equals (L + θ c aᵀ) q, with θ = 1/(a·q) in (0, 1].
    """
    own = min(pieces, key=lambda piece: max(float(piece.region.excess(about)), 0))
    value, matrices = own.slope @ about + own.offset, []
    for piece in pieces:
        matrices.append(piece.slope)
        c = piece.slope @ about + piece.offset - value
        if (np.abs(c) <= SAME_VALUE * (piece.size_at(about) + own.size_at(about))).all():
            continue  # the piece's plane passes through the point
        region = Polyhedron(piece.region.A, piece.region.b - piece.region.A @ about)
        weights = region.nearest(np.zeros(len(about)))[1]
        if weights @ region.b >= -FLAT * (weights @ np.abs(piece.region.b)):
            raise Unproved("φ jumps at the steady state, so no sector holds it.")
        matrices.append(piece.slope + np.outer(c, weights @ region.A / (weights @ region.b)))
    return SlopeHull(np.array(matrices))

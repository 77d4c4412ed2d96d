"""What is known of a map everywhere, in the forms from which the circle criterion's bound is proved.

`norms` proposes W, R and a centre. `gain` is a proved ρ with |W (φ(q) − center·q)|₂ ≤ ρ·|R q|₂, for any of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from peakgain.analysis.lure.coupled.balls import THICKNESSES
from peakgain.analysis.lure.coupled.envelopes import Norms, Spread, balancing, middle
from peakgain.analysis.lure.coupled.motzkin import ROUND_OFF
from peakgain.analysis.lure.small_gain import Unproved
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.polyhedron import FLAT, Piece, Polyhedron
from peakgain.models.transforms.quadratic import Quadratic, matrix_power


class Cone(Protocol):
    def norms(self) -> Iterator[Norms]: ...

    def gain(self, W: Array, R: Array, center: Array) -> float: ...


def _norm(matrices: Array) -> float:
    return float(np.linalg.norm(matrices, 2, axis=(-2, -1)).max())


def _regular_power(gram: Array, exponent: float) -> Array:
    """A power of a Gram matrix, which is thickened where it is flat."""
    return matrix_power(gram + THICKNESSES[-1] ** 2 * (np.trace(gram) or 1) * np.eye(len(gram)), exponent)


@dataclass(frozen=True, eq=False)
class Disk:
    """φ obeys a bound in 2-norms that has no offset."""

    bound: Quadratic

    def norms(self) -> Iterator[Norms]:
        yield self.bound.W, self.bound.R, self.bound.center

    def gain(self, W: Array, R: Array, center: Array) -> float:
        own, from_R = self.bound, np.linalg.inv(R)
        return _norm(W @ (own.center - center) @ from_R) + _norm(W @ np.linalg.inv(own.W)) * _norm(own.R @ from_R)


@dataclass(frozen=True, eq=False)
class Slopes:
    """φ(q) = M q for some M in the convex hull of these matrices."""

    matrices: Array

    def norms(self) -> Iterator[Norms]:
        """Plain norms; norms fitted to the directions in which the slopes differ; and plain norms with no centring."""
        center = middle(self.matrices)
        changes, (W, R) = self.matrices - center, map(np.eye, center.shape)
        yield W, R, center
        # For changes ±U Σ Vᵀ, this is W = Σ^(−½) Uᵀ and R = Σ^½ Vᵀ, up to rotations.
        left, right = (changes @ changes.mT).sum(axis=0), (changes.mT @ changes).sum(axis=0)
        yield _regular_power(left, -0.25), _regular_power(right, 0.25), center
        yield W, R, np.zeros_like(center)

    def gain(self, W: Array, R: Array, center: Array) -> float:
        return _norm(W @ (self.matrices - center) @ np.linalg.inv(R))


def spread_disk(spread: Spread) -> Disk:
    """The 2-norm bound that a spread with no rest implies, by (Σ |g·q|)² ≤ Σ |g| · Σ (g·q)²/|g|."""
    lengths = [np.linalg.norm(own, axis=1) for own in spread.terms]
    rows = np.vstack(spread.terms) / np.sqrt(np.concatenate(lengths))[:, None]
    W = np.sqrt(balancing(np.array([own.sum() for own in lengths]), THICKNESSES[-1] ** 2))
    R = (
        _regular_power(rows.T @ rows, 0.5)
        if len(rows)
        else ROUND_OFF * (_norm(spread.slope) or 1) * np.eye(rows.shape[1])
    )
    return Disk(Quadratic(W, R, spread.slope))


def secant_slopes(pieces: Sequence[Piece], about: Array, value: Array) -> Slopes:
    """The slopes of q ↦ φ(about + q) − value, for a piecewise-affine φ.

    A piece L q + c that lies beyond the wall a·q ≥ 1 equals (L + θ c aᵀ) q, with θ = 1/(a·q) in (0, 1].
    """
    matrices = []
    for piece in pieces:
        matrices.append(piece.slope)
        c = piece.slope @ about + piece.offset - value
        if (np.abs(c) <= ROUND_OFF * (np.abs(piece.slope) @ np.abs(about) + np.abs(piece.offset))).all():
            continue
        region = Polyhedron(piece.region.A, piece.region.b - piece.region.A @ about)
        weights = region.nearest(np.zeros(len(about)))[1]
        if weights @ region.b >= -FLAT * (weights @ np.abs(piece.region.b)):
            raise Unproved("φ jumps at the steady state, so no sector holds it.")
        matrices.append(piece.slope + np.outer(c, weights @ region.A / (weights @ region.b)))
    return Slopes(np.array(matrices))

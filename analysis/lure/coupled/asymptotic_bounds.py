"""Bounds on a coupled map that may have an offset, as the polyhedral criterion needs them.

The criterion asks for |T (φ(q) − center·q)|∞ ≤ radius·|S q|∞ + k. Each class here holds one way of knowing φ. It
proposes norms that suit it, which needs no proof, and derives the radius and k for whatever norms it is given.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from peakgain.analysis.lure.coupled.motzkin import ROUND_OFF, motzkin_norms, proved_bound
from peakgain.analysis.lure.coupled.polytopes import (
    THICKNESSES,
    bounding_rows,
    dual_norms,
    outer_radius,
    polytope_round_sphere,
)
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.polyhedron import MAX_DIMENSION, Piece, everywhere
from peakgain.models.transforms.polyhedral import Polyhedral, left_inverse
from peakgain.models.transforms.quadratic import Quadratic

# The matrix of the norm of p, that of the norm of q, and the centre.
NormChoice = tuple[Array, Array, Array]


class AsymptoticBound(Protocol):
    def norms(self) -> Iterator[NormChoice]:
        """Choices of (T, S, center) to try, the most promising first."""

    def prove(self, T: Array, S: Array, center: Array) -> Polyhedral:
        """The bound that φ keeps to in these norms."""


def without_repeats(proposals: Iterator[NormChoice]) -> Iterator[NormChoice]:
    seen: list[NormChoice] = []
    for norms in proposals:
        if not any(all(map(np.array_equal, norms, earlier)) for earlier in seen):
            seen.append(norms)
            yield norms


def midpoint(matrices: Array) -> Array:
    """The midpoint of each entry's range."""
    return np.asarray((matrices.max(axis=0) + matrices.min(axis=0)) / 2)


def row_balancing(sizes: Array, thickness: float) -> Array:
    """The diagonal matrix that brings each size to 1. A zero counts as `thickness` times the least of the others."""
    stand_in = thickness * sizes[sizes > 0].min() if sizes.any() else 1
    return np.diag(1 / np.where(sizes > 0, sizes, stand_in))


@dataclass(frozen=True, eq=False)
class AffinePieces:
    """φ is affine on each of these polyhedra, which cover every q."""

    pieces: tuple[Piece, ...]

    def norms(self) -> Iterator[NormChoice]:
        """The Motzkin construction on φ itself, and then on φ centred among the slopes that hold in open cones."""
        n = self.pieces[0].region.dimension
        far = [p.slope for p in self.pieces if np.linalg.matrix_rank(p.region.recession_vertices) == n]
        centers = [np.zeros_like(self.pieces[0].slope), midpoint(np.array(far or [p.slope for p in self.pieces]))]
        for thickness in THICKNESSES:
            for center in centers:
                yield *motzkin_norms(self.pieces, center, thickness), center

    def prove(self, T: Array, S: Array, center: Array) -> Polyhedral:
        return proved_bound(self.pieces, T, S, center)


@dataclass(frozen=True, eq=False)
class ModelBlend:
    """φ(q) is a convex combination of the models' outputs."""

    models: Array

    @property
    def _pieces(self) -> list[Piece]:
        # A norm is convex, so what bounds each model everywhere bounds every blend.
        return [Piece(everywhere(model.shape[1]), model, np.zeros(len(model))) for model in self.models]

    def norms(self) -> Iterator[NormChoice]:
        for thickness in THICKNESSES:
            for center in (midpoint(self.models), np.zeros_like(self.models[0])):
                changes = self.models - center
                T = row_balancing(np.abs(changes).sum(axis=2).max(axis=0), thickness)
                S = bounding_rows(np.vstack([*T @ changes])) if changes.any() else np.eye(center.shape[1])
                yield T, S, center
                if max(center.shape) <= MAX_DIMENSION:
                    yield *motzkin_norms(self._pieces, center, thickness), center

    def prove(self, T: Array, S: Array, center: Array) -> Polyhedral:
        rows = np.vstack([*T @ (self.models - center)])
        terms = (np.abs(T) @ (np.abs(self.models) + np.abs(center))).max() / np.abs(S).max()
        return Polyhedral(T, S, center=center, radius=dual_norms(rows, S).max() * (1 + ROUND_OFF) + ROUND_OFF * terms)


@dataclass(frozen=True, eq=False)
class RowBounds:
    """|φᵢ(q) − (slope·q)ᵢ| ≤ Σ |g·q| + (error·|q|)ᵢ + restᵢ, where g runs over the rows of `terms[i]`.

    With no terms, φ is differentiable at infinity and `slope` is its derivative there. `error` is what was lost when
    the slope and the terms were rounded.
    """

    slope: Array
    terms: tuple[Array, ...]
    rest: Array
    error: Array

    def norms(self) -> Iterator[NormChoice]:
        rows = np.vstack(self.terms)
        if not len(rows):
            yield row_balancing(self.rest, THICKNESSES[-1]), np.eye(rows.shape[1]), self.slope
            return
        S = bounding_rows(rows / np.abs(rows).sum(axis=1, keepdims=True))
        for thickness in THICKNESSES:
            yield row_balancing(np.array([dual_norms(own, S).sum() for own in self.terms]), thickness), S, self.slope

    def prove(self, T: Array, S: Array, center: Array) -> Polyhedral:
        row_gains = np.array([dual_norms(own, S).sum() for own in self.terms])
        row_gains += self.error @ np.abs(left_inverse(S)).sum(axis=1)
        radius = (dual_norms(T @ (self.slope - center), S) + np.abs(T) @ row_gains).max()
        radius += ROUND_OFF * (radius + (np.abs(T) @ np.abs(self.slope)).max() / np.abs(S).max())
        return Polyhedral(T, S, k=(np.abs(T) @ self.rest).max() * (1 + ROUND_OFF), center=center, radius=radius)


@dataclass(frozen=True, eq=False)
class TwoNormBound:
    """φ obeys a bound in 2-norms, for which polytopes of the given fineness stand in."""

    bound: Quadratic
    fineness: int

    def norms(self) -> Iterator[NormChoice]:
        rows = polytope_round_sphere(len(self.bound.W), self.fineness)
        yield rows @ self.bound.W, rows @ self.bound.R, self.bound.center

    def prove(self, T: Array, S: Array, center: Array) -> Polyhedral:
        bound = self.bound
        lengths = np.linalg.norm(T @ np.linalg.inv(bound.W), axis=1)
        radius = (dual_norms(T @ (bound.center - center), S) + lengths * outer_radius(S @ np.linalg.inv(bound.R))).max()
        return Polyhedral(T, S, k=lengths.max() * bound.k * (1 + ROUND_OFF), center=center, radius=radius)

"""Polyhedral bounds on a piecewise-affine map.

By Motzkin's theorem a polyhedron is a polytope plus a cone. Only the cones matter for large q, so the construction
that proposes T and S looks at them alone: T's ball is the hull of what the map makes of them within the unit cube, and
S's ball is as large as it can be while its image stays inside T's.

Linear-programming duality then proves the radius and the offset for T and S. So a vertex or a facet that round-off
loses can weaken the bound, but cannot make it false.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from peakgain.analysis.lure.coupled.polytopes import MAX_ROWS, bounding_rows, enclosing_ball, most_different
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.polyhedron import FLAT, Piece, linear_program
from peakgain.models.transforms.polyhedral import Polyhedral, left_inverse

# What is added to a radius and an offset, relative to the terms that form them, to cover round-off.
ROUND_OFF = 1e-13


def motzkin_norms(pieces: Sequence[Piece], center: Array, thickness: float) -> tuple[Array, Array]:
    """T and S for φ − center. A ball that would be flat is given the relative `thickness`."""
    centered = _centered(pieces, center)
    p_size, q_size = center.shape
    directions = [piece.region.recession_vertices for piece in centered]
    image = np.vstack([rays @ piece.slope.T for piece, rays in zip(centered, directions, strict=True)])
    if np.abs(image).max() <= FLAT * max(np.abs(piece.slope).max() for piece in pieces):
        return np.eye(p_size), np.eye(q_size)  # a bounded map: any norms give the radius zero
    T = most_different(enclosing_ball(image, thickness), MAX_ROWS)
    facets = np.vstack([_input_facets(T @ piece.slope, rays) for piece, rays in zip(centered, directions, strict=True)])
    return T, bounding_rows(facets) if facets.any() else np.eye(q_size)


def proved_bound(pieces: Sequence[Piece], T: Array, S: Array, center: Array) -> Polyhedral:
    """The least radius, and then the least offset, with which T and S bound φ − center.

    On A x ≤ b, a row t of ±T has t·(L x + c) ≤ |μ|₁ |S x|∞ + λ·b + t·c whenever Lᵀt = Aᵀλ + Sᵀμ with λ ≥ 0.
    """
    centered, both_signs = _centered(pieces, center), np.vstack([T, -T])
    least = [_multipliers(piece, both_signs, S, None) for piece in centered]
    allowed = max(_radius_and_offset(piece, both_signs, S, own)[0] for piece, own in zip(centered, least, strict=True))
    # The worst piece sets the radius. The others may then use all of it to lower their offsets.
    radius = offset = 0.0
    for piece, first in zip(centered, least, strict=True):
        own = _radius_and_offset(piece, both_signs, S, _multipliers(piece, both_signs, S, allowed))
        if own[0] > allowed * (1 + FLAT) + FLAT * np.abs(T @ piece.slope @ left_inverse(S)).max():
            own = _radius_and_offset(piece, both_signs, S, first)
        radius, offset = max(radius, own[0]), max(offset, own[1])
    return Polyhedral(T, S, k=offset, center=center, radius=radius)


def _centered(pieces: Sequence[Piece], center: Array) -> list[Piece]:
    return [replace(piece, slope=piece.slope - center) for piece in pieces]


def _input_facets(gradients: Array, rays: Array) -> Array:
    """For each row g of ±gradients, a facet s·x ≤ 1 outside the unit cube, with s·x ≥ g·x on the cone of the rays.

    The facet with the least |s|∞ is the one that meets the axes farthest out.
    """
    n, levels = rays.shape[1], np.vstack([gradients, -gradients]) @ rays.T
    levels = levels[levels.max(axis=1) > FLAT]
    if not len(levels):
        return np.zeros((0, n))
    # The variables of one facet: s⁺, s⁻ ≥ 0, and the bound on |s|∞.
    identity, ones = np.eye(n), np.ones((n, 1))
    block = np.block([[-rays, rays, np.zeros((len(rays), 1))], [identity, identity, -ones], [ones.T, ones.T, 0]])
    limits = np.column_stack([-levels, np.zeros((len(levels), n)), np.full(len(levels), 1 + FLAT / 10)])
    solved = linear_program(
        np.tile(np.r_[np.full(2 * n, 1 / (2 * n)), 1], len(levels)),
        A_ub=sparse.kron(sparse.eye(len(levels)), block),
        b_ub=limits.ravel(),
        bounds=(0, None),
    )
    if not solved.success:
        return identity
    parts = solved.x.reshape(len(levels), -1)
    return np.asarray(parts[:, :n] - parts[:, n:-1])


def _multipliers(piece: Piece, both_signs: Array, S: Array, radius: float | None) -> Array:
    """(λ, μ⁺, μ⁻) for each row: those of least |μ|₁ or, given a bound on that, of least λ·b. Zero if HiGHS fails."""
    A, wanted = piece.region.A, both_signs @ piece.slope
    in_mu, each = np.r_[np.zeros(len(A)), np.ones(2 * len(S))], sparse.eye(len(both_signs))
    sizes = np.abs(wanted).max(axis=1)
    if not sizes.any():
        return np.zeros((len(both_signs), len(in_mu)))
    sizes, unit = np.where(sizes > 0, sizes, 1), np.abs(S).max()
    problem = {
        "A_eq": sparse.kron(each, np.hstack([A.T, S.T / unit, -S.T / unit])),
        "b_eq": (wanted / sizes[:, None]).ravel(),
        "bounds": (0, None),
    }
    cost = in_mu
    if radius is not None:
        cost = np.r_[piece.region.b / piece.region.scale, np.zeros(2 * len(S))]
        problem |= {"A_ub": sparse.kron(each, in_mu[None]), "b_ub": np.minimum(radius * unit / sizes, 1 / FLAT)}
    solved = linear_program(np.tile(cost, len(both_signs)), **problem)
    if not solved.success:
        return np.zeros((len(both_signs), len(in_mu)))
    return np.asarray(np.maximum(solved.x, 0).reshape(len(both_signs), -1) * sizes[:, None] / np.where(in_mu, unit, 1))


def _radius_and_offset(piece: Piece, both_signs: Array, S: Array, multipliers: Array) -> tuple[float, float]:
    """What any non-negative multipliers prove. Whatever they miss of Lᵀt = Aᵀλ + Sᵀμ is put into μ."""
    A, b = piece.region.A, piece.region.b
    face_weights, plus, minus = np.split(multipliers, [len(A), len(A) + len(S)], axis=1)
    inverse = left_inverse(S)
    mu = plus - minus + (both_signs @ piece.slope - face_weights @ A - (plus - minus) @ S) @ inverse
    terms = (np.abs(both_signs) @ np.abs(piece.slope) + face_weights @ np.abs(A)).max(axis=1) / np.abs(S).max()
    radius = np.abs(mu).sum(axis=1) + ROUND_OFF * terms
    offset = (
        face_weights @ b
        + both_signs @ piece.offset
        + ROUND_OFF * (face_weights @ np.abs(b) + np.abs(both_signs) @ np.abs(piece.offset))
    )
    return float(radius.max()), float(offset.max(initial=-math.inf))

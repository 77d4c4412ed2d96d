"""Polyhedral bounds on a piecewise-affine map.

The Motzkin construction proposes T and S. Linear-programming duality then proves the radius and the offset for them,
so a vertex or a facet that round-off loses can weaken the bound, but cannot make it false.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from peakgain.analysis.lure.coupled.balls import MAX_ROWS, ball_round, essential, most_different
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.polyhedron import FLAT, Piece, linear_program
from peakgain.models.transforms.polyhedral import Polyhedral, left_inverse

# What is added to a radius and an offset, relative to the terms that form them, to cover round-off.
ROUND_OFF = 1e-13


def motzkin_norms(pieces: Sequence[Piece], center: Array, thickness: float) -> tuple[Array, Array]:
    """T from the image of the cube's far part under φ − center, and S from a ball, round the cube, that T allows."""
    centered = _centered(pieces, center)
    p_size, q_size = center.shape
    directions = [piece.region.recession_vertices for piece in centered]
    image = np.vstack([rays @ piece.slope.T for piece, rays in zip(centered, directions, strict=True)])
    if np.abs(image).max() <= FLAT * max(np.abs(piece.slope).max() for piece in pieces):
        return np.eye(p_size), np.eye(q_size)  # a bounded map: any norms give the radius zero
    T = most_different(ball_round(image, thickness), MAX_ROWS)
    walls = np.vstack([_walls(T @ piece.slope, rays) for piece, rays in zip(centered, directions, strict=True)])
    return T, essential(walls) if walls.any() else np.eye(q_size)


def proved_bound(pieces: Sequence[Piece], T: Array, S: Array, center: Array) -> Polyhedral:
    """The least radius, and then the least offset, with which T and S bound φ − center.

    On A x ≤ b, a row t of ±T has t·(L x + c) ≤ |μ|₁ |S x|∞ + λ·b + t·c whenever Lᵀt = Aᵀλ + Sᵀμ with λ ≥ 0.
    """
    centered, signed = _centered(pieces, center), np.vstack([T, -T])
    least = [_multipliers(piece, signed, S, None) for piece in centered]
    allowed = max(_radius_and_offset(piece, signed, S, own)[0] for piece, own in zip(centered, least, strict=True))
    radius = offset = 0.0
    for piece, first in zip(centered, least, strict=True):
        own = _radius_and_offset(piece, signed, S, _multipliers(piece, signed, S, allowed))
        if own[0] > allowed * (1 + FLAT) + FLAT * np.abs(T @ piece.slope @ left_inverse(S)).max():
            own = _radius_and_offset(piece, signed, S, first)
        radius, offset = max(radius, own[0]), max(offset, own[1])
    return Polyhedral(T, S, k=offset, center=center, radius=radius)


def _centered(pieces: Sequence[Piece], center: Array) -> list[Piece]:
    return [replace(piece, slope=piece.slope - center) for piece in pieces]


def _walls(gradients: Array, rays: Array) -> Array:
    """For each row g of ±gradients, a wall s·x ≤ 1 that clears the cube, with s·x ≥ g·x on the cone of the rays.

    The wall with the least |s|∞ is the one that meets the axes farthest out.
    """
    n, levels = rays.shape[1], np.vstack([gradients, -gradients]) @ rays.T
    levels = levels[levels.max(axis=1) > FLAT]
    if not len(levels):
        return np.zeros((0, n))
    # The variables of one wall: s⁺, s⁻ ≥ 0, and the bound on |s|∞.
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


def _multipliers(piece: Piece, signed: Array, S: Array, radius: float | None) -> Array:
    """(λ, μ⁺, μ⁻) for each row: those of least |μ|₁ or, given a bound on that, of least λ·b. Zero if HiGHS fails."""
    A, wanted = piece.region.A, signed @ piece.slope
    in_mu, each = np.r_[np.zeros(len(A)), np.ones(2 * len(S))], sparse.eye(len(signed))
    sizes = np.abs(wanted).max(axis=1)
    if not sizes.any():
        return np.zeros((len(signed), len(in_mu)))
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
    solved = linear_program(np.tile(cost, len(signed)), **problem)
    if not solved.success:
        return np.zeros((len(signed), len(in_mu)))
    return np.asarray(np.maximum(solved.x, 0).reshape(len(signed), -1) * sizes[:, None] / np.where(in_mu, unit, 1))


def _radius_and_offset(piece: Piece, signed: Array, S: Array, multipliers: Array) -> tuple[float, float]:
    """What any non-negative multipliers prove. Whatever they miss of Lᵀt = Aᵀλ + Sᵀμ is put into μ."""
    A, b = piece.region.A, piece.region.b
    lam, plus, minus = np.split(multipliers, [len(A), len(A) + len(S)], axis=1)
    inverse = left_inverse(S)
    mu = plus - minus + (signed @ piece.slope - lam @ A - (plus - minus) @ S) @ inverse
    terms = (np.abs(signed) @ np.abs(piece.slope) + lam @ np.abs(A)).max(axis=1) / np.abs(S).max()
    radius = np.abs(mu).sum(axis=1) + ROUND_OFF * terms
    offset = lam @ b + signed @ piece.offset + ROUND_OFF * (lam @ np.abs(b) + np.abs(signed) @ np.abs(piece.offset))
    return float(radius.max()), float(offset.max(initial=-math.inf))

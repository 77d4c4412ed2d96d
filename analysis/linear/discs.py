"""Discs that are shown to hold the eigenvalues of a matrix: Gershgorin's, in a basis that makes them small.

A computed eigenvalue proves nothing: round-off moves a pole of multiplicity m by about the m-th root of the working
precision. In a basis of approximate eigenvectors, what is left off the diagonal is bounded by an `Enclosure`, and
Gershgorin's theorem turns that into a radius for each pole.
"""

from typing import NamedTuple

import numpy as np

from peakgain.analysis.linear.enclosure import Enclosure, balancing, enclose
from peakgain.analysis.linear.factorisation import MAX_REFINEMENTS, WEAK_COUPLING
from peakgain.analysis.linear.products import accurate_sum, sum_error
from peakgain.models.arrays import EPS, Array, ComplexArray, Indices, components, irreducible_blocks
from peakgain.models.errors import InputError
from peakgain.models.exact import characteristic_polynomial
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_form, unforced
from peakgain.models.transfer.roots import roots_of, with_conjugates

# A disc is refined no further once its radius is this share of its centre's distance from the origin.
SMALL = 1e-12
# An exactly defective matrix has no basis of eigenvectors. That of a neighbour, at one of these distances, serves.
PERTURBATIONS = (0.0, 1e-15, 1e-12, 1e-8)
# A disc this large beside its centre marks a multiple or ill-conditioned pole, which exact arithmetic locates better.
WIDE = 1e-6
# Up to this order, that takes no more than a few tenths of a second.
MAX_EXACT_ORDER = 24


class Discs(NamedTuple):
    """Every eigenvalue lies in a disc, and k discs that touch no others hold k eigenvalues."""

    centers: ComplexArray
    radii: Array

    def groups(self) -> Indices:
        """A label for each disc, shared by those that touch."""
        return components(abs(self.centers[:, None] - self.centers) <= self.radii[:, None] + self.radii)


def pole_discs(system: StateSpace) -> Discs:
    """Discs that hold the true system's poles, which are values of z in discrete time."""
    discs = eigenvalue_discs(system.A, balls(system).A.radius)
    if system.order <= MAX_EXACT_ORDER and (discs.radii > WIDE * abs(discs.centers)).any():
        return _exact_discs(system) or discs
    return discs


def _exact_discs(system: StateSpace) -> Discs | None:
    """The enclosed roots of the true characteristic polynomial, or None if they cannot be had."""
    exact = exact_form(system)
    polynomial = None if exact is None else characteristic_polynomial(exact.A)
    if polynomial is None:
        return None
    try:
        roots = list(roots_of(polynomial).elements())
    except (InputError, OverflowError, np.linalg.LinAlgError):
        return None
    return Discs(with_conjugates(roots), np.array([root.radius for root in roots for _ in range(root.degree)]))


@np.errstate(all="ignore")
def eigenvalue_discs(A: Array, radius: Array | None = None) -> Discs:
    """Discs that hold the eigenvalues of every matrix within `radius` of A, entry by entry.

    Each diagonal block of the block triangular form is taken alone, so a chain of lags or delays is exact.
    """
    ball = Ball.exact(A) if radius is None else Ball(A, radius)
    found = [_of_block(ball[np.ix_(states, states)]) for states in irreducible_blocks(ball.magnitude != 0)]
    return Discs(*map(np.concatenate, zip((np.zeros(0, complex), np.zeros(0)), *found, strict=True)))


def _of_block(block: Ball) -> Discs:
    """The smallest discs that any of a few bases gives."""
    n, system = len(block.center), unforced(block)
    exact = enclose(system, balancing(system))
    A = exact.A.real
    best = _gershgorin(exact)
    noise = np.random.default_rng(0).standard_normal((n, n)) * abs(A).max()
    for perturbation in PERTURBATIONS if n > 1 else ():
        try:
            poles, X = np.linalg.eig(A + perturbation * noise)
            found = _refined(exact.transformed(X.astype(complex), np.diag(poles).astype(complex), accurate_sum))
        except (np.linalg.LinAlgError, ValueError):
            continue
        best = min(best, found, key=_size)
        if _size(best) < WEAK_COUPLING * abs(poles).max():
            break
    return best


def _refined(enclosure: Enclosure) -> Discs:
    """Newton's steps cancel the couplings that are weak beside the gap between their two poles."""
    best = _gershgorin(enclosure)
    for _ in range(MAX_REFINEMENTS):
        if (best.radii <= SMALL * abs(best.centers)).all():
            break
        poles = enclosure.A.diagonal()
        gaps = poles - poles[:, None]
        X = np.eye(len(poles)) + np.where(abs(enclosure.A) < WEAK_COUPLING * abs(gaps), enclosure.A / gaps, 0)
        enclosure = enclosure.transformed(X.astype(complex), np.diag(poles), accurate_sum)
        found = _gershgorin(enclosure)
        if not (found.radii < best.radii / 2).any():
            break
        best = found
    return best


def _gershgorin(enclosure: Enclosure) -> Discs:
    """By rows or by columns, whichever gives the smaller discs."""
    centers = enclosure.A.diagonal().astype(complex)
    off_diagonal = (abs(enclosure.A - np.diag(centers)) + enclosure.dA) * (1 + sum_error(len(centers)) + EPS)
    return min((Discs(centers, np.nan_to_num(off_diagonal.sum(axis), nan=np.inf)) for axis in (0, 1)), key=_size)


def _size(discs: Discs) -> float:
    return float(discs.radii.max())

"""What each kind of non-linearity is known to obey. A new kind of map gets its bounds here."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from peakgain.analysis.lure.certificate import Basis
from peakgain.analysis.lure.coupled.asymptotic_bounds import (
    AffinePieces,
    AsymptoticBound,
    ModelBlend,
    RowBounds,
    TwoNormBound,
)
from peakgain.analysis.lure.coupled.counterexamples import check_bound
from peakgain.analysis.lure.coupled.growth import GrowthRules
from peakgain.analysis.lure.coupled.polytopes import THICKNESSES
from peakgain.analysis.lure.coupled.scalar_parts import ScalarPart
from peakgain.analysis.lure.coupled.sector_bounds import (
    ConicSector,
    RowSector,
    SectorBound,
    SlopeHull,
    secant_slopes,
)
from peakgain.analysis.lure.sectors.slopes import global_slopes
from peakgain.analysis.lure.small_gain import Unproved
from peakgain.models import exact
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.formulas import TIME, Formulas
from peakgain.models.nonlinear.matrix_sector import MatrixSector, as_fineness
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno


def is_incremental(phi: Nonlinearity) -> bool:
    """Whether φ can have a sector bound about any point, and not about the origin alone."""
    return isinstance(phi, QuadraticProgram | PiecewiseAffine | Formulas)


def sector_bound_of(phi: Nonlinearity, about: Array | None) -> SectorBound:
    """A bound on φ(about + q) − φ(about). With no point, it bounds φ itself, which must then be 0 at 0."""
    origin = np.zeros(phi.shape[1])
    if about is None and not isinstance(phi, Formulas) and phi(origin).any():
        raise Unproved("φ(0) is not 0, so no sector about the origin holds φ.")
    if isinstance(phi, QuadraticProgram):
        return ConicSector(phi.increments)
    if isinstance(phi, PiecewiseAffine):
        return secant_slopes(phi.pieces, origin if about is None else about)
    if about is not None:
        if not isinstance(phi, Formulas) or not np.isfinite((slopes := global_slopes(phi)).radius).all():
            raise Unproved("No sector is known to hold φ about a steady state other than the origin.")
        terms = tuple(np.diag(row)[row > 0] for row in slopes.radius)
        return RowSector(RowBounds(slopes.center, terms, np.zeros(phi.shape[0]), np.zeros(phi.shape)))
    if isinstance(phi, TakagiSugeno):
        return SlopeHull(phi.models)
    if isinstance(phi, PolytopeSaturation):
        return SlopeHull(np.array([np.zeros(phi.shape), np.eye(len(origin))]))
    if isinstance(phi, MatrixSector) and not phi.k:
        return ConicSector(phi.bound)
    if isinstance(phi, Formulas) and not (rows := row_bounds_of(phi, None)).rest.any():
        return RowSector(rows)
    raise Unproved("No sector about the origin is known to hold φ.")


def asymptotic_bounds_of(phi: Nonlinearity) -> Iterator[AsymptoticBound]:
    """The bounds that φ keeps to up to an offset, the most promising first."""
    if isinstance(phi, PiecewiseAffine) or (isinstance(phi, QuadraticProgram) and phi.fineness is None):
        yield AffinePieces(phi.pieces)
    if isinstance(phi, QuadraticProgram):
        bound = phi.increments
        start = float(np.linalg.norm(bound.W @ phi(np.zeros(len(phi.H)))))
        yield TwoNormBound(replace(bound, k=start), as_fineness(phi.fineness, len(phi.H)))
    if isinstance(phi, TakagiSugeno):
        yield ModelBlend(phi.models)
    if isinstance(phi, PolytopeSaturation):
        no_terms = tuple(np.zeros((0, len(phi.extent))) for _ in phi.extent)
        yield RowBounds(np.zeros(phi.shape), no_terms, phi.extent, np.zeros(phi.shape))
    if isinstance(phi, MatrixSector):
        yield TwoNormBound(phi.bound, phi.fineness)
    if isinstance(phi, Formulas):
        yield from (row_bounds_of(phi, slack) for slack in THICKNESSES)


@lru_cache(maxsize=16)
def basis_of(phi: Nonlinearity) -> Basis:
    """Whether the bounds on φ are proved. A user's sector is only searched for a counter-example."""
    if not isinstance(phi, MatrixSector):
        return "derived"
    if phi.phi is not None:
        check_bound(phi.phi, phi.bound, "The sector claimed for phi")
    return "given"


@lru_cache(maxsize=16)
def row_bounds_of(phi: Formulas, slack: float | None) -> RowBounds:
    """A linear bound on each formula. With `slack`, it is an asymptotic one, widened by that fraction."""
    variables = {name: ScalarPart.entry(index, phi.inputs) for index, name in enumerate(phi.names)}
    bounds = []
    for index, row in enumerate(phi.rows, 1):
        bound = GrowthRules(phi.inputs, slack).bound_of(row, {**variables, TIME: ScalarPart.time(phi.inputs)})
        if bound is None or not np.isfinite([*bound.weights, bound.rest]).all():
            raise Unproved(
                f"phi[{index}] could not be shown to have a value everywhere and to grow at most linearly. "
                'If you know a bound, give it as kind "matrix-sector" or "norm-bounded", or as T and S.'
            )
        bounds.append(bound)
    slope = exact.rounded(np.array([bound.slope for bound in bounds]))
    terms = [exact.rounded(bound.terms) for bound in bounds]
    error = slope.radius + np.array([own.radius.sum(axis=0) for own in terms])
    kept = tuple(own.center[own.center.any(axis=1)] for own in terms)
    return RowBounds(slope.center, kept, np.array([bound.rest for bound in bounds]), error)

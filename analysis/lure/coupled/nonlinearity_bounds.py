"""What each kind of non-linearity is known to obey: its cones everywhere, and its envelopes far out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from peakgain.analysis.lure.certificate import Basis
from peakgain.analysis.lure.coupled.balls import THICKNESSES
from peakgain.analysis.lure.coupled.cones import Cone, Disk, Slopes, secant_slopes, spread_disk
from peakgain.analysis.lure.coupled.counterexamples import check_bound
from peakgain.analysis.lure.coupled.envelopes import Blend, Envelope, Pieces, Round, Spread
from peakgain.analysis.lure.coupled.growth import Rules
from peakgain.analysis.lure.coupled.ridges import Ridge
from peakgain.analysis.lure.sectors.slopes import global_slopes
from peakgain.analysis.lure.small_gain import Unproved
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.formulas import TIME, Formulas
from peakgain.models.nonlinear.matrix_sector import MatrixSector, as_fineness
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno


def is_incremental(phi: Nonlinearity) -> bool:
    """Whether φ has a cone about any point, and not about the origin alone."""
    return isinstance(phi, QuadraticProgram | PiecewiseAffine | Formulas)


def cone_of(phi: Nonlinearity, about: Array | None) -> Cone:
    """The cone that holds φ(about + q) − φ(about). With no point, it holds φ itself, which must be 0 at 0."""
    origin = np.zeros(phi.shape[1])
    if about is None and not isinstance(phi, Formulas) and phi(origin).any():
        raise Unproved("φ(0) is not 0, so no sector about the origin holds φ.")
    if isinstance(phi, QuadraticProgram):
        return Disk(phi.increments)
    if isinstance(phi, PiecewiseAffine):
        return secant_slopes(phi.pieces, point := origin if about is None else about, phi(point))
    if about is not None:
        if not isinstance(phi, Formulas) or not np.isfinite((slopes := global_slopes(phi)).radius).all():
            raise Unproved("No sector is known to hold φ about a steady state other than the origin.")
        terms = tuple(np.diag(row)[row > 0] for row in slopes.radius)
        return spread_disk(Spread(slopes.center, terms, np.zeros(phi.shape[0])))
    if isinstance(phi, TakagiSugeno):
        return Slopes(phi.models)
    if isinstance(phi, PolytopeSaturation):
        return Slopes(np.array([np.zeros(phi.shape), np.eye(len(origin))]))
    if isinstance(phi, MatrixSector) and not phi.k:
        return Disk(phi.bound)
    if isinstance(phi, Formulas) and not (spread := spread_of(phi, None)).rest.any():
        return spread_disk(spread)
    raise Unproved("No sector about the origin is known to hold φ.")


def envelopes_of(phi: Nonlinearity) -> Iterator[Envelope]:
    """The envelopes of φ, the most promising first."""
    if isinstance(phi, PiecewiseAffine) or (isinstance(phi, QuadraticProgram) and phi.fineness is None):
        yield Pieces(phi.pieces)
    if isinstance(phi, QuadraticProgram):
        bound = phi.increments
        start = float(np.linalg.norm(bound.W @ phi(np.zeros(len(phi.H)))))
        yield Round(replace(bound, k=start), as_fineness(phi.fineness, len(phi.H)))
    if isinstance(phi, TakagiSugeno):
        yield Blend(phi.models)
    if isinstance(phi, PolytopeSaturation):
        yield Spread(np.zeros(phi.shape), (np.zeros((0, len(phi.extent))),) * len(phi.extent), phi.extent)
    if isinstance(phi, MatrixSector):
        yield Round(phi.bound, phi.fineness)
    if isinstance(phi, Formulas):
        yield from (spread_of(phi, slack) for slack in THICKNESSES)


@lru_cache(maxsize=16)
def basis_of(phi: Nonlinearity) -> Basis:
    """Whether the cones and envelopes of φ are proved. A user's sector is only searched for a counter-example."""
    if not isinstance(phi, MatrixSector):
        return "derived"
    if phi.phi is not None:
        check_bound(phi.phi, phi.bound, "The sector claimed for phi")
    return "given"


@lru_cache(maxsize=16)
def spread_of(phi: Formulas, slack: float | None) -> Spread:
    """The spread of formulas: a true one, or with `slack` an asymptotic one."""
    variables = {name: Ridge.affine(axis, 0.0) for name, axis in zip(phi.names, np.eye(phi.inputs), strict=True)}
    forms = []
    for index, row in enumerate(phi.rows, 1):
        form = Rules(phi.inputs, slack).form_of(row, {**variables, TIME: Ridge.time(phi.inputs)})
        if form is None or not all(np.isfinite(part).all() for part in vars(form).values()):
            raise Unproved(
                f"phi[{index}] could not be shown to have a value everywhere and to grow at most linearly. "
                'If you know a bound, give it as kind "matrix-sector" or "norm-bounded", or as T and S.'
            )
        forms.append(form)
    return Spread(np.array([f.slope for f in forms]), tuple(f.terms for f in forms), np.array([f.rest for f in forms]))

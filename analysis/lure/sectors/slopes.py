"""Proved bounds on the slopes of φ: near one point, and everywhere."""

from dataclasses import replace

import numpy as np

from peakgain.analysis.intervals.derivative import derivative_of
from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import LINE, Interval
from peakgain.analysis.intervals.jet import jet_of
from peakgain.analysis.intervals.ray import NEAR
from peakgain.analysis.intervals.time import without_time
from peakgain.analysis.lure.sectors.graph import NEGLIGIBLE, Sector, graph_of, rays, signed
from peakgain.models.arrays import Array
from peakgain.models.expression import Expression, Node
from peakgain.models.nonlinear.formulas import SCALAR, Formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno

# A computed steady state is taken to be no more accurate than this, relative to its size. A closer kink is on it.
NEIGHBOURHOOD = 1e-9
# Weights that agree to this fraction all round the origin differ by round-off alone.
SAME_WEIGHT = 1e-13


def local_slopes(phi: Nonlinearity, q: Array, uncertainty: float = 0.0) -> tuple[Array, Array]:
    """(center, radius): near q, and for all t, φ(q + d) − φ(q) = S·d for some S with |S − center| ≤ radius."""
    if not isinstance(phi, Formulas):
        jacobian = _blend_at_origin(phi, q) if isinstance(phi, TakagiSugeno) else phi.jacobian(q)
        return (
            (np.zeros(phi.shape), np.full(phi.shape, np.inf)) if jacobian is None else (jacobian, np.zeros(phi.shape))
        )
    reach = max(NEAR, uncertainty, NEIGHBOURHOOD * np.abs(q).max())
    slopes = _partial_slopes(phi, Interval(q - reach, q + reach))
    for row, channel in enumerate(() if q.any() else phi.channels or ()):
        left, right = (signed(ray, ray.first_chords(NEAR)) for ray in rays(channel.formula, 0.0))
        slopes[row][channel.reads] = left.hull(right)
    return _discs(slopes)


def global_slopes(phi: Formulas) -> tuple[Array, Array]:
    """(center, radius): for all a, b and t, φ(a) − φ(b) = S·(a − b) for some S with |S − center| ≤ radius."""
    slopes = _partial_slopes(phi, Interval(np.full(phi.inputs, LINE.lo), np.full(phi.inputs, LINE.hi)))
    for row, channel in enumerate(phi.channels or ()):
        first, second = slopes[row][channel.reads], incremental_sector(channel.formula)
        slopes[row][channel.reads] = Sector(max(first.lower, second.lower), min(first.upper, second.upper))
    return _discs(slopes)


def incremental_sector(formula: Expression) -> Sector:
    """The range of φ′ for a scalar formula in q and t, which is the sector of q·φ′(q)."""
    derivative = derivative_of(formula, SCALAR)
    if derivative is None or graph_of(formula).gap is not None:
        return Sector(-np.inf, np.inf)
    return graph_of(replace(derivative, nodes=(*derivative.nodes, Node(SCALAR), Node("*", 2)))).sector


def _blend_at_origin(phi: TakagiSugeno, q: Array) -> Array | None:
    """Weights that are shown to be continuous at the origin, and constant in t, leave the blend as the derivative."""
    if q.any() or phi.time_varying:
        return None
    near = dict.fromkeys(phi.weights.names, Interval(-NEAR, NEAR))
    weights = [values_of(row, near) for row in phi.weights.rows]
    largest = np.max([weight.lo for weight in weights])
    is_continuous = 0 < largest < np.inf and all(weight.width <= SAME_WEIGHT * largest for weight in weights)
    return phi.blend(q) if is_continuous else None


def _partial_slopes(phi: Formulas, box: Interval) -> list[list[Sector]]:
    variables = {name: box[index] for index, name in enumerate(phi.names)}

    def slope(row: Expression, name: str) -> Sector:
        if name not in row.variables:
            return Sector(0.0, 0.0)
        timeless, constants = without_time(row)
        found = jet_of(
            timeless, constants | {read: variables[read] for read in timeless.variables - constants.keys()}, name
        ).slope
        return Sector(float(found.lo), float(found.hi))

    return [[slope(row, name) for name in phi.names] for row in phi.rows]


def _discs(slopes: list[list[Sector]]) -> tuple[Array, Array]:
    center = np.array([[each.center if each.bounded else 0.0 for each in row] for row in slopes])
    radius = np.array([[each.radius if each.bounded else np.inf for each in row] for row in slopes])
    return center, np.where(radius < NEGLIGIBLE, 0.0, radius)

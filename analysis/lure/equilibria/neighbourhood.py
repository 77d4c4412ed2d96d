"""Proved bounds on φ near one point, for all t: its value there, and its slopes over a small box round it.

Formulas are enclosed by interval arithmetic. A saturation to a polytope and a blend of models are first written as
formulas. A quadratic program is bounded where the box lies within one affine piece, and a piecewise-affine map also
where it lies on the border of pieces that meet.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

import numpy as np

from peakgain.analysis.intervals.exact_value import exact_value
from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import ZERO, Interval
from peakgain.analysis.intervals.jet import jet_of
from peakgain.analysis.intervals.ray import NEAR
from peakgain.analysis.intervals.time import without_time
from peakgain.analysis.lure.sectors.graph import NEGLIGIBLE, Sector, as_sector, rays
from peakgain.analysis.lure.sectors.slopes import partial_jets, slope_ball, slope_sectors
from peakgain.models import rounding
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.expression import Expression
from peakgain.models.nonlinear.formulas import Formulas, formulas
from peakgain.models.nonlinear.matrix_sector import MatrixSector
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polyhedron import SAME_VALUE
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from peakgain.models.rounding import Ball

# Slopes that agree to this fraction differ by round-off alone.
SAME_SLOPE = 1e-13


@dataclass(frozen=True, eq=False)
class LocalSlopes:
    """Near the point q, and for all t, φ(q + d) − φ(q) = S·d for some matrix S in `bounds`.

    `is_differentiable` says that φ is shown to have no kink near q, and not to change with t.
    """

    bounds: Ball
    is_differentiable: bool

    @property
    def is_smooth(self) -> bool:
        """Whether φ has one slope at q but for round-off, as q·|q| has although |q| has a kink."""
        agree = self.bounds.radius <= SAME_SLOPE * abs(self.bounds.center) + NEGLIGIBLE
        return self.is_differentiable or bool(agree.all())


@np.errstate(all="ignore")
def value_at(phi: Nonlinearity, q: Array) -> Ball | None:
    """φ(t, q) as a column, or None if it could not be bounded."""
    if (written := as_formulas(phi)) is None:
        return _hull([piece @ Ball.exact(np.r_[q, 1][:, None]) for piece in _affine_pieces(phi, Ball.exact(q))])
    rows = [_values(row, written, Interval(q)) for row in written.rows]
    values = slope_ball([[Sector(float(row.lo), float(row.hi))] for row in rows])
    for index, row in enumerate(written.rows):
        # Fractions lose nothing where large terms cancel, as intervals do.
        if 0 < values.radius[index, 0] < np.inf and (value := _exact_row(row, written, q)) is not None:
            rounded = float(value)
            values[index] = Ball(np.array(rounded), np.array(0.0 if rounded == value else np.spacing(abs(rounded))))
    return values if np.isfinite(values.radius).all() else None


@np.errstate(all="ignore")
def exact_value_at(phi: Nonlinearity, q: Array) -> list[Fraction] | None:
    """φ(t, q), if it is the same known fractions for all t."""
    is_in_cone = isinstance(phi, TakagiSugeno) or (isinstance(phi, MatrixSector) and phi.phi is None and not phi.k)
    if is_in_cone and not q.any():
        return [Fraction(0)] * phi.shape[0]
    if (written := as_formulas(phi)) is not None:
        values = [value for row in written.rows if (value := _exact_row(row, written, q)) is not None]
        return values if len(values) == len(written.rows) else None
    ball = value_at(phi, q)
    return None if ball is None or ball.radius.any() else [Fraction(value) for value in ball.center[:, 0].tolist()]


@np.errstate(all="ignore")
def slopes_over(phi: Nonlinearity, box: Ball) -> Ball | None:
    """Bounds on the difference quotients of φ within the box. None if there are none, as at a jump."""
    if (written := as_formulas(phi)) is None:
        return _hull([piece[:, :-1] for piece in _affine_pieces(phi, box)])
    slopes = slope_ball(slope_sectors(partial_jets(written, _as_interval(box))))
    return slopes if np.isfinite(slopes.radius).all() else None


@np.errstate(all="ignore")
def local_slopes(phi: Nonlinearity, point: Ball) -> LocalSlopes | None:
    """The slopes of φ near a point that is only known to lie in a box. None if they could not be bounded."""
    neighbourhood = Ball(point.center, 2 * point.radius + np.maximum(np.spacing(abs(point.center)), NEAR))
    is_origin = not point.magnitude.any()
    if is_origin and isinstance(phi, TakagiSugeno):
        sectors, is_differentiable = _blend_over(phi, _as_interval(neighbourhood)), False
    elif (written := as_formulas(phi)) is not None:
        jets = partial_jets(written, _as_interval(neighbourhood))
        sectors = slope_sectors(jets)
        is_differentiable = not written.time_varying and all(jet.curvature.bounded for row in jets for jet in row)
        if is_origin:  # a series gives the slopes also where a part of the formula jumps, as in q·sign(q)
            for row, channel in enumerate(written.channels or ()):
                left, right = (as_sector(ray, ray.first_chords(NEAR)) for ray in rays(channel.formula, 0.0))
                sectors[row][channel.reads] = left.hull(right)
    else:
        pieces = _affine_pieces(phi, neighbourhood)
        slopes = _hull([piece[:, :-1] for piece in pieces])
        return None if slopes is None else LocalSlopes(slopes, is_differentiable=len(pieces) == 1)
    slopes = slope_ball(sectors)
    return LocalSlopes(slopes, is_differentiable) if np.isfinite(slopes.radius).all() else None


@np.errstate(all="ignore")
def is_constant_in_time(phi: Nonlinearity, box: Ball) -> bool:
    """Whether, within the box, whatever changes with t is multiplied by exactly zero."""
    if not phi.time_varying:
        return True
    if (written := as_formulas(phi)) is None:
        return False
    variables = _variables(written, _as_interval(box))
    return all(
        jet_of(timeless, variables | signals, name).slope.magnitude == 0
        for timeless, signals in map(without_time, written.rows)
        for name in signals
    )


@lru_cache(maxsize=16)
def as_formulas(phi: Nonlinearity) -> Formulas | None:
    """Formulas that equal φ wherever they have a value, for the kinds that have some."""
    if isinstance(phi, MatrixSector):
        return phi.phi if isinstance(phi.phi, Formulas) else None
    if isinstance(phi, PolytopeSaturation):
        levels = (f"{_linear_text(row)}/{level!r}" for row, level in zip(phi.L, phi.b.tolist(), strict=True))
        gauge = f"max(1, {', '.join(levels)})"
        texts = [f"q{index + 1}/{gauge}" for index in range(phi.shape[0])]
    elif isinstance(phi, TakagiSugeno):
        weights = [f"max({row.text}, 0)" for row in phi.weights.rows]
        texts = []
        for rows in phi.models.transpose(1, 0, 2):  # one row from each model
            terms = (f"{weight}*{_linear_text(row)}" for weight, row in zip(weights, rows, strict=True))
            texts.append(f"({' + '.join(terms)})/({' + '.join(weights)})")
    else:
        return phi if isinstance(phi, Formulas) else None
    try:
        return formulas(texts, phi.shape[1])
    except InputError:  # the text is too long, or the weights are all zero
        return None


def _linear_text(row: Array) -> str:
    return "(" + " + ".join(f"{entry!r}*q{index}" for index, entry in enumerate(row.tolist(), 1)) + ")"


def _as_interval(box: Ball) -> Interval:
    return Interval(box.center) + Interval(-box.radius, box.radius)


def _variables(phi: Formulas, box: Interval) -> dict[str, Interval]:
    return {name: box[index] for index, name in enumerate(phi.names)}


def _values(row: Expression, phi: Formulas, box: Interval) -> Interval:
    """One formula's values over the box, for all t."""
    timeless, signals = without_time(row)
    return values_of(timeless, _variables(phi, box) | signals)


def _exact_row(row: Expression, phi: Formulas, q: Array) -> Fraction | None:
    values = _values(row, phi, Interval(q))
    if not values.bounded:
        return None
    if values.lo == values.hi:
        return Fraction(float(values.lo))
    return exact_value(row, dict(zip(phi.names, q.tolist(), strict=True)))


def _blend_over(phi: TakagiSugeno, box: Interval) -> list[list[Sector]]:
    """Bounds on the blend M(t, q) of the models. As φ = M·q, they bound the slopes of its chords from the origin."""
    weights = [-(-_values(row, phi.weights, box)).minimum(ZERO) for row in phi.weights.rows]  # max(weight, 0)
    weighted = (weight * Interval(model) for weight, model in zip(weights, phi.models, strict=True))
    blend = sum(weighted, ZERO) / sum(weights, ZERO)
    return [list(map(Sector, *ends)) for ends in zip(blend.lo.tolist(), blend.hi.tolist(), strict=True)]


def _hull(balls: list[Ball]) -> Ball | None:
    """A ball that holds all of these, or None if there are none."""
    if len(balls) < 2:
        return next(iter(balls), None)
    centers = np.array([ball.center for ball in balls])
    middle = Ball.exact(centers.min(axis=0) / 2 + centers.max(axis=0) / 2)
    return Ball(middle.center, np.max([(ball - middle).magnitude for ball in balls], axis=0))


def _affine_pieces(phi: Nonlinearity, box: Ball) -> list[Ball]:
    """[slope, offset] of each affine map that φ may equal within the box. There are none if it may jump there."""
    points = Ball(np.r_[box.center, 1][:, None], np.r_[box.radius, 0][:, None])  # every (q, 1)
    if isinstance(phi, PiecewiseAffine):
        return _given_pieces(phi, points)
    if isinstance(phi, QuadraticProgram) and (piece := _optimal_piece(phi, phi.active_set(box.center), points)):
        return [piece]
    return []


def _given_pieces(phi: PiecewiseAffine, points: Ball) -> list[Ball]:
    maps = []
    for piece in phi.given:
        excess = Ball.exact(np.column_stack([piece["L"], -piece["b"]])) @ points
        if not (excess.center > excess.radius).any():  # the piece may meet the box
            maps.append(np.column_stack([piece["slope"], piece["offset"]]))
        if _is_at_most_zero(excess):  # it holds the whole box, and the first piece that holds a point counts
            break
    pieces = [Ball.exact(each) for each in np.unique(maps, axis=0)]
    for first, second in combinations(pieces, 2):
        terms = (first.magnitude + second.magnitude) @ abs(points.center)
        if np.any(((first - second) @ points).magnitude > SAME_VALUE * terms):
            return []
    return pieces


def _optimal_piece(phi: QuadraticProgram, active: list[int], points: Ball) -> Ball | None:
    """The solution v with these constraints active, if the Karush–Kuhn–Tucker conditions hold throughout the box."""
    n, count, L = len(phi.H), len(active), phi.L[active]
    matrix = np.block([[phi.H, L.T], [L, np.zeros((count, count))]])
    right = np.block([[np.eye(n), np.zeros((n, 1))], [np.zeros((count, n)), phi.b[active, None]]])
    try:
        solution = rounding.solve(Ball.exact(matrix), Ball.exact(right))
    except np.linalg.LinAlgError:
        return None
    v, multipliers = solution[:n] @ points, solution[n:] @ points
    inactive = np.delete(np.arange(len(phi.L)), active)
    excess = Ball.exact(phi.L[inactive]) @ v - Ball.exact(phi.b[inactive, None])
    return solution[:n] if _is_at_most_zero(excess) and _is_at_most_zero(-multipliers) else None


def _is_at_most_zero(values: Ball) -> bool:
    return bool(np.all(values.center <= -values.radius))

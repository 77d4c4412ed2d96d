"""What is proved about the graph of a scalar φ(t, q), over the whole real line and for all t ≥ 0.

Samples never prove a sector, since a spike can lie between them. The graph is enclosed once in trapezoids, and every
question about a sector is then answered from their corners.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from peakgain.analysis.intervals.cover import Cover, cover
from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import Interval
from peakgain.analysis.intervals.overflow import without_overflow
from peakgain.analysis.intervals.ray import FAR, Ray
from peakgain.analysis.intervals.time import without_time
from peakgain.models.arrays import EPS, Array
from peakgain.models.expression import Expression
from peakgain.models.nonlinear.formulas import SCALAR

# Covers the few roundings in a difference such as |φ − c·q| − r·|q|, relative to its terms.
ROUNDING = 8 * EPS
# A bounded φ has slopes of about 1/FAR far out. One below this stands for 0.
NEGLIGIBLE = 1e-100
# Here any exponential of q has overflowed, and a modest power has not.
OVERFLOWING = 1e20


@dataclass(frozen=True)
class Sector:
    """The cone between the lines p = lower·q and p = upper·q."""

    lower: float
    upper: float

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.lower) and math.isfinite(self.upper)

    @property
    def center(self) -> float:
        center = self.lower / 2 + self.upper / 2
        return 0.0 if abs(center) < NEGLIGIBLE else center

    @property
    def radius(self) -> float:
        return self.radius_about(self.center)

    def radius_about(self, center: float) -> float:
        """The least radius, rounded up, of a sector with this centre that holds this one."""
        with np.errstate(all="ignore"):
            return float((Interval(self.lower, self.upper) - Interval(center)).or_real_line().magnitude)

    def hull(self, other: "Sector") -> "Sector":
        """The least sector that holds both."""
        return Sector(min(self.lower, other.lower), max(self.upper, other.upper))

    def to_list(self) -> list[float]:
        """[lower, upper], for display."""
        return [0.0 if abs(slope) < NEGLIGIBLE else slope for slope in (self.lower, self.upper)]

    def __str__(self) -> str:
        return "[{:.6g}, {:.6g}]".format(*self.to_list())


@dataclass(frozen=True, eq=False)
class Graph:
    """Trapezoids that hold the graph of φ on each side of an origin. Once built, it answers for any sector at once."""

    sides: tuple[Cover, Cover]

    @cached_property
    def sector(self) -> Sector:
        """The true sector: every (φ(t, origin + d) − φ(t, origin))/d."""
        left, right = (as_sector(side.ray, side.sector) for side in self.sides)
        return left.hull(right) if self.singular_point is None else Sector(-math.inf, math.inf)

    @cached_property
    def slopes_at_infinity(self) -> tuple[Sector, Sector]:
        """What φ/q keeps within as q → −∞, and as q → +∞."""
        left, right = (as_sector(side.ray, side.ray.far_slopes) for side in self.sides)
        return left, right

    @property
    def asymptotic_sector(self) -> Sector:
        """The hull of the slopes at infinity. Every wider sector holds φ for large |q|."""
        return Sector.hull(*self.slopes_at_infinity)

    @cached_property
    def singular_point(self) -> float | None:
        """The nearest q about which φ could not be shown to have a finite value, if there is one."""
        places = []
        for side in self.sides:
            is_bounded = np.isfinite([side.cells.lower, side.cells.upper]).all(axis=(0, 1))
            if not is_bounded.all():
                places.append(side.ray.direction * side.cells.distance[0, ~is_bounded][0])
        return self.sides[0].ray.origin + min(places, key=abs) if places else None

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        """q and φ at the corners of the trapezoids, as (near or far end, line)."""
        q = np.hstack([side.ray.direction * side.cells.distance for side in self.sides for _ in range(2)])
        return q, np.hstack([line for side in self.sides for line in (side.cells.lower, side.cells.upper)])

    def _centred(self, center: float) -> Array:
        """|φ − center·q| at the corners, rounded up."""
        q, phi = self._corners
        return np.asarray(np.abs(phi - center * q) + ROUNDING * (np.abs(phi) + np.abs(center * q)))

    @np.errstate(all="ignore")
    def excess(self, center: float, radius: float, within: float = FAR) -> tuple[float, float]:
        """(M, k): for ψ = φ − center·q, |ψ| ≤ radius·|q| + k everywhere, and with no k for |q| > M.

        This is for the origin 0, and speaks of |q| ≤ `within`. Both are infinite if φ may be unbounded there.
        """
        distance = np.abs(self._corners[0])
        counted = distance[0] <= within
        over = (self._centred(center) - radius * (1 - ROUNDING) * distance)[:, counted]
        if not np.all(over < math.inf):
            return math.inf, math.inf
        # `over` is convex along an edge of a trapezoid, so it lies below its chord.
        near, far = distance[:, counted]
        back_inside = near + np.where(over[1] > 0, 1, over[0] / (over[0] - over[1])) * (far - near)
        M = np.max(back_inside, where=(over > 0).any(axis=0), initial=0)
        return float(M) * (1 + ROUNDING), float(over.max(initial=0)) * (1 + ROUNDING)

    @np.errstate(all="ignore")
    def peak(self, center: float, within: float) -> float:
        """A bound on |φ − center·q| for |q| ≤ `within`, for the origin 0."""
        (near, far), (first, last) = np.abs(self._corners[0]), self._centred(center)
        reached = first + np.minimum((within - near) / (far - near), 1) * (last - first)
        peak = float(np.max(np.maximum(first, reached), where=near <= within, initial=0))
        return math.inf if math.isnan(peak) else peak * (1 + ROUNDING)


def as_sector(ray: Ray, slopes: Interval) -> Sector:
    """Slopes against the distance along a side, as slopes against q."""
    slopes = (slopes if ray.direction > 0 else -slopes).or_real_line()
    return Sector(float(slopes.lo) + 0.0, float(slopes.hi) + 0.0)


def rays(formula: Expression, origin: float, origin_radius: float = 0.0) -> tuple[Ray, Ray]:
    """A formula in q and t, to the left and to the right of an origin that is known to within a radius."""
    timeless, constants = without_time(formula)
    if not values_of(timeless, {**constants, SCALAR: Interval([-OVERFLOWING, OVERFLOWING])}).bounded.all():
        timeless, constants = without_time(without_overflow(formula))
    return Ray(timeless, constants, origin, -1.0, origin_radius), Ray(timeless, constants, origin, 1.0, origin_radius)


def graph_of(formula: Expression, origin: float = 0.0, origin_radius: float = 0.0) -> Graph:
    """The enclosure of a formula's graph. It holds for the true origin, wherever within the radius that is."""
    return _cached_graph(formula, origin, origin_radius)


@lru_cache(maxsize=64)  # behind `graph_of`, so that a call with default arguments finds the same entry
def _cached_graph(formula: Expression, origin: float, origin_radius: float) -> Graph:
    left, right = rays(formula, origin, origin_radius)
    return Graph((cover(left), cover(right)))

"""A formula along a half-line, enclosed between straight lines.

Out to the distance FAR, the half-line is cut into cells, and on each the graph lies in a trapezoid. Beyond FAR it lies
between two lines through the origin, whose slopes come from a series in 1/distance.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property

import numpy as np

from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import ONE, ZERO, Interval, choose
from peakgain.analysis.intervals.jet import jet_of
from peakgain.analysis.intervals.series import CONSTANT, AsymptoticSeries, series_of, total
from peakgain.models.arrays import Array
from peakgain.models.expression import Expression
from peakgain.models.nonlinear.formulas import SCALAR

# The first cell ends here, where a square does not yet underflow.
NEAR = 1e-150
# The last cell ends here, where a square does not yet overflow.
FAR = 1e150
# Beyond each of these distances a series in 1/distance is used, since it sees through cancellation and overflow.
SERIES_FROM = (1e2, 1e5, 1e12, 1e40, FAR)


@dataclass(frozen=True)
class Cells:
    """Pieces of a ray. Row 0 of `distance`, `lower` and `upper` is a piece's near end, and row 1 its far end.

    f lies between the straight lines `lower` and `upper`, and df/d(distance) between the two rows of `slope`.
    `least` and `most` enclose f at the ends alone, and so tell how much tighter the lines could be.
    """

    distance: Array
    lower: Array
    upper: Array
    least: Array
    most: Array
    slope: Array

    def replaced(self, chosen: np.ndarray, parts: "Cells") -> "Cells":
        """These cells, in order, with `parts` in place of the chosen ones."""
        joined = [
            np.hstack([np.delete(getattr(self, f.name), chosen, 1), getattr(parts, f.name)]) for f in fields(self)
        ]
        order = np.argsort(joined[0][0], kind="stable")
        return Cells(*(array[:, order] for array in joined))


@dataclass(frozen=True, eq=False)
class Ray:
    """f(d) = formula(origin + direction·d) for d ≥ 0.

    What is proved of f holds for all values of the `constants`, and for every origin within `origin_radius`.
    """

    formula: Expression
    constants: Mapping[str, Interval]
    origin: float
    direction: float
    origin_radius: float = 0.0

    @cached_property
    def _origins(self) -> Interval:
        return Interval(self.origin) + Interval(-self.origin_radius, self.origin_radius)

    def _variables(self, distance: Interval) -> dict[str, Interval]:
        return {**self.constants, SCALAR: self._origins + Interval(self.direction) * distance}

    def _expansion(self, exponent: int, reach: float) -> AsymptoticSeries:
        """f as a series in x, where d = x^exponent and x ≤ reach."""
        q = AsymptoticSeries([(CONSTANT, self._origins), (Fraction(exponent), Interval(self.direction))], reach)
        return series_of(self.formula, SCALAR, q, self.constants)

    @cached_property
    def start(self) -> Interval:
        """f(0)"""
        return values_of(self.formula, self._variables(ZERO))

    @cached_property
    def series(self) -> dict[float, AsymptoticSeries]:
        """f as a series in 1/d, for each distance beyond which one is used."""
        return {distance: self._expansion(-1, float((ONE / Interval(distance)).hi)) for distance in SERIES_FROM}

    @cached_property
    def far_slopes(self) -> Interval:
        """f/d and (f − f(0))/d for every d ≥ FAR."""
        with np.errstate(all="ignore"):
            series = self.series[FAR]
            return (series + series.constant(-self.start.hull(ZERO))).shifted(1).values

    @np.errstate(all="ignore")
    def ratios_beyond(self, distance: float) -> Interval:
        """f/d for every d ≥ distance, also where f overflows."""
        return self._expansion(-1, float((ONE / Interval(distance)).hi)).shifted(1).values

    @np.errstate(all="ignore")
    def first_chords(self, reach: float) -> Interval:
        """(f − f(0))/d for 0 < d ≤ reach. The series serves where a part of the formula jumps, as in q·sign(q)."""
        slopes = Interval(self.direction) * jet_of(self.formula, self._variables(Interval(0, reach)), SCALAR).slope
        if slopes.bounded:
            return slopes
        series = self._expansion(1, reach)
        return (series + series.constant(-self.start)).shifted(-1).values.or_real_line()

    def cells(self, distance: Array) -> Cells:
        """Enclose f on each piece, by the tightest of: its range, its chord, and a series."""
        span = Interval(*distance)
        jet = jet_of(self.formula, self._variables(span), SCALAR)
        ends = values_of(self.formula, self._variables(Interval(distance)))
        length = Interval(distance[1]) - Interval(distance[0])
        # f − chord lies in −[0, length²/8]·f″, and within ±length/4 times the spread of f′.
        by_curvature = -Interval(0, 0.125) * length * (length * jet.curvature)
        by_slope = Interval(-0.25, 0.25) * length * (jet.slope - jet.slope)
        candidates = [(ends + by_curvature.intersection(by_slope)).undefined_where(jet.value.undefined), jet.value]
        for start, series in self.series.items():
            if np.any(reached := distance[0] >= start):
                linear = dict(series.terms).get(Fraction(-1), ZERO)
                rest = total([term for term in series.terms if term[0] != -1], ONE / span)
                candidates.append((linear * Interval(distance) + rest).undefined_where(~reached))
        lower = -_lowest([-np.broadcast_to(line.lo, distance.shape) for line in candidates])
        upper = _lowest([np.broadcast_to(line.hi, distance.shape) for line in candidates])
        ends = choose(ends.undefined, Interval(lower, upper), ends.intersection(Interval(lower, upper)))
        slope = Interval(self.direction) * jet.slope
        return Cells(distance, lower, upper, ends.lo, ends.hi, np.array([slope.lo, slope.hi]))


def _lowest(lines: list[Array]) -> Array:
    """For each cell, the line that is lowest in the middle. It is NaN only if all are."""
    stacked = np.array(lines)
    middle = np.minimum((stacked / 2).sum(axis=1), np.finfo(float).max)
    best = np.argmin(np.where(np.isnan(middle), np.inf, middle), axis=0)
    return np.asarray(np.take_along_axis(stacked, best[None, None], axis=0)[0])

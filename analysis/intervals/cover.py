"""Branch and bound along a ray: cut the cells whose trapezoids are loose, and enclose the parts again.

Every stage encloses the whole graph, so stopping early only costs tightness. The work is bounded by counts and not by
the clock, so that a recheck finds the same numbers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peakgain.analysis.intervals.interval import Interval
from peakgain.analysis.intervals.ray import FAR, NEAR, Cells, Ray
from peakgain.models.arrays import Array

# The relative accuracy aimed at for the extreme slopes, which make the sector.
EXTREME_TOLERANCE = 1e-7
# The same for the rest of the graph, which only enters the bound on the signals.
GRAPH_TOLERANCE = 1e-3
# A cell this narrow, relative to its place, has few floating-point numbers left in it.
NARROWEST = 1e-12
# A cell over which f could swing through its range this often holds an oscillation that cutting would not resolve.
MAX_SWINGS = 30
# The first cells are spaced evenly in the logarithm of the distance.
CELLS_PER_DECADE = 3
# A loose cell is cut into this many.
PARTS = 8
# Enough rounds to narrow a cell down to NARROWEST, with some to spare.
MAX_ROUNDS = 24
# A round cuts at most this many cells for each of the three reasons in `Cover.loose`.
CUTS_PER_ROUND = 256
# A long formula gets fewer cells: their number times its nodes is at most this.
CELLS_TIMES_NODES = 400_000
# It also gets fewer rounds.
ROUNDS_TIMES_NODES = 6_000


@dataclass(frozen=True, eq=False)
class Cover:
    """The cells of a ray in order, from d = 0 to FAR. `first` holds (f − f(0))/d on the first of them."""

    ray: Ray
    cells: Cells
    first: Interval

    @cached_property
    def _mean_slopes(self) -> Interval:
        """(f − f(0))/d is a mean of the slopes up to d. Near 0 that is free of the cancellation in f − f(0)."""
        lower, upper = self.cells.slope[:, 1:]
        return Interval(
            np.minimum.accumulate(np.r_[self.first.lo, lower]), np.maximum.accumulate(np.r_[self.first.hi, upper])
        )

    @np.errstate(all="ignore")
    def _chords(self, lower: Array, upper: Array) -> Interval:
        ends = (Interval(lower, upper) - self.ray.start) / Interval(self.cells.distance)
        return ends[0].hull(ends[1]).intersection(self._mean_slopes)

    @cached_property
    def chords(self) -> Interval:
        """(f − f(0))/d on each cell."""
        return self._chords(self.cells.lower, self.cells.upper)

    @cached_property
    def sector(self) -> Interval:
        """(f − f(0))/d for all d > 0."""
        return Interval(self.chords.lo.min(), self.chords.hi.max()).hull(self.ray.far_slopes).or_real_line()

    def extremes(self, count: int) -> Array:
        """The middles of the cells on which (f − f(0))/d may be least, and of those on which it may be greatest."""
        middles = self.cells.distance.mean(axis=0)
        return np.concatenate(
            [middles[np.argsort(side, kind="stable")[:count]] for side in (self.chords.lo, -self.chords.hi)]
        )

    def loose(self, count: int) -> np.ndarray:
        """The cells most worth cutting: the unbounded, those that decide the sector, and those far from the graph."""
        cells, (near, far) = self.cells, self.cells.distance
        ends, lines = Interval(cells.least, cells.most), Interval(cells.lower, cells.upper)
        bounded = lines.bounded.all(axis=0)
        cuttable = (near > 0) & (far - near > NARROWEST * (far + abs(self.ray.origin))) & ends.bounded.any(axis=0)

        # The sector is at least as wide as the chords to the cells' ends. A cell that may exceed them decides it.
        at_ends, far_slopes = self._chords(cells.least, cells.most), self.ray.far_slopes
        slopes = np.r_[at_ends.lo, at_ends.hi, far_slopes.lo, far_slopes.hi]
        finite = np.isfinite(slopes)
        lowest, highest = slopes.min(where=finite, initial=np.inf), slopes.max(where=finite, initial=-np.inf)
        excess_slope = np.fmax(self.chords.hi - highest, lowest - self.chords.lo) / max(abs(lowest), abs(highest))

        # An error matters beside |f| so far, and beside the widest sector from here outwards.
        heights = np.where(ends.bounded[1], ends.magnitude[1], 0)
        scale = np.maximum(np.maximum.accumulate(heights), far * np.maximum.accumulate((heights / far)[::-1])[::-1])
        error = np.maximum(cells.upper - cells.most, cells.least - cells.lower).max(axis=0) / scale
        swings = Interval(*cells.slope).magnitude * (far - near) / lines.width.max(axis=0)
        resolvable = (swings < MAX_SWINGS) | np.isinf(swings) | (error > PARTS)

        urgencies = (
            np.where(bounded, 0, 1 + far / (far - near)),
            np.where(bounded, excess_slope / EXTREME_TOLERANCE, 0),
            np.where(bounded & resolvable, error / GRAPH_TOLERANCE, 0),
        )
        worst = [_largest(np.where(cuttable & (urgency > 1), urgency, 0), count) for urgency in urgencies]
        return np.unique(np.concatenate(worst))


def _largest(urgencies: Array, count: int) -> np.ndarray:
    """The places of the `count` largest entries that are positive."""
    order = np.argsort(-urgencies, kind="stable")[:count]
    return order[urgencies[order] > 0]


def cover(ray: Ray) -> Cover:
    """Enclose the ray, and cut the loose cells until none is left or the work allowed is spent."""
    start, nodes = max(NEAR, NARROWEST * abs(ray.origin), ray.origin_radius), len(ray.formula.nodes)
    decades = np.log10(FAR) - np.log10(min(start, FAR))
    edges = np.r_[0, np.geomspace(min(start, FAR), FAR, round(CELLS_PER_DECADE * decades) + 1)]
    with np.errstate(all="ignore"):
        found = Cover(ray, ray.cells(np.array([edges[:-1], edges[1:]])), ray.first_chords(edges[1]))
        for _ in range(min(MAX_ROUNDS, ROUNDS_TIMES_NODES // nodes)):
            cuts_left = (CELLS_TIMES_NODES // max(nodes, 20) + len(edges) - found.cells.distance.shape[1]) // PARTS
            chosen = found.loose(max(0, min(CUTS_PER_ROUND, cuts_left // 4)))
            if not len(chosen):
                break
            near, far = found.cells.distance[:, chosen]
            cuts = np.linspace(near, far, PARTS + 1)
            parts = ray.cells(np.array([cuts[:-1].ravel(), cuts[1:].ravel()]))
            found = Cover(ray, found.cells.replaced(chosen, parts), found.first)
    return found

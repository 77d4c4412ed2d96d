"""The search for a counter-example to a sector that the user gives.

φ/q is enclosed at many points: those that the branch and bound found extreme, the numbers that occur in the formula,
and random ones. Only a point that is proved to lie outside refutes the claim. Finding none proves nothing, which is why
a certificate that rests on a claim has the basis `given`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import Interval
from peakgain.analysis.intervals.ray import FAR
from peakgain.analysis.intervals.time import critical_times
from peakgain.analysis.lure.sectors.graph import Graph, Sector, as_sector, graph_of
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.expression import Expression
from peakgain.models.nonlinear.formulas import ON_ARRAYS, SCALAR, TIME
from peakgain.models.nonlinear.lure import Lure

# A claim may be off by this fraction of its slopes: the round-off in typing 1/3 with all its digits.
TYPING_ERROR = 1e-12
# An asymptotic sector may have the slope at infinity on its edge, which φ/q only approaches: to this fraction.
EDGE = 1e-6
# Where the edge is at the slope 0 no fraction helps, and φ/q may be this far out.
ZERO_SLOPE = 1e-30
# A sample tells something if its round-off is below this fraction of its value.
INFORMATIVE = 1e-3
# The random values of |q|, spread over the decades in which models live.
RANDOM_POINTS = 2_000
# The random values of t, at each of which a part of those points is tried.
RANDOM_TIMES = 24
# A number in the formula may be where something happens, so this many are tried as q and as t.
NUMBERS = 16
# The largest q and t that are looked at, near the end of floating point.
LARGEST = 1e305


@dataclass(frozen=True, eq=False)
class SampledRatios:
    """Points (t, q), with enclosures of φ/q there. A point counts against a claim only if its whole enclosure does."""

    t: Array
    q: Array
    ratios: Interval

    def outside(self, sector: Sector, slack: float = 0.0) -> Array:
        """By how much φ/q is out of the sector at each point, or 0."""
        with np.errstate(all="ignore"):
            beyond = np.fmax(self.ratios.lo - sector.upper, sector.lower - self.ratios.hi)
        return np.where(beyond > slack * max(abs(sector.lower), abs(sector.upper)), beyond, 0.0)

    def describe(self, index: int) -> str:
        """One point, as a message writes it."""
        when = f" and t = {self.t[index]:.12g}" if self.t.any() else ""
        ratio = min(self.ratios.lo[index], self.ratios.hi[index], key=abs)
        return f"at q = {self.q[index]:.12g}{when}, φ/q is {ratio:.9g}"


def claimed(pairs: Array | None) -> list[Sector] | None:
    """A loop's claimed rows (a, b), as sectors."""
    return None if pairs is None else [Sector(float(lower), float(upper)) for lower, upper in pairs]


def check_claims(loop: Lure) -> None:
    """Refuse a given sector to which a counter-example is found."""
    for name, pairs, refute in (
        ("sector", loop.sector, _against_sector),
        ("asymptotic_sector", loop.asymptotic_sector, _against_asymptotic_sector),
    ):
        for index, (channel, claim) in enumerate(zip(loop.channels or (), claimed(pairs) or (), strict=False), 1):
            if example := refute(channel.formula, claim):
                raise InputError(
                    f"The {name} {claim} does not hold for phi[{index}]: {example}. "
                    "Correct it, or leave it out to have it derived."
                )


@lru_cache(maxsize=64)
def _against_sector(formula: Expression, claim: Sector) -> str | None:
    """A description of a counter-example, if one is found."""
    graph, found = graph_of(formula), samples_of(formula)
    outside = found.outside(claim, TYPING_ERROR)
    if any(abs(side.ray.start).lo > 0 for side in graph.sides):
        return "φ is not 0 at q = 0, so no sector round the origin holds it"
    if not outside.any():
        return _beyond_floats(graph, claim, TYPING_ERROR) or _point_without_value(formula)
    # An example of moderate size is easier for the user to check.
    moderate = np.where(np.abs(np.log10(np.abs(found.q))) < 3, outside, 0)
    example = found.describe(int(np.argmax(moderate if moderate.any() else outside)))
    through_origin = graph.sides[0].ray.start.magnitude <= ZERO_SLOPE
    return example + (f"; the proved sector is {graph.sector}" if graph.sector.bounded and through_origin else "")


@lru_cache(maxsize=64)
def _against_asymptotic_sector(formula: Expression, claim: Sector) -> str | None:
    """A description of a counter-example, if one is found. Only the outermost decade that can be evaluated counts."""
    found = samples_of(formula)
    outside = found.outside(claim, EDGE)
    with np.errstate(all="ignore"):
        is_informative = (outside > 0) | (
            found.ratios.width <= INFORMATIVE * np.maximum(abs(found.ratios).lo, claim.radius)
        )
    for side in (-found.q, found.q):
        outermost = side >= side.max(where=is_informative, initial=1) / 10
        if (example := np.where(outermost, outside, 0)).max() > ZERO_SLOPE:
            return f"as far out as φ can be evaluated, {found.describe(int(np.argmax(example)))}"
    return _beyond_floats(graph_of(formula), claim, EDGE) or _point_without_value(formula)


def _beyond_floats(graph: Graph, claim: Sector, slack: float) -> str | None:
    """A side on which φ/q is proved to end outside the sector."""
    room = slack * max(abs(claim.lower), abs(claim.upper)) + ZERO_SLOPE
    for side in graph.sides:
        slopes = as_sector(side.ray, side.ray.ratios_beyond(LARGEST))
        if slopes.lower > claim.upper + room or slopes.upper < claim.lower - room:
            return f"beyond q = {side.ray.direction * LARGEST:g}, φ/q keeps to {slopes}"
    return None


def last_exit(formula: Expression, sector: Sector) -> float:
    """The |q| beyond which no sample of φ leaves the sector."""
    found = samples_of(formula)
    distance = np.abs(found.q)
    last = distance.max(where=found.outside(sector) > 0, initial=0)
    return float(distance.min(where=distance > last, initial=math.inf))


@lru_cache(maxsize=16)
def samples_of(formula: Expression) -> SampledRatios:
    """The points at which claims about a formula are tried. They are the same on every run."""
    graph, random = graph_of(formula), np.random.default_rng(0)
    numbers = np.unique([abs(node.symbol) for node in formula.nodes if not isinstance(node.symbol, str)])[-NUMBERS:]
    extreme = np.concatenate([side.ray.direction * np.r_[side.extremes(32), numbers] for side in graph.sides])
    edges = np.concatenate([side.ray.direction * side.cells.distance[1] for side in graph.sides])
    decades = np.r_[random.uniform(-4, 6, RANDOM_POINTS), random.uniform(6, math.log10(FAR), RANDOM_POINTS // 4)]
    spread = np.r_[-(10**decades), 10**decades]
    if TIME in formula.variables:
        times = np.r_[
            0, critical_times(formula), 10 ** random.uniform(-2, 3, RANDOM_TIMES), 10.0 ** np.arange(4, 16, 2)
        ]
        times = np.r_[times, numbers, LARGEST]
        points = np.r_[
            extreme, _around_singular_point(graph), edges[:: 1 + len(edges) // RANDOM_POINTS * 4], spread[::8]
        ]
        t, q = (grid.ravel() for grid in np.meshgrid(times, points))
        t, q = np.r_[t, 10 ** random.uniform(-2, 6, len(spread))], np.r_[q, spread]
    else:
        q = np.r_[extreme, _around_singular_point(graph), edges, spread]
        t = np.zeros(len(q))
    t, q = t[q != 0], q[q != 0]
    with np.errstate(all="ignore"):
        return SampledRatios(t, q, values_of(formula, {SCALAR: Interval(q), TIME: Interval(t)}) / Interval(q))


def _around_singular_point(graph: Graph) -> Array:
    """The floating-point numbers next to a suspected pole, which may be too weak to show from further off."""
    if not graph.singular_point:
        return np.zeros(0)
    return np.asarray(graph.singular_point + np.spacing(graph.singular_point) * np.arange(5_000))


def _point_without_value(formula: Expression) -> str | None:
    """A point where φ has no value, for a reason other than the range of floating point."""
    found = samples_of(formula)
    suspects = np.flatnonzero(found.ratios.undefined & (np.abs(found.q) > ZERO_SLOPE))
    nearest = suspects[np.argsort(np.abs(np.log(np.abs(found.q[suspects]))), kind="stable")]
    for index in nearest[:: 1 + len(nearest) // 200]:
        t, q = found.t[index], found.q[index]
        try:
            with np.errstate(all="ignore", over="raise"):
                if not np.isfinite(formula.fold(np.float64, {SCALAR: q, TIME: t}, ON_ARRAYS)):
                    when = f" and t = {t:.12g}" if TIME in formula.variables else ""
                    return f"φ has no value at q = {q:.12g}{when}"
        except FloatingPointError:
            continue
    return None

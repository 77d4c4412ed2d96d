"""Proved bounds on the slopes of formulas, over a box or over all q.

A sector bounds the chords from one point. Slopes bound the chords between any two, which is what an algebraic loop,
a Zames–Falb multiplier and a coupled map about any steady state need.
"""

from dataclasses import replace

import numpy as np

from peakgain.analysis.intervals.derivative import derivative_of
from peakgain.analysis.intervals.interval import REAL_LINE, ZERO, Interval
from peakgain.analysis.intervals.jet import Jet, jet_of
from peakgain.analysis.intervals.time import without_time
from peakgain.analysis.lure.sectors.graph import NEGLIGIBLE, Sector, graph_of
from peakgain.models.expression import Expression, Node
from peakgain.models.nonlinear.formulas import SCALAR, Formulas
from peakgain.models.rounding import Ball


def global_slopes(phi: Formulas) -> Ball:
    """For all a, b and t, φ(a) − φ(b) = S·(a − b) for some S in this ball. A radius may be infinite."""
    everywhere = Interval(np.full(phi.inputs, REAL_LINE.lo), np.full(phi.inputs, REAL_LINE.hi))
    slopes = slope_sectors(partial_jets(phi, everywhere))
    for row, channel in enumerate(phi.channels or ()):
        rough, sharp = slopes[row][channel.reads], incremental_sector(channel.formula)
        slopes[row][channel.reads] = Sector(max(rough.lower, sharp.lower), min(rough.upper, sharp.upper))
    ball = slope_ball(slopes)
    return Ball(ball.center, np.where(ball.radius > 0, np.maximum(ball.radius, NEGLIGIBLE), 0))


def incremental_sector(formula: Expression) -> Sector:
    """The range of φ′ for a scalar formula in q and t, which is the sector of q·φ′(q)."""
    derivative = derivative_of(formula, SCALAR)
    if derivative is None or graph_of(formula).singular_point is not None:
        return Sector(-np.inf, np.inf)
    return graph_of(replace(derivative, nodes=(*derivative.nodes, Node(SCALAR), Node("*", 2)))).sector


def partial_jets(phi: Formulas, box: Interval) -> list[list[Jet]]:
    """The jet of each formula along each entry of q, over the box and for all t."""
    entries = {name: box[index] for index, name in enumerate(phi.names)}
    jets = []
    for row in phi.rows:
        timeless, signals = without_time(row)
        read = {name: entries[name] for name in phi.names if name in row.variables}
        jets.append([jet_of(timeless, signals | read, name) if name in read else Jet(ZERO) for name in phi.names])
    return jets


def slope_sectors(jets: list[list[Jet]]) -> list[list[Sector]]:
    return [[Sector(float(jet.slope.lo), float(jet.slope.hi)) for jet in row] for row in jets]


def slope_ball(slopes: list[list[Sector]]) -> Ball:
    """A matrix of ranges, as centres and radii. An unbounded range has the centre 0 and an infinite radius."""
    center = np.array([[each.center if each.bounded else 0.0 for each in row] for row in slopes])
    return Ball(center, np.array([[each.radius if each.bounded else np.inf for each in row] for row in slopes]))

"""The times at which a formula jumps or has a narrow spike, which an integrator could step over.

Over each piece of time, the formula's enclosure is compared with its values at the two ends. A piece whose enclosure
reaches well beyond them may hide an event, and is cut up until the event shows.
"""

import numpy as np

from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import Interval
from peakgain.analysis.intervals.jet import jet_of
from peakgain.models.arrays import Array
from peakgain.models.expression import Expression
from peakgain.models.nonlinear.formulas import TIME

# A piece may hide an event if the formula can leave its values at the ends by this share of its whole range.
OVERSHOOT = 0.05
# Each suspect piece is cut into this many parts.
PARTS = 8
# Sixteen such cuts reach the spacing of floating point.
ROUNDS = 16
# A fast oscillation makes every piece suspect. No more than this many are followed.
MAX_PIECES = 4_000


@np.errstate(all="ignore")
def event_times(formula: Expression, edges: Array) -> Array:
    """For a formula in t that is looked at on `edges`: a time in each jump, and in each spike between two of them."""
    pieces, found, scale = np.array([edges[:-1], edges[1:]]), [], 0.0
    for depth in range(ROUNDS):
        jet = jet_of(formula, {TIME: Interval(*pieces)}, TIME)
        ends = values_of(formula, {TIME: Interval(pieces)})
        scale = max(scale, ends.magnitude.max(where=ends.bounded, initial=0))
        overshoot = np.maximum(jet.value.hi - ends.hi.max(axis=0), ends.lo.min(axis=0) - jet.value.lo)
        overshoot = np.fmin(overshoot, np.minimum(-jet.slope.lo, jet.slope.hi) * (pieces[1] - pieces[0]))
        suspects = np.flatnonzero((overshoot > OVERSHOOT * scale) | ~jet.slope.bounded)[:MAX_PIECES]
        if depth:  # a piece with no suspect part is resolved, and its highest part marks the event
            resolved = np.setdiff1d(np.arange(pieces.shape[1] // PARTS), suspects // PARTS)
            highest = ends.magnitude[0].reshape(-1, PARTS).argmax(axis=1)
            found.append(pieces[0].reshape(-1, PARTS)[resolved, highest[resolved]])
        if depth == ROUNDS - 1 or not len(suspects):
            break
        cuts = np.linspace(pieces[0, suspects], pieces[1, suspects], PARTS + 1, axis=1)
        pieces = np.array([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
    return np.unique(np.concatenate([*found, pieces[1, suspects]]))

"""What is known about φ(t, q) at one q, for all t."""

import numpy as np

from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import Interval
from peakgain.analysis.intervals.jet import jet_of
from peakgain.analysis.intervals.time import without_time
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.formulas import Formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity

# An enclosure this narrow, beside 1 and the values of φ nearby, is one number with its round-off.
SHARP = 1e-10


@np.errstate(all="ignore")
def is_steady(phi: Nonlinearity, q: Array) -> bool:
    """Whether φ(t, q) is one number: whatever changes with t is multiplied by zero there, but for round-off."""
    if not isinstance(phi, Formulas):
        return not phi.time_varying or not q.any()
    sizes = np.fmax(1, np.abs(np.nan_to_num([phi(q), phi(q + 1)], posinf=0, neginf=0)).max(axis=0))
    for (formula, signals), values, size in zip(map(without_time, phi.rows), _enclosures(phi, q), sizes, strict=True):
        slopes = (jet_of(formula, _point(phi, q) | signals, name).slope for name in signals)
        if not values.width <= SHARP * size or not all(slope.lo <= 0 <= slope.hi for slope in slopes):
            return False
    return True


def vanishes(phi: Nonlinearity) -> bool:
    """Whether φ(t, 0) = 0, but for the round-off in a formula whose terms cancel there."""
    origin = np.zeros(phi.shape[1])
    if not isinstance(phi, Formulas):
        return not phi(origin).any()
    return is_steady(phi, origin) and all(values.lo <= 0 <= values.hi for values in _enclosures(phi, origin))


def _enclosures(phi: Formulas, q: Array) -> list[Interval]:
    """Each entry of φ(t, q), for all t."""
    return [values_of(formula, _point(phi, q) | signals) for formula, signals in map(without_time, phi.rows)]


def _point(phi: Formulas, q: Array) -> dict[str, Interval]:
    return dict(zip(phi.names, map(Interval, q), strict=True))

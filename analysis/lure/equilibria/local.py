"""Local exponential stability of a steady state."""

import math

import numpy as np

from peakgain.analysis.lure.equilibria.steady_state import Equilibria
from peakgain.analysis.lure.round_off import neighbours
from peakgain.analysis.lure.sectors.slopes import local_slopes
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q, transformed
from peakgain.analysis.norms import hinf_norm
from peakgain.analysis.stability import decay_rate, is_stable
from peakgain.models.arrays import Array
from peakgain.models.errors import IllPosedError
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace

# Slopes that agree to this fraction are one derivative, enclosed over the neighbourhood of a computed steady state.
SMOOTH = 1e-6
# A double root lies two of Newton's steps away. The slopes are taken over twice that.
NEWTON_STEPS = 4
# Only the comparison with 1 matters.
TOLERANCE = 1e-3


def locally_stable(loop: Lure, controller: StateSpace | None, q: Array) -> bool | None:
    """True if the circle criterion holds for the slopes of φ near q: for a smooth φ, if the linearised loop is stable.

    False if φ is smooth there and the linearised loop has a growing mode. None if neither is shown.
    """
    center, radius = local_slopes(loop.nonlinearity, q)
    if q.any() and np.isfinite(radius).all():
        uncertainty = NEWTON_STEPS * Equilibria(loop, controller).uncertainty(q, center)
        center, radius = local_slopes(loop.nonlinearity, q, uncertainty)
    if not np.isfinite(radius).all():
        return None
    # By Schur's test, these scalings make every matrix within the radius a contraction.
    into_p, from_q = np.diag(np.sqrt(radius.sum(axis=1))), np.diag(np.sqrt(radius.sum(axis=0)))
    closed = loop.plant.closed(controller)
    try:
        plant = transformed(closed, center, into_p, from_q)
        plants = [plant, *neighbours(plant, loop.plant, closed)]
        gains = (hinf_norm(each.channel(NEW_P, NEW_Q), tolerance=TOLERANCE) for each in plants)
        if all(is_stable(each.system) for each in plants):
            return not radius.any() or all(gain.upper < 1 for gain in gains) or None
        if any(gain.lower < math.inf for gain in gains):
            return None
        return False if _grows_with_any_slope(closed, center, radius) else None
    except IllPosedError:
        return None


def _grows_with_any_slope(plant: Plant, center: Array, radius: Array) -> bool:
    """Whether the radius is mere round-off: beside the slope, or beside the growth, which it must not change much."""
    growths = [
        -decay_rate(plant.centered(center + side * radius).system) for side in ((-1, 1) if radius.any() else (0,))
    ]
    core = core_of(plant.channel(P, Q))
    reach = np.linalg.norm(core.B) * np.linalg.norm(core.C) / (plant.dt or 1)
    smooth = np.all((radius <= SMOOTH * np.abs(center)) | (radius * reach <= SMOOTH * min(growths)))
    return bool(smooth and min(growths) > 0 and max(growths) <= 2 * min(growths))

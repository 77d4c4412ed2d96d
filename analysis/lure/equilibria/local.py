"""Local stability of an equilibrium, by Lyapunov's indirect method with the slopes of φ as intervals.

The equilibrium is only known to lie in a small box, and φ may have a kink there or change with t. So its derivative
is a set of matrices, and a verdict must hold for them all. A linearisation with a pole on the edge of the stable
region decides nothing: the terms of higher order then settle the matter, either way.
"""

from dataclasses import replace

import numpy as np

from peakgain.analysis.lure.equilibria.neighbourhood import local_slopes
from peakgain.analysis.lure.equilibria.steady_state import SteadyState
from peakgain.analysis.lure.sectors.graph import NEGLIGIBLE
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q, transformed, with_data_error
from peakgain.analysis.norms import hinf_norm
from peakgain.analysis.stability import stability
from peakgain.models.arrays import EPS
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import IllPosedError
from peakgain.models.interconnect import attach, core_of
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, from_balls
from peakgain.models.transforms.loop import static_within

# Only the comparison of the gain with 1 matters.
TOLERANCE = 1e-3


def locally_stable(loop: Lure, controller: StateSpace | None, rest: SteadyState) -> bool | None:
    """True if the equilibrium is proved locally exponentially stable, False if unstable, and None if neither."""
    slopes = local_slopes(loop.nonlinearity, rest.enclosure)
    if slopes is None:
        return None
    try:
        if slopes.is_differentiable:
            return _linearised_stability(loop, controller, slopes.bounds)
        if _passes_circle_criterion(loop, controller, slopes.bounds):
            return True
        return False if slopes.is_smooth and _linearised_stability(loop, controller, slopes.bounds) is False else None
    except IllPosedError:
        return None


def _linearised_stability(loop: Lure, controller: StateSpace | None, slopes: Ball) -> bool | None:
    """True if the loop is stable for each constant slope within the bounds, and False if it has a growing mode."""
    around_phi = with_data_error(loop.plant).closed(controller).channel(P, Q)
    return stability(_with_room_to_shift(attach(around_phi, static_within(slopes))))


def _passes_circle_criterion(loop: Lure, controller: StateSpace | None, slopes: Ball) -> bool:
    """Whether the loop is stable however its slopes vary, with q and with t, within their bounds."""
    radius = np.where(slopes.radius > 0, np.maximum(slopes.radius, NEGLIGIBLE), 0)  # so that no product underflows
    # By Schur's test, these scalings make every matrix within the radius a contraction.
    into_p, from_q = (np.diag(np.sqrt(radius.sum(axis=axis)) * (1 + radius.size * EPS)) for axis in (1, 0))
    plant = transformed(loop.plant, slopes.center, into_p, from_q).closed(controller)
    return hinf_norm(plant.channel(NEW_P, NEW_Q), tolerance=TOLERANCE).upper < 1


def _with_room_to_shift(system: System) -> System:
    """The system with bounds on A that also hold a slightly more damped one.

    `stability` is False for a pole on the edge too. For these bounds it is False only if a pole lies beyond the edge.
    """
    core = core_of(system)
    A, B, C, D = balls(core)
    # In continuous time A − εI is more damped, and in discrete time (1 − ε)·A.
    room = EPS * abs(A.center) + np.finfo(float).tiny * np.eye(core.order)
    widened = from_balls(Ball(A.center, A.radius + room), B, C, D, core.dt)
    return replace(system, core=widened) if isinstance(system, DelaySystem) else widened

"""Local stability of an equilibrium, by Lyapunov's indirect method with the slopes of φ as intervals.

The equilibrium is only known to lie in a small box, and φ may have a kink there or change with t. So its derivative
is a set of matrices, and a verdict must hold for them all. A linearisation with a pole on the edge of the stable
region decides nothing: the terms of higher order then settle the matter, either way. One such case is settled here,
the fold, at which a stable and an unstable equilibrium have merged.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from peakgain.analysis.intervals.taylor import taylor_coefficients
from peakgain.analysis.linear.routh import is_stable_but_for_one_integrator
from peakgain.analysis.lure.equilibria.equations import RestEquations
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
from peakgain.models.statespace import StateSpace, balls, exact_form, from_balls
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
            verdict = _linearised_stability(loop, controller, slopes.bounds)
            return False if verdict is None and _is_fold(loop, controller, rest) else verdict
        if _passes_circle_criterion(loop, controller, slopes.bounds):
            return True
        return False if slopes.is_smooth and _linearised_stability(loop, controller, slopes.bounds) is False else None
    except IllPosedError:
        return None


def _linearised_stability(loop: Lure, controller: StateSpace | None, slopes: Ball) -> bool | None:
    """True if the loop is stable for each constant slope within the bounds, and False if it has a growing mode."""
    around_phi = with_data_error(loop.plant).closed(controller).channel(P, Q)
    return stability(_with_room_to_shift(attach(around_phi, static_within(slopes))))


def _is_fold(loop: Lure, controller: StateSpace | None, rest: SteadyState) -> bool:
    """Whether a loop of one channel is shown, in exact arithmetic, to drift away on one side of the equilibrium.

    Let φ less its tangent be a·dᵐ + ... in the deviation d of q. Let the linearised loop be stable but for one
    integrator, which p drives and q sees. On the centre manifold the loop is then d′ = b·dᵐ + ... with b ≠ 0, which is
    unstable for an even m.
    """
    if loop.channels is None or loop.nonlinearity.shape != (1, 1) or rest.radius.any():
        return False
    series = taylor_coefficients(loop.channels[0].formula, float(rest.q[0]))
    if series is None or not series[2:].any() or np.flatnonzero(series[2:])[0] % 2:
        return False
    slope, relations = series[1], RestEquations(loop, controller).exact_relations
    if relations is None or len(relations) != 1:
        return False
    E, F, _ = relations[0]
    if not E or E * slope + F:  # else, at rest, p must keep to the tangent and q is free
        return False
    around_phi = loop.plant.closed(controller).channel(P, Q)
    if isinstance(around_phi, DelaySystem) or (system := exact_form(around_phi)) is None:
        return False
    A, B, C, D = system
    gain = slope / (1 - Fraction(D[0, 0]) * slope)
    return is_stable_but_for_one_integrator(A + B @ C * gain, is_discrete=around_phi.dt is not None)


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

"""The damped wave equation of a drill string, and its slip-stick loop (Apkarian and Noll, section 3).

The twist of the string is split into a wave that travels down and one that travels up. Their sum and their difference
each pass through one damped line, so the model is exact, and its only state is the speed of the bit.
"""

import math
from typing import Any

import numpy as np

from peakgain.models.arrays import as_number
from peakgain.models.delay_system import DelaySystem
from peakgain.models.errors import InputError, unknown
from peakgain.models.interconnect import feedback, scaled, select, stack
from peakgain.models.line import MAX_LOSS, Line
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.nonlinear.scalar import Friction
from peakgain.models.parameter import defer, parameters_in
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace, static

# Ten pieces of string. No wave survives more: its front arrives with exp(−damping) of its height.
MAX_DAMPING = 10 * MAX_LOSS
# The fastest rate of the bit, q/alpha. The analysis squares it, which must not overflow.
MAX_RATE = 1e60

# The paper's table: q, α and λ of the string, then ω̄ and γ1 to γ4 of the friction. The smoothing is our choice.
FRICTION = ("speed", "viscous", "coulomb", "stribeck", "decay", "smoothing")
PARAMETERS = ("q", "alpha", "damping", *FRICTION)
SCENARIOS = {
    "blue": (0.9797, 0.1828, 0.5477, 6.5044, 1.002e-4, 28.8697, 17.3218, 0.1537, 0.05),
    "gray": (0.0019, 0.7994, 0.1957, 3.7186, 1.002e-4, 11.0034, 6.6020, 2.4203, 0.05),
}


def slipstick(scenario: str = "blue", **parameters: Any) -> Lure:
    """A drill string, as a damped wave equation with friction at its bit.

    The plant's inputs are the friction's non-linear part p, a disturbance w at the bit, the reference r and the control
    u at the top. Its outputs are the bit's speed q less the nominal one, e = q − r, and y = (e, the top's speed).

    Parameters
    ----------
    scenario : {"blue", "gray"}
        The paper's two sets of parameters. Without control, the blue string is unstable and the gray one stable.
    **parameters : float or Parameter
        Values that replace the scenario's. The string has `q`, `alpha` and `damping`, which may be a `Parameter`. The
        friction has `speed`, `viscous`, `coulomb`, `stribeck`, `decay` and `smoothing`.

    Returns
    -------
    Lure
        The non-linear loop. Its `plant` is the linear part.

    Examples
    --------
    >>> loop = pg.slipstick("gray", damping=0.3)
    >>> loop.plant.controller_shape
    (1, 2)
    """
    if not isinstance(scenario, str) or scenario not in SCENARIOS:
        raise unknown("scenario", scenario, SCENARIOS)
    for name in parameters:
        if name not in PARAMETERS:
            raise unknown("parameter of the slip-stick model", name, PARAMETERS)
    values = dict(zip(PARAMETERS, SCENARIOS[scenario], strict=True)) | parameters
    plant = wave_plant(values.pop("q"), values.pop("alpha"), values.pop("damping"))
    if parameters_in(values):
        raise InputError("The friction's constants must be numbers. Only q, alpha and damping can be parameters.")
    return Lure(plant, Friction(**values))


def wave_plant(q: Any, alpha: Any, damping: Any) -> Plant:
    """x_tt = x_ξξ − 2·damping·x_t on 0 < ξ < 1, with x_ξ + x_t = u at 1, and alpha·x_tt = x_ξ + q·x_t + p + w at 0.

    With the speeds y1 = x_t(0) and y2 = x_t(1), the outputs are q = y1, e = y1 − r and y = (e, y2).
    """
    return Plant.named(defer(_wave, q, alpha, damping), dict.fromkeys("pwru", 1), {"q": 1, "e": 1, "y": 2})


def _wave(q: float, alpha: float, damping: float) -> DelaySystem:
    """R = x_t + x_ξ travels down the string and S = x_t − x_ξ up. At the ends, R(1) = u and S(0) = 2·y1 − R(0)."""
    q, alpha, damping = as_number("q", q), as_number("alpha", alpha, least=0), as_number("damping", damping, least=0)
    if damping > MAX_DAMPING:
        raise InputError(f"damping is {damping:g}; the limit is {MAX_DAMPING:g}.")
    if alpha and max(abs(q), 1) > MAX_RATE * alpha:
        raise InputError(f"alpha = {alpha:g} is too small beside q = {q:g}. For a bit with no inertia, set alpha to 0.")
    parts = stack(_string(damping), _bit(q, alpha), static(np.eye(2)))
    # The parts have the inputs R(1), S(0), the force on the bit, r and u. Each of their outputs is a unit row.
    R0, S1, y1, r, u = np.eye(5)
    joined = feedback(parts, np.array([u, 2 * y1 - R0, R0, 0 * r, 0 * u]))
    outputs = np.array([y1, y1 - r, y1 - r, (u + S1) / 2])
    # p and w both add to the force on the bit.
    system = scaled(select(joined, slice(None), np.array([2, 2, 3, 4])), left=outputs)
    assert isinstance(system, DelaySystem)
    return system


def _bit(q: float, alpha: float) -> StateSpace:
    """alpha·y1′ = (q − 1)·y1 + force, since x_ξ(0) = R(0) − y1. The force is R(0) + p + w."""
    if alpha:
        return StateSpace(np.array([[(q - 1) / alpha]]), np.array([[1 / alpha]]), np.eye(1), np.zeros((1, 1)))
    if q == 1:
        raise InputError("With alpha = 0 and q = 1 nothing decides the bit's speed. Change one of them.")
    return static(np.array([[1 / (1 - q)]]))


def _string(damping: float) -> DelaySystem:
    """(R(1), S(0)) ↦ (R(0), S(1)), as pieces from the top down. Each is a line for (R + S)/2 and one for (R − S)/2."""
    pieces = max(1, math.ceil(damping / MAX_LOSS))
    mix, zero = np.array([[1.0, 1.0], [1.0, -1.0]]), np.zeros((2, 2))
    lines = (Line(1 / pieces, damping, 1), Line(1 / pieces, damping, -1))
    piece = DelaySystem(static(np.block([[zero, mix / 2], [mix, zero]])), lines)
    # Each piece hands R to the one below it, and S to the one above.
    down, up = np.diag([1.0, 0.0]), np.diag([0.0, 1.0])
    joints = np.kron(np.eye(pieces, k=-1), down) + np.kron(np.eye(pieces, k=1), up)
    joined = feedback(stack(*[piece] * pieces), joints)
    string = select(joined, np.array([2 * pieces - 2, 1]), np.array([0, 2 * pieces - 1]))
    assert isinstance(string, DelaySystem)
    return string

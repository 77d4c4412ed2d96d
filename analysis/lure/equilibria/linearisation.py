"""A loop's steady state and the slope of φ there, about which its linear goals are stated.

A plant's steady state is its own, under u = 0, and a controller is then made to work about it. A model's equations say
what each tuned block reads, so nothing may be subtracted there. Its steady state is that of the closed loop, and linear
goals have a meaning only if that is the same for all values of the blocks: at the origin, or under integral action.
A few random values can only suggest that it is, so `keeps_slope` checks it for each controller that is verified.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from peakgain.analysis.intervals.derivative import exact_derivative
from peakgain.analysis.lure.equilibria.neighbourhood import SAME_SLOPE, exact_value_at, local_slopes
from peakgain.analysis.lure.equilibria.steady_state import Equilibria, SteadyState, steady_state
from peakgain.models import exact
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller, proper_part
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.equations.model import Model, linearised
from peakgain.models.errors import InputError, note
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.formulas import Formulas
from peakgain.models.nonlinear.lure import Lure, Q
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.parameter import Formula, Parameter, Values
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_gain, from_balls, static
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Structure

# A steady state that moves with the tuned blocks does so for almost all their values. So many random ones are tried.
_TRIALS = 3
# It counts as the same for all of them if it agrees to this share.
_SAME_STATE = 1e-9
# The linearisations of so many loops are kept for their next controller.
_REMEMBERED = 16


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`rest` is the steady state, or None if none is proved: `slope` is then taken at q = 0.

    Where φ is not smooth, as at a kink or under time, `slope` is the middle of its slopes. At a jump it is None.
    `radius` bounds the error of a smooth one. `setpoint` is what a controller must subtract from y, unless that is 0.
    If the steady state `moves` with a model's tuned blocks, `rest` is None, and so is a `slope` that moves with it.
    """

    rest: SteadyState | None
    slope: Array | None
    is_smooth: bool
    radius: Array | float = 0.0
    setpoint: Array | None = None
    moves: bool = False


@lru_cache(maxsize=_REMEMBERED)
def linearise(loop: Lure) -> Linearisation:
    """The loop's linearisation, before it has a controller."""
    rest, tuned = steady_state(loop, None), tuned_blocks_of([loop.plant])
    if rest is not None and not rest.y.any():
        return _at(loop, rest)
    if tuned is None or tuned.structure is None:
        return replace(_at(loop, rest), setpoint=None if rest is None else rest.y)

    rests = [steady_state(loop, each) for each in _random_controllers(tuned.structure, loop)]
    order = core_of(loop.plant.system).order
    found = [_at(loop, replace(each, x=each.x[:order])) for each in rests if each is not None]
    if len(found) < 2:
        return _at(loop, None)
    if _agree([np.r_[each.rest.x, each.rest.q] for each in found if each.rest]):
        return found[0]
    slopes = [each.slope for each in found if each.slope is not None]
    is_shared = len(slopes) == len(found) and _agree(slopes)
    return replace(found[0], rest=None, slope=slopes[0] if is_shared else None, moves=True)


def _at(loop: Lure, rest: SteadyState | None) -> Linearisation:
    """A slope that is only round-off is given as 0."""
    point = Ball.exact(np.zeros(loop.plant.outputs[Q])) if rest is None else rest.enclosure
    slopes = local_slopes(loop.nonlinearity, point)
    if slopes is None:
        return Linearisation(rest, None, is_smooth=False)
    center, radius = slopes.bounds.center, slopes.bounds.radius
    is_zero = abs(center) <= (radius if slopes.is_smooth else SAME_SLOPE * radius)
    error = radius + is_zero * abs(center) if slopes.is_smooth else 0.0
    return Linearisation(rest, np.where(is_zero, 0.0, center), slopes.is_smooth, error)


def _random_controllers(structure: Structure, loop: Lure) -> list[StateSpace]:
    """Controllers whose variables are of order 1 as far as their bounds allow, without any derivative terms."""
    tunable = Parametrization(structure, loop.plant.controller_shape, loop.plant.dt)
    low = np.maximum(tunable.lower, np.minimum(0.5, tunable.upper - 1))
    draws = np.random.default_rng(0).uniform(low, np.minimum(tunable.upper, low + 1), (_TRIALS, tunable.size))
    return [proper_part(tunable.controller(x)) for x in draws]


def _agree(arrays: list[Array]) -> bool:
    return all(np.allclose(each, arrays[0], rtol=_SAME_STATE, atol=0) for each in arrays)


def linear_model(model: Model) -> Model:
    """The model that linear goals see: its linearisation, unless it is linear already."""
    return linearised(model, _goals_slope)


def _goals_slope(loop: Lure) -> StateSpace | Formula:
    """The slope at the steady state. It waits for the parameters, unless that is the origin whatever they are."""
    phi, origin = loop.nonlinearity, np.zeros(loop.plant.outputs[Q])
    if _is_constant(phi):
        return static(np.zeros(phi.shape), loop.plant.dt)
    if _rests_at_origin(loop):
        return _as_gain(loop, _at(loop, None), origin)
    values = {name: Parameter(name) for name in sorted(loop.plant.parameters)}
    return Formula(_slope_at, (loop, values)) if values else _slope_at(loop, {})


def _is_constant(phi: Nonlinearity) -> bool:
    return not any(row.variables for row in getattr(phi, "rows", ()))


def _rests_at_origin(loop: Lure) -> bool:
    at_origin = exact_value_at(loop.nonlinearity, np.zeros(loop.plant.outputs[Q]))
    return loop.steady_state is None and at_origin is not None and not any(at_origin)


def keeps_slope(loop: Lure, controller: StateSpace) -> bool:
    """Whether a model's loop has, under this controller, a steady state with the slope that its linear goals see."""
    tuned = tuned_blocks_of([loop.plant])
    if tuned is None or tuned.structure is None or _is_constant(loop.nonlinearity) or _rests_at_origin(loop):
        return True
    assumed = linearise(loop)
    equilibria = Equilibria(loop, proper_part(controller) if isinstance(controller, Controller) else controller)
    rest = (assumed.rest and equilibria.reached_from(assumed.rest.q)) or equilibria.preferred()
    found = _at(loop, rest)
    if rest is None or found.slope is None or assumed.slope is None:
        return False
    return bool(np.allclose(found.slope, assumed.slope, rtol=_SAME_STATE, atol=found.radius + assumed.radius))


def _slope_at(loop: Lure, values: Values) -> StateSpace:
    found = linearise(loop.at(values))
    if found.moves and found.slope is None:
        raise InputError(
            "The model's steady state moves with its tuned blocks, so it has no one linearisation for a goal. "
            "Give the loop integral action, or write the equations in deviations from the operating point."
        )
    if found.rest is None and not found.moves:
        raise InputError("No steady state of the model was found, so it has no linearisation. Give a guess at one.")
    if found.setpoint is not None:
        note(f"The model is linearised where u = 0 and y = {found.setpoint.tolist()}. K must read y less that value.")
    is_exact = found.rest is not None and not found.rest.radius.any()
    return _as_gain(loop, found, found.rest.q if found.rest and is_exact else None)


def _as_gain(loop: Lure, found: Linearisation, q: Array | None) -> StateSpace:
    """The slope with its round-off, and with its exact form if that is known. `q` is the exact steady state, if any."""
    if found.slope is None:
        raise InputError(
            "A non-linear term jumps at the steady state, or has no slope there, so the model has no linearisation "
            "for a goal. Smooth it, as tanh(v/0.01) does sign(v)."
        )
    if not found.is_smooth:
        note("A non-linear term has a kink at the steady state. Linear goals see the middle of its slopes.")
    bounds = Ball(found.slope, found.radius + np.zeros(found.slope.shape))
    slope = _exact_slope(loop.nonlinearity, q) if found.is_smooth and q is not None else None
    if slope is not None and np.all(abs(slope.astype(float) - bounds.center) <= 2 * bounds.radius):
        return exact_gain(exact.rounded(slope), slope.copy, loop.plant.dt)
    A, B, C, _ = balls(static(bounds.center))
    return from_balls(A, B, C, bounds, loop.plant.dt)


def _exact_slope(phi: Nonlinearity, q: Array) -> exact.Fractions | None:
    """φ′(q), if it is made of known fractions, as that of sin is at 0."""
    if not isinstance(phi, Formulas):
        return None
    slope, point = exact.fractions(np.zeros(phi.shape)), dict(zip(phi.names, q.tolist(), strict=True))
    for i, row in enumerate(phi.rows):
        for name in row.variables:
            if (value := exact_derivative(row, name, point)) is None:
                return None
            slope[i, phi.names.index(name)] = value
    return slope

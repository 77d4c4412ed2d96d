"""Placing a given controller in the program's structure, without losing what makes it good.

A controller that the structure holds must come out as itself, whatever coordinates it came in. For any other there are
several approximations, and the closest in response need not even stabilise. So they are judged in the closed loop.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from peakgain.formulations.program import Program
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.conversion.controller import Controller, controller_of
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.fitting import ResponseFit
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.tridiagonal import is_tridiagonal, nearly_triangular, tridiagonal_form
from peakgain.solvers.clock import Clock

# A controller keeps its own coordinates unless others make its largest entry smaller by this factor.
WORTH_RESCALING = 10.0
# No fit is tried for a stabilising reading whose response is off by less than this share, such as that of a P
# controller which has been given a trace of integral action.
NEAR_ENOUGH = 0.1
# Up to this order, a change of coordinates in rational arithmetic takes about a tenth of a second at most.
EXACT_ORDER = 16


class EstimatedRank(NamedTuple):
    """A key by which controllers sort, best first.

    Attributes
    ----------
    violation : float
        How far the bounds and the constraints are broken. It is infinite for an unstable loop.
    value : float
        The objective or, for an unstable loop, the rate at which it diverges.
    """

    violation: float
    value: float


def estimated_rank(program: Program, x: Array) -> EstimatedRank:
    """The rank of the controller x, by the optimiser's estimates."""
    point = program.at(x)
    if not point.estimates:
        return EstimatedRank(math.inf, -point.decay)
    ratios = [point.estimates[term].value / bound for term, bound in program.bounded.items()]
    return EstimatedRank(sum(math.log(ratio) for ratio in ratios if ratio > 1) + point.breach, point.objective)


def placed(program: Program, controller: Controller, rng: np.random.Generator, clock: Clock) -> Array:
    """The x that gives this controller or, if there is none, the approximation that does best in the loop."""
    tunable, scale = program.tunable, program.scales.usual
    fit, found = ResponseFit(controller, scale.frequency, tunable.rates), []
    for form in _realizations(program, controller):
        if (x := tunable.read(form, rng, scale)) is not None:
            found.append(np.clip(x, program.lower, program.upper))
            if fit.is_exact(tunable.matrix(found[-1])[0]) and not program.at(found[-1]).breach:
                return found[-1]
    if not any(fit.error(tunable.matrix(x)[0]) < NEAR_ENOUGH and program.at(x).estimates for x in found):
        found += [np.clip(x, program.lower, program.upper) for x in tunable.fits(fit, rng, scale, lambda: clock.is_up)]
    exact = [x for x in found if fit.is_exact(tunable.matrix(x)[0])]
    return min(exact or found, key=lambda x: estimated_rank(program, x))


def _realizations(program: Program, controller: Controller) -> Iterator[Controller]:
    """The controller in the coordinates that are worth trying, the likeliest first.

    Only a free structure leaves a choice. Well-scaled coordinates keep clear of the limits on gain, but the user's own
    may be the ones that fixed entries and constraints refer to.
    """
    if (
        not isinstance(program.tunable.structure, FixedOrder)
        or controller.order > program.tunable.order
        or not controller.is_proper
    ):
        yield controller
        return
    if is_tridiagonal(controller.A):
        rescaled = tridiagonal_form(controller)
        is_well_scaled = _largest_entry(controller) <= WORTH_RESCALING * _largest_entry(rescaled)
        forms = [controller, rescaled] if is_well_scaled else [rescaled, controller]
    else:
        forms = [tridiagonal_form(nearly_triangular(controller) if controller.order <= EXACT_ORDER else controller)]
    for form in forms:
        yield _padded(program, form)


def _largest_entry(system: StateSpace) -> float:
    return float(max(np.abs(matrix).max(initial=0) for matrix in (system.A, system.B, system.C)))


def _padded(program: Program, system: StateSpace) -> Controller:
    """The controller with further modes, up to the structure's order, that u does not see yet.

    The structure draws them at random. But they are poles of the loop too, and may break a bound on those. Then they
    are made real and about as fast as the loop's own, which keeps them in any region that holds these.
    """
    tunable, added = program.tunable, program.tunable.order - system.order
    if not added:
        return controller_of(system)
    x = tunable.read(controller_of(system), np.random.default_rng(0), program.scales.usual)
    assert x is not None
    drawn = tunable.controller(x)
    # Other modes cannot help where no bound is broken, or where the loop is unstable.
    if estimated_rank(program, x).violation in (0, math.inf):
        return drawn
    poles = _without(program.at(x).loops[0].poles, drawn.A[-added:, -added:], system.dt)
    if not len(poles):
        return drawn
    # The faster half of the range from the slowest decay to the fastest pole, without its end.
    rates = np.geomspace(-poles.real.max(), np.abs(poles).max(), 2 * added + 2)[added + 1 : -1]
    A = linalg.block_diag(system.A, np.diag(-rates if system.dt is None else np.exp(-rates * system.dt)))
    return Controller(A, drawn.B, drawn.C, drawn.D, system.dt)


def _without(poles: ComplexArray, A: Array, dt: float | None) -> ComplexArray:
    """Poles in the s-plane, without the nearest to each mode of A."""
    modes = np.linalg.eigvals(A).astype(complex)
    for mode in modes if dt is None else np.log(modes) / dt:
        poles = np.delete(poles, np.abs(poles - mode).argmin())
    return poles

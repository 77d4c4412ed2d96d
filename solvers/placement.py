"""Placing a given controller in the program's structure, without losing what makes it good.

A controller that the structure holds must come out as itself, whatever coordinates it came in. For any other there are
several approximations, and the closest in response need not even stabilise. So they are judged in the closed loop.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.fitting import ResponseFit
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.tridiagonal import is_tridiagonal, tridiagonal_form
from peakgain.solvers.clock import Clock

# A controller keeps its own coordinates unless others make its largest entry smaller by this factor.
WORTH_RESCALING = 10.0


def estimated_rank(program: Program, x: Array) -> tuple[float, float]:
    """How far the bounds are broken at x, and then the objective; or infinity, and then how fast the loop diverges."""
    point = program.at(x)
    if not point.estimates:
        return math.inf, -point.decay
    ratios = [point.estimates[term].value / bound for term, bound in program.bounded.items()]
    return sum(math.log(ratio) for ratio in ratios if ratio > 1) + point.breach, point.objective


def placed(program: Program, controller: Controller, rng: np.random.Generator, clock: Clock) -> Array:
    """The x that gives this controller or, if there is none, the approximation that does best in the loop."""
    tunable, scale = program.tunable, program.scales.options[program.scales.middle]
    fit, found = ResponseFit(controller, scale.frequency), []
    for form in _realizations(program, controller):
        if (x := tunable.read(form, rng, scale)) is not None:
            found.append(np.clip(x, program.lower, program.upper))
            if fit.is_exact(tunable.matrix(found[-1])[0]) and not program.at(found[-1]).breach:
                return found[-1]
    # A reading that is near and stable, such as a P controller with a trace of integral action, needs no fit.
    if not any(fit.error(tunable.matrix(x)[0]) < 0.1 and program.at(x).estimates for x in found):
        found += [np.clip(x, program.lower, program.upper) for x in tunable.fits(fit, rng, scale, lambda: clock.is_up)]
    exact = [x for x in found if fit.is_exact(tunable.matrix(x)[0])]
    return min(exact or found, key=lambda x: estimated_rank(program, x))


def _realizations(program: Program, controller: Controller) -> Iterator[Controller]:
    """The controller in the coordinates that are worth trying, the likeliest first.

    Only a free structure leaves a choice. Well-scaled coordinates keep clear of the limits on gain, but the user's own
    may be the ones that fixed entries and constraints refer to.
    """
    if not isinstance(program.tunable.structure, FixedOrder) or controller.order > program.tunable.order:
        yield controller
        return
    forms = [tridiagonal_form(controller)]
    if is_tridiagonal(controller.A):
        is_well_scaled = _largest_entry(controller) <= WORTH_RESCALING * _largest_entry(forms[0])
        forms.insert(0 if is_well_scaled else 1, controller)
    for form in forms:
        yield _padded(program, form)


def _largest_entry(system: StateSpace) -> float:
    return float(max(np.abs(matrix).max(initial=0) for matrix in (system.A, system.B, system.C)))


def _padded(program: Program, system: StateSpace) -> Controller:
    """The controller with further modes, up to the structure's order, that u does not see yet.

    They are poles of the loop too. If the problem confines those, the new ones are made real and about as fast as the
    loop's own, which keeps them in any region that holds these. Otherwise the structure draws them at random.
    """
    controller, tunable = Controller(system.A, system.B, system.C, system.D, system.dt), program.tunable
    added = tunable.order - system.order
    if not added:
        return controller
    scale = program.scales.options[program.scales.middle]
    x = tunable.read(controller, np.random.default_rng(0), scale)
    assert x is not None
    drawn = tunable.controller(x)
    if not 0 < estimated_rank(program, x)[0] < math.inf:
        return controller
    new = np.linalg.eigvals(drawn.A[-added:, -added:]).astype(complex)
    poles = program.at(x).loops[0].poles
    for pole in new if system.dt is None else np.log(new) / system.dt:
        poles = np.delete(poles, np.abs(poles - pole).argmin())
    if not len(poles):
        return controller
    rates = np.geomspace(-poles.real.max(), np.abs(poles).max(), 2 * added + 2)[added + 1 : -1]
    A = linalg.block_diag(system.A, np.diag(-rates if system.dt is None else np.exp(-rates * system.dt)))
    return Controller(A, drawn.B, drawn.C, drawn.D, system.dt)

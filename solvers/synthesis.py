"""Starting points for a controller of free form, from the classical designs of full order.

A goal's own weighted plant gives an H∞ or an LQG controller by Riccati equations. Where that has more states than the
structure, it is reduced. Singular problems, several goals and reduction all leave it open which design will do best, so
a handful are made, and each is judged on the true problem.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from peakgain.analysis.delay.approximation import approximated, merged
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Case
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.interconnect import close_loop, core_of
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.structure import Scale
from peakgain.models.structures.tridiagonal import tridiagonal_form
from peakgain.solvers.clock import Clock
from peakgain.solvers.observer import HinfSynthesis, StandardPlant, lqg_controller, regularised
from peakgain.solvers.placement import estimated_rank
from peakgain.solvers.reduction import balanced, gramians, residualised, truncated

# A singular problem is regularised by each of these in turn, until the least γ falls by less than the share SETTLED.
REGULARISATIONS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
SETTLED = 2e-4
# Controllers are taken at these multiples of the least γ. The first is all but optimal; the others are milder, and
# survive reduction better.
BACK_OFFS = (1.0001, 1.02, 1.3)
# A plant with more states than this, and than the controller, is itself reduced first. Bisecting γ on it would cost
# more than many starts do.
DESIGN_ORDER = 30
# Beyond this order, even that reduction is too slow.
LARGEST_ORDER = 300
# The states in the rational model of each delay.
DELAY_ORDER = 4
# These designs may use up to this share of the time that is left.
TIME_SHARE = 0.5

_FAILURES = (np.linalg.LinAlgError, ValueError)


def synthesised(program: Program, clock: Clock) -> list[Array]:
    """The x of the best H∞ design and of the best LQG design, the better first. Other structures get none."""
    tunable, specification = program.tunable, program.specification
    if not isinstance(tunable.structure, FixedOrder) or not tunable.order or not tunable.size:
        return []
    if math.isfinite(clock.deadline):
        clock = replace(clock, deadline=clock.deadline - (1 - TIME_SHARE) * max(clock.left, 0))
    norms = {
        case: specification.goals[case.place].norm
        for case in specification.cases
        if case.place is not None and min(np.subtract(case.system.shape, tunable.shape[::-1])) > 0
    }
    # The objective comes first among the cases. A bound's own design, which meets it if any does, is tried as well.
    chosen: list[Case] = list(norms)[:1]
    chosen += [case for case in list(norms)[1:] if specification.maxima[case.place or 0] is not None][:1]
    with np.errstate(all="ignore"):
        hinf = _best(program, [case.system for case in chosen if norms[case] != "h2"], clock, is_hinf=True)
        is_enough = hinf and len(norms) == 1 and norms[chosen[0]] == "hinf" and hinf[0][0][0] == 0
        systems = [case.system for case in chosen[:1]] or [specification.bare[0]]
        lqg = [] if is_enough else _best(program, systems, clock, is_hinf=False)
    return [x for _, x in sorted(hinf + lqg, key=lambda pair: pair[0])]


def _best(
    program: Program, systems: list[System], clock: Clock, *, is_hinf: bool
) -> list[tuple[tuple[float, float], Array]]:
    """The rank and the x of the best design of one kind for any of these weighted plants, if there is one."""
    tunable, scale = program.tunable, program.scales.options[program.scales.middle]
    rng, found = np.random.default_rng(0), []
    for system in systems:
        if clock.is_up or not 0 < core_of(system).order <= max(LARGEST_ORDER, tunable.order):
            continue
        with suppress(*_FAILURES):
            plant = _design_model(system, scale, tunable.order)
            for model, full in (_hinf_designs if is_hinf else _lqg_designs)(plant, clock):
                for K in _reductions(model, full, tunable.order):
                    B, C = K.B * scale.measurements, scale.controls[:, None] * K.C
                    D = K.D * np.outer(scale.controls, scale.measurements)
                    with suppress(*_FAILURES):
                        form = tridiagonal_form(StateSpace(K.A, B, C, D, K.dt))
                        x = tunable.read(Controller(form.A, form.B, form.C, form.D, K.dt), rng, scale)
                        if x is not None and np.isfinite(x).all():
                            found.append((estimated_rank(program, x), x))
                if clock.is_up:
                    break
    return sorted(found, key=lambda pair: pair[0])[:1]


def _design_model(system: System, scale: Scale, order: int) -> StandardPlant:
    """A rational plant of modest order, with its signals scaled so that its gains at the crossover are about 1.

    u and y are in the units of `scale`. All of z shares one factor, and so does w, which leaves the optimum as it is.
    """
    if isinstance(system, DelaySystem):
        system = merged(system)
        system = approximated(system, [DELAY_ORDER] * len(system.lines))
    nu, ny = len(scale.controls), len(scale.measurements)
    nz, nw = system.shape[0] - ny, system.shape[1] - nu
    s = scale.frequency * np.exp(1.1j)  # off the axis, and so off the resonances
    G = system.response(np.array([s if system.dt is None else np.exp(s * system.dt)]))[0]
    to_z = np.linalg.norm(G[:nz, nw:] * scale.controls) or 1.0
    from_w = np.linalg.norm(scale.measurements[:, None] * G[nz:, :nw]) or 1.0
    rows = np.concatenate([np.full(nz, 1 / to_z), scale.measurements])[:, None]
    columns = np.concatenate([np.full(nw, 1 / from_w), scale.controls])
    model = StateSpace(system.A, system.B * columns, rows * system.C, rows * system.D * columns, system.dt)
    if model.order > max(DESIGN_ORDER, order):
        model = truncated(balanced(model, *gramians(model)), max(DESIGN_ORDER, order))
    return StandardPlant.of(model, nu, ny)


def _hinf_designs(plant: StandardPlant, clock: Clock) -> Iterator[tuple[StandardPlant, StateSpace]]:
    """Central controllers, each with the plant that it is for: the plant itself if it is regular, or else ever less
    regularised ones.
    """
    previous = math.inf
    for size in (0.0, *REGULARISATIONS):
        model = regularised(plant, size)
        try:
            synthesis = HinfSynthesis(model)
        except np.linalg.LinAlgError:
            continue
        gamma = synthesis.least_gamma(previous if previous < math.inf else 1.0, lambda: clock.is_up)
        if gamma == math.inf:
            continue
        for K in synthesis.controllers([factor * gamma for factor in BACK_OFFS]):
            yield model, K
        if not size or gamma > (1 - SETTLED) * previous:
            return
        previous = gamma


def _lqg_designs(plant: StandardPlant, clock: Clock) -> Iterator[tuple[StandardPlant, StateSpace]]:
    """LQG controllers, each with the plant that it is for. With no w or no z, only the regularisation is left."""
    has_channel = plant.D11.size > 0
    for size in (0.0, *REGULARISATIONS) if has_channel else (1.0,):
        model = regularised(plant, size)
        try:
            K = lqg_controller(model)
        except _FAILURES:
            continue
        yield model, K


def _reductions(plant: StandardPlant, K: StateSpace, order: int) -> list[StateSpace]:
    """K with at most `order` states, in up to four ways.

    It is balanced by its own Gramians, and by its part of the closed loop's, which weigh each state by its effect on
    the goal. Then it is truncated, or residualised.
    """
    if K.order <= order:
        return [K]
    found = []
    for is_weighted in (True, False):
        with suppress(*_FAILURES):
            P, Q = gramians(core_of(close_loop(plant.system, K)) if is_weighted else K)
            own = slice(-K.order, None)
            ordered = balanced(K, P[own, own], Q[own, own])
            found.append(truncated(ordered, order))
            found.append(residualised(ordered, order))
    return found

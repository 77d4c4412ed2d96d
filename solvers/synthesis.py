"""Starting points for a controller of free form, from the classical designs of full order.

A goal's own weighted plant gives an H∞ or an LQG controller by Riccati equations. Where that has more states than the
structure, it is reduced. Singular problems, several goals and reduction all leave it open which design will do best, so
a handful are made, and each is judged on the true problem.

The equations also tell the least norm that a controller of any order reaches. A search that gets there can stop.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Case
from peakgain.models.approximation import approximated, merged
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import controller_of
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.interconnect import close_loop, core_of
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.structure import Scale
from peakgain.models.structures.tridiagonal import tridiagonal_form
from peakgain.solvers.clock import Clock
from peakgain.solvers.placement import EstimatedRank, estimated_rank
from peakgain.solvers.reduction import balanced, gramians, residualised, truncated
from peakgain.solvers.riccati import HinfSynthesis, StandardPlant, lqg_controller, regularised

# A singular problem is regularised by each of these in turn, until the least γ has settled.
REGULARISATIONS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# It has settled once a step lowers it by less than this share, at a regularisation no larger than the next constant.
SETTLED = 2e-4
# A larger regularisation can hold γ on a plateau, from which it falls further.
SMALL_REGULARISATION = 1e-3
# A delay's rational model is wrong at high frequencies. Stronger regularisations keep the loop's bandwidth below those.
REGULARISATIONS_WITH_DELAY = (1.0, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01)
# Controllers are taken at these multiples of the least γ. The first is all but optimal; the others are milder, and
# survive reduction better.
BACK_OFFS = (1.0001, 1.0007, 1.02, 1.3)
# A plant with more states than this, and than the controller, is itself reduced first. Bisecting γ on it would cost
# more than many starts do.
DESIGN_ORDER = 30
# Beyond this order, even that reduction is too slow.
LARGEST_ORDER = 300
# The states in the rational model of each delay.
DELAY_ORDER = 4
# These designs may use up to this share of the time that is left.
TIME_SHARE = 0.5

# What NumPy and SciPy raise on a singular matrix or an overflow. A design that fails is passed over.
_FAILURES = (np.linalg.LinAlgError, ValueError)


class Proposal(NamedTuple):
    """A design in the program's structure.

    Attributes
    ----------
    x : array
        The controller.
    rank : EstimatedRank
        How well it does on the true problem.
    optimum : float or None
        An estimate of the least objective that a controller of any order reaches, if the design has shown it.
    """

    x: Array
    rank: EstimatedRank
    optimum: float | None = None

    @property
    def is_stable(self) -> bool:
        """Whether the design stabilises every plant."""
        return self.rank.violation < math.inf


class _Design(NamedTuple):
    """A controller of full order for a regularised `plant`, and the problem's least norm if that is known."""

    plant: StandardPlant
    K: StateSpace
    optimum: float | None


# A method takes the plant, the regularisations to try and the clock.
_Method = Callable[[StandardPlant, tuple[float, ...], Clock], Iterator[_Design]]


def synthesised(program: Program, clock: Clock) -> list[Proposal]:
    """The best H∞ design and the best LQG design, the better first. Only a `FixedOrder` gets any.

    H∞ designs are made for the first goal, which is the objective if there is one, and for the first bound besides. The
    design for a bound meets it if any controller does. A problem of one H∞ goal needs no LQG design.
    """
    tunable, specification = program.tunable, program.specification
    if not isinstance(tunable.structure, FixedOrder) or not tunable.order or not tunable.size:
        return []
    if math.isfinite(clock.deadline):
        clock = replace(clock, deadline=clock.deadline - (1 - TIME_SHARE) * max(clock.left, 0))
    cases = [case for case in specification.cases if _has_channel(program, case)]
    bounded = [case for case in cases[1:] if not _is_minimised(program, case)]

    with np.errstate(all="ignore"):
        for_hinf = [case for case in cases[:1] + bounded[:1] if _norm_of(case) != "h2"]
        hinf = [_best_proposal(program, case, _hinf_designs, clock) for case in for_hinf]
        best = sorted(filter(None, hinf), key=lambda proposal: proposal.rank)[:1]
        is_single_hinf_goal = [_norm_of(case) for case in cases] == ["hinf"]
        if best and is_single_hinf_goal and best[0].rank.violation == 0:
            return best
        # Where no goal has a channel, as for a pole region, an LQG controller at least stabilises.
        bare = Case(0, None, specification.bare[0], np.zeros(0, complex))
        if lqg := _best_proposal(program, cases[0] if cases else bare, _lqg_designs, clock):
            best.append(lqg)
    return sorted(best, key=lambda proposal: proposal.rank)


def _has_channel(program: Program, case: Case) -> bool:
    """Whether the case's plant has a w and a z."""
    (outputs, inputs), (controls, measurements) = case.system.shape, program.tunable.shape
    return case.place is not None and outputs > measurements and inputs > controls


def _is_minimised(program: Program, case: Case) -> bool:
    return case.place is not None and program.specification.maxima[case.place] is None


def _norm_of(case: Case) -> str | None:
    return None if case.goal is None else case.goal.norm


def _minimises_objective(program: Program, case: Case, method: _Method) -> bool:
    """Whether the norm that the method minimises is the case's own, and part of the objective."""
    if case.place is None or not _is_minimised(program, case) or case.factors:
        return False
    goal, dt = program.specification.goals[case.place], case.system.dt
    if goal is not case.goal:  # the case is one part of a combined goal
        return False
    if isinstance(goal, Hinf):
        low, high = goal.band
        return method is _hinf_designs and low == 0 and high >= (math.inf if dt is None else math.pi / dt)
    return method is _lqg_designs and goal.norm == "h2"


def _best_proposal(program: Program, case: Case, method: _Method, clock: Clock) -> Proposal | None:
    """The best of one method's designs for a case, and of their reductions; None if there is none."""
    tunable, system = program.tunable, case.system
    states = core_of(system).order
    if clock.is_up or not 0 < states <= max(LARGEST_ORDER, tunable.order):
        return None
    scale = program.scales.usual
    has_delay = isinstance(system, DelaySystem)
    proposals, optimum = [], None
    with suppress(*_FAILURES):
        plant, norm_unit = _design_model(system, scale, tunable.order)
        is_exact_model = not has_delay and len(plant.A) == states
        for design in method(plant, REGULARISATIONS_WITH_DELAY if has_delay else (0.0, *REGULARISATIONS), clock):
            if design.optimum is not None and is_exact_model and _minimises_objective(program, case, method):
                optimum = design.optimum * norm_unit
            for K in _reductions(design.plant, design.K, tunable.order):
                if (x := _in_structure(program, K, scale)) is not None:
                    proposals.append(Proposal(x, estimated_rank(program, x)))
            if clock.is_up:
                break
    if not proposals:
        return None
    return min(proposals, key=lambda proposal: proposal.rank)._replace(optimum=optimum)


def _design_model(system: System, scale: Scale, order: int) -> tuple[StandardPlant, float]:
    """A rational plant of modest order whose gains at the crossover are about 1, and the unit of its norms.

    u and y are in the units of `scale`. All of z shares one factor, and so does w, which leaves the best controller as
    it is.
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
    return StandardPlant.of(model, nu, ny), float(to_z * from_w)


def _in_structure(program: Program, K: StateSpace, scale: Scale) -> Array | None:
    """The x of a controller that was designed in the units of `scale`; None if it has overflowed."""
    B, C = K.B * scale.measurements, scale.controls[:, None] * K.C
    D = K.D * np.outer(scale.controls, scale.measurements)
    try:
        form = tridiagonal_form(StateSpace(K.A, B, C, D, K.dt))
    except _FAILURES:
        return None
    x = program.tunable.read(controller_of(form), np.random.default_rng(0), scale)
    return x if x is not None and np.isfinite(x).all() else None


def _hinf_designs(plant: StandardPlant, regularisations: tuple[float, ...], clock: Clock) -> Iterator[_Design]:
    """Central controllers for ever less regularised plants. A regular plant needs no regularisation at all."""
    previous = math.inf
    for size in regularisations:
        model = regularised(plant, size)
        try:
            synthesis = HinfSynthesis(model)
        except np.linalg.LinAlgError:
            continue
        gamma = synthesis.least_gamma(previous if previous < math.inf else 1.0, lambda: clock.is_up)
        if gamma == math.inf:
            continue
        has_settled = size == 0 or (size <= SMALL_REGULARISATION and abs(gamma / previous - 1) < SETTLED)
        optimum = gamma if has_settled and not clock.is_up else None  # time may have cut the bisection short
        for K in synthesis.controllers([factor * gamma for factor in BACK_OFFS]):
            yield _Design(model, K, optimum)
        if has_settled:
            return
        previous = gamma


def _lqg_designs(plant: StandardPlant, regularisations: tuple[float, ...], clock: Clock) -> Iterator[_Design]:
    """LQG controllers for the regularised plants. With no w or no z, one regularisation is as good as another."""
    for size in regularisations if plant.D11.size else (1.0,):
        model = regularised(plant, size)
        try:
            K = lqg_controller(model)
            optimum = _h2_norm(core_of(close_loop(model.system, K))) if size == 0 else None
        except _FAILURES:
            continue
        yield _Design(model, K, optimum)


def _h2_norm(loop: StateSpace) -> float:
    P, _ = gramians(loop)
    return float(np.sqrt(np.trace(loop.C @ P @ loop.C.T + loop.D @ loop.D.T)))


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

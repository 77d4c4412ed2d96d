"""A specification joined with a structure: what the optimisers see, as functions of the vector x.

A `Program` lists the closed loops that a controller makes, and the terms that measure them. A `Point` is all those
loops under one controller. Its numbers are estimates: they guide the search, and are never reported.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from peakgain.formulations.estimates.compiled import load_compiled
from peakgain.formulations.estimates.kinds import model_of
from peakgain.formulations.estimates.loop import Estimate, Loop, LoopModel
from peakgain.formulations.goals.formula import Formula, in_variables
from peakgain.formulations.goals.limits import DecayLimit, Limits, SpeedLimit
from peakgain.formulations.scales import Scales, open_poles
from peakgain.formulations.specification import Case, GoalPiece, Specification
from peakgain.formulations.terms import OfLoop, OfParameters, Quantity, Summed, Term
from peakgain.models.arrays import Array
from peakgain.models.conversion.improper import closed_loop, measuring_rates
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.equations.views import idle_states
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.structures.parametrization import Parametrization

# A constraint on the parameters counts as met within this, for an equality cannot be met exactly.
CONSTRAINT_TOLERANCE = 1e-7
# x holds a time as its logarithm. A bound on that beyond this size is a default one, and seldom matters.
LOOSE_LOG_TIME = 27.0
# Up to this order of the plant, overhead sets the cost of an evaluation. Beyond, the cost grows as the cube.
SMALL_ORDER = 40
# Budgets shrink with that cost by at most this factor, or a descent would get too few evaluations to be of use.
MOST_RELATIVE_COST = 5.0


class Program:
    """The optimisation problem in x. It keeps nothing from one start to the next, so starts may share it.

    Attributes
    ----------
    loops : list of Case
        The distinct systems that a controller closes.
    terms : tuple of Term
        First the specification's pieces, of which there are `goal_terms`. Then the limits on the poles.
    watched : list of int
        For each plant, the loop whose poles stand for that plant's.
    minimised : list of int
        The places of the terms whose largest is the objective.
    bounded : dict
        The bound on each of the other terms, by its place.
    reach : array
        The limit on the size of each entry of x.
    lower, upper : array
        The bounds on x: the structure's own, within those limits.
    has_tight_bounds : bool
        Whether any of them is within `loose_bounds`, the default ones.
    """

    def __init__(self, specification: Specification, tunable: Parametrization, limits: Limits) -> None:
        self.specification, self.tunable = specification, tunable
        self._processes = specification.bare
        if (tuned := tuned_blocks_of(specification.plants)) and tuned.numbers:
            self._processes = tuple(map(tuned.numbers.with_typical_values, specification.bare))
        self._poles = [open_poles(process) for process in self._processes]
        self.limits = limits = limits.suited_to(np.concatenate(self._poles))
        self.loops: list[Case] = []
        places, watched = dict[Case, int](), dict[int, int]()
        for case in specification.cases:
            loop = next((i for i, other in enumerate(self.loops) if self._is_same_loop(case, other)), len(self.loops))
            if loop == len(self.loops):
                self.loops.append(case)
            places[case] = loop
            watched.setdefault(case.plant, loop)
        terms = [
            Term(_name(specification, piece), _quantity(piece, places, tunable), specification.maxima[piece.place])
            for piece in specification.pieces
        ]
        self.watched, self.goal_terms = sorted(set(watched.values())), len(terms)
        for loop in self.watched:
            terms.append(Term(f"decay[{loop}]", OfLoop(DecayLimit(limits.decay), loop), 1.0))
            if tunable.dt is None and not lines_of(self.loops[loop].system):
                terms.append(Term(f"speed[{loop}]", OfLoop(SpeedLimit(limits.speed), loop), 1.0))
        self.terms = tuple(terms)
        self._plants = [measuring_rates(case.weighted, tunable.shape, tunable.rates) for case in self.loops]
        self.minimised = [i for i, term in enumerate(self.terms) if term.max is None]
        self.bounded = {i: term.max for i, term in enumerate(self.terms) if term.max is not None}

        self.reach = np.select([tunable.kinds == "gain", tunable.kinds == "rate"], [limits.gain, limits.speed], np.inf)
        self.lower, self.upper = np.maximum(tunable.lower, -self.reach), np.minimum(tunable.upper, self.reach)
        if np.any(self.lower > self.upper):
            raise InputError(f"The controller's bounds lie beyond the limit on gain, {limits.gain:g}. Raise the limit.")
        self.loose_bounds = np.where(tunable.kinds == "time", LOOSE_LOG_TIME, Limits().gain)
        self.has_tight_bounds = bool(np.any(np.minimum(-self.lower, self.upper) < self.loose_bounds))

    def _is_same_loop(self, first: Case, second: Case) -> bool:
        ports = self.specification.live_ports
        return ports[first.plant] == ports[second.plant] and _same(first, second)

    def _idle_states(self, case: Case) -> list[int]:
        """The controller's states that are no part of a loop, because its model is opened."""
        pattern = np.array(ca.DM.ones(self.tunable.function.sparsity_out(0)))
        return idle_states(pattern, self.tunable.order, self.specification.live_ports[case.plant])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "models"}

    @cached_property
    def models(self) -> list[LoopModel]:
        """Each of the loops, prepared to be closed."""
        load_compiled()
        shape, order = self.tunable.loop_shape, self.tunable.order
        return [
            model_of(plant.system, shape, order, plant.poles, plant.factors, self._idle_states(case))
            for case, plant in zip(self.loops, self._plants, strict=True)
        ]

    @cached_property
    def scales(self) -> Scales:
        """The natural sizes of a controller for the first plant that is not just a part of an opened model."""
        first = next((i for i, ports in enumerate(self.specification.live_ports) if ports is None), 0)
        return Scales(self._processes[first], self._poles[first], self.tunable)

    @property
    def relative_cost(self) -> float:
        """What an evaluation costs, against one of a small plant. The NLP's cost does not grow with the order."""
        states = max(core_of(case.system).order for case in self.loops)
        return min(max(states / SMALL_ORDER, 1.0) ** 3, MOST_RELATIVE_COST)

    def at(self, x: Array) -> "Point":
        """The point at x, clipped to its bounds."""
        return Point(self, np.minimum(np.maximum(x, self.lower), self.upper))


class Point:
    """The loops under one controller.

    Attributes
    ----------
    K, slopes : array
        The controller's matrix [[A, B], [C, D]], and the derivative of its entries in x.
    loops : list of Loop
        Empty if one of them is ill-posed or overflows.
    decay : float
        The decay rate of the slowest mode of any loop, negative if it grows.
    """

    def __init__(self, program: Program, x: Array) -> None:
        self.program, self.x = program, x
        self.K, self.slopes = program.tunable.matrix(x)
        try:
            self.loops: list[Loop] = [model.close(self.K) for model in program.models]
        except np.linalg.LinAlgError:
            self.loops = []
        decays = [loop.decay for loop in self.loops]
        self.decay = -math.inf if any(map(math.isnan, decays)) else min(decays, default=-math.inf)

    @cached_property
    def estimates(self) -> list[Estimate]:
        """One for each term; none unless the loops are stable and every value is finite."""
        if not self.decay > 0:
            return []
        try:
            found = [term.quantity.estimate(self) for term in self.program.terms]
        except np.linalg.LinAlgError:
            return []
        return found if math.isfinite(sum(estimate.value for estimate in found)) else []

    @cached_property
    def objective(self) -> float:
        """The largest of the minimised terms, or 0 if there is none."""
        return max((self.estimates[i].value for i in self.program.minimised), default=0.0)

    @cached_property
    def limit_ratios(self) -> list[float]:
        """For each limit on the poles, in the order of `terms`, a ratio that is above 1 if the limit is broken.

        Near the limit on decay, round-off could decide the estimate, so there the analysis must confirm it.
        """
        program, ratios = self.program, []
        for term in program.terms[program.goal_terms :]:
            if not self.decay > 0:
                ratios.append(math.inf if isinstance(term.measure, DecayLimit) else 0.0)
                continue
            (watched,), ratio = term.quantity.loops, term.quantity.estimate(self).value
            if isinstance(term.measure, DecayLimit) and term.measure.is_in_doubt(self.loops[watched]):
                specification, place = program.specification, program.loops[watched].plant
                controller = specification.seen_by(place, program.tunable.controller(self.x))
                ratio = max(ratio, term.measure.proved_ratio(closed_loop(specification.bare[place], controller)))
            ratios.append(ratio)
        return ratios

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """The user's constraints on the parameters, c ≤ 0 or c = 0, and their Jacobian."""
        if not len(self.program.tunable.equalities):
            return np.zeros(0), np.zeros((0, len(self.x)))
        values, jacobian = self.program.tunable.constraints(self.x)
        return np.nan_to_num(values.full().ravel(), nan=1e6), np.nan_to_num(jacobian.full())

    @cached_property
    def breach(self) -> float:
        """By how much the constraints on the parameters are broken."""
        values, equalities = self.constraints[0], self.program.tunable.equalities
        if not len(values):
            return 0.0
        return float(np.maximum(np.where(equalities, np.abs(values), values) - CONSTRAINT_TOLERANCE, 0).sum())

    def in_x(self, gradient: Array) -> Array:
        """A gradient with respect to K, as one with respect to x."""
        return np.asarray(gradient.ravel() @ self.slopes)


def _quantity(piece: GoalPiece, places: Mapping[Case, int], tunable: Parametrization) -> Quantity:
    """`places` has the loop of each case."""

    def of_part(part: Case | Formula) -> Quantity:
        if isinstance(part, Formula):
            return OfParameters(in_variables(part, tunable))
        assert part.goal is not None
        return OfLoop(part.goal, places[part])

    (scale, parts), *others = piece.summands
    if not others and scale == 1 and len(parts) == 1:
        return of_part(parts[0])
    return Summed(tuple((scale, tuple(map(of_part, parts))) for scale, parts in piece.summands))


def _name(specification: Specification, piece: GoalPiece) -> str:
    """hinf[1] is the second goal, and hinf[1][2] that goal on the third of its plants."""
    own = [other for other in specification.pieces if other.place == piece.place]
    name = f"{specification.goals[piece.place].norm}[{piece.place}]"
    return name if len(own) == 1 else f"{name}[{own.index(piece)}]"


def _same(first: Case, second: Case) -> bool:
    """Goals on one channel share its loop, and so one factorisation."""
    one, other = core_of(first.system), core_of(second.system)
    return (
        lines_of(first.system) == lines_of(second.system)
        and all(np.array_equal(getattr(one, name), getattr(other, name)) for name in "ABCD")
        and np.array_equal(first.weight_poles, second.weight_poles)
        and first.factors == second.factors
    )

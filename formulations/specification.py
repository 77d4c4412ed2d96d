"""What is asked of a controller, with every number known, and the exact check of a controller against it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peakgain.analysis.cancellation import obstacle
from peakgain.analysis.linear.norm import INFINITE, UNDECIDED, Norm, Unbounded
from peakgain.analysis.lure.equilibria.linearisation import keeps_slope
from peakgain.analysis.stability import stability
from peakgain.formulations.goals.formula import Formula, verified_value
from peakgain.formulations.goals.goal import Goal, largest, summands_of, system_of
from peakgain.models.arrays import EPS, ComplexArray
from peakgain.models.calculus import Factor, multiplied
from peakgain.models.conversion.controller import Controller
from peakgain.models.conversion.improper import closed_loop, measuring_rates
from peakgain.models.conversion.weights import Weighted
from peakgain.models.delay_system import System
from peakgain.models.equations.compiled import ModelPlant
from peakgain.models.equations.views import live_part, live_ports
from peakgain.models.errors import IllPosedError
from peakgain.models.interconnect import close_loop
from peakgain.models.parameter import Values
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace, static, within_rounding
from peakgain.models.structures.structure import Structure


@dataclass(frozen=True, eq=False)
class Case:
    """A goal on one of its plants, as a system from (w, u) to (z, y). With no goal, the plant must merely be stable.

    `plant` and `place` are the plant's and the goal's positions in the specification. The closed loop is multiplied by
    `factors`: the part of the weights that it must cancel. `goal` is the one at `place`, or one of its parts.
    """

    plant: int
    place: int | None
    system: System
    weight_poles: ComplexArray
    factors: tuple[Factor, ...] = ()
    goal: Goal | None = None

    @property
    def weighted(self) -> Weighted:
        return Weighted(self.system, self.weight_poles, self.factors)


@dataclass(frozen=True, eq=False)
class GoalPiece:
    """Σ scale·max(parts), for pairs of a scale and its parts. The goal at `place` is the largest of its pieces.

    A sum or a multiple is one piece. Any other goal has a piece for each of its cases.
    """

    place: int
    summands: tuple[tuple[float, tuple[Case | Formula, ...]], ...]


@dataclass(frozen=True)
class Verified:
    """The exact value of each piece, the worst of them for each goal, and the unstable plants.

    `unstable` lists every plant whose loop is not proved stable, and `undecided` those of them whose loop is not proved
    unstable either. `seconds` is how long the analysis took.
    """

    pieces: tuple[Norm, ...]
    norms: tuple[Norm, ...]
    unstable: tuple[int, ...]
    seconds: float
    undecided: tuple[int, ...] = ()


class Specification:
    """Goals, each with its bound in `maxima` or None if it is minimised; and the plants, all to be stabilised.

    `structure` tells a formula what the controller's parameters are.
    """

    def __init__(
        self,
        goals: Sequence[Goal],
        maxima: Sequence[float | None],
        stabilize: Sequence[Plant],
        values: Values,
        structure: Structure | None = None,
    ) -> None:
        self.goals, self.maxima = tuple(goal.at(values) for goal in goals), tuple(maxima)
        named = list(dict.fromkeys([*(plant for goal in goals for plant in goal.plants), *stabilize]))
        self.plants = tuple(plant.at(values) for plant in named)
        self.bare = tuple(plant.generalized((), ()) for plant in self.plants)
        self.structure = structure
        self.live_ports = tuple(map(live_ports, self.plants))
        # The non-linear loops that plants stand for, each with those plants' places.
        sources = [plant.linearised_from if isinstance(plant, ModelPlant) else None for plant in named]
        self.nonlinear_loops = [
            (loop.at(values), [i for i, source in enumerate(sources) if source is loop])
            for loop in dict.fromkeys(sources)
            if loop is not None
        ]

        def on_each_plant(goal: Goal, place: int) -> list[Case | Formula]:
            if isinstance(goal, Formula):
                return [goal]
            positions = map(named.index, goal.plants)
            return [Case(i, place, *system_of(goal, self.plants[i], values), goal=goal) for i in positions]

        pieces = []
        for place, goal in enumerate(self.goals):
            summands = tuple(
                (scale, tuple(each for part in parts for each in on_each_plant(part, place)))
                for scale, parts in summands_of(goal)
            )
            if len(summands) == 1 and summands[0][0] == 1:
                pieces += [GoalPiece(place, ((1.0, (part,)),)) for part in summands[0][1]]
            else:
                pieces.append(GoalPiece(place, summands))
        self.pieces = tuple(pieces)
        parts = (part for piece in pieces for _, own in piece.summands for part in own)
        cases = [part for part in parts if isinstance(part, Case)]
        covered = {case.plant for case in cases}
        cases += [Case(i, None, bare, np.zeros(0, complex)) for i, bare in enumerate(self.bare) if i not in covered]
        self.cases = tuple(cases)

    def seen_by(self, plant: int, controller: StateSpace) -> StateSpace:
        """The controller for the plant at this place. Only an opened model leaves any of its states out."""
        return live_part(controller, self.live_ports[plant])

    def moved(self, controller: StateSpace) -> list[int]:
        """The places of the plants that are not their model's linearisation under this controller."""
        return [i for loop, places in self.nonlinear_loops if not keeps_slope(loop, controller) for i in places]

    def verify(self, controller: StateSpace | None) -> Verified:
        """By exact analysis alone. A finite norm is itself a proof of a stable loop. With no controller, u is zero.

        A controller that was given as a transfer function is stored as rounded matrices. The bounds hold for both.
        """
        begun = time.monotonic()
        if controller is None:
            controller = static(np.zeros(self.plants[0].controller_shape), self.plants[0].dt)
        stored = within_rounding(_proper_form(controller))
        found: dict[Case, Norm] = {}
        for case in self.cases:
            if case.goal is not None:
                closed = weighted_loop(case.weighted, self.seen_by(case.plant, controller))
                found[case] = closed if isinstance(closed, Norm) else case.goal.verify(closed, stored)
        proved = {case.plant for case, norm in found.items() if math.isfinite(norm.upper)}
        verdicts = [
            i in proved or _loop_stability(bare, self.seen_by(i, controller)) for i, bare in enumerate(self.bare)
        ]
        for i in self.moved(controller):
            verdicts[i] = None
            found |= {case: UNDECIDED for case in found if case.plant == i}
        found |= {case: INFINITE for case in found if verdicts[case.plant] is False}

        def value_of(part: Case | Formula) -> Norm:
            if isinstance(part, Case):
                return found[part]
            if not all(verdicts):
                return INFINITE if False in verdicts else UNDECIDED
            return verified_value(part, controller, self.structure)

        pieces = {piece: _total(piece, value_of) for piece in self.pieces}
        worst = tuple(
            goal.worst([norm for piece, norm in pieces.items() if piece.place == place])
            for place, goal in enumerate(self.goals)
        )
        unstable = tuple(i for i, verdict in enumerate(verdicts) if not verdict)
        undecided = tuple(i for i in unstable if verdicts[i] is None)
        return Verified(tuple(pieces.values()), worst, unstable, time.monotonic() - begun, undecided)

    @np.errstate(all="ignore")
    def check_well_posed(self, controller: StateSpace) -> None:
        """A search takes an ill-posed loop as unstable. It is an error once it is given, or is all that was found."""
        for bare in self.bare:
            closed_loop(bare, controller)

    def objective(self, verified: Verified) -> float | None:
        """The largest of the minimised goals, if there are any."""
        pairs = zip(verified.norms, self.maxima, strict=True)
        return max((norm.value for norm, bound in pairs if bound is None), default=None)


def _total(piece: GoalPiece, value_of: Callable[[Case | Formula], Norm]) -> Norm:
    """The piece's value from those of its parts, with its bounds rounded outwards."""
    (scale, parts), *others = piece.summands
    if not others and scale == 1 and len(parts) == 1:
        return value_of(parts[0])
    scales = np.array([scale for scale, _ in piece.summands])
    norms = [largest([value_of(part) for part in parts]) for _, parts in piece.summands]
    with np.errstate(over="ignore"):
        value, lower, upper = (scales @ [(norm.value, norm.lower, norm.upper) for norm in norms]).tolist()
    if isinstance(worst := largest(norms), Unbounded):
        return replace(worst, lower=worst.lower if worst.lower == math.inf else 0.0)
    if lower == math.inf and worst.lower < math.inf:  # the sum has overflowed, though every term is finite
        return UNDECIDED
    slack = (len(norms) + 2) * EPS
    return Norm(value, lower * (1 - slack), upper * (1 + slack))


def weighted_loop(plant: Weighted, controller: StateSpace) -> System | Norm:
    """The closed loop times the factors; or its norm, which has no bound, unless the loop is proved to cancel them.

    Both hold for the controller as given and as stored.
    """
    if isinstance(controller, Controller) and not controller.is_proper:
        plant, controller = measuring_rates(plant, controller.shape, controller.rates), controller.on_rates
    system, _, factors = plant
    if (closed := _closed(system, within_rounding(controller))) is None:
        return INFINITE
    if not factors:
        return closed
    forms = [closed] if controller.rounding is None else [_closed(system, each) for each in _both_forms(controller)]
    for form in forms:
        if norm := INFINITE if form is None else obstacle(form, factors):
            return norm if form is forms[0] else replace(norm, lower=0.0)
    try:
        with np.errstate(all="ignore"):
            return multiplied(closed, factors)
    except np.linalg.LinAlgError:
        return UNDECIDED


def _proper_form(controller: StateSpace) -> StateSpace:
    """The controller as a system of the measurements and of those of their derivatives that it needs."""
    return controller.on_rates if isinstance(controller, Controller) else controller


def _both_forms(controller: StateSpace) -> tuple[StateSpace, StateSpace]:
    """The controller as given, and as its rounded matrices."""
    return controller, StateSpace(controller.A, controller.B, controller.C, controller.D, controller.dt)


def _loop_stability(plant: System, controller: StateSpace) -> bool | None:
    """True if the loop is stable with the controller as given and as stored, and False if it is unstable as given."""
    if isinstance(controller, Controller) and not controller.is_proper:
        plant = measuring_rates(Weighted(plant, np.zeros(0, complex)), controller.shape, controller.rates).system
        controller = controller.on_rates

    def verdict_with(form: StateSpace) -> bool | None:
        closed = _closed(plant, form)
        return False if closed is None else stability(closed)

    verdict = verdict_with(controller)
    if verdict and controller.rounding is not None:
        return verdict_with(_both_forms(controller)[1]) or None
    return verdict


def _closed(system: System, controller: StateSpace) -> System | None:
    """None if the loop is ill-posed."""
    try:
        with np.errstate(all="ignore"):
            return close_loop(system, controller)
    except IllPosedError:
        return None

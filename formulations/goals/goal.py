"""Goals, their multiples and sums, and bounds on them.

A goal has two sides that share no numerical code. As a `Measure` it gives the optimiser fast estimates. Through
`exact` it gives the verified value that a user sees. `system` says which closed loop both sides look at.

Goals combine into multiples and sums. Each `Combination` has the one form Σ scale·max(parts), in which a part is a goal
with a loop of its own, or a formula. The specification judges each part, and puts the values together again.
"""

import copy
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from peakgain.analysis.linear.norm import Norm, Unbounded
from peakgain.analysis.lure.equilibria.linearisation import linear_model
from peakgain.formulations.goals.transcription import Measure
from peakgain.models.arrays import as_number
from peakgain.models.conversion.weights import Weighted, side_weights, weighted
from peakgain.models.delay_system import System
from peakgain.models.equations.model import Model, plant_for
from peakgain.models.errors import InputError, unknown
from peakgain.models.parameter import Values, parameters_in, resolve
from peakgain.models.plant import PLACEHOLDER, Plant
from peakgain.models.signals import Names, as_names
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.structure import Structure

Plants = Plant | Model | Sequence[Plant | Model]


def as_plants(
    what: str, given: Plants, inputs: tuple[str, ...] = (), outputs: tuple[str, ...] = ()
) -> tuple[Plant, ...]:
    """One plant or model, or a list of them, as plants. `what` names the argument in an error.

    Of an opened model, only the part between the goal's `inputs` and `outputs` is kept. A non-linear one is
    linearised at its steady state.
    """
    listed = tuple(given) if isinstance(given, list | tuple) else (given,)
    for each in listed:
        if not isinstance(each, Plant | Model):
            raise InputError(f"{what} must be a Plant, a Model or a list of them, not {type(each).__name__}.")
    return tuple(plant_for(linear_model(each), inputs, outputs) if isinstance(each, Model) else each for each in listed)


class Goal(Measure):
    """A measure of the closed loop from `inputs` to `outputs`, to be minimised or bounded.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    inputs, outputs : str or list of str
        The signals that the channel runs from and to. "u" may be an output.
    weights : dict, optional
        A weight for each signal: a number, text such as "1/(s + 0.5)", a list with one of these for each channel, or a
        system. A name that is both an input and an output, as u can be, is weighted as the output.
    """

    __array_ufunc__ = None  # so that `numpy number >= goal` comes to __le__
    norm: str
    plants: tuple[Plant, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    weights: Mapping[str, Any]
    # Set by `on_systems`: the open loop for each plant, where it is not to be built from the plant's signals.
    _systems: Mapping[Plant, Weighted] | None = None

    def __init__(
        self, plant: Plants, inputs: Names, outputs: Names, *, weights: Mapping[str, Any] | None = None
    ) -> None:
        inputs, outputs = as_names("from", inputs), as_names("to", outputs)
        plants = as_plants("A goal's plant", plant, inputs, outputs)
        if not plants:
            raise InputError("A goal needs at least one plant.")
        if not isinstance(weights, Mapping | None):
            raise InputError('weights must be keyed by the signals\' names, as in weights={"u": 0.1}.')
        self.plants, self.inputs, self.outputs, self.weights = plants, inputs, outputs, dict(weights or {})
        for name in self.weights.keys() - {*inputs, *outputs}:
            raise unknown("signal in the goal's weights,", name, [*inputs, *outputs])
        for member in plants:
            member.inputs.indices(*inputs)
            member.with_control_output().outputs.indices(*outputs)
            if self.weights:  # so that a fault in them shows now
                Goal.system(self, member, dict.fromkeys(self.parameters, PLACEHOLDER))

    def __setattr__(self, name: str, value: Any) -> None:
        """Each field that a class declares is set once, when the goal is made."""
        is_field = any(name in inspect.get_annotations(kind) for kind in type(self).__mro__)
        if hasattr(self, name) or not is_field:
            raise AttributeError("A goal cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def _with(self, **changes: Any) -> Self:
        """A copy in which these fields are changed."""
        changed = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        return changed

    def __repr__(self) -> str:
        return f"{type(self).__name__}({list(self.inputs)} → {list(self.outputs)})"

    def __le__(self, max: Any) -> "Bound":
        return Bound(self, max=max)

    __lt__ = __le__

    def __ge__(self, least: Any) -> "Bound":
        raise InputError("A goal can only be bounded from above, as in goal <= 2.5.")

    __gt__ = __ge__

    def __mul__(self, scale: Any) -> "Goal":
        return Scaled(scale, self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Goal":
        return Scaled(1 / (divisor if parameters_in(divisor) else _checked(divisor)), self)

    def __add__(self, other: Any) -> "Goal":
        if isinstance(other, int) and other == 0:  # where Python's sum() starts
            return self
        if not isinstance(other, Goal):
            raise InputError(f"Only a goal can be added to a goal, not a {type(other).__name__}.")
        return Sum([self, other])

    __radd__ = __add__

    def within(self, tau: Any) -> "Bound":
        """The bound that keeps this goal near the best that it reaches alone.

        Parameters
        ----------
        tau : float or Parameter
            The goal may be (1 + tau) times that best.

        Returns
        -------
        Bound

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> pg.Hinf(plant, "w", ["z", "u"]).within(0.1).tau
        0.1
        """
        return Bound(self, tau=tau)

    @property
    def parameters(self) -> frozenset[str]:
        """The names of the parameters in the goal's plants, weights and numbers."""
        return parameters_in(self.weights).union(*(plant.parameters for plant in self.plants))

    @abstractmethod
    def exact(self, closed: System) -> Norm:
        """The verified value.

        Parameters
        ----------
        closed : system
            The goal's `system`, closed by a controller.

        Returns
        -------
        Norm
            Its upper bound is finite only if the loop is proved stable.

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> round(pg.Hinf(plant, "w", "z").exact(plant.closed(-1).channel("w", "z")).value, 6)
        0.5
        """

    def verify(self, closed: System, controller: StateSpace) -> Norm:
        """The verified value, as `exact` gives it unless the goal concerns the controller itself.

        Parameters
        ----------
        closed : system
            The goal's `system`, closed by the controller.
        controller : StateSpace
            That controller.

        Returns
        -------
        Norm

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> goal = pg.PeakGain(plant, "w", "z")
        >>> controller = pg.Problem(pg.Gain(), goal).evaluate(-1).controller
        >>> round(goal.verify(plant.closed(controller).channel("w", "z"), controller).value, 6)
        0.5
        """
        return self.exact(closed)

    def worst(self, norms: Sequence[Norm]) -> Norm:
        """The goal's value over all its plants.

        Parameters
        ----------
        norms : list of Norm
            Its value for each plant.

        Returns
        -------
        Norm

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> norms = [pg.hinf_norm("1/(s + 1)"), pg.hinf_norm("1/(s + 2)")]
        >>> round(pg.Hinf(plant, "w", "z").worst(norms).value, 6)
        1.0
        """
        return largest(norms)

    def at(self, values: Values) -> Self:
        """The goal with values for the parameters in its own numbers. Its plants and weights get theirs in `system`.

        Parameters
        ----------
        values : dict
            A number for each parameter's name.

        Returns
        -------
        Goal

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> pg.Poles(plant, decay=pg.Parameter("rate")).at({"rate": 2.0})
        Poles(decay=2.0)
        """
        return self

    def admissible(self, structure: Structure) -> Structure:
        """The part of a structure for which the goal can be finite. An InputError tells if there is none.

        Parameters
        ----------
        structure : Structure
            What the user asks to tune.

        Returns
        -------
        Structure

        Examples
        --------
        >>> goal = pg.H2(pg.tracking_loop("1/(s + 1)"), "n", "u")
        >>> goal.admissible(pg.FixedOrder(1)).fixed["D"].tolist()
        [[0.0]]
        """
        return structure

    def system(self, plant: Plant, values: Values) -> Weighted:
        """The open loop that the goal looks at, for one of its plants.

        Parameters
        ----------
        plant : Plant
            One of the goal's plants.
        values : dict
            A number for each parameter's name.

        Returns
        -------
        tuple
            The weighted system from (inputs, u) to (outputs, y), the eigenvalues that the weights add to it, and the
            factors of the weights by which the closed loop is still to be multiplied.

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> pg.Hinf(plant, "w", "z", weights={"z": "1/(s + 2)"}).system(plant, {})[0].order
        2
        """
        system = plant.at(values).generalized(self.inputs, self.outputs)
        if not self.weights:
            return Weighted(system, np.zeros(0, complex))
        weights, sizes = resolve(self.weights, values), plant.with_control_output().outputs
        on_inputs = {name: weight for name, weight in weights.items() if name not in self.outputs}
        inputs = side_weights(on_inputs, {name: plant.inputs[name] for name in self.inputs}, plant.dt)
        outputs = side_weights(weights, {name: sizes[name] for name in self.outputs}, plant.dt)
        return weighted(system, inputs, outputs)


def largest(norms: Sequence[Norm]) -> Norm:
    """The largest of some values, with the reason if it has no bound."""
    value, lower, upper = (max(getattr(norm, part) for norm in norms) for part in ("value", "lower", "upper"))
    reasons = [
        norm.reason for norm in norms if isinstance(norm, Unbounded) and (norm.lower == lower or lower < math.inf)
    ]
    return Unbounded(value, lower, upper, reasons[0]) if reasons else Norm(value, lower, upper)


class Summand(NamedTuple):
    """`scale` times the largest of the `parts`. The scale may hold parameters."""

    scale: Any
    parts: tuple[Goal, ...]


class IndirectGoal(Goal):
    """A goal that is no measure of one loop. The methods that would need that loop are not for it."""

    def _has_no_loop(self, *arguments: Any) -> NoReturn:
        """Refuse. The goal is judged through `Problem.evaluate`.

        Parameters
        ----------
        *arguments
            Those of the method that was called.

        Returns
        -------
        None

        Examples
        --------
        >>> goal = 2 * pg.Hinf(pg.tracking_loop("1/(s + 1)"), "r", "z")
        >>> round(pg.Problem(None, goal).evaluate(1).objective, 6)
        1.0
        """
        raise InputError(f"The {self.norm} goal has no single loop of its own. Give it to a Problem to evaluate it.")

    system = exact = estimate = _has_no_loop  # type: ignore[assignment]


class Combination(IndirectGoal):
    """The sum of the `summands`."""

    summands: tuple[Summand, ...]

    def _combine(self, summands: Sequence[Summand], inputs: tuple[str, ...], outputs: tuple[str, ...]) -> None:
        self.summands, self.inputs, self.outputs, self.weights = tuple(summands), inputs, outputs, {}
        self.plants = tuple(dict.fromkeys(plant for part in parts_of(self) for plant in part.plants))

    @property
    def parameters(self) -> frozenset[str]:
        """The names of the parameters in the scales and the parts."""
        scales = [summand.scale for summand in self.summands]
        return parameters_in(scales).union(*(part.parameters for part in parts_of(self)))

    def at(self, values: Values) -> Self:
        known = (
            Summand(_checked(resolve(scale, values)), tuple(part.at(values) for part in parts))
            for scale, parts in self.summands
        )
        return self._with(summands=tuple(known))

    def admissible(self, structure: Structure) -> Structure:
        for part in parts_of(self):
            structure = part.admissible(structure)
        return structure


class Scaled(Combination):
    """`scale * goal`. It goes by the goal's own name and signals."""

    scale: Any

    def __init__(self, scale: Any, goal: Goal) -> None:
        scale = scale if parameters_in(scale) else _checked(scale)
        self.norm, self.scale = goal.norm, scale * goal.scale if isinstance(goal, Scaled) else scale
        summands = [Summand(scale * own, parts) for own, parts in summands_of(goal)]
        self._combine(summands, goal.inputs, goal.outputs)

    def __repr__(self) -> str:
        return _described(self.summands)

    def at(self, values: Values) -> Self:
        return super().at(values)._with(scale=resolve(self.scale, values))


class Sum(Combination):
    """`goal + goal`. Each goal counts with its own worst plant."""

    norm = "sum"

    def __init__(self, goals: Sequence[Goal]) -> None:
        self._combine([summand for goal in goals for summand in summands_of(goal)], (), ())

    def __repr__(self) -> str:
        return _described(self.summands)


def _checked(scale: Any) -> float:
    return as_number("A goal's scale", scale, above=0)


def _described(summands: Sequence[Summand]) -> str:
    def one(scale: Any, parts: tuple[Goal, ...]) -> str:
        largest = repr(parts[0]) if len(parts) == 1 else f"max{parts}"
        return largest if scale == 1 else f"{scale} * {largest}"

    return " + ".join(one(*summand) for summand in summands)


def summands_of(goal: Goal) -> tuple[Summand, ...]:
    """Any goal in the form Σ scale·max(parts)."""
    return goal.summands if isinstance(goal, Combination) else (Summand(1.0, (goal,)),)


def parts_of(goal: Goal) -> list[Goal]:
    """The goals that this one is made of. A plain goal is its own only part."""
    return [part for summand in summands_of(goal) for part in summand.parts]


def with_parts(goal: Goal, change: Callable[[Goal], Goal]) -> Goal:
    """The goal with each of its parts changed."""
    if not isinstance(goal, Combination):
        return change(goal)
    summands = tuple(Summand(scale, tuple(map(change, parts))) for scale, parts in goal.summands)
    plants = dict.fromkeys(plant for summand in summands for part in summand.parts for plant in part.plants)
    return goal._with(summands=summands, plants=tuple(plants))


def on_plants(goal: Goal, replacements: Mapping[Plant, Plant]) -> Goal:
    """A copy of the goal in which some of its plants are replaced by others that have the same signals."""
    return with_parts(goal, lambda part: part._with(plants=tuple(replacements.get(each, each) for each in part.plants)))


def on_systems(goal: Goal, systems: Mapping[Plant, Weighted]) -> Goal:
    """A copy of a plain goal on these plants, which need none of its signals, since each comes with its open loop."""
    return goal._with(plants=tuple(systems), weights={}, _systems=systems)


def system_of(goal: Goal, plant: Plant, values: Values) -> Weighted:
    """The open loop of a plain goal on one of its plants: `goal.system`, unless `on_systems` has given it."""
    return goal.system(plant, values) if goal._systems is None else goal._systems[plant]


@dataclass(frozen=True, eq=False)
class Bound:
    """An upper bound on a goal, as `goal <= max` and `goal.within(tau)` make it.

    Parameters
    ----------
    goal : Goal
        What is bounded.
    max : float or Parameter, optional
        The largest value that is allowed.
    tau : float or Parameter, optional
        In place of `max`: the goal may be (1 + tau) times the best that it reaches alone.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> (pg.Hinf(plant, "w", "u") <= 0.75).max
    0.75
    """

    goal: Goal
    max: Any = None
    tau: Any = None

    def __post_init__(self) -> None:
        if (self.max is None) == (self.tau is None):
            raise InputError("A bound needs either max or tau, and not both.")
        if not parameters_in((self.max, self.tau)):
            self.at({})

    def __bool__(self) -> bool:
        raise InputError("A bound is neither true nor false. Put `goal <= max` in subject_to, with nothing chained.")

    @property
    def parameters(self) -> frozenset[str]:
        """The names of the parameters in the goal and in the bound."""
        return self.goal.parameters | parameters_in((self.max, self.tau))

    def at(self, values: Values) -> float:
        """The number that `max` or `tau` stands for, whichever is given.

        Parameters
        ----------
        values : dict
            A number for each parameter's name.

        Returns
        -------
        float

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> (pg.Hinf(plant, "w", "u") <= 2 * pg.Parameter("most")).at({"most": 0.4})
        0.8
        """
        if self.tau is None:
            return as_number("max", resolve(self.max, values), above=0)
        return as_number("tau", resolve(self.tau, values), least=0)

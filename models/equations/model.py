"""`Model`: a block diagram or a set of differential equations, written as text."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from peakgain.models.arrays import as_array
from peakgain.models.conversion.controller import as_controller
from peakgain.models.equations.blocks import Submodel
from peakgain.models.equations.compiled import ModelPlant, compiled, improper_path
from peakgain.models.equations.loop import standard_form, with_slope
from peakgain.models.equations.nonlinear import NonlinearPart, split_off
from peakgain.models.equations.reading import Diagram
from peakgain.models.equations.steps import Define, depends_on_itself
from peakgain.models.equations.symbolic import equations_from_casadi
from peakgain.models.equations.syntax import Equation, equations_of
from peakgain.models.equations.tuned import TunedBlocks
from peakgain.models.equations.views import seen_part
from peakgain.models.equations.wiring import Wiring
from peakgain.models.errors import InputError, note, notes_to, unknown
from peakgain.models.interconnect import close_loop, time_base
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Formula, defer
from peakgain.models.plant import CONTROL, MEASUREMENT, Plant
from peakgain.models.signals import Names, as_names
from peakgain.models.statespace import StateSpace, as_sample_time

# The loops and linearisations of so many models are kept for their next goal.
_REMEMBERED = 16


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """A system written as equations, with any number of blocks and numbers to tune.

    A name on the left is a signal, and x' on the left makes x a state. A name that is never defined is an input. Text
    in s is a transfer function. A goal takes a model in place of a plant, and may run between any of its signals: as
    an input, a signal stands for something that is added to it. `Problem` takes a model in place of a structure.

    Functions and products of signals make a model non-linear. Goals then see its linearisation at the steady state,
    and `design`, `certify` and `simulate` take it whole.

    Parameters
    ----------
    equations : str or dict
        One equation a line, such as "y = G*(u + d)"; or the right sides, keyed by the left sides.
    dt : float, optional
        The sample time in seconds. The model is then discrete: its variable is z, and x' is the next value of x.
    **blocks
        What the other names stand for: a number, a matrix, any form of a linear system, a structure such as `PID()`,
        a `Tunable`, a `Parameter`, or another model.

    Attributes
    ----------
    equations : tuple
        The parsed equations. `str` gives the text of each.
    blocks : mapping
        The blocks as they were given.
    dt : float or None
        The sample time.

    Examples
    --------
    Under the gain 3, the sensitivity of 1/(s + 1) is (s + 1)/(s + 4), and its complement is 3/(s + 4):

    >>> loop = pg.Model("y = 1/(s + 1)*u; u = K*(r - y)", K=pg.Gain())
    >>> result = pg.Problem(loop, [pg.Hinf(loop, "y", "y"), pg.Hinf(loop, "r", "y")]).evaluate({"K": 3})
    >>> [round(goal.value, 6) for goal in result.goals]
    [1.0, 0.75]
    """

    equations: tuple[Equation, ...]
    blocks: Mapping[str, Any]
    dt: float | None
    _wiring: Wiring
    # The plant with no signal cut, and that with the `_opened` ones cut.
    _whole: ModelPlant
    _plant: ModelPlant
    _opened: tuple[str, ...]
    # φ, unless the model is linear, and a guess at q that picks one of several steady states.
    _nonlinear: NonlinearPart | None
    _guess: tuple[float, ...] | None

    def __init__(self, equations: str | Mapping[str, str], /, *, dt: float | None = None, **blocks: Any) -> None:
        dt = as_sample_time(dt)
        parsed = equations_of(equations, dt)
        diagram = Diagram(parsed, _with_submodels(blocks), dt)
        for text in diagram.notes:
            note(text)
        wiring = Wiring(diagram)
        self._set(_nonlinear=split_off(wiring), _guess=None)
        plant = compiled(wiring, TunedBlocks.of(wiring))
        self._set(equations=parsed, blocks=blocks, dt=dt, _wiring=wiring, _whole=plant, _plant=plant, _opened=())

    @classmethod
    def from_casadi(
        cls,
        x: Any,
        ode: Any,
        inputs: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
        dt: float | None = None,
    ) -> "Model":
        """Make a model of differential equations in CasADi's symbols.

        Use it as a block of a model that closes the loop. Or, if it has an input u and an output y, give it a
        structure as you would give a plant one.

        Parameters
        ----------
        x : SX, MX or list of them
            The states' symbols. Each becomes a signal of its own name.
        ode : SX, MX or list of them
            Their derivatives or, with `dt`, their next values.
        inputs : dict, optional
            A symbol for each input, by name. As a block, the model takes them in this order.
        outputs : dict, optional
            An expression for each output, by name.
        dt : float, optional
            The sample time in seconds.

        Returns
        -------
        Model

        Examples
        --------
        >>> import casadi
        >>> x, u = casadi.SX.sym("x"), casadi.SX.sym("u")
        >>> model = pg.Model.from_casadi(x, casadi.sin(x) + u, inputs={"u": u}, outputs={"y": x})
        >>> pg.certify(model, -2).kind
        'l2'
        """
        dt = as_sample_time(dt)
        inputs, outputs = ({} if each is None else each for each in (inputs, outputs))
        with notes_to(lambda text: None):  # the notes warn of typing slips, and these names are generated
            return cls(equations_from_casadi(x, ode, inputs, outputs, dt), dt=dt)

    def _set(self, **fields: Any) -> None:
        """Give a new model its fields, as the constructor of a frozen dataclass does."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        parts = [f"inputs={dict(self.inputs)}", f"signals={dict(self.signals)}", f"tuned={self._whole.tuned.names}"]
        if self._opened:
            parts.append(f"opened={list(self._opened)}")
        return f"Model({', '.join(parts)}, {time_base(self.dt)})"

    def __str__(self) -> str:
        return "\n".join(map(str, self.equations))

    @property
    def inputs(self) -> Mapping[str, int]:
        """The number of channels of each name that no equation defines."""
        return MappingProxyType({name: wire.size for name, wire in self._wiring.diagram.inputs.items()})

    @property
    def signals(self) -> Mapping[str, int]:
        """The number of channels of each name that an equation defines."""
        return MappingProxyType({name: wire.size for name, wire in self._wiring.diagram.signals.items()})

    @property
    def nonlinear_part(self) -> str:
        """What the φ and the q of a certificate are, in words. It is empty for a linear model."""
        return "" if self._nonlinear is None else self._nonlinear.described(self._wiring)

    def opened(self, *signals: str) -> "Model":
        """Cut some signals, for one goal.

        What reads a cut signal then gets only what the goal puts in there. As the goal's output, the signal is still
        its right side. Only what lies between the goal's inputs and outputs must be stable in this view.

        Parameters
        ----------
        *signals : str
            The signals to cut.

        Returns
        -------
        Model

        Examples
        --------
        From a cut signal round to itself is the loop's gain, here −3/(s + 1):

        >>> loop = pg.Model("y = 1/(s + 1)*u; u = K*(r - y)", K=pg.Gain())
        >>> round(pg.Problem(loop, pg.Hinf(loop.opened("u"), "u", "u")).evaluate({"K": 3}).objective, 6)
        3.0
        """
        names = as_names("What is opened", signals[0] if len(signals) == 1 else signals)
        for name in names:
            if name not in self.signals:
                raise unknown("signal to open,", name, self.signals)
        cut = tuple(dict.fromkeys([*self._opened, *names]))
        model = copy.copy(self)
        model._set(_opened=cut, _plant=compiled(self._wiring, self._whole.tuned, cut))
        return model

    def near(self, signals: Mapping[str, Any]) -> "Model":
        """Pick one of a non-linear model's steady states, for its linear goals and its certificate.

        Parameters
        ----------
        signals : dict
            A guess at the signals that the non-linear terms read, by name. Those left out are guessed to be zero.

        Returns
        -------
        Model

        Examples
        --------
        At x = 1 the slope of x − x³ is −2:

        >>> well = pg.Model("x' = x - x^3 + w").near({"x": 0.9})
        >>> round(pg.Problem(well, pg.Hinf(well, "w", "x")).solve().objective, 6)
        0.5
        """
        if self._nonlinear is None:
            raise InputError("The model is linear, so it has no steady states to choose from.")
        if not isinstance(signals, Mapping):
            raise InputError('The guess must give signals by name, as in {"x": 3.1}.')
        values = {}
        for name, given in signals.items():
            if name not in self.signals:
                raise unknown("signal", name, self.signals)
            values[name] = as_array(name, given).reshape(-1).tolist()
            if len(values[name]) != self.signals[name]:
                raise InputError(f"The guess at {name} must have {self.signals[name]} entries, as {name} has.")
        guess = self._nonlinear.q_at(self._wiring, values)
        if not any(guess) and any(map(any, values.values())):
            raise InputError(f"No non-linear term reads {', '.join(values)} itself. Guess those that stand in one.")
        model = copy.copy(self)
        model._set(_guess=tuple(guess))
        return model

    def closed(self, blocks: Any = None) -> Plant:
        """Put values in place of the tuned blocks.

        Parameters
        ----------
        blocks : Result or dict, optional
            A result, or the tuned blocks by name, as `Problem.evaluate` takes them. A model with none needs nothing.

        Returns
        -------
        Plant
            Each signal is among both its inputs and its outputs. Its `channel` gives the system between any of them.
            It has all the model's states, also those that an opened signal hides.

        Examples
        --------
        >>> loop = pg.Model("y = 1/(s + 1)*u; u = K*(r - y)", K=pg.PI())
        >>> closed = loop.closed({"K": {"kp": 2, "ki": 2}})
        >>> round(pg.h2_norm(closed.channel("r", "y")).value, 6)
        1.0
        """
        if self._nonlinear is not None:
            raise InputError("The model is not linear, so it is no plant. Give it to a goal, certify or simulate.")
        plant, tuned = self._plant, self._plant.tuned
        if not tuned.parts:
            if blocks is not None:
                return plant.closed(as_controller(blocks, plant.controller_shape, self.dt))
            return plant
        if blocks is None:
            raise InputError(f"The model tunes {', '.join(tuned.names)}. Give a result, or their values by name.")
        inputs = {name: size for name, size in plant.inputs.items() if name != plant.control}
        outputs = {name: size for name, size in plant.outputs.items() if name != plant.measurement}
        return Plant.named(defer(close_loop, plant.definition, tuned.controller(blocks)), inputs, outputs, self.dt)

    def block(self, inputs: Names | None = None, outputs: Names | None = None) -> Submodel:
        """Choose the inputs and outputs that this model has as a block of another.

        A model that is given as a block as it stands gets the defaults.

        Parameters
        ----------
        inputs : str or list of str, optional
            By default, all its inputs in the order in which they first appear. Those left out are zero.
        outputs : str or list of str, optional
            By default, the signals that no equation reads. If all are read, it is the only signal, or else y.

        Returns
        -------
        block
            For another `Model`, in which this one's names begin with the block's, as in "inner.y".

        Examples
        --------
        >>> inner = pg.Model("speed = 1/(s + 1)*(u + d); u = 3*(r - speed)")
        >>> outer = pg.Model("angle = 1/s*inner*(r - angle)", inner=inner.block("r", "speed"))
        >>> round(pg.hinf_norm(outer.closed().channel("r", "angle")).value, 6)
        1.0
        """
        if self._opened:
            raise InputError("An opened model cannot be a block. Open the signal in the outer model, as in 'inner.y'.")
        if self._guess is not None:
            raise InputError(
                "A model that is a block has no steady state of its own. Pick one in the outer model, as in "
                "near({'inner.x': 3.1})."
            )
        inputs = tuple(self.inputs) if inputs is None else as_names("inputs", inputs)
        outputs = self._usual_outputs() if outputs is None else as_names("outputs", outputs)
        own_signals = [name for name in self.signals if "." not in name]
        for side, names, known in (("input", inputs, list(self.inputs)), ("output", outputs, own_signals)):
            for name in names:
                if name not in known:
                    raise unknown(side, name, known)
        if not inputs:
            raise InputError("A model with no input cannot be a block.")
        return Submodel(self.equations, _with_submodels(self.blocks), self.dt, inputs, outputs, self._nonlinear is None)

    def _usual_outputs(self) -> tuple[str, ...]:
        defined = [name.rstrip("'") for equation in self.equations for name in equation.names]
        read = {name.rstrip("'") for equation in self.equations for name in equation.right.variables}
        if unread := tuple(name for name in defined if name not in read):
            return unread
        if len(defined) == 1 or MEASUREMENT in defined:
            return (defined[0] if len(defined) == 1 else MEASUREMENT,)
        raise InputError(
            f"Any of {', '.join(defined):.200} could be the output of the model that is a block. "
            f'Choose, as in model.block(outputs="{defined[0]}").'
        )


def _with_submodels(blocks: Mapping[str, Any]) -> dict[str, Any]:
    return {name: block.block() if isinstance(block, Model) else block for name, block in blocks.items()}


def whole_plant(model: Model) -> ModelPlant:
    """The plant of a model with no signal cut."""
    return model._whole


def opened_signals(model: Model) -> tuple[str, ...]:
    """The signals that `Model.opened` has cut."""
    return model._opened


def is_in_loop(model: Model, signal: str) -> bool:
    """Whether feedback can run through a signal, with the opened ones cut. A controller from y to u counts."""
    diagram = diagram_of(model)
    cut = {diagram.signals[name] for name in model._opened}
    steps = [step for step in diagram.steps if step.output not in cut]
    if model._whole.control == CONTROL:
        steps.append(Define(steps[0].equation, diagram.inputs[CONTROL], diagram.signals[MEASUREMENT]))
    return depends_on_itself(diagram.signals[signal], steps)


def diagram_of(model: Model) -> Diagram:
    return model._wiring.diagram


def standard_plant(model: Model) -> ModelPlant:
    """The plant with the ports u, y, p and q, as certificates and simulation take it."""
    if model._opened:
        raise InputError("An opened model is for a linear goal. Give the whole one.")
    return standard_form(model._whole, diagram_of(model))


def loop_of(model: Model) -> Lure | None:
    """The whole model as a Lur'e loop, or None if it is linear."""
    return _loop(model._whole, model._wiring, model._nonlinear, model._guess)


@lru_cache(maxsize=_REMEMBERED)
def _loop(
    whole: ModelPlant, wiring: Wiring, part: NonlinearPart | None, guess: tuple[float, ...] | None
) -> Lure | None:
    return None if part is None else Lure(standard_form(whole, wiring.diagram), part.phi, steady_state=guess)


def linearised(model: Model, slope_of: Callable[[Lure], StateSpace | Formula]) -> Model:
    """The linear model that has `slope_of` its loop in place of φ."""
    if (loop := loop_of(model)) is None:
        return model
    whole, plant = (_linearised(each, loop, slope_of) for each in (model._whole, model._plant))
    linear = copy.copy(model)
    linear._set(_whole=whole, _plant=plant, _nonlinear=None)
    return linear


@lru_cache(maxsize=_REMEMBERED)  # so that the goals on one model share one plant, which is then closed only once
def _linearised(plant: ModelPlant, loop: Lure, slope_of: Callable[[Lure], StateSpace | Formula]) -> ModelPlant:
    return with_slope(plant, slope_of(loop), loop)


def plant_for(model: Model, inputs: tuple[str, ...] = (), outputs: tuple[str, ...] = ()) -> ModelPlant:
    """The plant on which a goal between these signals of a linear model is judged."""
    for side, names, known in (("input", inputs, [*model.inputs, *model.signals]), ("output", outputs, model.signals)):
        for name in names:
            if name not in known and name != model._plant.control:
                raise unknown(side, name, known)
    for name in inputs:
        if name in model._plant.improper:
            raise improper_path(name, model._plant.improper[name])
    return seen_part(model._plant, inputs, outputs, model._opened) if model._opened else model._plant

"""`Model`: a block diagram or a set of differential equations, written as text."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from peakgain.models.conversion.controller import as_controller
from peakgain.models.equations.blocks import Submodel
from peakgain.models.equations.compiled import ModelPlant, compiled, improper_path
from peakgain.models.equations.reading import Diagram
from peakgain.models.equations.syntax import Equation, equations_of
from peakgain.models.equations.tuned import TunedBlocks
from peakgain.models.equations.views import seen_part
from peakgain.models.equations.wiring import Wiring
from peakgain.models.errors import InputError, note, unknown
from peakgain.models.interconnect import close_loop, time_base
from peakgain.models.parameter import defer
from peakgain.models.plant import MEASUREMENT, Plant
from peakgain.models.signals import Names, as_names
from peakgain.models.statespace import as_sample_time


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """A system written as equations, with any number of blocks and numbers to tune.

    A name on the left is a signal, and x' on the left makes x a state. A name that is never defined is an input. Text
    in s is a transfer function. A goal takes a model in place of a plant, and may run between any of its signals: as
    an input, a signal stands for something that is added to it. `Problem` takes a model in place of a structure.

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

    def __init__(self, equations: str | Mapping[str, str], /, *, dt: float | None = None, **blocks: Any) -> None:
        dt = as_sample_time(dt)
        parsed = equations_of(equations, dt)
        diagram = Diagram(parsed, _with_submodels(blocks), dt)
        for text in diagram.notes:
            note(text)
        wiring = Wiring(diagram)
        plant = compiled(wiring, TunedBlocks.of(wiring))
        self._set(equations=parsed, blocks=blocks, dt=dt, _wiring=wiring, _whole=plant, _plant=plant, _opened=())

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
        inputs = tuple(self.inputs) if inputs is None else as_names("inputs", inputs)
        outputs = self._usual_outputs() if outputs is None else as_names("outputs", outputs)
        own_signals = [name for name in self.signals if "." not in name]
        for side, names, known in (("input", inputs, list(self.inputs)), ("output", outputs, own_signals)):
            for name in names:
                if name not in known:
                    raise unknown(side, name, known)
        if not inputs:
            raise InputError("A model with no input cannot be a block.")
        return Submodel(self.equations, _with_submodels(self.blocks), self.dt, inputs, outputs)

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


def plant_for(model: Model, inputs: tuple[str, ...] = (), outputs: tuple[str, ...] = ()) -> ModelPlant:
    """The plant on which a goal between these signals is judged."""
    for side, names, known in (("input", inputs, [*model.inputs, *model.signals]), ("output", outputs, model.signals)):
        for name in names:
            if name not in known and name != model._plant.control:
                raise unknown(side, name, known)
    for name in inputs:
        if name in model._plant.improper:
            raise improper_path(name, model._plant.improper[name])
    return seen_part(model._plant, inputs, outputs, model._opened) if model._opened else model._plant

"""CasADi's symbols and expressions as the text of equations, so that there is one way to read a model."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from peakgain.models.equations.syntax import LIMITERS, variable_of
from peakgain.models.errors import InputError
from peakgain.models.expression import FUNCTIONS
from peakgain.models.nonlinear.symbolic import texts_of


def equations_from_casadi(x: Any, ode: Any, inputs: Any, outputs: Any, dt: float | None) -> dict[str, str]:
    """The right sides of x′ = ode and of the outputs, by their left sides."""
    for what, given, form in (("inputs", inputs, '{"u": u}'), ("outputs", outputs, '{"y": x[0]}')):
        if not isinstance(given, Mapping) or not all(isinstance(name, str) and name.isidentifier() for name in given):
            raise InputError(f"{what} must be a dictionary by name, as in {form}.")
    if both := inputs.keys() & outputs.keys():
        raise InputError(f"{min(both)} is both an input and an output. Give the output another name.")
    if variable_of(dt) in (*inputs, *outputs):
        raise InputError(f"The name {variable_of(dt)} is reserved. Give that input or output another.")
    function = _function(x, ode, inputs, outputs)
    reserved = {variable_of(dt), "pi", *FUNCTIONS, *LIMITERS, *inputs, *outputs}
    states = _state_names(_column(x), reserved)
    channels = [
        [name] if (size := function.numel_in(k)) == 1 else [f"{name}[{i}]" for i in range(size)]
        for k, name in enumerate(inputs, 1)
    ]
    rates, *values = texts_of(function, [states, *channels], "The model")
    equations = {f"{state}'": rate for state, rate in zip(states, rates, strict=True)}
    for name, rows in zip(outputs, values, strict=True):
        equations[name] = rows[0] if len(rows) == 1 else f"[{', '.join(rows)}]"
    # An input keeps its size and its place, also where its last channel is in no expression.
    first = f"{states[0]}'"
    equations[first] = " + ".join([*(f"0*{own[-1]}" for own in channels), equations[first]])
    return equations


def _column(given: Any) -> Any:
    parts = [ca.vec(part) for part in given] if isinstance(given, list | tuple) else [ca.vec(given)]
    return ca.vertcat(*parts)


def _function(x: Any, ode: Any, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> ca.Function:
    """The map from the states and the inputs to the rates and the outputs, in scalar operations."""
    try:
        symbols = [_column(each) for each in (x, *inputs.values())]
        kind = type(symbols[0])
        values = [ca.densify(kind(_column(each))) for each in (ode, *outputs.values())]
        is_symbolic = [isinstance(each, kind) and each.numel() and each.is_valid_input() for each in symbols]
    except (AttributeError, NotImplementedError, RuntimeError, TypeError):
        raise InputError("x, ode, the inputs and the outputs must be CasADi's SX, or else all be MX.") from None
    for name, is_valid in zip(["x", *inputs], is_symbolic, strict=True):
        if not is_valid:
            raise InputError(f'{name} must be a symbol, or several, as in casadi.SX.sym("{name}").')
    if values[0].numel() != symbols[0].numel():
        raise InputError(f"x has {symbols[0].numel()} entries, but ode has {values[0].numel()}.")
    try:
        function = ca.Function("model", symbols, values, {"allow_free": True})
        if not function.has_free():
            return function.expand()
    except RuntimeError:
        raise InputError(
            "The model cannot be written in scalar operations. Is a symbol given twice, or is a solver called in it?"
        ) from None
    free = ", ".join(function.get_free())
    raise InputError(f"The symbols {free:.200} are neither states nor inputs. List them, or substitute numbers.")


def _state_names(x: Any, reserved: set[str]) -> list[str]:
    """The symbols' own names. One that is taken, or is no name, gives way to x_0, x_1 and so on."""
    if isinstance(x, ca.SX):
        given = [entry.name() for entry in ca.vertsplit(x)]
    else:
        given = [
            each.name() if each.numel() == 1 else f"{each.name()}_{i}"
            for each in x.primitives()
            for i in range(each.numel())
        ]
    names: list[str] = []
    for index, own in enumerate(given):
        name = own if own.isidentifier() and own not in reserved else f"x_{index}"
        while name in reserved or name in names:
            name += "_"
        names.append(name)
    return names

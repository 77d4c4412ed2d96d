"""A structure that the user writes as CasADi expressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.arrays import as_matrix
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols, constant


@dataclass(frozen=True, eq=False, init=False)
class CustomStructure(Structure):
    """A controller whose A, B, C and D are expressions in the CasADi symbols `parameters`.

    The symbols come as a list, which keeps their own names, or keyed by name. A matrix is an expression, or nested
    lists of expressions and numbers. `constraints` is a list of comparisons of the same symbols.
    """

    name = "custom"

    function: ca.Function

    def __init__(
        self,
        parameters: Any,
        *,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        constraints: Any = None,
        fixed: Mapping[str, Any] | None = None,
        bounds: Mapping[str, Any] | None = None,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        symbols = _named(parameters)
        if len({A is None, B is None, C is None}) > 1 or (A is None and D is None):
            raise InputError("A structure needs A, B and C, or D, or all four.")
        matrices = {name: _matrix(name, m) for name, m in zip("ABCD", (A, B, C, D), strict=True) if m is not None}
        if constraints is not None and not callable(constraints):
            listed = constraints if isinstance(constraints, list | tuple) else [constraints]
            rows = ca.veccat(*(_matrix("A constraint", row) for row in listed))
            constraints = partial(_comparisons, _function(symbols, {"constraints": rows}))
        vars(self).update(function=_function(symbols, matrices), constraints=constraints)
        vars(self).update(fixed=fixed, bounds=bounds, start=start)
        self.__post_init__()

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        return {name: Block.full(*self.function.size_in(name)) for name in self.function.name_in()}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        given = self.function.call(dict(parameters))
        if "A" not in given:
            return constant(given["D"])
        return given["A"], given["B"], given["C"], given.get("D", ca.SX(given["C"].size1(), given["B"].size2()))

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        """Nothing tells a gain from a rate or a time here, so each entry takes one of the likely sizes."""
        gain = float(np.abs(scale.gain(rng)).mean())
        sizes, signs = [gain, 1.0, scale.frequency, 1 / scale.frequency], [1, 1, -1]
        shapes = {name: self.function.size_in(name) for name in self.function.name_in()}
        return {
            name: rng.choice(sizes, shape) * rng.choice(signs, shape) * rng.lognormal(size=shape)
            for name, shape in shapes.items()
        }

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        return dict(controller.parameters) if set(controller.parameters) == set(self.function.name_in()) else None


def _named(parameters: Any) -> dict[str, Any]:
    listed = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
    symbols = list(parameters.values()) if isinstance(parameters, Mapping) else listed
    if not symbols or not all(isinstance(s, ca.SX | ca.MX) and s.is_valid_input() for s in symbols):
        raise InputError('A structure\'s parameters must be CasADi symbols, as in [casadi.SX.sym("k")].')
    if isinstance(parameters, Mapping):
        return dict(parameters)
    named = {}
    for symbol in symbols:
        named.update(_own_names(symbol))
    if sum(symbol.numel() for symbol in named.values()) != sum(symbol.numel() for symbol in symbols):
        raise InputError("Two of the structure's parameters have the same name.")
    return named


def _own_names(symbol: Any) -> dict[str, Any]:
    """SX names the entries of a matrix k as k_0, k_1, ...; symbols that were joined by hand keep their own names."""
    parts = ca.symvar(symbol)
    stems = {part.name().rpartition("_")[0] for part in parts}
    if len(parts) > 1 and len(stems) == 1 and parts[0].name().endswith("_0"):
        return {stems.pop(): symbol}
    return {part.name(): part for part in parts}


def _matrix(name: str, value: Any) -> Any:
    if isinstance(value, ca.SX | ca.MX | ca.DM):
        return value
    if not isinstance(value, list | tuple):
        return ca.DM(as_matrix(name, value))
    rows = value if value and all(isinstance(row, list | tuple) for row in value) else [value]
    try:
        return ca.vertcat(*(ca.horzcat(*row) for row in rows))
    except (NotImplementedError, RuntimeError):
        raise InputError(f"{name} must be a matrix of numbers and CasADi expressions, with even rows.") from None


def _function(symbols: Mapping[str, Any], outputs: Mapping[str, Any]) -> ca.Function:
    """The expressions as a function, which unlike bare symbols can go to a worker."""
    arguments = list(symbols.values()), list(outputs.values()), list(symbols), list(outputs)
    try:
        function = ca.Function("structure", *arguments, {"allow_free": True, "allow_duplicate_io_names": True})
        if not function.has_free():
            return function.expand()
    except (NotImplementedError, RuntimeError):
        raise InputError(
            "The structure must be written in distinct symbols of one kind, SX or MX, and in operations that SX has."
        ) from None
    raise InputError(f"The structure uses {', '.join(function.get_free())}, which is not among its parameters.")


def _comparisons(function: ca.Function, parameters: Symbols) -> list[ca.SX]:
    return function.call([parameters[name] for name in function.name_in()])  # type: ignore[no-any-return]

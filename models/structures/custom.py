"""A structure that the user writes as CasADi expressions."""

from collections.abc import Iterable, Mapping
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
    """A controller whose matrices are expressions in CasADi symbols.

    Parameters
    ----------
    parameters : list or dict of casadi.SX or casadi.MX
        The symbols to tune. In a list they keep their own names, and a dict names them by its keys.
    A, B, C, D : expression, number or nested lists of them, optional
        The controller's matrices. Give A, B and C, or D alone, or all four.
    constraints : list or callable, optional
        Comparisons of the symbols, written with <=, >= or ==; or a function that makes them from the symbols by name.
    fixed : dict, optional
        Values at which entries are held, by name. None leaves an entry free.
    bounds : dict, optional
        (lower, upper) by name. None is no bound.
    start : dict, optional
        The values from which the first start begins, by name.

    Examples
    --------
    The lag k/(s + 1), with the largest gain that is allowed, halves the error of a unit plant at low frequencies:

    >>> import casadi
    >>> k = casadi.SX.sym("k")
    >>> lag = pg.CustomStructure([k], A=-1, B=1, C=k, bounds={"k": (0, 1)})
    >>> goal = pg.Hinf(pg.tracking_loop("1"), "r", "e", weights={"e": "1/(s + 1)"})
    >>> result = pg.Problem(lag, goal).solve(starts=1, workers=1)
    >>> round(result.controller.parameters["k"], 3), round(result.objective, 3)
    (1.0, 0.5)
    """

    name = "custom"

    # The map from the parameters, in the order of `shapes`, to those of A, B, C and D that were given.
    function: ca.Function
    shapes: Mapping[str, tuple[int, int]]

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
        given = {name: value for name, value in zip("ABCD", (A, B, C, D), strict=True) if value is not None}
        if "".join(given) not in ("ABC", "D", "ABCD"):
            raise InputError("A structure needs A, B and C, or D, or all four.")
        matrices = {name: _matrix(name, value) for name, value in given.items()}
        if constraints is not None and not callable(constraints):
            listed = constraints if isinstance(constraints, list | tuple) else [constraints]
            rows = ca.veccat(*(_matrix("A constraint", row) for row in listed))
            constraints = partial(_call, _function(symbols, {"constraints": rows}), tuple(symbols))
        object.__setattr__(self, "function", _function(symbols, matrices))
        object.__setattr__(self, "shapes", {name: symbol.shape for name, symbol in symbols.items()})
        settings: dict[str, Any] = {"fixed": fixed, "bounds": bounds, "start": start}
        super().__init__(**settings, constraints=constraints)

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        return {name: Block.full(*shape) for name, shape in self.shapes.items()}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        given = dict(zip(self.function.name_out(), _call(self.function, self.shapes, parameters), strict=True))
        if "A" not in given:
            return constant(given["D"])
        return given["A"], given["B"], given["C"], given.get("D", ca.SX(given["C"].size1(), given["B"].size2()))

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        """Nothing tells a gain from a rate or a time here, so each entry takes one of the likely sizes."""
        gain = float(np.abs(scale.gain(rng)).mean())
        sizes, signs = [gain, 1.0, scale.frequency, 1 / scale.frequency], [1, 1, -1]
        return {
            name: rng.choice(sizes, shape) * rng.choice(signs, shape) * rng.lognormal(size=shape)
            for name, shape in self.shapes.items()
        }

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        """Only a controller that carries these very parameters can be read."""
        return dict(controller.parameters) if controller.parameters.keys() == self.shapes.keys() else None


def _named(parameters: Any) -> dict[str, Any]:
    """The user's symbols by name, checked."""
    listed = list(parameters) if isinstance(parameters, list | tuple) else [parameters]
    symbols = list(parameters.values()) if isinstance(parameters, Mapping) else listed
    if not symbols or not all(isinstance(s, ca.SX | ca.MX) and s.is_valid_input() for s in symbols):
        raise InputError('A structure\'s parameters must be CasADi symbols, as in [casadi.SX.sym("k")].')
    if isinstance(parameters, Mapping):
        if not all(isinstance(name, str) for name in parameters):
            raise InputError('A structure\'s parameters must be keyed by name, as in {"k": casadi.SX.sym("k")}.')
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
    """An expression, a number or nested lists of them, as one CasADi matrix."""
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
    """The expressions as a function, which unlike bare symbols can go to a worker.

    Its inputs are numbered, since CasADi refuses a name that is also an output's, such as A.
    """
    numbered = [f"i{k}" for k in range(len(symbols))]
    arguments = list(symbols.values()), list(outputs.values()), numbered, list(outputs)
    try:
        function = ca.Function("structure", *arguments, {"allow_free": True})
        if not function.has_free():
            return function.expand()
    except (NotImplementedError, RuntimeError):
        raise InputError(
            "The structure must be written in distinct symbols of one kind, SX or MX, and in operations that SX has."
        ) from None
    raise InputError(f"The structure uses {', '.join(function.get_free())}, which is not among its parameters.")


def _call(function: ca.Function, names: Iterable[str], parameters: Symbols) -> list[ca.SX]:
    """The outputs of a function whose inputs are the parameters `names`, in that order."""
    return list(function.call([parameters[name] for name in names]))

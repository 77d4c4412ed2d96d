"""The text of a formula goal, such as "1/ki", "C1.kp + C2.kp" or "kp[0, 1]^2", as a function of the parameters."""

import re
from collections.abc import Collection, Mapping
from functools import partial, reduce
from typing import Any

import casadi as ca

from peakgain.models.errors import InputError
from peakgain.models.expression import ARITHMETIC, FUNCTIONS, Expression, parse
from peakgain.models.parameter import Parameter, defer
from peakgain.models.structures.structure import Symbols

# A parameter's name, which may follow a block's, and then perhaps a row and a column. It is no part of a number.
_REFERENCE = re.compile(r"(?<![\w.])([^\W\d]\w*(?:\.[^\W\d]\w*)?)(?:\[\s*(\d{1,6})\s*(?:,\s*(\d{1,6})\s*)?\])?")
_SMOOTH = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
_OPERATIONS: Mapping[str, Any] = {
    **ARITHMETIC,
    **{name: getattr(ca, name) for name in _SMOOTH},
    "^": ca.power,
    "abs": ca.fabs,
    "min": lambda *operands: reduce(ca.fmin, operands),
    "max": lambda *operands: reduce(ca.fmax, operands),
}

# For each variable of the parsed formula: the parameter's name, and the index of an entry or nothing.
_References = Mapping[str, tuple[str, tuple[int, ...]]]


def formula_function(text: str, swept: Collection[str]) -> Any:
    """What `Formula` takes. It is deferred if the text uses any of the `swept` names."""
    references: dict[str, tuple[str, tuple[int, ...]]] = {}

    def as_variable(match: re.Match[str]) -> str:
        if match[0] in FUNCTIONS or match[0] == "pi":
            return match[0]
        # A plain name of the same length, so that an error points at the right place.
        variable, reference = re.sub(r"\W", "_", match[0]), (match[1], tuple(int(k) for k in match.groups()[1:] if k))
        if references.setdefault(variable, reference) != reference:
            raise InputError(f"formula: {match[0]} and {references[variable][0]} are too alike. Rename one of them.")
        return variable

    plain = _REFERENCE.sub(as_variable, text)
    formula = parse(plain, references, FUNCTIONS.keys() & _OPERATIONS.keys(), "formula")
    constants = {name: Parameter(name) for name in references if name in swept}
    return defer(partial, _value, formula, references, constants)


def _value(formula: Expression, references: _References, constants: Mapping[str, float], parameters: Symbols) -> Any:
    variables = {name: ca.SX(value) for name, value in constants.items()}
    for variable, (name, index) in references.items():
        if variable not in constants:
            variables[variable] = _entry(name, parameters[name], index)
        elif name in parameters:
            raise InputError(f"formula: {name} is both a parameter of the controller and a name in [sweep]. Rename it.")
    return formula.fold(ca.SX, variables, _OPERATIONS)


def _entry(name: str, matrix: ca.SX, index: tuple[int, ...]) -> ca.SX:
    """One number of a parameter. Rows and columns count from 0, and a vector needs only one index."""
    sizes = {0: (), 1: (matrix.numel(),), 2: matrix.shape}[len(index)]
    fits = (matrix.is_scalar(), matrix.is_vector(), True)[len(index)]
    if not fits or any(k >= size for k, size in zip(index, sizes, strict=True)):
        rows, columns = matrix.shape
        raise InputError(f"formula: {name} is {rows}×{columns}. Pick one entry, from {name}[0, 0] on.")
    return matrix[index if len(index) == 2 else sum(index)]

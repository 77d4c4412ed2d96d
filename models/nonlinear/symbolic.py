"""CasADi expressions as formulas, so that they are proved and stored as text is.

The expression is traced into a CasADi function, whose list of elementary instructions is then replayed on strings.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from peakgain.models.capacity import MAX_EXPRESSION_CHARACTERS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.formulas import TIME, Formulas, formulas

# The formula for each CasADi instruction, by the name that follows OP_. A condition has the value 0 or 1.
_TEMPLATES = {
    "ASSIGN": "{0}",
    "ADD": "({0} + {1})",
    "SUB": "({0} - {1})",
    "MUL": "({0}*{1})",
    "DIV": "({0}/{1})",
    "NEG": "(-{0})",
    "INV": "(1/{0})",
    "TWICE": "(2*{0})",
    "SQ": "({0}^2)",
    "POW": "({0}^{1})",
    "CONSTPOW": "({0}^{1})",
    "FABS": "abs({0})",
    "FMIN": "min({0}, {1})",
    "FMAX": "max({0}, {1})",
    "HYPOT": "sqrt({0}^2 + {1}^2)",
    "LOG1P": "log(1 + {0})",
    "EXPM1": "(exp({0}) - 1)",
    "LE": "step({1} - {0})",
    "LT": "(1 - step({0} - {1}))",
    "NOT": "(1 - abs(sign({0})))",
    "AND": "abs(sign({0}*{1}))",
    "OR": "sign(abs({0}) + abs({1}))",
    "IF_ELSE_ZERO": "(abs(sign({0}))*{1})",
    **{
        f.upper(): f + "({0})"
        for f in ("sign", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
    },
}
_BY_CODE = {getattr(ca, f"OP_{name}"): template for name, template in _TEMPLATES.items()}


def from_casadi(phi: Any, inputs: int) -> Formulas:
    """A `casadi.Function` of q or of (q, t), a Python function that builds the same, or an expression in q and t."""
    q, t = ca.SX.sym("q", inputs), ca.SX.sym(TIME)
    try:
        value = _function_of(phi, inputs)(q, t)
        value = ca.vertcat(*value) if isinstance(value, list | tuple) else value
        traced = ca.Function("phi", [q, t], [ca.densify(ca.vec(ca.SX(value)))])
    except InputError:
        raise
    except Exception as error:  # whatever the user's function raises on symbols
        raise InputError(
            f"The non-linearity cannot be evaluated on a CasADi vector q of {inputs} channels: {error}\n"
            "Use CasADi's functions, as in casadi.tanh and casadi.if_else, or give formulas as text."
        ) from error
    names = [[f"q{i + 1}" for i in range(inputs)], [TIME]]
    return formulas(texts_of(traced, names, "The non-linearity")[0], inputs)


def _function_of(phi: Any, inputs: int) -> Callable[[Any, Any], Any]:
    if isinstance(phi, ca.SX | ca.MX):
        return _closed_over(phi, inputs)
    if isinstance(phi, ca.Function):
        takes_time = phi.n_in() == 2
    else:
        try:
            takes_time = sum(p.default is p.empty for p in inspect.signature(phi).parameters.values()) == 2
        except ValueError:  # a built-in with no signature
            takes_time = False
    return phi if takes_time else lambda q, t: phi(q)


def _closed_over(expression: Any, inputs: int) -> Callable[[Any, Any], Any]:
    """The expression as a function, with its symbols told apart by their names."""
    symbols = ca.symvar(expression)
    function = ca.Function("phi", symbols, [expression])

    def call(q: Any, t: Any) -> Any:
        known = {TIME: t, "q": q} | {name: q[i] for i in range(inputs) for name in (f"q{i + 1}", f"q_{i}")}
        for symbol in symbols:
            if symbol.name() not in known or known[symbol.name()].numel() != symbol.numel():
                raise InputError(
                    f"The non-linearity has the symbol {symbol.name()!r}. Use a vector q of {inputs} channels, "
                    "or scalars q1, q2, ..., and t; or give a casadi.Function."
                )
        return function.call([known[symbol.name()] for symbol in symbols])[0]

    return call


def texts_of(function: Any, names: Sequence[Sequence[str]], what: str) -> list[list[str]]:
    """The formula of each entry of each output, given the `names` of the inputs' entries. Messages call it `what`."""
    work: dict[int, str] = {}  # the text in each slot of CasADi's work vector
    rows = [[""] * function.numel_out(k) for k in range(function.n_out())]
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            rows[targets[0]][targets[1]] = work[sources[0]]
        elif code == ca.OP_INPUT:
            work[targets[0]] = names[sources[0]][sources[1]]
        elif code == ca.OP_CONST:
            if not math.isfinite(constant := function.instruction_constant(k)):
                raise InputError(
                    f"{what} holds a constant that is NaN or infinite. "
                    "Python's math functions turn a symbol into NaN: use CasADi's, as in casadi.tanh."
                )
            work[targets[0]] = f"({constant})" if math.copysign(1, constant) < 0 else str(constant)
        elif code in _BY_CODE:
            work[targets[0]] = text = _BY_CODE[code].format(*(work[source] for source in sources))
            check_capacity(f"{what}, as a formula,", len(text), "characters", MAX_EXPRESSION_CHARACTERS)
        else:
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
            raise InputError(f"{what} uses CasADi's {name[3:].lower()}, which formulas do not have.")
    return rows

"""The derivative of a formula, as a formula. It is built as text by the usual rules, and then parsed."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import partial

from peakgain.analysis.intervals.exact_value import exact_value
from peakgain.models.capacity import MAX_EXPRESSION_CHARACTERS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.expression import Expression, parse

# The operands are a and b, with the derivatives da and db. Jumps have no rule.
_RULES = {
    "+": "{da} + {db}",
    "-": "{da} - {db}",
    "*": "{da}*{b} + {a}*{db}",
    "/": "{da}/{b} - {a}*{db}/{b}^2",
    "^": "{a}^{b}*({db}*log({a}) + {b}*{da}/{a})",
    "neg": "-{da}",
    "min": "{db} + step({b} - {a})*({da} - {db})",
    "max": "{db} + step({a} - {b})*({da} - {db})",
    "abs": "sign({a})*{da}",
    "sqrt": "{da}/(2*sqrt({a}))",
    "exp": "exp({a})*{da}",
    "log": "{da}/{a}",
    "sin": "cos({a})*{da}",
    "cos": "-sin({a})*{da}",
    "tan": "{da}/cos({a})^2",
    "atan": "{da}/(1 + {a}^2)",
    "sinh": "cosh({a})*{da}",
    "cosh": "sinh({a})*{da}",
    "tanh": "(1 - tanh({a})^2)*{da}",
}
# The rule for a^b with a constant b, which holds for a negative a too.
_CONSTANT_POWER = "{b}*{a}^({b} - 1)*{da}"
_ZERO = "0"
_NUMBER = re.compile(r"(?<![\w.])\d[\d.]*(e[-+]?\d+)?")

# The text of a part of the formula, and that of its derivative.
_Texts = tuple[str, str]


def derivative_of(formula: Expression, along: str) -> Expression | None:
    """d formula/d `along`, but for its kinks. None if the formula may jump, or if the derivative is too long."""
    variables = {name: (name, "1" if name == along else _ZERO) for name in formula.variables}
    operations = {str(symbol): partial(_applied, str(symbol)) for symbol, arity in formula.nodes if arity}
    try:
        _, derivative = formula.fold(lambda number: (f"({number!r})", _ZERO), variables, operations)
        return parse(derivative, formula.variables)
    except InputError:
        return None


def exact_derivative(formula: Expression, along: str, point: Mapping[str, float]) -> Fraction | None:
    """The derivative at a point at which the formula is smooth, or None unless it is one known fraction."""
    if (derivative := derivative_of(formula, along)) is None:
        return None
    try:  # the parser would round a quotient of two numbers, so a variable that is zero is added to each
        unrounded = parse(_NUMBER.sub(r"(\g<0> + nil)", derivative.text), {*formula.variables, "nil"})
    except InputError:  # the text has grown too long
        return None
    return exact_value(unrounded, {**point, "nil": 0.0})


def _applied(symbol: str, first: _Texts, second: _Texts = ("", _ZERO)) -> _Texts:
    (a, da), (b, db) = first, second
    if symbol == "neg":
        value = f"(-{a})"
    elif symbol.isalpha():
        value = f"{symbol}({a}, {b})" if b else f"{symbol}({a})"
    else:
        value = f"({a}{symbol}{b})"
    if da == db == _ZERO:
        return value, _ZERO
    if symbol not in _RULES:
        raise InputError(f"{symbol} jumps.")
    rule = _CONSTANT_POWER if symbol == "^" and db == _ZERO else _RULES[symbol]
    derivative = rule.format(a=a, da=da, b=b, db=db)
    check_capacity("The derivative", len(derivative), "characters", MAX_EXPRESSION_CHARACTERS)
    return value, f"({derivative})"

"""The derivative of a formula, as a formula."""

from collections.abc import Callable
from typing import Any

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
_CONSTANT_POWER, _NONE = "{b}*{a}^({b} - 1)*{da}", "0"


def derivative_of(formula: Expression, along: str) -> Expression | None:
    """d formula/d `along`, but for its kinks. None if the formula may jump, or if the derivative is too long."""

    def rule(symbol: str) -> Callable[..., tuple[str, str]]:
        def apply(first: tuple[str, str], second: tuple[str, str] = ("", _NONE)) -> tuple[str, str]:
            (a, da), (b, db) = first, second
            value = (
                f"(-{a})"
                if symbol == "neg"
                else f"{symbol}({a}{b and ', '}{b})"
                if symbol.isalpha()
                else f"({a}{symbol}{b})"
            )
            if da == db == _NONE:
                return value, _NONE
            if symbol not in _RULES:
                raise InputError(f"{symbol} jumps.")
            slope = (_CONSTANT_POWER if symbol == "^" and db == _NONE else _RULES[symbol]).format(
                a=a, da=da, b=b, db=db
            )
            check_capacity("The derivative", len(slope), "characters", MAX_EXPRESSION_CHARACTERS)
            return value, f"({slope})"

        return apply

    variables = {name: (name, "1" if name == along else _NONE) for name in formula.variables}
    operations: dict[str, Any] = {str(symbol): rule(str(symbol)) for symbol, arity in formula.nodes if arity}
    try:
        return parse(formula.fold(lambda number: (f"({number!r})", _NONE), variables, operations)[1], formula.variables)
    except InputError:
        return None

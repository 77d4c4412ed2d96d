"""The same formula with its exponentials cancelled in quotients and logarithms, where they would overflow.

exp(q)/(1 + exp(q)) is bounded, but both of its parts overflow at q = 710. So each part is written as
mantissa·exp(exponent), and the exponents are added and subtracted as formulas before any exp is taken.
"""

from dataclasses import replace
from typing import NamedTuple

from peakgain.models.expression import Expression, Node

Nodes = tuple[Node, ...]

# A formula that grows past this many nodes is left as it is.
MAX_NODES = 1_000
_ZERO = (Node(0.0),)
_HALF = (Node(0.5),)
_ONE = (Node(1.0),)


class _Scaled(NamedTuple):
    """A part of a formula, `plain`, which equals mantissa·exp(exponent)."""

    plain: Nodes
    mantissa: Nodes
    exponent: Nodes = _ZERO


def _operation(symbol: str, *operands: Nodes) -> Nodes:
    return (*(node for operand in operands for node in operand), Node(symbol, len(operands)))


def _difference(first: Nodes, second: Nodes) -> Nodes:
    if first == second:
        return _ZERO
    return first if second == _ZERO else _operation("-", first, second)


def _times_exp(mantissa: Nodes, exponent: Nodes) -> Nodes:
    return mantissa if exponent == _ZERO else _operation("*", mantissa, _operation("exp", exponent))


def _sum(symbol: str, plain: Nodes, a: _Scaled, b: _Scaled) -> _Scaled:
    """a + b or a − b, with the larger exponent factored out, so that no exp of a positive number is left."""
    if a.exponent == b.exponent:
        return _Scaled(plain, _operation(symbol, a.mantissa, b.mantissa), a.exponent)
    terms = (
        _times_exp(x.mantissa, _operation("min", _difference(x.exponent, y.exponent), _ZERO))
        for x, y in ((a, b), (b, a))
    )
    return _Scaled(plain, _operation(symbol, *terms), _operation("max", *sorted([a.exponent, b.exponent], key=repr)))


def _applied(symbol: str, parts: list[_Scaled]) -> _Scaled:
    plain, a, b = _operation(symbol, *(part.plain for part in parts)), parts[0], parts[-1]
    if symbol == "exp":
        return _Scaled(plain, _ONE, a.plain)
    if symbol in ("sinh", "cosh"):
        halves = (_Scaled((), _HALF, exponent) for exponent in (a.plain, _operation("neg", a.plain)))
        return _sum("-" if symbol == "sinh" else "+", plain, *halves)
    if a.exponent == b.exponent == _ZERO or symbol not in ("+", "-", "*", "/", "neg", "log"):
        return _Scaled(plain, plain)
    if symbol == "neg":
        return _Scaled(plain, _operation(symbol, a.mantissa), a.exponent)
    if symbol == "log":
        plain = _operation("+", _operation(symbol, a.mantissa), a.exponent)
        return _Scaled(plain, plain)
    if symbol == "*":
        exponents = [part.exponent for part in parts if part.exponent != _ZERO]
        return _Scaled(
            plain,
            _operation(symbol, a.mantissa, b.mantissa),
            _operation("+", *exponents) if len(exponents) > 1 else exponents[0],
        )
    if symbol == "/":
        plain = _times_exp(_operation(symbol, a.mantissa, b.mantissa), _difference(a.exponent, b.exponent))
        return _Scaled(plain, plain)
    return _sum(symbol, plain, a, b)


def without_overflow(formula: Expression) -> Expression:
    """By identities such as log(1 + exp(q)) = log(exp(min(−q, 0)) + exp(min(q, 0))) + max(0, q)."""
    stack: list[_Scaled] = []
    for node in formula.nodes:
        parts = [stack.pop() for _ in range(node.arity)][::-1]
        stack.append(_applied(str(node.symbol), parts) if parts else _Scaled((node,), (node,)))
        if max(map(len, stack[-1])) > MAX_NODES:
            return formula
    return replace(formula, nodes=stack[0].plain)

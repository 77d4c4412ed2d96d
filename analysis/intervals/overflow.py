"""The same formula with its exponentials cancelled in quotients and logarithms, where they would overflow."""

from dataclasses import replace
from typing import NamedTuple

from peakgain.models.expression import Expression, Node

Nodes = tuple[Node, ...]

# A formula that grows past this many nodes is left as it is.
MAX_NODES = 1_000
_ZERO, _HALF, _ONE = ((Node(value),) for value in (0.0, 0.5, 1.0))


class _Scaled(NamedTuple):
    """A part of a formula, `plain`, which equals mantissa·exp(exponent)."""

    plain: Nodes
    mantissa: Nodes
    exponent: Nodes = _ZERO


def _of(symbol: str, *operands: Nodes) -> Nodes:
    return (*(node for operand in operands for node in operand), Node(symbol, len(operands)))


def _less(first: Nodes, second: Nodes) -> Nodes:
    return _ZERO if first == second else first if second == _ZERO else _of("-", first, second)


def _times_exp(mantissa: Nodes, exponent: Nodes) -> Nodes:
    return mantissa if exponent == _ZERO else _of("*", mantissa, _of("exp", exponent))


def _sum(symbol: str, plain: Nodes, a: _Scaled, b: _Scaled) -> _Scaled:
    """The larger exponent is drawn out."""
    if a.exponent == b.exponent:
        return _Scaled(plain, _of(symbol, a.mantissa, b.mantissa), a.exponent)
    terms = (_times_exp(x.mantissa, _of("min", _less(x.exponent, y.exponent), _ZERO)) for x, y in ((a, b), (b, a)))
    return _Scaled(plain, _of(symbol, *terms), _of("max", *sorted([a.exponent, b.exponent], key=repr)))


def _applied(symbol: str, parts: list[_Scaled]) -> _Scaled:
    plain, a, b = _of(symbol, *(part.plain for part in parts)), parts[0], parts[-1]
    if symbol == "exp":
        return _Scaled(plain, _ONE, a.plain)
    if symbol in ("sinh", "cosh"):
        halves = (_Scaled((), _HALF, exponent) for exponent in (a.plain, _of("neg", a.plain)))
        return _sum("-" if symbol == "sinh" else "+", plain, *halves)
    if a.exponent == b.exponent == _ZERO or symbol not in ("+", "-", "*", "/", "neg", "log"):
        return _Scaled(plain, plain)
    if symbol == "neg":
        return _Scaled(plain, _of(symbol, a.mantissa), a.exponent)
    if symbol == "log":
        plain = _of("+", _of(symbol, a.mantissa), a.exponent)
        return _Scaled(plain, plain)
    if symbol == "*":
        exponents = [part.exponent for part in parts if part.exponent != _ZERO]
        return _Scaled(
            plain, _of(symbol, a.mantissa, b.mantissa), _of("+", *exponents) if exponents[1:] else exponents[0]
        )
    if symbol == "/":
        plain = _times_exp(_of(symbol, a.mantissa, b.mantissa), _less(a.exponent, b.exponent))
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

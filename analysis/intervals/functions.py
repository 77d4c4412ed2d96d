"""Each elementary function on intervals, with its first two derivatives.

`enclose` evaluates a formula in any algebra of enclosures that has a few basic operations. It rewrites the others,
such as division and max, in terms of those.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from peakgain.analysis.intervals.interval import LIBRARY_ERROR, ONE, REAL_LINE, TWO, ZERO, Interval, choose
from peakgain.models.expression import Expression

T = TypeVar("T")

UNIT = Interval(-1.0, 1.0)


class Function(NamedTuple):
    """Enclosures of F, F′ and F″ over an interval. At a jump F′ is the whole line, and so is F″ at a kink."""

    value: Callable[[Interval], Interval]
    slope: Callable[[Interval], Interval]
    curvature: Callable[[Interval], Interval]


def _may_hold(x: Interval, phase: float, period: float) -> Any:
    """Whether x may hold a point phase + k·period."""
    slack = LIBRARY_ERROR * (1 + x.magnitude)
    return np.floor((x.hi - phase) / period + slack) >= np.ceil((x.lo - phase) / period - slack)


def _sinusoid(function: Any, peak: float) -> Callable[[Interval], Interval]:
    """The enclosure of sin or cos, which has its maximum at `peak`."""

    def value(x: Interval) -> Interval:
        ends = x.monotone(function).intersection(UNIT)
        trough, top = _may_hold(x, peak + np.pi, 2 * np.pi), _may_hold(x, peak, 2 * np.pi)
        return Interval(np.where(trough, -1, ends.lo), np.where(top, 1, ends.hi)).undefined_where(x.undefined)

    return value


_sin, _cos = _sinusoid(np.sin, np.pi / 2), _sinusoid(np.cos, 0.0)


def _tan(x: Interval) -> Interval:
    return x.monotone(np.tan).undefined_where(_may_hold(x, np.pi / 2, np.pi))


def _exp(x: Interval) -> Interval:
    return x.monotone(np.exp)


def _sinh(x: Interval) -> Interval:
    return x.monotone(np.sinh)


def _cosh(x: Interval) -> Interval:
    return abs(x).monotone(np.cosh)


def _tanh(x: Interval) -> Interval:
    return x.monotone(np.tanh).intersection(UNIT).undefined_where(x.undefined)


def _unbounded_where(singular: Any) -> Interval:
    """The derivative of a function that is constant but for a jump."""
    return choose(singular, REAL_LINE, ZERO)


def _sign_jump(x: Interval) -> Interval:
    return _unbounded_where((x.lo <= 0) & (x.hi >= 0) & (x.lo < x.hi))


def _step_jump(x: Interval) -> Interval:
    return _unbounded_where((x.lo < 0) & (x.hi >= 0))


def _abs_slope(x: Interval) -> Interval:
    return choose(x.lo >= 0, ONE, choose(x.hi <= 0, -ONE, UNIT))


def power(exponent: float) -> Function:
    """The function x ↦ x^exponent."""
    n = Interval(exponent)
    return Function(
        lambda x: x.power(exponent),
        lambda x: n * _lowered(x, exponent, 1),
        lambda x: n * (n - ONE) * _lowered(x, exponent, 2),
    )


def _lowered(x: Interval, exponent: float, by: int) -> Interval:
    """x^(exponent − by), where the subtraction may round."""
    lowered = Interval(exponent) - Interval(by)
    least = x.power(float(lowered.lo))
    return least if lowered.lo == lowered.hi else least.hull(x.power(float(lowered.hi)))


ON_INTERVALS: Mapping[str, Function] = {
    "abs": Function(abs, _abs_slope, lambda x: _unbounded_where((x.lo < 0) & (x.hi > 0))),
    "sign": Function(lambda x: Interval(np.sign(x.lo), np.sign(x.hi)), _sign_jump, _sign_jump),
    "step": Function(lambda x: Interval(np.heaviside(x.lo, 1), np.heaviside(x.hi, 1)), _step_jump, _step_jump),
    "exp": Function(_exp, _exp, _exp),
    "log": Function(
        lambda x: x.monotone(np.log, (1,)).undefined_where(x.lo <= 0), lambda x: ONE / x, lambda x: -x.power(-2)
    ),
    "sin": Function(_sin, _cos, lambda x: -_sin(x)),
    "cos": Function(_cos, lambda x: -_sin(x), lambda x: -_cos(x)),
    "tan": Function(_tan, lambda x: _cos(x).power(-2), lambda x: TWO * _tan(x) * _cos(x).power(-2)),
    "atan": Function(
        lambda x: x.monotone(np.arctan),
        lambda x: ONE / (ONE + x.power(2)),
        lambda x: -TWO * x / (ONE + x.power(2)).power(2),
    ),
    "sinh": Function(_sinh, _cosh, _sinh),
    "cosh": Function(_cosh, _sinh, _cosh),
    "tanh": Function(_tanh, lambda x: _cosh(x).power(-2), lambda x: -TWO * _tanh(x) * _cosh(x).power(-2)),
}


def enclose(
    formula: Expression, variables: Mapping[str, T], constant: Callable[[Interval], T], apply: Callable[[T, str], T]
) -> T:
    """A formula in an algebra that has +, ×, negation, `power` and `minimum`, and applies a function by its name."""

    def lift(operand: Any) -> Any:
        return constant(Interval(operand)) if isinstance(operand, float) else operand

    def raised(base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float):
            return base.power(exponent)
        return apply(exponent * apply(lift(base), "log"), "exp")

    operations: dict[str, Callable[..., Any]] = {
        **{name: lambda x, name=name: apply(x, name) for name in ON_INTERVALS},
        "+": lambda a, b: lift(a) + lift(b),
        "-": lambda a, b: lift(a) + -lift(b),
        "*": lambda a, b: lift(a) * lift(b),
        "/": lambda a, b: lift(a) * lift(b).power(-1),
        "^": raised,
        "neg": lambda x: -x,
        "sqrt": lambda x: x.power(0.5),
        "min": lambda a, b: lift(a).minimum(lift(b)),
        "max": lambda a, b: -(-lift(a)).minimum(-lift(b)),
    }
    operands: Mapping[str, Any] = variables
    with np.errstate(all="ignore"):
        enclosure: T = lift(formula.fold(float, operands, operations))
    return enclosure


def values_of(formula: Expression, variables: Mapping[str, Interval]) -> Interval:
    """Every value that the formula takes while its variables keep to their intervals."""
    values = enclose(formula, variables, lambda x: x, lambda x, name: ON_INTERVALS[name].value(x))
    return broadcast(values, *variables.values())


def broadcast(interval: Interval, *like: Interval) -> Interval:
    """The interval, repeated to the shape that it has together with the others."""
    return Interval(*np.broadcast_arrays(interval.lo, interval.hi, *(other.lo for other in like))[:2])

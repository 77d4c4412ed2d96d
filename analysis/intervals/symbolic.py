"""The enclosure of a CasADi expression, by running its list of instructions on intervals."""

import operator
from collections.abc import Callable, Mapping

import casadi as ca
import numpy as np

from peakgain.analysis.intervals.functions import ON_INTERVALS
from peakgain.analysis.intervals.interval import ONE, Interval
from peakgain.models.errors import InputError


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent.lo == exponent.hi:
        return base.power(float(exponent.lo))
    return ON_INTERVALS["exp"].value(exponent * ON_INTERVALS["log"].value(base))


_ELEMENTARY = ("exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
_OPERATIONS: Mapping[int, Callable[..., Interval]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_FABS: abs,
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_INV: lambda x: ONE / x,
    ca.OP_SQ: lambda x: x.power(2),
    ca.OP_SQRT: lambda x: x.power(0.5),
    ca.OP_TWICE: lambda x: x + x,
    ca.OP_HYPOT: lambda x, y: (x.power(2) + y.power(2)).power(0.5),
    ca.OP_FMIN: Interval.minimum,
    ca.OP_FMAX: lambda x, y: -(-x).minimum(-y),
    **{getattr(ca, f"OP_{name.upper()}"): ON_INTERVALS[name].value for name in _ELEMENTARY},
}


def check_operations(name: str, function: ca.Function) -> None:
    """Refuse a function that `enclosure` cannot follow. `name` is what the error calls it."""
    used = {function.instruction_id(k) for k in range(function.n_instructions())}
    if used - {*_OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}:
        allowed = ", ".join(("sqrt", "fabs", "fmin", "fmax", *_ELEMENTARY))
        raise InputError(f"{name} may use only arithmetic, powers and the functions {allowed}.")


@np.errstate(all="ignore")
def enclosure(function: ca.Function, box: Interval) -> Interval:
    """Every value of a scalar function of one dense vector, for a vector in the box. NaN if there may be none."""
    work: dict[int, Interval] = {}
    result = Interval(0.0)
    for k in range(function.n_instructions()):
        code, sources, targets = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if code == ca.OP_CONST:
            work[targets[0]] = Interval(function.instruction_constant(k))
        elif code == ca.OP_INPUT:
            work[targets[0]] = box[sources[1]]
        elif code == ca.OP_OUTPUT:
            result = work[sources[0]]
        else:
            work[targets[0]] = _OPERATIONS[code](*(work[source] for source in sources))
    return result

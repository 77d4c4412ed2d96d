"""φ as an integrator wants it: quick to evaluate and, where the solution slides along a jump, continuous."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from peakgain.analysis.intervals.overflow import without_overflow
from peakgain.models.arrays import Array
from peakgain.models.expression import ARITHMETIC, FUNCTIONS
from peakgain.models.nonlinear.formulas import TIME, Formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity

_ON_SYMBOLS: dict[str, Any] = {
    **ARITHMETIC,
    **{name: getattr(ca, name, None) for name in FUNCTIONS},
    "^": ca.power,
    "abs": ca.fabs,
    "min": ca.fmin,
    "max": ca.fmax,
    "step": lambda x: x >= 0,
}


def may_jump(phi: Nonlinearity | None) -> bool:
    """Whether φ is written with sign or step."""
    return isinstance(phi, Formulas) and any(node.symbol in ("sign", "step") for row in phi.rows for node in row.nodes)


def compiled(phi: Nonlinearity, ramp: float = 0.0) -> Callable[[Array, float], Array]:
    """φ(q, t). With a `ramp`, sign and step rise smoothly over that width.

    As the width shrinks, the solutions tend to Filippov's. Formulas become one CasADi function, which is called through
    its buffer because an ordinary call costs many times as much.
    """
    if not isinstance(phi, Formulas):
        return phi
    operations = dict(_ON_SYMBOLS)
    if ramp:
        operations["sign"] = lambda x: ca.tanh(x / ramp)
        operations["step"] = lambda x: (1 + ca.tanh(x / ramp)) / 2
    symbols = ca.SX.sym("v", phi.inputs + 1)
    variables = dict(zip([*phi.names, TIME], ca.vertsplit(symbols), strict=True))
    rows = ca.vertcat(*(without_overflow(row).fold(ca.SX, variables, operations) for row in phi.rows))
    buffer, run = ca.Function("phi", [symbols], [ca.densify(rows)]).buffer()
    arguments, values = np.zeros(phi.inputs + 1), np.zeros(len(phi.rows))
    buffer.set_arg(0, arguments.data)
    buffer.set_res(0, values.data)

    def value(q: Array, t: float, _alive: Any = buffer) -> Array:  # `run` holds only a pointer to the buffer
        arguments[:-1], arguments[-1] = q, t
        run()
        return values.copy()

    return value

"""A non-linearity whose jumps are steep ramps, so that a stiff integrator can slide along one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.nonlinear.formulas import ON_ARRAYS, TIME, Formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity


def may_jump(phi: Nonlinearity | None) -> bool:
    return isinstance(phi, Formulas) and any(node.symbol in ("sign", "step") for row in phi.rows for node in row.nodes)


def softened(phi: Formulas, width: float) -> Callable[[Array, float], Array]:
    """φ, with sign and step rising over `width` of their argument. As that shrinks, solutions tend to Filippov's."""

    def sign(x: Any) -> Any:
        return np.tanh(x / width)

    operations = {**ON_ARRAYS, "sign": sign, "step": lambda x: (1 + sign(x)) / 2}

    def value(q: Array, t: float) -> Array:
        variables = dict(zip(phi.names, q, strict=True)) | {TIME: np.float64(t)}
        return np.array([row.fold(np.float64, variables, operations) for row in phi.rows])

    return value

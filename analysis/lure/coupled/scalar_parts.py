"""Parts of a coupled formula that read q only through one linear combination, such as tanh(q1 − 2·q2).

Such a part is a function of one variable, so its graph can be enclosed as sharply as that of a single channel.
"""

from dataclasses import dataclass

import numpy as np

from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import REAL_LINE, Interval
from peakgain.models.arrays import Array
from peakgain.models.expression import Expression, Node
from peakgain.models.nonlinear.formulas import SCALAR, TIME


@dataclass(frozen=True, eq=False)
class ScalarPart:
    """formula(direction·q, t), where the direction is 0 or its largest entry is 1.

    If the part is affine, `line` is (a, c) for a·q + c.
    """

    direction: Array
    formula: Expression
    line: tuple[Array, float] | None = None

    @classmethod
    def affine(cls, slope: Array, constant: float) -> "ScalarPart":
        """The part slope·q + constant."""
        size = float(slope[np.abs(slope).argmax()])
        if not size:
            return cls(slope, Expression((Node(constant),), ""), (slope, constant))
        nodes = [Node(SCALAR)]
        if size != 1:
            nodes += [Node(size), Node("*", 2)]
        if constant:
            nodes += [Node(constant), Node("+", 2)]
        return cls(slope / size, Expression(tuple(nodes), ""), (slope, constant))

    @classmethod
    def time(cls, channels: int) -> "ScalarPart":
        """The part t."""
        return cls(np.zeros(channels), Expression((Node(TIME),), ""))

    @classmethod
    def joined(cls, symbol: str, *given: "ScalarPart | None") -> "ScalarPart | None":
        """The result of an operation on scalar parts, or None unless that is a scalar part too."""
        parts = [part for part in given if part is not None]
        if len(parts) < len(given):
            return None
        lines = [np.r_[part.line] for part in parts if part.line is not None]
        if len(lines) == len(parts) and (line := _affine(symbol, *lines)) is not None and np.isfinite(line).all():
            return cls.affine(line[:-1], float(line[-1]))
        directions = [part.direction for part in parts if part.direction.any()] or [parts[0].direction]
        if not np.array_equal(directions[0], directions[-1]):
            return None
        nodes = (*(node for part in parts for node in part.formula.nodes), Node(symbol, len(parts)))
        return cls(directions[0], Expression(nodes, "")) if _varies(nodes) else None

    @property
    def axis(self) -> tuple[int, float] | None:
        """(j, |a|) if this is a·qⱼ."""
        if self.line is None or self.line[1] or np.count_nonzero(self.direction) != 1:
            return None
        return int(self.direction.argmax()), float(np.abs(self.line[0]).max())

    def rough_values(self) -> Interval:
        """Its values by plain interval arithmetic."""
        return values_of(self.formula, {SCALAR: REAL_LINE, TIME: Interval(0.0, np.inf)})


def _varies(nodes: tuple[Node, ...]) -> bool:
    """Whether the nodes read a variable. An `Expression` may not operate on numbers alone, as q − q + 1 would."""
    return any(node.symbol in (SCALAR, TIME) for node in nodes)


def _affine(symbol: str, a: Array, b: Array | None = None) -> Array | None:
    """The operation on rows (slope, constant), if its result is such a row."""
    if b is None:
        return -a if symbol == "neg" else None
    if symbol in "+-":
        return a + b if symbol == "+" else a - b
    if symbol in "*/" and not b[:-1].any():
        return np.asarray(a * b[-1] if symbol == "*" else a / b[-1])
    return np.asarray(b * a[-1]) if symbol == "*" and not a[:-1].any() else None

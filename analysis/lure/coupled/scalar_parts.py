"""Parts of a coupled formula that read q only through one linear combination, such as tanh(q1 − 2·q2).

Such a part is a function of one variable, so its graph can be enclosed as sharply as that of a single channel.

The coefficients of q are kept as fractions. In floating point, 1e17·q1 + 3·q1 − 1e17·q1 would come out as 0.
"""

import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import REAL_LINE, Interval
from peakgain.models.arrays import Array
from peakgain.models.exact import Fractions
from peakgain.models.expression import Expression, Node
from peakgain.models.nonlinear.formulas import SCALAR, TIME

_LARGEST = Fraction(sys.float_info.max)
_SMALLEST = Fraction(sys.float_info.min)


def sizes_of(coefficients: Fractions) -> Array:
    """The absolute values as floats, which are infinite where they overflow."""
    sizes = abs(coefficients)
    return np.asarray(np.where(sizes > _LARGEST, np.inf, sizes), float)


@dataclass(frozen=True, eq=False)
class ScalarPart:
    """formula(direction·q, t), where the direction is 0 or its largest entry rounds to 1.

    If the part is affine, `line` is (a, c) for a·q + c.
    """

    direction: Fractions
    formula: Expression
    line: tuple[Fractions, Fraction] | None = None

    @classmethod
    def affine(cls, slope: Fractions, constant: Fraction) -> "ScalarPart":
        """The part slope·q + constant. Its formula has the constant rounded, as any constant part of a formula is."""
        size = float(slope[abs(slope).argmax()])
        if not size:
            return cls(slope, Expression((Node(float(constant)),), ""), (slope, constant))
        nodes = [Node(SCALAR)]
        if size != 1:
            nodes += [Node(size), Node("*", 2)]
        if constant:
            nodes += [Node(float(constant)), Node("+", 2)]
        return cls(slope / Fraction(size), Expression(tuple(nodes), ""), (slope, constant))

    @classmethod
    def entry(cls, index: int, channels: int) -> "ScalarPart":
        """The part that is one entry of q."""
        return cls.affine(np.eye(channels, dtype=object)[index], Fraction(0))

    @classmethod
    def time(cls, channels: int) -> "ScalarPart":
        """The part t."""
        return cls(np.zeros(channels, object), Expression((Node(TIME),), ""))

    @classmethod
    def joined(cls, symbol: str, *given: "ScalarPart | None") -> "ScalarPart | None":
        """The result of an operation on scalar parts, or None unless that is a scalar part too."""
        parts = [part for part in given if part is not None]
        if len(parts) < len(given):
            return None
        lines = [np.array([*part.line[0], part.line[1]], object) for part in parts if part.line is not None]
        row = _affine(symbol, *lines) if len(lines) == len(parts) else None
        line = None if row is None or not _is_in_range(row) else (row[:-1], Fraction(row[-1]))
        directions = [part.direction for part in parts if part.direction.any()] or [parts[0].direction]
        is_along_one = np.array_equal(directions[0], directions[-1])
        # A multiple of a direction that no float expresses keeps its formula as typed, and so keeps that direction.
        if line is not None and (not is_along_one or _is_float(abs(line[0]).max())):
            return cls.affine(*line)
        nodes = (*(node for part in parts for node in part.formula.nodes), Node(symbol, len(parts)))
        return cls(directions[0], Expression(nodes, ""), line) if is_along_one and _varies(nodes) else None

    @property
    def axis(self) -> tuple[int, float] | None:
        """(j, |a|) if this is a·qⱼ."""
        if self.line is None or self.line[1] or np.count_nonzero(self.direction) != 1:
            return None
        return int(self.direction.argmax()), float(abs(self.line[0]).max())

    def rough_values(self) -> Interval:
        """Its values by plain interval arithmetic."""
        return values_of(self.formula, {SCALAR: REAL_LINE, TIME: Interval(0.0, np.inf)})


def _varies(nodes: tuple[Node, ...]) -> bool:
    """Whether the nodes read a variable. An `Expression` may not operate on numbers alone, as q − q + 1 would."""
    return any(node.symbol in (SCALAR, TIME) for node in nodes)


def _is_in_range(row: Fractions) -> bool:
    """Whether floats can stand for the entries, with neither overflow nor underflow."""
    return all(_SMALLEST <= abs(entry) <= _LARGEST for entry in row if entry)


def _is_float(value: Fraction) -> bool:
    return float(value) == value


def _affine(symbol: str, a: Fractions, b: Fractions | None = None) -> Fractions | None:
    """The operation on rows (slope, constant), if its result is such a row."""
    if b is None:
        return -a if symbol == "neg" else None
    if symbol in "+-":
        return np.asarray(a + b if symbol == "+" else a - b)
    if symbol == "/" and b[-1] and not b[:-1].any():
        return np.asarray(a / b[-1])
    if symbol == "*" and not b[:-1].any():
        return np.asarray(a * b[-1])
    return np.asarray(b * a[-1]) if symbol == "*" and not a[:-1].any() else None

"""Non-linearities written as formulas in q1, q2, ... and t.

A formula is kept as a tree, so the same one can be evaluated on numbers, enclosed on intervals, and stored as text.
If each formula reads one entry of q at most, φ acts channel by channel, and the sector criteria apply to it.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.capacity import MAX_SIGNALS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.expression import ARITHMETIC, FUNCTIONS, Expression, Node, parse
from peakgain.models.nonlinear.nonlinearity import Nonlinearity

TIME = "t"
# What the formula of a single channel calls the entry of q that it reads.
SCALAR = "q"

# The operations of a formula, as NumPy functions.
ON_ARRAYS: Mapping[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **{name: getattr(np, name) for name in FUNCTIONS if hasattr(np, name)},
    "^": np.power,
    "atan": np.arctan,
    "min": np.minimum,
    "max": np.maximum,
    "step": lambda x: np.heaviside(x, 1.0),
}


def evaluate(expression: Expression, variables: Mapping[str, Any]) -> Any:
    """The value at NumPy numbers or arrays: NaN or infinite, without a warning, where there is none."""
    with np.errstate(all="ignore"):
        return expression.fold(np.float64, variables, ON_ARRAYS)


@dataclass(frozen=True)
class Channel:
    """An entry of p that is a formula in t and in one entry of q, which the formula calls q."""

    formula: Expression
    reads: int


@dataclass(frozen=True)
class Formulas(Nonlinearity):
    """One formula for each entry of p, in the `inputs` entries of q and in t."""

    rows: tuple[Expression, ...]
    inputs: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.inputs

    @cached_property
    def names(self) -> tuple[str, ...]:
        return _names(self.inputs)

    @property
    def time_varying(self) -> bool:
        return any(TIME in row.variables for row in self.rows)

    @cached_property
    def channels(self) -> tuple[Channel, ...] | None:
        """Each entry of p as a scalar function, or None if φ is coupled: if some entry reads several entries of q."""
        found = []
        for index, row in enumerate(self.rows):
            read = row.variables - {TIME}
            if len(read) > 1:
                return None
            nodes = tuple(Node(SCALAR) if node.symbol in read else node for node in row.nodes)
            reads = self.names.index(min(read)) if read else min(index, self.inputs - 1)
            found.append(Channel(replace(row, nodes=nodes), reads))
        return tuple(found)

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        variables = dict(zip(self.names, np.asarray(q, float).reshape(-1), strict=True), t=np.float64(t))
        with np.errstate(all="ignore"):
            return np.array([row.fold(np.float64, variables, ON_ARRAYS) for row in self.rows])

    def to_dict(self) -> dict[str, Any]:
        return {"phi": [row.text for row in self.rows]}


def formulas(texts: str | Sequence[str | float], inputs: int, name: str = "phi") -> Formulas:
    """A user's formulas, for a q of `inputs` channels. With one channel, q1 may be written q. Messages use `name`."""
    listed = [texts] if isinstance(texts, str) else list(texts)
    check_capacity(name, len(listed), "formulas", MAX_SIGNALS)
    rows = []
    for index, entry in enumerate(listed, 1):
        text = repr(entry) if type(entry) in (int, float) else entry
        if inputs == 1 and isinstance(text, str):
            text = re.sub(r"\bq\b", "q1", text)
        rows.append(parse(text, [*_names(inputs), TIME], name=f"{name}[{index}]"))  # type: ignore[arg-type]
    if not rows:
        raise InputError('phi is empty. Give a formula for each channel of p, as in ["tanh(q1)"].')
    return Formulas(tuple(rows), inputs)


def _names(inputs: int) -> tuple[str, ...]:
    return tuple(f"q{index + 1}" for index in range(inputs))

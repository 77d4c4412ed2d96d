"""A structure's fixed entries, bounds, starting values and constraints, checked against its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array, as_matrix, size_of
from peakgain.models.errors import InputError, unknown
from peakgain.models.structures.structure import Block, Structure, Symbols

# Times stay in this range, in seconds, unless the user bounds them: their logarithms must not run off.
TIMES = (1e-12, 1e12)


@dataclass(frozen=True, eq=False)
class Entries:
    """One parameter, entry by entry. `fixed` is NaN where an entry is tuned, and `start` where none is given."""

    kind: str
    fixed: Array
    lower: Array
    upper: Array
    start: Array

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.fixed)

    def encode(self, values: Any) -> Array:
        """The tuned entries of `values`, as the optimiser sees them."""
        own = np.broadcast_to(np.asarray(values, float), self.fixed.shape)[self.free]
        return np.asarray(np.log(np.maximum(own, np.finfo(float).tiny)) if self.kind == "time" else own)


def entries_of(structure: Structure, blocks: Mapping[str, Block]) -> dict[str, Entries]:
    for setting in ("fixed", "bounds", "start"):
        for name in getattr(structure, setting).keys() - blocks.keys():
            raise unknown(f"parameter in the controller's {setting},", name, blocks)
    return {name: _entries(structure, name, block) for name, block in blocks.items()}


def _entries(structure: Structure, name: str, block: Block) -> Entries:
    shape, pair = block.pattern.shape, structure.bounds.get(name, (None, None))
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise InputError(f"bounds.{name} must be a pair (lower, upper). Write None for no bound.")
    fixed = _spread(f"fixed.{name}", structure.fixed.get(name), shape, np.nan)
    start = _spread(f"start.{name}", structure.start.get(name), shape, np.nan)
    lower = _spread(f"The lower bound on {name}", pair[0], shape, -np.inf)
    upper = _spread(f"The upper bound on {name}", pair[1], shape, np.inf)
    if np.any(lower > upper):
        raise InputError(f"bounds.{name} has a lower bound above its upper bound.")
    for setting, values in (("fixed", fixed), ("start", start)):
        if np.any((values < lower) | (values > upper)):
            raise InputError(f"{setting}.{name} lies outside bounds.{name}.")
    if np.any(np.nan_to_num(start)[~block.pattern]):
        raise InputError(f"start.{name} must be tridiagonal. To start from any controller, give it to solve as start.")
    if block.kind == "time":
        if np.any((fixed <= 0) | (start <= 0) | (upper <= 0)):
            raise InputError(f"{name} is a time, so it must be positive.")
        lower = np.where(lower > 0, lower, np.minimum(TIMES[0], upper))
        upper = np.where(np.isfinite(upper), upper, np.maximum(TIMES[1], lower))
    fixed = np.where(np.isnan(fixed) & ~block.pattern, 0.0, np.where(lower == upper, lower, fixed))
    return Entries(block.kind, fixed, lower, upper, start)


def _spread(label: str, value: Any, shape: tuple[int, ...], missing: float) -> Array:
    """`value` in the parameter's shape. None and NaN, and an infinite bound, stand for `missing`."""
    cells = np.array(value, dtype=object)
    absent = np.array([v is None or (isinstance(v, float) and (v != v or v == missing)) for v in cells.flat], bool)
    cells.flat[absent] = 0.0
    matrix = as_matrix(label, cells.tolist(), *shape)
    if matrix.size != 1 and matrix.shape != shape:
        hint = " Is it transposed?" if matrix.shape == shape[::-1] else ""
        raise InputError(f"{label} is {size_of(matrix)}, but the parameter is {shape[0]}×{shape[1]}.{hint}")
    return np.array(np.broadcast_to(np.where(absent.reshape(matrix.shape), missing, matrix), shape))


def constraint_rows(structure: Structure, parameters: Symbols) -> tuple[ca.SX, np.ndarray]:
    """The constraints as a column c, and which of its rows mean c = 0 where the others mean c ≤ 0."""
    try:
        given = [] if structure.constraints is None else structure.constraints(parameters)
    except KeyError as error:
        raise unknown("parameter in the controller's constraints,", error.args[0], parameters) from None
    rows, equal = [], []
    for comparisons in given if isinstance(given, list | tuple) else [given]:
        for row in ca.vertsplit(ca.vec(ca.densify(ca.SX(comparisons)))):
            if row.is_zero():
                raise InputError("One of the controller's constraints can never hold.")
            if row.is_one():
                continue
            if row.op() not in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
                raise InputError(f"The constraint {row} is not one comparison. Write it with <=, >= or ==.")
            rows.append(row.dep(0) - row.dep(1))
            equal.append(row.op() == ca.OP_EQ)
    return ca.vertcat(ca.SX(0, 1), *rows), np.array(equal, bool)

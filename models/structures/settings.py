"""A structure's fixed entries, bounds, starting values and constraints, checked against its parameters.

Users write these loosely: one number for a whole matrix, None for an entry that is left alone. Here each becomes an
array of its parameter's shape, and the constraints become rows c ≤ 0 and c = 0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array, as_matrix, size_of
from peakgain.models.errors import InputError, unknown
from peakgain.models.structures.structure import KEYED_SETTINGS, Block, Kind, Structure, Symbols

# Unless the user bounds them, times stay in this range, in seconds, so that their logarithms cannot run off.
SHORTEST_TIME = 1e-12
LONGEST_TIME = 1e12


@dataclass(frozen=True, eq=False)
class Entries:
    """One parameter, entry by entry. `fixed` is NaN where an entry is tuned, and `start` where none is given."""

    kind: Kind
    fixed: Array
    lower: Array
    upper: Array
    start: Array

    @property
    def free(self) -> np.ndarray:
        """True for each entry that is tuned."""
        return np.isnan(self.fixed)

    def encode(self, values: Any) -> Array:
        """The tuned entries of `values`, row by row, as the optimiser sees them: a time becomes its logarithm."""
        tuned = np.broadcast_to(np.asarray(values, float), self.fixed.shape)[self.free]
        if self.kind == "time":
            return np.asarray(np.log(np.maximum(tuned, np.finfo(float).tiny)))
        return np.asarray(tuned)


def entries_of(structure: Structure, blocks: Mapping[str, Block]) -> dict[str, Entries]:
    """The structure's settings for each of its parameters, checked."""
    for setting in KEYED_SETTINGS:
        for name in getattr(structure, setting):
            if name not in blocks:
                raise unknown(f"parameter in the controller's {setting},", name, blocks)
    return {name: _entries(structure, name, block) for name, block in blocks.items()}


def _entries(structure: Structure, name: str, block: Block) -> Entries:
    shape = block.pattern.shape
    bounds = structure.bounds.get(name, (None, None))
    is_sequence = isinstance(bounds, list | tuple) or (isinstance(bounds, np.ndarray) and bounds.ndim > 0)
    if not is_sequence or len(bounds) != 2:
        raise InputError(f"bounds.{name} must be a pair (lower, upper). Write None for no bound.")
    fixed = in_shape(f"fixed.{name}", structure.fixed.get(name), shape, np.nan)
    start = in_shape(f"start.{name}", structure.start.get(name), shape, np.nan)
    lower = in_shape(f"The lower bound on {name}", bounds[0], shape, -np.inf)
    upper = in_shape(f"The upper bound on {name}", bounds[1], shape, np.inf)
    if np.any(lower > upper):
        raise InputError(f"bounds.{name} has a lower bound above its upper bound.")
    for setting, values in (("fixed", fixed), ("start", start)):
        if np.any((values < lower) | (values > upper)):
            raise InputError(f"{setting}.{name} lies outside bounds.{name}.")
    if np.any(np.nan_to_num(start)[~block.pattern]):
        raise InputError(f"start.{name} must be tridiagonal. To start from any controller, give it to solve as start.")
    if block.kind == "time":
        if np.any((fixed < 0) | (start <= 0) | (upper <= 0)):
            raise InputError(f"{name} is a time, so it must be positive, or fixed at 0.")
        lower = np.where((lower > 0) | (fixed == 0), lower, np.minimum(SHORTEST_TIME, upper))
        upper = np.where(np.isfinite(upper), upper, np.maximum(LONGEST_TIME, lower))
    is_outside_pattern = np.isnan(fixed) & ~block.pattern
    fixed = np.where(lower == upper, lower, fixed)  # equal bounds leave nothing to tune
    return Entries(block.kind, np.where(is_outside_pattern, 0.0, fixed), lower, upper, start)


def in_shape(label: str, value: Any, shape: tuple[int, ...], missing: float) -> Array:
    """A user's number or matrix as an array of the parameter's shape, with `missing` for each None or NaN.

    `label` names the value in an error.
    """

    def is_absent(cell: Any) -> bool:
        return cell is None or (isinstance(cell, float) and (math.isnan(cell) or cell == missing))

    try:
        cells = np.array(value, dtype=object)
    except ValueError:
        raise InputError(f"{label} has rows of different lengths.") from None
    absent = np.array([is_absent(cell) for cell in cells.flat], bool)
    cells.flat[absent] = 0.0
    if not cells.size and 0 in shape:
        return np.zeros(shape)
    matrix = as_matrix(label, cells.tolist(), *shape)
    if matrix.size != 1 and matrix.shape != shape:
        hint = " Is it transposed?" if matrix.shape == shape[::-1] else ""
        raise InputError(f"{label} is {size_of(matrix)}, but the parameter is {shape[0]}×{shape[1]}.{hint}")
    return np.array(np.broadcast_to(np.where(absent.reshape(matrix.shape), missing, matrix), shape))


def comparisons_of(structure: Structure, parameters: Symbols) -> list[Any]:
    """What the structure's `constraints` return for these symbols, as a list."""
    if structure.constraints is None:
        return []
    try:
        given = structure.constraints(parameters)
    except KeyError as error:
        raise unknown("parameter in the controller's constraints,", error.args[0], parameters) from None
    except Exception as error:  # CasADi raises a bare one where Python asks whether a comparison is true
        cause = str(error).strip().rpartition("\n")[2].rstrip(".")  # CasADi puts its own call stack first
        raise InputError(
            f"The controller's constraints failed with {type(error).__name__}: {cause:.200}. They must be a function "
            'of one dictionary of symbols, as in lambda p: [0 <= p["ki"], p["ki"] <= p["kp"]].'
        ) from error
    return list(given) if isinstance(given, list | tuple) else [given]


def constraint_rows(structure: Structure, parameters: Symbols) -> tuple[ca.SX, np.ndarray]:
    """The constraints as a column c, and which of its rows mean c = 0 where the others mean c ≤ 0."""
    rows, is_equality = [], []
    for comparisons in comparisons_of(structure, parameters):
        try:
            matrix = ca.densify(ca.SX(comparisons))
        except NotImplementedError:
            raise InputError(
                f"The controller's constraints must return comparisons of its parameters, not {comparisons!r:.80}."
            ) from None
        for row in ca.vertsplit(ca.vec(matrix)):
            # CasADi has already decided a comparison between fixed entries.
            if row.is_zero():
                raise InputError("One of the controller's constraints can never hold.")
            if row.is_one():
                continue
            if row.op() not in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
                raise InputError(f"The constraint {row} is not one comparison. Write it with <=, >= or ==.")
            rows.append(row.dep(0) - row.dep(1))
            is_equality.append(row.op() == ca.OP_EQ)
    return ca.vertcat(ca.SX(0, 1), *rows), np.array(is_equality, bool)

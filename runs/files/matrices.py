"""Files of matrices, under the names that MATLAB users and COMPleib give them."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.models.capacity import MAX_STATES
from peakgain.models.errors import InputError
from peakgain.runs.files.table import lookup
from peakgain.runs.files.variables import as_lists, read_variables

# The channels of the two-by-two plant, as COMPleib and the textbooks number them.
_INPUTS, _OUTPUTS = {"1": "w", "2": "u"}, {"1": "z", "2": "y"}
_OTHER_KEYS = {"a": "A", "dt": "dt", "ts": "dt", "num": "num", "den": "den", "transfer": "transfer"}
_LONGEST_PATH = 2000  # characters
_BLOCK = re.compile(r"([BCD])(?:_(\w+)|(\w{1,2}))?", re.IGNORECASE)


def beside(folder: Path, name: Any) -> Path:
    """A path that a file names, on whichever system the file was written."""
    if not isinstance(name, str) or not 0 < len(name.strip()) <= _LONGEST_PATH:
        raise InputError('It must be a path in quotes, as in "plant.mat".')
    return folder / name.strip().replace("\\", "/")


def read_matrices(path: Path, further: Collection[str] = ()) -> dict[str, Any]:
    """The keys of a [plant] table or of a system, and any `further` ones. Other variables are passed over."""
    variables, table = _holder(read_variables(path)), dict[str, Any]()
    for name, value in variables.items():
        if place := _place(name.strip()) or (name,) * (name in further):
            put(table, place, as_lists(name, value))
    E = as_lists("E", lookup(variables, "E"))
    if "A" in table and isinstance(E, list) and E and np.eye(min(len(E), MAX_STATES)).tolist() != E:
        raise InputError("It holds E, as a descriptor system does. Save E\\A and E\\B as A and B, and leave E out.")
    return table


def _holder(variables: dict[str, Any]) -> dict[str, Any]:
    """The variables themselves, or the one struct among them that holds a system."""

    def is_system(table: Any) -> bool:
        return any(lookup(table, key) is not None for key in ("A", "D", "num", "transfer"))

    if is_system(variables):
        return variables
    structs = [name for name, value in variables.items() if is_system(value)]
    if len(structs) > 1:
        raise InputError(f"It holds several systems: {', '.join(structs)}. Save one to a file.")
    if not structs:
        raise InputError(
            f"It holds neither A, B, C and D, nor num and den. It has: {', '.join(variables) or 'nothing':.200}."
        )
    return dict(variables[structs[0]])


def _place(name: str) -> tuple[str, ...] | None:
    """Where a variable goes: B1 and Bw are B.w, D12 and D_z_u are D.z.u."""
    if not (match := _BLOCK.fullmatch(name)) or name.lower() in _OTHER_KEYS:
        return (_OTHER_KEYS[name.lower()],) if name.lower() in _OTHER_KEYS else None
    matrix, suffix = match[1].upper(), match[2] or match[3]
    if not suffix:
        return (matrix,)
    if matrix != "D":
        return matrix, (_INPUTS if matrix == "B" else _OUTPUTS).get(suffix, suffix)
    signals = suffix.split("_") if "_" in suffix else list(suffix)
    if len(signals) != 2:
        raise InputError(f"{name} looks like a direct term, but of which signals? Name it as in D12, Dzu or D_z_u.")
    return matrix, _OUTPUTS.get(signals[0], signals[0]), _INPUTS.get(signals[1], signals[1])


def with_signals(matrix: str, value: Any) -> Any:
    """A B, C or D with no signal's name belongs to the control u and the measurement y."""
    if isinstance(value, dict):
        return value
    return {"B": {"u": value}, "C": {"y": value}, "D": {"y": {"u": value}}}[matrix]


def put(table: dict[str, Any], place: tuple[str, ...], value: Any) -> None:
    """Add a value to a table of blocks, beside those that are there."""
    key, *inner = place
    for name in reversed(inner):
        value = {name: value}
    if key in table and key in ("B", "C", "D"):
        table[key], value = with_signals(key, table[key]), with_signals(key, value)
    table[key] = _joined(key, table[key], value) if key in table else value


def _joined(name: str, first: Any, second: Any) -> Any:
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {
            key: _joined(f"{name}.{key}", first[key], v) if key in first else v for key, v in second.items()
        }
    if first != second:
        raise InputError(f"{name} is given twice, with different values. Keep one.")
    return first

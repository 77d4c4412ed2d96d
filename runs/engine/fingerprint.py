"""A digest of a problem that was made in Python, by which its checkpoint is known again.

It walks through the objects, and hashes the name of each one's class and its contents. It cannot see everything, such
as a global variable that a user's function reads. That does no harm to a result: every stored point is verified again.
"""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.expression import Rounded
from peakgain.models.structures.parametrization import Parametrization
from peakgain.runs.engine.definition import Definition

# The names under which format 1 hashes these classes.
_STORED_NAMES: dict[type, str] = {Definition: "Problem", Parametrization: "Tunable", Rounded: "float"}


def fingerprint(value: Any) -> str:
    """A digest that is the same in every process, and that changes with the value's contents."""
    whole = hashlib.sha256()
    for atom in _atoms(value):
        whole.update(b"%d:%b" % (len(atom), atom))
    return whole.hexdigest()


def _atoms(value: Any, holders: tuple[Any, ...] = ()) -> Iterator[bytes]:
    """The pieces of bytes that describe a value. `holders` are the values that it was found in."""
    if any(value is holder for holder in holders):  # such as a function that calls itself
        return
    holders = (*holders, value)
    yield _STORED_NAMES.get(type(value), type(value).__qualname__).encode()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield from (repr((value.shape, value.dtype.str)).encode(), value.tobytes())
    elif isinstance(value, ca.Function):
        yield value.serialize().encode()
    elif inspect.ismodule(value):
        yield value.__name__.encode()
    elif inspect.isroutine(value) or isinstance(value, type):
        yield value.__qualname__.encode()
        for cell in getattr(value, "__closure__", None) or ():
            yield from _atoms(cell.cell_contents, holders)
    elif (parts := _parts(value)) is None:
        yield repr(value).encode()
    else:
        yield str(len(parts)).encode()
        for part in parts:
            yield from _atoms(part, holders)


def _parts(value: Any) -> list[Any] | None:
    """What a value is made of, without its caches; None for a plain one, such as a number."""
    if isinstance(value, Definition):
        structure = value.tunable if value.has_structure else value.structure
        return [structure, value.minimize, value.subject_to, value.stabilize, value.limits]
    if isinstance(value, Parametrization):  # in which the user's own functions have become expressions
        return [value.function, value.named, value.constraints, value.equalities, value.lower, value.upper, value.start]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "num") and hasattr(value, "den"):  # a transfer function, whose made-up name changes
        return [value.num, value.den, getattr(value, "dt", None)]
    if all(hasattr(value, name) for name in "ABCD"):
        return [value.A, value.B, value.C, value.D, getattr(value, "dt", None), *getattr(value, "derivatives", ())]
    if not hasattr(value, "__dict__"):
        return None
    kind = type(value)
    return [
        item for item in sorted(vars(value).items()) if not isinstance(getattr(kind, item[0], None), cached_property)
    ]

"""A digest of a problem that was made in Python, by which its stored points are known again."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.structures.structure import Structure
from peakgain.models.structures.tunable import Tunable
from peakgain.runs.problem import Problem


def fingerprint(value: Any) -> str:
    whole = hashlib.sha256()
    for atom in _atoms(value):
        whole.update(b"%d:%b" % (len(atom), atom))
    return whole.hexdigest()


def _atoms(value: Any) -> Iterator[bytes]:
    yield type(value).__qualname__.encode()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield from (repr((value.shape, value.dtype.str)).encode(), value.tobytes())
    elif isinstance(value, ca.Function):
        yield value.serialize().encode()
    elif inspect.isroutine(value) or isinstance(value, type):
        yield value.__qualname__.encode()
        for cell in getattr(value, "__closure__", None) or ():
            yield from _atoms(cell.cell_contents)
    elif (parts := _parts(value)) is None:
        yield repr(value).encode()
    else:
        yield str(len(parts)).encode()
        for part in parts:
            yield from _atoms(part)


def _parts(value: Any) -> list[Any] | None:
    if isinstance(value, Problem):
        structure = value._tunable if isinstance(value.structure, Structure) else value.structure
        return [structure, value.minimize, value.subject_to, value.stabilize, value.limits]
    if isinstance(value, Tunable):  # in which the user's own functions have become expressions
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
        return [value.A, value.B, value.C, value.D, getattr(value, "dt", None)]
    if not hasattr(value, "__dict__"):
        return None
    kind = type(value)
    return [
        item for item in sorted(vars(value).items()) if not isinstance(getattr(kind, item[0], None), cached_property)
    ]

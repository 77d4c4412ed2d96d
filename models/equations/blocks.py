"""The named blocks of a model, sorted by how they enter the equations."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from peakgain.models.arrays import as_number
from peakgain.models.conversion.systems import SystemHolder, as_system, is_text
from peakgain.models.delay_system import System
from peakgain.models.equations.syntax import Equation, variable_of
from peakgain.models.equations.tunable import Tunable
from peakgain.models.errors import InputError
from peakgain.models.expression import Expression
from peakgain.models.interconnect import time_base
from peakgain.models.parameter import Deferred, Formula, defer, with_placeholders
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.models.transfer.text import formulas_of


@dataclass(frozen=True, eq=False)
class Submodel:
    """A model as a block of another, from its `inputs` to its `outputs`. Its equations join those of the other."""

    equations: tuple[Equation, ...]
    blocks: Mapping[str, Any]
    dt: float | None
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Fixed:
    """A linear system that is not tuned. It may wait for the values of parameters."""

    system: System | Formula


@dataclass(frozen=True, eq=False)
class Text:
    """A matrix of formulas in s and in the names of the model's numbers, each with its label, by row and column."""

    formulas: Mapping[tuple[int, int], tuple[str, Expression]]
    shape: tuple[int, int]


# What may stand in a formula as a number does. A `Deferred` one is a parameter, or arithmetic on some.
Number = float | Deferred | Tunable
NamedBlock = Number | Fixed | Text | Structure | Submodel


def sorted_blocks(given: Mapping[str, Any], dt: float | None) -> dict[str, NamedBlock]:
    """Each of a user's blocks, checked."""
    for name in given:
        if not name.isidentifier() or name in (variable_of(dt), "pi"):
            raise InputError(f"A block cannot be called {name!r:.60}. Give it another name, such as G1.")
    numbers = [name for name, value in given.items() if _is_number(value)]
    return {name: _block(f"The block {name}", value, dt, numbers) for name, value in given.items()}


def _is_number(value: Any) -> bool:
    sample = with_placeholders(value) if isinstance(value, Deferred) else value
    return isinstance(sample, Real | Tunable) or (isinstance(sample, np.ndarray) and not sample.ndim)


def _block(label: str, value: Any, dt: float | None, numbers: Collection[str]) -> NamedBlock:
    if isinstance(value, type) and issubclass(value, Structure | Tunable):
        raise InputError(f"{label} must be made first: write {value.__name__}(...), with the brackets.")
    if isinstance(value, Structure):
        return value
    if _is_number(value):
        return value if isinstance(value, Deferred | Tunable) else as_number(label, value)
    if isinstance(value, Submodel):
        _check_time_base(label, value.dt, dt)
        return value
    if is_text(value):
        return Text(*formulas_of(value, dt, label, numbers))
    if isinstance(value, SystemHolder):
        value = value.definition if isinstance(value, Plant) else value.system
    system = defer(as_system, value, dt, label)
    _check_time_base(label, with_placeholders(system).dt, dt)
    return Fixed(system)


def _check_time_base(label: str, own: float | None, dt: float | None) -> None:
    if own != dt:
        raise InputError(f"Mixed time bases: {label} is {time_base(own)}, but the model is {time_base(dt)}. Give dt.")

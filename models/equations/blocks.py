"""The named blocks of a model, sorted by how they enter the equations."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Complex
from typing import Any

import numpy as np

from peakgain.models.arrays import as_number
from peakgain.models.conversion.polynomials import depth_of
from peakgain.models.conversion.systems import SystemHolder, as_system, is_text
from peakgain.models.delay_system import System
from peakgain.models.equations.syntax import Equation, variable_of
from peakgain.models.equations.tunable import Tunable
from peakgain.models.errors import InputError
from peakgain.models.expression import Expression
from peakgain.models.interconnect import core_of, time_base
from peakgain.models.parameter import Deferred, Formula, defer, with_placeholders
from peakgain.models.plant import Plant
from peakgain.models.statespace import dual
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
    is_linear: bool


@dataclass(frozen=True, eq=False)
class Fixed:
    """A linear system that is not tuned. It may wait for the values of parameters.

    A flat list of numbers is held as a row. It is a column if the sizes of the signals say so.
    """

    system: System | Formula
    is_flat: bool = False

    def with_outputs(self, count: int) -> System | Formula:
        """The system, once the number of its outputs is known."""
        return defer(_as_column, self.system) if self.is_flat and count > 1 else self.system


def _as_column(row: System) -> System:
    return dual(core_of(row))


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
    return isinstance(sample, Number | Complex) or (isinstance(sample, np.ndarray) and not sample.ndim)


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
    if _holds_tunable(value):
        raise InputError(
            f"{label} has a Tunable among its entries. Make that a block with a name of its own, and write the matrix "
            'as text, as in [["0", "1"], ["-k", "-c"]].'
        )
    system = defer(as_system, value, dt, label)
    sample = with_placeholders(system)
    _check_time_base(label, sample.dt, dt)
    is_flat = isinstance(value, list | np.ndarray) and depth_of(with_placeholders(value)) == 1
    return Fixed(system, is_flat and sample.shape[0] == 1 < sample.shape[1])


def _holds_tunable(value: Any, depth: int = 0) -> bool:
    is_container = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object)
    if is_container and depth < 3:
        return any(_holds_tunable(part, depth + 1) for part in value)
    return isinstance(value, Tunable)


def _check_time_base(label: str, own: float | None, dt: float | None) -> None:
    if own != dt:
        raise InputError(f"Mixed time bases: {label} is {time_base(own)}, but the model is {time_base(dt)}. Give dt.")

"""The [sweep] table: for each parameter, a list of values or an even range."""

from collections.abc import Mapping
from math import prod
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, ValidationInfo

from peakgain.models.arrays import Array
from peakgain.models.capacity import MAX_SWEEP_POINTS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.expression import FUNCTIONS
from peakgain.runs.files.table import Table
from peakgain.runs.files.values import Matrix, Number, PositiveCount

_RESERVED = ("s", "z", "pi", *FUNCTIONS.keys() - {"max", "min"})


class Range(Table):
    first: Number = Field(alias="from")
    last: Number = Field(alias="to")
    points: PositiveCount


def _axis(given: Any, info: ValidationInfo) -> Range | list[float]:
    if isinstance(given, Mapping):
        return Range.model_validate(given, context=info.context)
    values = np.atleast_1d(np.squeeze(TypeAdapter(Matrix).validate_python(given)))
    if values.ndim > 1 or not len(values):
        raise InputError("It must list values, or be a range as in { from = 0, to = 1, points = 11 }.")
    return list(values.tolist())


def _checked(axes: dict[str, Range | list[float]]) -> dict[str, Range | list[float]]:
    for name in axes:
        if not name.isidentifier() or name in _RESERVED:
            raise InputError(f"{name!r} cannot name a parameter, since formulas would misread it. Choose another.")
    count = prod(axis.points if isinstance(axis, Range) else len(axis) for axis in axes.values())
    check_capacity("It", count, "points", MAX_SWEEP_POINTS)
    return axes


Sweep = Annotated[dict[str, Annotated[Any, PlainValidator(_axis)]], AfterValidator(_checked)]


def grid_of(sweep: Mapping[str, Range | list[float]]) -> dict[str, Array]:
    """Each parameter's values."""
    return {
        name: np.linspace(axis.first, axis.last, axis.points) if isinstance(axis, Range) else np.array(axis)
        for name, axis in sweep.items()
    }

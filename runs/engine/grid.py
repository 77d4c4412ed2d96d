"""The points at which a problem is solved: every combination of its parameters' values."""

import bisect
import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.models.arrays import as_array
from peakgain.models.capacity import MAX_SWEEP_POINTS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.parameter import Values, as_values, name_of

# A point's position along each axis. With no parameters, the one point is at ().
Place = tuple[int, ...]


class Grid:
    """`given` has each parameter's values as the user listed them, and `axes` has them sorted and each once."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        # Adding 0 turns −0 into 0, so that the two have one checkpoint.
        self.given = {name: [float(value) + 0.0 for value in values] for name, values in axes.items()}
        self.axes = {name: sorted(set(values)) for name, values in self.given.items()}
        self.shape = tuple(map(len, self.axes.values()))

    @classmethod
    def of(cls, given: Any, names: frozenset[str]) -> "Grid":
        """A user's values for each of `names`, checked. A single number holds its parameter fixed."""
        if not isinstance(given, Mapping) or not given:
            raise InputError("A sweep needs values for its parameters, as in {c: [-3, -2, -1]}.")
        as_values(dict.fromkeys(given, 0.0), names)
        axes = {}
        for key, values in given.items():
            name = name_of(key)
            if isinstance(values, range):  # before it is laid out in memory
                check_capacity("The sweep", len(values), "points", MAX_SWEEP_POINTS)
            axes[name] = np.atleast_1d(as_array(f"The sweep of {name!r}", values))
            if axes[name].ndim > 1 or not len(axes[name]):
                raise InputError(f"The sweep of {name!r} must be a number, or a flat list of at least one.")
        check_capacity("The sweep", math.prod(map(len, axes.values())), "points", MAX_SWEEP_POINTS)
        return cls(axes)

    @classmethod
    def at(cls, values: Values) -> "Grid":
        """The grid of one point."""
        return cls({name: [value] for name, value in values.items()})

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __iter__(self) -> Iterator[Place]:
        return itertools.product(*map(range, self.shape))

    def only(self, names: Collection[str]) -> "Grid":
        """The grid of these parameters alone."""
        return Grid({name: values for name, values in self.given.items() if name in names})

    def values(self, place: Place) -> dict[str, float]:
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), place, strict=True)}

    def place(self, values: Values) -> Place:
        """The inverse of `values`. Values of further parameters are ignored."""
        return tuple(bisect.bisect_left(axis, values[name]) for name, axis in self.axes.items())

    def index(self, place: Place) -> int:
        """The point's number, from 0."""
        return int(np.ravel_multi_index(place, self.shape)) if place else 0

    def in_order(self) -> Iterator[dict[str, float]]:
        """The values of every point in the user's order, repeats included. The last parameter runs fastest."""
        return (dict(zip(self.given, each, strict=True)) for each in itertools.product(*self.given.values()))

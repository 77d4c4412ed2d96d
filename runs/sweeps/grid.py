"""The points of a sweep, and which of them are neighbours."""

import bisect
import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from peakgain.models.arrays import as_array
from peakgain.models.capacity import MAX_SWEEP_POINTS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.parameter import Values, as_values, name_of

# A point's position along each axis, with the axis's values sorted and each taken once.
Place = tuple[int, ...]

ANCHORS = 3
# A step over more than this share of an axis's range is a far one.
FAR = 0.3


class Link(NamedTuple):
    """A neighbour, and the axes along which it lies. The front is continued only along a `road`."""

    place: Place
    axes: frozenset[str]
    is_road: bool


class Grid:
    """Every combination of the axes' values. In the order given, the last axis runs fastest."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        self.given = {name: [float(value) + 0.0 for value in values] for name, values in axes.items()}
        self.axes = {name: sorted(set(values)) for name, values in self.given.items()}
        self.shape = tuple(map(len, self.axes.values()))
        self._longest = int(np.argmax(self.shape)) if self.shape else None
        self.anchors = self._anchors()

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

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __iter__(self) -> Iterator[Place]:
        return itertools.product(*map(range, self.shape))

    def only(self, names: Collection[str]) -> "Grid":
        return Grid({name: values for name, values in self.given.items() if name in names})

    def values(self, place: Place) -> dict[str, float]:
        return {name: axis[i] for (name, axis), i in zip(self.axes.items(), place, strict=True)}

    def place(self, values: Values) -> Place:
        """Values of further parameters are ignored."""
        return tuple(bisect.bisect_left(axis, values[name]) for name, axis in self.axes.items())

    def in_order(self) -> Iterator[dict[str, float]]:
        return (dict(zip(self.given, each, strict=True)) for each in itertools.product(*self.given.values()))

    def links(self, place: Place, gaps: Collection[Place]) -> Iterator[Link]:
        """The nearest point on each side, past any gaps.

        Roads run along the longest axis, and across it at the anchors. So the count of solves grows with the points.
        """
        for axis, name in enumerate(self.axes):
            is_road = axis == self._longest or any(
                place[self._longest or 0] == a[self._longest or 0] for a in self.anchors
            )
            for side in (range(place[axis] - 1, -1, -1), range(place[axis] + 1, self.shape[axis])):
                others = ((*place[:axis], i, *place[axis + 1 :]) for i in side)
                if (other := next((each for each in others if each not in gaps), None)) is not None:
                    yield Link(other, frozenset({name}), is_road)

    def anchor_links(self, place: Place, gaps: Collection[Place]) -> Iterator[Link]:
        """Among the anchors, each is a neighbour of the next."""
        anchors = [each for each in self.anchors if each not in gaps]
        for pair in itertools.pairwise(anchors):
            if place in pair:
                axes = frozenset(name for name, i, j in zip(self.axes, *pair, strict=True) if i != j)
                yield Link(pair[pair[0] == place], axes, True)

    def is_far(self, first: Place, second: Place) -> bool:
        steps = zip(self.axes.values(), first, second, strict=True)
        return any(abs(axis[i] - axis[j]) > FAR * (axis[-1] - axis[0]) for axis, i, j in steps)

    def is_fed(self, place: Place, link: Link) -> bool:
        """Whether the link crosses to a line along the longest axis that has an anchor of its own."""
        across = [axis for axis in range(len(place)) if axis != self._longest]
        has_anchor = any(all(anchor[axis] == place[axis] for axis in across) for anchor in self.anchors)
        return has_anchor and any(link.place[axis] != place[axis] for axis in across)

    def _anchors(self) -> list[Place]:
        """Where the multistarts are: spread along the longest axis, and staggered along the others."""
        count = min(ANCHORS, max(self.shape, default=1))

        def position(k: int, axis: int) -> int:
            turn = k if axis == self._longest else (k + 1 + axis) % count
            return ((2 * turn + 1) * self.shape[axis] - 1) // (2 * count)

        return [tuple(position(k, axis) for axis in range(len(self.shape))) for k in range(count)]

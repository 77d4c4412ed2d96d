"""Which points of a grid get a multistart, and along which paths the front is continued from them.

The anchors are a few points, spread over the grid. The continuation paths run along the longest axis, and across it at
the anchors only. So the number of solves grows in proportion to the points, whatever the dimension.
"""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from peakgain.runs.engine.grid import Grid, Place

ANCHORS = 3
# A step over more than this share of an axis's range is too long for a warm start of the NLP alone.
FAR = 0.3


class Link(NamedTuple):
    """A neighbour, the parameters in which it differs, and whether a continuation path leads to it."""

    place: Place
    axes: frozenset[str]
    is_on_path: bool


class Neighbours:
    """The anchors and the links of a grid. `gaps`, where a method takes it, holds the places to step over."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._longest = int(np.argmax(grid.shape)) if grid.shape else 0
        count = min(ANCHORS, max(grid.shape, default=1))
        self.anchors = [self._anchor(number, count) for number in range(count)]

    def _anchor(self, number: int, count: int) -> Place:
        """The middle of one of `count` equal parts of each axis: in order along the longest, staggered along others."""
        parts = [
            number if axis == self._longest else (number + 1 + axis) % count for axis in range(len(self._grid.shape))
        ]
        return tuple(
            ((2 * part + 1) * size - 1) // (2 * count) for part, size in zip(parts, self._grid.shape, strict=True)
        )

    def links(self, place: Place, gaps: Collection[Place]) -> Iterator[Link]:
        """The nearest point on each side, along each axis."""
        for axis, name in enumerate(self._grid.axes):
            is_level_with_anchor = any(place[self._longest] == anchor[self._longest] for anchor in self.anchors)
            for side in (range(place[axis] - 1, -1, -1), range(place[axis] + 1, self._grid.shape[axis])):
                others = ((*place[:axis], i, *place[axis + 1 :]) for i in side)
                if (other := next((each for each in others if each not in gaps), None)) is not None:
                    yield Link(other, frozenset({name}), axis == self._longest or is_level_with_anchor)

    def anchor_links(self, place: Place, gaps: Collection[Place]) -> Iterator[Link]:
        """The anchors before and after this anchor."""
        for first, second in itertools.pairwise(each for each in self.anchors if each not in gaps):
            if place in (first, second):
                axes = frozenset(name for name, i, j in zip(self._grid.axes, first, second, strict=True) if i != j)
                yield Link(second if place == first else first, axes, True)

    def is_far(self, first: Place, second: Place) -> bool:
        steps = zip(self._grid.axes.values(), first, second, strict=True)
        return any(abs(axis[i] - axis[j]) > FAR * (axis[-1] - axis[0]) for axis, i, j in steps)

    def has_nearer_anchor(self, place: Place, link: Link) -> bool:
        """Whether the link comes from another line along the longest axis, though this line has its own anchor."""
        across = [axis for axis in range(len(place)) if axis != self._longest]
        has_anchor = any(all(anchor[axis] == place[axis] for axis in across) for anchor in self.anchors)
        return has_anchor and any(link.place[axis] != place[axis] for axis in across)

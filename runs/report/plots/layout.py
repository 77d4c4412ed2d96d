"""Where the boxes and the wires of a block diagram go.

This is the layered method of Sugiyama, Tagawa and Toda, with wires that run only across and down:

1. Each box gets a column, so that wires run from left to right, but for one wire in each loop.
2. A wire gets a place of its own in each column that it passes, and each column is sorted to avoid crossings.
3. A linear program finds the heights that keep the wires straightest.
4. In the gap between two columns, each wire gets its own vertical track.

All that leaves one box is one wire, however many boxes read it. Lengths are in any one unit, and y runs downwards.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

Point = tuple[float, float]

# The distance between two inputs of a box, and the least one between two things in a column.
PITCH = 1.0
# Between two vertical tracks.
_TRACK_PITCH = 0.6
# The length of wire before a box, which holds the arrow's head.
_APPROACH = 1.0
# Each pass sorts every column once, by the places of its neighbours.
_SORTING_PASSES = 8


class Box(NamedTuple):
    """`reads` has the index of the box that feeds each input. `room` is the wire that the output's name takes up."""

    width: float
    height: float
    reads: tuple[int, ...] = ()
    room: float = 0.0


@dataclass
class Layout:
    """For each box: its centre, the point at which each input arrives, and the straight pieces of its output's wire."""

    centers: list[Point]
    ports: list[list[Point]]
    wires: list[list[tuple[Point, Point]]]
    junctions: list[Point]


class _Slot(NamedTuple):
    """A place in a column: for a box itself, or for its wire where that passes through."""

    box: int
    column: int
    is_wire: bool = False


class _Link(NamedTuple):
    """A wire's way from one slot to the next, across the gap after column `gap`. `port` is the input it ends at."""

    start: _Slot
    end: _Slot
    gap: int
    port: int | None = None


@dataclass(eq=False)
class _Track:
    """A vertical piece of a wire, with the heights at which it is joined to the columns on each side."""

    box: int
    left: set[float] = field(default_factory=set)
    right: set[float] = field(default_factory=set)
    # Where a wire needs two tracks in one gap: the height at which it goes over, and on the right one, the left one.
    step: float | None = None
    follows: "_Track | None" = None

    @property
    def heights(self) -> list[float]:
        return sorted(self.left | self.right | (set() if self.step is None else {self.step}))


def layout(boxes: Sequence[Box]) -> Layout:
    """Place the boxes and route their wires. Each loop is entered at the box that a box with no input reaches first."""
    own = [_Slot(index, column) for index, column in enumerate(_columns(boxes))]
    links = list(dict.fromkeys(_links(boxes, own)))
    columns = _sorted_columns(own, links)
    centers = _heights(boxes, columns, links, {})
    offsets = _port_offsets(boxes, links, centers)
    centers = _heights(boxes, columns, links, offsets)

    placed = Layout([(0.0, 0.0)] * len(boxes), [[] for _ in boxes], [[] for _ in boxes], [])
    x = 0.0
    for number, column in enumerate(columns):
        x = _route_gap(placed, x, _tracks([link for link in links if link.gap == number - 1], centers, offsets))
        members = [slot.box for slot in column if not slot.is_wire]
        end = x + max((boxes[index].width + boxes[index].room for index in members), default=0.0)
        for slot in column:
            box, y = boxes[slot.box], centers[slot]
            if slot.is_wire:
                placed.wires[slot.box].append(((x, y), (end, y)))
                continue
            placed.centers[slot.box] = (x + box.width / 2, y)
            placed.ports[slot.box] = [(x, y + offsets[slot.box, port]) for port in range(len(box.reads))]
            if any(link.start == slot for link in links):
                placed.wires[slot.box].append(((x + box.width, y), (end, y)))
        x = end
    _route_gap(placed, x, _tracks([link for link in links if link.gap == len(columns) - 1], centers, offsets))
    return placed


def _columns(boxes: Sequence[Box]) -> list[int]:
    """The column of each box. A wire that a depth-first search finds to close a loop runs backwards."""
    readers: list[list[int]] = [[] for _ in boxes]
    for index, box in enumerate(boxes):
        for source in box.reads:
            readers[source].append(index)
    finished: list[int] = []
    seen: set[int] = set()

    def visit(index: int) -> None:
        if index not in seen:
            seen.add(index)
            for reader in readers[index]:
                visit(reader)
            finished.append(index)

    for index in sorted(range(len(boxes)), key=lambda index: bool(boxes[index].reads)):
        visit(index)
    rank = {index: place for place, index in enumerate(finished)}
    ahead = [[reader for reader in readers[index] if rank[reader] < rank[index]] for index in range(len(boxes))]
    columns = [0] * len(boxes)
    for index in reversed(finished):
        for reader in ahead[index]:
            columns[reader] = max(columns[reader], columns[index] + 1)
    for index in finished:  # a box with nothing before it, such as a disturbance, moves up to where it is read
        if ahead[index] and not any(index in each for each in ahead):
            columns[index] = min(columns[reader] for reader in ahead[index]) - 1
    return columns


def _links(boxes: Sequence[Box], own: Sequence[_Slot]) -> Iterator[_Link]:
    """Each wire, a gap at a time. One that runs backwards passes the columns of both its ends."""
    for end, box in zip(own, boxes, strict=True):
        for port, source in enumerate(box.reads):
            last = own[source]
            is_forward = last.column < end.column
            for column in range(last.column + 1, end.column) if is_forward else range(last.column, end.column - 1, -1):
                passing = _Slot(source, column, is_wire=True)
                yield _Link(last, passing, column - 1 if is_forward else column)
                last = passing
            yield _Link(last, end, end.column - 1, port)


def _sorted_columns(own: Sequence[_Slot], links: Sequence[_Link]) -> list[list[_Slot]]:
    """The slots of each column from the top: the order with the fewest crossings that barycentres lead to.

    Wires that run backwards start at the bottom, where a reader looks for feedback, with the longest lowest.
    """
    passing = list(dict.fromkeys(link.end for link in links if link.end.is_wire))
    backward = [slot for slot in passing if slot.column <= own[slot.box].column]
    backward.sort(key=lambda slot: own[slot.box].column)
    columns: list[list[_Slot]] = [[] for _ in range(1 + max(slot.column for slot in own))]
    for slot in dict.fromkeys([*own, *(slot for slot in passing if slot not in backward), *backward]):
        columns[slot.column].append(slot)
    neighbours = defaultdict(list)
    for link in links:
        neighbours[link.start].append(link.end)
        neighbours[link.end].append(link.start)

    place = {slot: row for column in columns for row, slot in enumerate(column)}
    best, fewest = dict(place), _crossings(links, place)
    for number in range(_SORTING_PASSES):
        step = -1 if number % 2 else 1
        for column in columns[::step]:
            before = {s: [place[n] for n in neighbours[s] if n.column == s.column - step] for s in column}
            movable = [slot for slot in column if before[slot]]
            rows = sorted(place[slot] for slot in movable)
            place |= zip(sorted(movable, key=lambda slot: (np.mean(before[slot]), place[slot])), rows, strict=True)
        if (count := _crossings(links, place)) < fewest:
            best, fewest = dict(place), count
    for column in columns:  # then single slots are moved, which also untangles the wires that turn round
        for slot in list(column):
            others = sorted((each for each in column if each != slot), key=best.__getitem__)
            near = [link for link in links if link.gap in (slot.column - 1, slot.column)]
            orders = ([*others[:row], slot, *others[row:]] for row in range(len(column)))
            trials = [best | {each: row for row, each in enumerate(order)} for order in orders]
            best = min([best, *trials], key=lambda trial: _crossings(near, trial))
    return [sorted(column, key=best.__getitem__) for column in columns]


def _crossings(links: Sequence[_Link], place: dict[_Slot, int]) -> int:
    """Going round a gap, down its left side and up its right, two links cross if their ends alternate."""
    chords = defaultdict(list)
    for link in links:
        ends = [(0, place[slot]) if slot.column == link.gap else (1, -place[slot]) for slot in (link.start, link.end)]
        chords[link.gap].append(sorted(ends))
    pairs = (pair for each in chords.values() for pair in itertools.combinations(sorted(each), 2))
    return sum(a < c < b < d for (a, b), (c, d) in pairs)


def _heights(
    boxes: Sequence[Box], columns: list[list[_Slot]], links: Sequence[_Link], offsets: dict[tuple[int, int], float]
) -> dict[_Slot, float]:
    """The heights that make the wires' vertical runs shortest. Each link has a variable that bounds its run."""
    index = {slot: number for number, slot in enumerate(itertools.chain(*columns))}
    unit = np.eye(len(index) + len(links))
    rows, limits, costs = [np.zeros(len(unit))], [0.0], []
    for column in columns:
        for upper, lower in itertools.pairwise(column):
            rows.append(unit[index[upper]] - unit[index[lower]])
            apart = PITCH + sum(boxes[slot.box].height / 2 for slot in (upper, lower) if not slot.is_wire)
            limits.append(-round(2 * apart / PITCH) * PITCH / 2)  # on the grid of the inputs, so that no bend is tiny
    for number, link in enumerate(links, len(index)):
        offset = 0.0 if link.port is None else offsets.get((link.end.box, link.port), 0.0)
        for sign in (1, -1):
            rows.append(sign * (unit[index[link.start]] - unit[index[link.end]]) - unit[number])
            limits.append(sign * offset)
        is_turning = link.start.column == link.end.column
        costs.append(0.1 if is_turning else 4.0 if link.start.is_wire and link.end.is_wire else 1.0)
    found = linprog([0.0] * len(index) + costs, A_ub=np.array(rows), b_ub=limits, method="highs-ds").x
    return {slot: round(float(found[number]), 4) for slot, number in index.items()}


def _port_offsets(
    boxes: Sequence[Box], links: Sequence[_Link], centers: dict[_Slot, float]
) -> dict[tuple[int, int], float]:
    """How far below its box's centre each input lies. They are in the order in which their wires arrive."""

    def arrival(link: _Link) -> tuple[int, float]:
        rise = centers[link.start] - centers[link.end]
        # Wires that turn round in the gap take the outer inputs, and the farthest of them turns outside the others.
        return (0, rise) if link.start.column < link.end.column else (1 if rise > 0 else -1, -rise)

    offsets = {}
    for index, box in enumerate(boxes):
        arriving = sorted((link for link in links if link.port is not None and link.end.box == index), key=arrival)
        for row, link in enumerate(arriving):
            assert link.port is not None
            offsets[index, link.port] = PITCH * (row - (len(box.reads) - 1) / 2)
    return offsets


def _tracks(links: Sequence[_Link], centers: dict[_Slot, float], offsets: dict[tuple[int, int], float]) -> list[_Track]:
    """The tracks of one gap from the left.

    Where one wire comes in from the left at the height at which another leaves to the right, the first must turn off
    before the second turns on. If such demands form a circle, one wire takes two tracks.
    """
    of_box: dict[int, _Track] = {}
    for link in links:
        track = of_box.setdefault(link.start.box, _Track(link.start.box))
        offset = 0.0 if link.port is None else offsets[link.end.box, link.port]
        for slot, y in ((link.start, centers[link.start]), (link.end, round(centers[link.end] + offset, 4))):
            (track.left if slot.column == link.gap else track.right).add(y)
    tracks = sorted(of_box.values(), key=_preferred_place)
    while True:
        earlier = {track: [other for other in tracks if _must_precede(other, track)] for track in tracks}
        try:
            TopologicalSorter(earlier).prepare()
            break
        except CycleError as error:
            first = next(track for track in error.args[1] if track.left and track.right)
            used = sorted({y for track in tracks for y in track.heights})
            above, below = min(itertools.pairwise(used), key=lambda pair: abs(sum(pair) / 2 - np.mean(first.heights)))
            first.step = (above + below) / 2
            tracks.append(_Track(first.box, set(), first.right, first.step, first))
            first.right = set()
    ordered: list[_Track] = []
    while tracks:
        ordered.append(next(track for track in tracks if all(other in ordered for other in earlier[track])))
        tracks.remove(ordered[-1])
    return ordered


def _preferred_place(track: _Track) -> tuple[int, float]:
    """A wire that turns round keeps to its own side, inside longer ones. Those that cross the gap form a staircase."""
    top, bottom = track.heights[0], track.heights[-1]
    if not track.right or not track.left:
        return (2, top - bottom) if track.right else (0, bottom - top)
    return 1, -bottom if max(track.right) > max(track.left) else top


def _must_precede(first: _Track, second: _Track) -> bool:
    is_in_the_way = any(abs(a - b) < PITCH / 4 for a in first.left for b in second.right)
    return second.follows is first or (first.box != second.box and is_in_the_way)


def _route_gap(placed: Layout, start: float, tracks: Sequence[_Track]) -> float:
    """Add the wires of the gap that begins at x = `start`, and return where it ends."""
    turning = [track for track in tracks if len(track.heights) > 1]
    places = {track: start + _TRACK_PITCH * number for number, track in enumerate(turning, 1)}
    end = start + _TRACK_PITCH * len(turning) + _APPROACH
    for track in tracks:
        x, heights, pieces = places.get(track, start), track.heights, placed.wires[track.box]
        pieces += [((start, y), (x, y)) for y in track.left] + [((x, y), (end, y)) for y in track.right]
        if track in places:
            pieces.append(((x, heights[0]), (x, heights[-1])))
            placed.junctions += [(x, y) for y in heights if y in heights[1:-1] or y in track.left & track.right]
        if track.follows is not None and track.step is not None:
            pieces.append(((places[track.follows], track.step), (x, track.step)))
    return end

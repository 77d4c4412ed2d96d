"""The impulse response of a system with pure delays: exact impulses, and polynomials on steps that adapt to it.

The result need not be trusted. It solves the equations exactly but for a residual, whose L1 norm it reports.

Time is counted in whole *ticks*, of which every delay is a whole number. So sums of delays meet exactly, and a pulse of
a nanosecond is resolved as well after a year's delay as at the start.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter

import numpy as np

from peakgain.analysis.delay.galerkin import AT_START, TERMS, Overlap, Stepper, along_terms, root_mean_square
from peakgain.models.arrays import Array
from peakgain.models.delay_system import DelaySystem

# Steps tried, after which the solution stops and all that is left counts as residual.
MAX_STEPS = 20_000
# A step can be halved this many times below the longest delay.
MAX_HALVINGS = 400
# The solution ends once what is left is below this many times the tolerance of a step.
LEFT_OVER = 3.0

_TIME = attrgetter("time")


@dataclass
class Trace:
    """The response of the outputs to the first inputs, and bounds on L1 norms that have a column for every input.

    `residual` has a row for the equation of each state and each line. `node_areas` bounds the states and what leaves
    the lines, and `output_areas` what enters the lines and the outputs. Each step has its start and its length in
    seconds, and its `series`, indexed [term, output, input]. `impulses` has the time and the sizes of each.
    """

    residual: Array
    node_areas: Array
    output_areas: Array
    starts: list[float] = field(default_factory=list)
    lengths: list[float] = field(default_factory=list)
    series: list[Array] = field(default_factory=list)
    impulses: list[tuple[float, Array]] = field(default_factory=list)
    is_complete: bool = False


@dataclass
class _Event:
    """A time at which an impulse leaves the lines or, with none, at which what leaves them may not be smooth."""

    time: int
    passes: int  # how often the signal has gone through the lines; each pass makes it smoother
    length: int | None = None  # the length of step that is likely to suit from here on
    impulse: Array | None = None


@np.errstate(all="ignore")  # a step that overflows is refused
def impulse_trace(system: DelaySystem, tolerances: Array, kept: int, horizon: float = math.inf) -> Trace:
    """Step until nothing is left, or to the horizon in seconds.

    Each input has its own tolerance for the residual of a step. The responses to the first `kept` inputs are stored.
    """
    return _Solution(system, tolerances, kept).run(horizon)


class _Solution:
    """The responses to all inputs, side by side in the last axis, as far as they have been computed."""

    def __init__(self, system: DelaySystem, tolerances: Array, kept: int) -> None:
        core, n, k = system.core, system.core.order, system.ports
        self.n, self.k, self.kept, self.tolerances, self.stepper = n, k, kept, tolerances, Stepper(system)
        times = [line.exact_time for line in system.lines]
        self.ticks_per_second = math.lcm(*(time.denominator for time in times)) << MAX_HALVINGS
        # Each distinct delay in ticks, with the lines that have it.
        self.delays = [
            (int(time * self.ticks_per_second), np.flatnonzero([each == time for each in times]))
            for time in sorted(set(times))
        ]
        self.longest = self.delays[-1][0]
        self.state, direct = core.B[:, k:].copy(), core.D[:, k:]
        # The largest state or impulse so far for each input, to which the tolerance is relative.
        self.sizes = abs(np.vstack([self.state, direct[:k]])).max(axis=0) + np.finfo(float).tiny ** 0.5
        residual, node_areas = np.zeros((2, n + k, len(tolerances)))
        self.trace = Trace(residual, node_areas, np.zeros_like(direct))
        # The latest steps, and what has entered the lines in each. Before time 0 that was nothing.
        self.edges, self.entered = [-self.longest, 0], [np.zeros((TERMS, k, len(tolerances)))]
        self.events: list[_Event] = []
        self._emit(0, direct)

    def run(self, horizon: float) -> Trace:
        length = self.longest
        at_start: _Event | None = _Event(0, 0)
        end = self._next_end(length)
        for _ in range(MAX_STEPS):
            now = self.edges[-1]
            error = self._try_step(end)
            if not error <= 1:
                # The roughest event inside the step is the likely cause. With none, the step was just too long.
                if inside := self.events[: bisect_left(self.events, end, key=_TIME)]:
                    end = min(inside, key=attrgetter("passes")).time
                    continue
                length = self._shortened(end - now, error)
                if length <= self.longest >> MAX_HALVINGS:
                    break
                end = now + length
                continue
            if at_start:
                for delay, _ports in self.delays:
                    self._schedule(_Event(now + delay, at_start.passes + 1, 2 * length))
            if 2 * (end - now) > length and error <= 0.03:
                length *= 2 if error > 1e-4 else 4
            at_start = self._arrive(end)
            if at_start and at_start.length:
                length = min(length, at_start.length)
            if self._seconds(end) > horizon or self._has_died_out():
                self.trace.is_complete = True
                break
            end = self._next_end(length)
        self.trace.residual += self._left_over()
        return self.trace

    def _seconds(self, ticks: int) -> float:
        return ticks / self.ticks_per_second

    def _shortened(self, failed: int, error: float) -> int:
        """A step shorter than one that failed: the longest delay times a power of two, so that steps line up."""
        exponent = math.ceil(math.log2(failed / self.longest) - 1e-9) - 1
        if not error < 1e3:
            exponent -= 1 if error < 1e6 else 2
        return self.longest << exponent if exponent > 0 else self.longest >> -exponent

    def _next_end(self, length: int) -> int:
        """The end of a step of this length, or the next impulse if that comes first."""
        end = self.edges[-1] + length
        for event in self.events:
            if event.time > end:
                break
            if event.impulse is not None:
                return event.time
        return end

    def _try_step(self, end: int) -> float:
        """The step's residual as a share of the tolerance. If that is at most 1, the step is taken."""
        now, edges = self.edges[-1], [*self.edges, end]
        length = self._seconds(end - now)
        # What leaves a line entered it in earlier steps or, if the step is longer than the delay, partly in this one.
        exits, own, overlaps = np.empty_like(self.entered[0]), np.zeros((self.k, TERMS, TERMS)), []
        for delay, ports in self.delays:
            first, last = bisect_right(edges, now - delay) - 1, bisect_left(edges, end - delay)
            if edges[first : last + 1] == [now - delay, end - delay]:
                exits[:, ports] = self.entered[first][:, ports]
                continue
            overlap = Overlap.of(now - delay, end - delay, edges[first : last + 1])
            projections, earlier = overlap.projections, np.array(self.entered[first:last])[:, :, ports]
            exits[:, ports] = along_terms(np.hstack([*projections[: len(earlier)]]), np.concatenate(earlier))
            own[ports] = projections[len(earlier) :].sum(axis=0)
            overlaps.append((overlap, ports, earlier))
        if own.any():
            states, outputs, exits = self.stepper.solve_coupled(length, self.state, exits, own)
        else:
            states, outputs = self.stepper.solve(length, self.state, exits)

        residual = np.zeros_like(self.trace.residual)
        residual[: self.n] = abs(along_terms(AT_START[None], states)[0] - self.state)
        for overlap, ports, earlier in overlaps:
            pieces = np.concatenate([earlier, outputs[None, :, ports]])[: len(overlap.shares)]
            residual[self.n + ports] = length * overlap.mean_distance(exits[:, ports], pieces)
        error = float((residual / (self.tolerances * self.sizes)).max())
        if error <= 1:
            residual[: self.n] += self.stepper.defect(length, states, exits)
            self.trace.residual += residual
            self._record(end, states, exits, outputs)
        return error

    def _record(self, end: int, states: Array, exits: Array, outputs: Array) -> None:
        trace, length = self.trace, self._seconds(end - self.edges[-1])
        self.state = states.sum(axis=0)
        self.sizes = np.maximum(self.sizes, abs(self.state).max(axis=0, initial=0.0))
        trace.node_areas += length * root_mean_square(np.hstack([states, exits]))
        trace.output_areas += length * root_mean_square(outputs)
        trace.starts.append(self._seconds(self.edges[-1]))
        trace.lengths.append(length)
        trace.series.append(outputs[:, self.k :, : self.kept].copy())
        self.edges.append(end)
        self.entered.append(outputs[:, : self.k])
        forgotten = bisect_right(self.edges, end - self.longest) - 1
        del self.edges[:forgotten], self.entered[:forgotten]

    def _arrive(self, now: int) -> _Event | None:
        """Drop the events that the last step has crossed, and act on the one at its end if there is one."""
        due = bisect_right(self.events, now, key=_TIME)
        event = self.events[due - 1] if due and self.events[due - 1].time == now else None
        del self.events[:due]
        if event and event.impulse is not None:
            self.trace.node_areas[self.n :] += abs(event.impulse)
            self.state = self.state + self.stepper.B @ event.impulse
            self._emit(now, self.stepper.D @ event.impulse)
        return event

    def _emit(self, now: int, impulse: Array) -> None:
        """An impulse at the core's outputs. What enters a line is sent on or, if negligible, left to the residual."""
        self.trace.output_areas += abs(impulse)
        self.trace.impulses.append((self._seconds(now), impulse[self.k :, : self.kept]))
        for delay, ports in self.delays:
            if np.any(abs(impulse[ports]) > self.tolerances * self.sizes):
                sent = np.zeros_like(impulse[: self.k])
                sent[ports] = impulse[ports]
                self._schedule(_Event(now + delay, 0, impulse=sent))
            else:
                self.trace.residual[self.n + ports] += abs(impulse[ports])

    def _schedule(self, event: _Event) -> None:
        """Add the event to the queue, or merge it with the one that has its time."""
        place = bisect_left(self.events, event.time, key=_TIME)
        if place == len(self.events) or self.events[place].time != event.time:
            self.events.insert(place, event)
            return
        same = self.events[place]
        same.passes = min(same.passes, event.passes)
        same.length = min(filter(None, (same.length, event.length)), default=None)
        if event.impulse is not None:
            same.impulse = event.impulse if same.impulse is None else same.impulse + event.impulse

    def _has_died_out(self) -> bool:
        negligible = LEFT_OVER * self.tolerances * self.sizes
        return bool((abs(self.state) <= negligible).all() and (self._left_over() <= negligible).all())

    def _left_over(self) -> Array:
        """The residual of stopping now: the state, and all that is still in the lines."""
        inside, steps = np.zeros_like(self.entered[0][0]), list(pairwise(self.edges))
        levels = root_mean_square(np.array(self.entered).swapaxes(0, 1))
        lengths = np.array([self._seconds(right - left) for left, right in steps])
        for delay, ports in self.delays:
            # By Cauchy and Schwarz, part of a step holds an area of at most √(part·length) times the step's level.
            oldest = self.edges[-1] - delay
            first = bisect_right(self.edges, oldest) - 1
            spans = lengths[first:].copy()
            spans[0] = math.sqrt(self._seconds(self.edges[first + 1] - oldest) * spans[0])
            inside[ports] = along_terms(spans[None], levels[first:, ports])[0]
        waiting = sum(abs(event.impulse) for event in self.events if event.impulse is not None)
        return np.vstack([abs(self.state), inside + waiting])

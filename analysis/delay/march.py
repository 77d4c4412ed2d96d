"""The impulse response of a system with pure delays: exact impulses, and polynomials on steps that adapt to it.

The result need not be trusted. It solves the equations exactly but for a residual, whose L1 norm it reports.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from peakgain.analysis.delay.elements import (
    AT_START,
    SAME_TIME,
    TERMS,
    Stepper,
    covering,
    mix,
    overlay,
    root_mean_square,
)
from peakgain.models.arrays import Array
from peakgain.models.delay_system import DelaySystem

# Steps tried, after which the march stops and all that is left counts as residual.
MAX_STEPS = 20_000
# The march ends once what is left is below this many times the tolerance of a step.
LEFT_OVER = 3.0
TIME = attrgetter("time")


@dataclass
class Trace:
    """The response of the outputs to the first inputs, and L1 bounds that have a column for every input."""

    residual: Array  # in the equations of the states, then of the lines
    masses: Array  # of what enters the lines, then of the outputs
    edges: list[float] = field(default_factory=lambda: [0.0])
    series: list[Array] = field(default_factory=list)  # on each step, indexed [term, output, input]
    impulses: list[tuple[float, Array]] = field(default_factory=list)
    is_complete: bool = False


@dataclass
class _Event:
    """A time at which an impulse leaves the lines or, with none, at which what leaves them may not be smooth."""

    time: float
    passes: int  # through the lines so far; the more, the smoother
    length: float  # of the step that is likely to suit
    impulse: Array | None = None


@np.errstate(all="ignore")  # a step that overflows is refused
def march(system: DelaySystem, tolerances: Array, kept: int, horizon: float = math.inf) -> Trace:
    """Step until nothing is left, or to the horizon. Each input has its own tolerance for the residual of a step."""
    return _March(system, tolerances, kept).run(horizon)


class _March:
    def __init__(self, system: DelaySystem, tolerances: Array, kept: int) -> None:
        core, n, k = system.core, system.core.order, system.ports
        self.n, self.k, self.kept, self.tolerances = n, k, kept, tolerances
        times = np.array([line.time for line in system.lines])
        self.delays = [(float(time), np.flatnonzero(times == time)) for time in np.unique(times)]
        self.longest, self.stepper = float(times.max()), Stepper(system)
        self.state, direct = core.B[:, k:].copy(), core.D[:, k:]
        self.sizes = abs(np.vstack([self.state, direct[:k]])).max(axis=0) + np.finfo(float).tiny ** 0.5
        self.trace = Trace(np.zeros((n + k, len(tolerances))), np.zeros_like(direct))
        # What has entered the lines lately, step by step.
        self.edges, self.entered = [-self.longest, 0.0], [np.zeros((TERMS, k, len(tolerances)))]
        self.events: list[_Event] = []
        self._emit(0.0, direct)

    def run(self, horizon: float) -> Trace:
        length = self.longest
        origin: _Event | None = _Event(0.0, 0, length)
        end = self._reach(length)
        for _ in range(MAX_STEPS):
            now = self.edges[-1]
            error = self._try(end)
            if not error <= 1:
                inside = self.events[: bisect_left(self.events, end * (1 - SAME_TIME), key=TIME)]
                if inside:
                    end = min(inside, key=attrgetter("passes")).time
                else:
                    length = self.longest * 2.0 ** (math.ceil(math.log2((end - now) / self.longest) - 1e-9) - 1)
                    length /= 1 if error < 1e3 else 2 if error < 1e6 else 4
                    end = now + length
                if end - now <= 16 * SAME_TIME * now or length < 1e-100:
                    break
                continue
            if origin:
                for delay, _ports in self.delays:
                    self._schedule(_Event(now + delay, origin.passes + 1, 2 * length))
            if end - now > length / 2:
                length *= 1 if error > 0.03 else 2 if error > 1e-4 else 4
            origin = self._arrive(end)
            length = min(length, origin.length) if origin else length
            if end > horizon or self._is_spent():
                self.trace.is_complete = True
                break
            end = self._reach(length)
        self.trace.residual += self._left()
        return self.trace

    def _reach(self, length: float) -> float:
        """The end of a step of this length, or the next impulse if that comes first."""
        end = self.edges[-1] + length
        for event in self.events:
            if event.time > end * (1 + SAME_TIME):
                break
            if event.impulse is not None:
                return event.time
        return end

    def _try(self, end: float) -> float:
        """The step's residual as a share of the tolerance. If that is at most 1, the step is taken."""
        length, k, edges = end - self.edges[-1], self.k, self.edges
        edges.append(end)
        exits, overlays, own = np.empty_like(self.entered[0]), [], np.zeros((k, TERMS, TERMS))
        for delay, ports in self.delays:
            first, past, is_same = covering(edges, delay)
            if is_same:
                exits[:, ports] = self.entered[first][:, ports]
                continue
            cut = overlay(edges, delay, first, past)
            projections, known = cut.projections, np.array(self.entered[first:past])[:, :, ports]
            exits[:, ports] = mix(np.hstack([*projections[: len(known)]]), np.concatenate(known))
            own[ports] = projections[len(known) :].sum(axis=0)
            overlays.append((cut, ports, known))
        if own.any():
            states, outputs, exits = self.stepper.solve_coupled(length, self.state, exits, own)
        else:
            states, outputs = self.stepper.solve(length, self.state, exits)

        residual = np.zeros_like(self.trace.residual)
        residual[: self.n] = abs(mix(AT_START[None], states)[0] - self.state)
        for cut, ports, known in overlays:
            pieces = np.concatenate([known, outputs[None, :, ports]])[: len(cut.lengths)]
            residual[self.n + ports] = cut.distance(exits[:, ports], pieces)
        error = float((residual / (self.tolerances * self.sizes)).max())
        if not error <= 1:
            edges.pop()
            return error
        residual[: self.n] += self.stepper.defect(length, states, exits)
        self._keep(length, states, outputs, residual)
        return error

    def _keep(self, length: float, states: Array, outputs: Array, residual: Array) -> None:
        self.state = states.sum(axis=0)
        self.sizes = np.maximum(self.sizes, abs(self.state).max(axis=0, initial=0.0))
        self.trace.residual += residual
        self.trace.masses += length * root_mean_square(outputs)
        self.trace.edges.append(self.edges[-1])
        self.trace.series.append(outputs[:, self.k :, : self.kept].copy())
        self.entered.append(outputs[:, : self.k])
        gone = max(0, bisect_right(self.edges, self.edges[-1] - self.longest) - 2)
        del self.edges[:gone], self.entered[:gone]

    def _arrive(self, now: float) -> _Event | None:
        """Drop the events that the last step has crossed, and act on the one at its end."""
        due = bisect_right(self.events, now * (1 + SAME_TIME), key=TIME)
        reached = [event for event in self.events[:due] if event.time >= now * (1 - SAME_TIME)]
        del self.events[:due]
        for event in reached:
            if event.impulse is not None:
                self.state = self.state + self.stepper.B @ event.impulse
                self._emit(now, self.stepper.D @ event.impulse)
        return reached[0] if reached else None

    def _emit(self, now: float, impulse: Array) -> None:
        """An impulse at the core's outputs. What enters a line is sent on or, if negligible, left to the residual."""
        self.trace.masses += abs(impulse)
        self.trace.impulses.append((now, impulse[self.k :, : self.kept]))
        for delay, ports in self.delays:
            if np.any(abs(impulse[ports]) > self.tolerances * self.sizes):
                sent = np.zeros_like(impulse[: self.k])
                sent[ports] = impulse[ports]
                self._schedule(_Event(now + delay, 0, math.inf, sent))
            else:
                self.trace.residual[self.n + ports] += abs(impulse[ports])

    def _schedule(self, event: _Event) -> None:
        place = bisect_left(self.events, event.time * (1 - SAME_TIME), key=TIME)
        if place == len(self.events) or self.events[place].time > event.time * (1 + SAME_TIME):
            self.events.insert(place, event)
            return
        same = self.events[place]
        same.passes, same.length = min(same.passes, event.passes), min(same.length, event.length)
        if event.impulse is not None:
            same.impulse = event.impulse if same.impulse is None else same.impulse + event.impulse

    def _is_spent(self) -> bool:
        negligible = LEFT_OVER * self.tolerances * self.sizes
        return bool((abs(self.state) <= negligible).all() and (self._left() <= negligible).all())

    def _left(self) -> Array:
        """The residual of stopping now: the state, and all that is still in the lines."""
        edges, inside = np.array(self.edges), np.zeros_like(self.entered[0][0])
        levels = root_mean_square(np.array(self.entered).swapaxes(0, 1))
        for delay, ports in self.delays:
            overlaps = np.maximum(edges[1:] - np.maximum(edges[:-1], edges[-1] - delay), 0)
            inside[ports] = mix(np.sqrt(overlaps * np.diff(edges))[None], levels[:, ports])[0]
        waiting = sum(abs(event.impulse) for event in self.events if event.impulse is not None)
        return np.vstack([abs(self.state), inside + waiting])

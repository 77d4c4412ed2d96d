"""Loops with delays, and the wave equation along its characteristics, by the method of steps.

Nothing is put on a grid in space. A wave front travels down its characteristic as an exact delay, and what the
damping scatters off it on the way arrives through the line's Bessel kernels.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peakgain.analysis.delay.pure_delays import as_delays
from peakgain.analysis.simulation import rational
from peakgain.analysis.simulation.experiment import Experiment, Track
from peakgain.analysis.simulation.memory import Memory
from peakgain.analysis.simulation.wiring import Wiring
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of, stack
from peakgain.models.line import Line
from peakgain.models.statespace import StateSpace

# The kernels are exact to this, well below the integrator's tolerance.
KERNELS = 1e-10
# The integrator restarts where a jump comes out of a delay, until the jump has shrunk by FADED or there are so many.
FADED, MAX_ECHOES = 1e-4, 2_000
# The longest simulation, in units of the shortest delay.
MAX_DELAYS = 200_000


def integrate(experiment: Experiment) -> Track:
    lines, order = experiment.on.lines, len(experiment.initial)
    shortest, until = min(line.time for line in lines), experiment.times[-1]
    if until > MAX_DELAYS * shortest:
        raise InputError(
            f"No step can be longer than the shortest delay, {shortest:g}, so {until:g} is too long to simulate. "
            f"Set until to at most {MAX_DELAYS * shortest:g}, or write that delay as a lag."
        )
    blocks = [as_delays(line, KERNELS)[0] for line in lines]
    transport = stack(*blocks)
    delays = np.array([line.time for line in lines_of(transport)])
    starts = [
        _filled(line, block.core, value) for line, block, value in zip(lines, blocks, experiment.history, strict=True)
    ]
    states, before, rates = map(np.concatenate, zip(*starts, strict=True))
    memory = Memory(delays, before, rates, experiment.scale)
    off, on = (_Delayed(each, core_of(transport), memory, shortest) for each in (experiment.off, experiment.on))
    # One more state lags behind what leaves the lines, so that a loop with no states is stepped and watched too.
    initial = np.r_[experiment.initial, states, 0]
    track = rational.integrate(replace(experiment, off=off, on=on, initial=initial, breaks=_echoes(experiment)))
    return replace(track, states=track.states[:, :order])


def _filled(line: Line, block: StateSpace, value: float) -> tuple[Array, Array, Array]:
    """The states of a line that holds a constant at time 0, and the size and the rate of the past that left it so."""
    rate, delays = -(1 + line.parity) * line.damping, block.shape[0] - 1
    before = np.full(delays, value)
    if not line.is_delay:
        before[-1] = 0  # the leak
    drive = block.B @ np.r_[before * np.exp(-rate * line.time), value]
    return np.linalg.solve(rate * np.eye(block.order) - block.A, drive), before, np.full(delays, rate)


def _echoes(experiment: Experiment) -> Array:
    """The breaks, and the times at which the delays repeat them."""
    lines, end = experiment.on.lines, experiment.times[-1]
    k, delays = len(lines), np.unique([line.time for line in lines])
    direct = np.maximum(*(abs(each.core.D[:k, :k]) for each in (experiment.off, experiment.on)))
    fronts, sizes = np.array([line.front for line in lines]), np.ones(k)
    found, latest = experiment.breaks, np.r_[0, experiment.breaks]
    while len(latest) and sizes.max() > FADED and len(found) < len(experiment.breaks) + MAX_ECHOES:
        latest = np.unique(latest[:, None] + delays)
        latest = latest[(latest < end) & (np.diff(latest, prepend=0) > 1e-12 * end)]
        found, sizes = np.union1d(found, latest), np.minimum(direct @ (fronts * sizes), 1)
    return found


class _Delayed(Wiring):
    """A loop together with its lines. `transport` leads from (what leaves the delays, what enters the lines) to
    (what enters the delays, what leaves the lines), and its states follow the loop's."""

    def __init__(self, wiring: Wiring, transport: StateSpace, memory: Memory, shortest: float) -> None:
        vars(self).update(vars(wiring))
        self.longest_step, self._memory = shortest, memory
        n, k = self.core.order, len(self.lines)
        delays, self._own = transport.shape[0] - k, slice(n, n + transport.order)
        # Columns: the loop's states, the lines', the lag, what leaves the delays, and the core's inputs.
        states, inner, lag, delayed, inputs = np.split(
            np.eye(n + transport.order + 1 + delays + self.core.shape[1]), np.cumsum([n, transport.order, 1, delays])
        )
        driven = np.vstack([delayed, self.core.C[:k] @ states + self.core.D[:k] @ inputs])
        outputs = transport.C @ inner + transport.D @ driven
        self._entering, self._arriving = outputs[:delays], outputs[delays:, : -len(inputs)]
        watched = (outputs[delays:].mean(axis=0) - lag) / max(line.time for line in self.lines)
        rates = self.core.A @ states + self.core.B @ inputs, transport.A @ inner + transport.B @ driven
        self._rate = np.vstack([*rates, watched])

    def inputs(self, t: float, x: Array, arriving: Array | None = None) -> Array:
        return self._everything(t, x)[-self.core.shape[1] :]

    def rate(self, t: float, x: Array) -> Array:
        return self._rate @ self._everything(t, x)

    def passed(self, start: float, end: float, dense_output: Callable[[], Callable[[Array], Array]]) -> None:
        states = dense_output()

        def entering(times: Array) -> Array:
            rows = [self._everything(t, x) for t, x in zip(times.tolist(), states(times).T, strict=True)]
            return np.asarray(rows @ self._entering.T)

        self._memory.record(entering, start, end)

    def _everything(self, t: float, x: Array) -> Array:
        known = np.concatenate([x, self._memory.delayed(t)])
        return np.concatenate([known, super().inputs(t, x[: self.core.order], self._arriving @ known)])

"""Loops with delays, windows and damped lines, by the method of steps.

Each line is rewritten with pure delays and states, so nothing is put on a grid in space. What enters the delays is
remembered as polynomials in time. No step is longer than the shortest delay, so what leaves them is always known.
"""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from peakgain.analysis.delay.pure_delays import as_delays
from peakgain.analysis.simulation import integration
from peakgain.analysis.simulation.equations import Interpolant, LoopEquations
from peakgain.analysis.simulation.experiment import Experiment, Trajectory
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of, stack
from peakgain.models.line import Line
from peakgain.models.statespace import StateSpace

# The kernels of the lines are exact to this, well below the integrator's tolerance.
KERNEL_TOLERANCE = 1e-10
# The longest simulation, in units of the shortest delay.
MAX_DURATION = 200_000
# The integrator restarts where a jump comes out of a delay, until the jump has shrunk to this share, ...
FADED = 1e-4
# ... or until it has restarted this often.
MAX_ECHOES = 2_000

# The degree of the polynomials that remember a signal.
DEGREE = 5
# A piece of time is halved while its last Chebyshev coefficient is above this share of the signals, ...
MEMORY_TOLERANCE = 1e-6
# ... but at most this often.
MAX_HALVINGS = 16
# Chebyshev's points on [−1, 1], whose ends lie just inside, since a signal may jump at the end of a piece.
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE) * (1 - 1e-7)
_EXPONENTS = np.arange(DEGREE + 1)
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


def integrate(experiment: Experiment[LoopEquations]) -> Trajectory:
    """The trajectory of a loop that has lines."""
    lines, until = experiment.on.lines, experiment.times[-1]
    shortest = min(line.time for line in lines)
    if until > MAX_DURATION * shortest:
        raise InputError(
            f"No step can be longer than the shortest delay, {shortest:g}, so {until:g} is too long to simulate. "
            f"Set until to at most {MAX_DURATION * shortest:g}, or write that delay as a lag."
        )
    blocks = [as_delays(line, KERNEL_TOLERANCE)[0] for line in lines]
    transport = stack(*blocks)
    filled = map(_filled, lines, (block.core for block in blocks), experiment.history)
    line_states, past_sizes, past_rates = map(np.concatenate, zip(*filled, strict=True))
    memory = _Memory(np.array([line.time for line in lines_of(transport)]), past_sizes, past_rates, experiment.scale)
    extended = Experiment(
        off=_DelayedEquations(experiment.off, core_of(transport), memory),
        on=_DelayedEquations(experiment.on, core_of(transport), memory),
        switch_on=experiment.switch_on,
        initial=np.r_[experiment.initial, line_states, 0],
        history=experiment.history,
        times=experiment.times,
        breaks=_with_echoes(experiment),
        scale=experiment.scale,
    )
    found = integration.integrate(extended, shortest, _DelayedEquations.remember)
    return Trajectory(found.times, found.states[:, : len(experiment.initial)], found.inputs, found.stop)


def _filled(line: Line, block: StateSpace, value: float) -> tuple[Array, Array, Array]:
    """For a line that holds a constant at time 0: its states, and the past size·exp(rate·t) of each of its delays."""
    rate = -(1 + line.parity) * line.damping
    sizes = np.full(block.shape[0] - 1, value)
    if not line.is_delay:
        sizes[-1] = 0  # the last delay carries nothing
    drive = block.B @ np.r_[sizes * np.exp(-rate * line.time), value]
    return np.linalg.solve(rate * np.eye(block.order) - block.A, drive), sizes, np.full(len(sizes), rate)


def _with_echoes(experiment: Experiment[LoopEquations]) -> Array:
    """The breaks, and the times at which the delays repeat them."""
    lines, end = experiment.on.lines, experiment.times[-1]
    k, delays = len(lines), np.unique([line.time for line in lines])
    direct = np.maximum(abs(experiment.off.core.D[:k, :k]), abs(experiment.on.core.D[:k, :k]))
    fronts, jumps = np.array([line.front for line in lines]), np.ones(k)
    found, latest = experiment.breaks, np.r_[0, experiment.breaks]
    while len(latest) and jumps.max() > FADED and len(found) < len(experiment.breaks) + MAX_ECHOES:
        latest = np.unique(latest[:, None] + delays)
        latest = latest[(latest < end) & (np.diff(latest, prepend=0) > 1e-12 * end)]
        found, jumps = np.union1d(found, latest), np.minimum(direct @ (fronts * jumps), 1)
    return found


class _Memory:
    """What has entered the delays so far: polynomials on pieces of time, cut finer wherever the signals need it.

    Before time 0 the signals were `past_sizes`·exp(`past_rates`·t). `scale` is their usual size.
    """

    def __init__(self, delays: Array, past_sizes: Array, past_rates: Array, scale: float) -> None:
        self._groups = [(float(delay), np.flatnonzero(delays == delay)) for delay in np.unique(delays)]
        self._past_sizes, self._past_rates, self._scale = past_sizes, past_rates, scale
        self._starts: list[float] = []
        self._pieces: list[tuple[float, float, Array]] = []  # the middle, half the length, and the coefficients

    def exits(self, t: float) -> Array:
        """What leaves the delays at time t."""
        values = np.empty(len(self._past_sizes))
        for delay, own in self._groups:
            values[own] = self._entered_at(t - delay)[own]
        return values

    def record(self, signals: Callable[[Array], Array], start: float, end: float, halvings: int = MAX_HALVINGS) -> None:
        """Add the time from `start` to `end`. `signals` gives a row for each of some times."""
        middle, half = (start + end) / 2, (end - start) / 2
        values = signals(middle + half * _NODES)
        coefficients = _FIT @ values
        last_chebyshev = abs(coefficients[-1]).max() / 2 ** (DEGREE - 1)
        is_rough = last_chebyshev > MEMORY_TOLERANCE * max(self._scale, abs(values).max())
        if is_rough and halvings and start < middle < end:
            self.record(signals, start, middle, halvings - 1)
            self.record(signals, middle, end, halvings - 1)
        else:
            self._starts.append(start)
            self._pieces.append((middle, half, coefficients))

    def _entered_at(self, t: float) -> Array:
        if not (place := bisect_right(self._starts, t)):
            return np.asarray(self._past_sizes * np.exp(self._past_rates * t))
        middle, half, coefficients = self._pieces[place - 1]
        return np.asarray(min((t - middle) / half, 1.0) ** _EXPONENTS @ coefficients)


class _DelayedEquations:
    """A loop together with its lines.

    `transport` leads from (what leaves the delays, what enters the lines) to (what enters the delays, what leaves the
    lines). Its states follow the loop's. A last state lags behind what leaves the lines, so that the integrator also
    adapts its steps to a loop that has no states, and sees it diverge.
    """

    def __init__(self, loop: LoopEquations, transport: StateSpace, memory: _Memory) -> None:
        self._loop, self._memory = loop, memory
        core, k = loop.core, len(loop.lines)
        delays = transport.shape[0] - k
        # Each signal is a matrix over the vector of `_signals`.
        sizes = [core.order, transport.order, 1, delays, core.shape[1]]
        states, line_states, lag, delay_exits, inputs = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        transport_inputs = np.vstack([delay_exits, core.C[:k] @ states + core.D[:k] @ inputs])
        self._delay_entries, line_exits = np.split(transport.C @ line_states + transport.D @ transport_inputs, [delays])
        self._line_exits = line_exits[:, : -len(inputs)]  # a line passes on nothing at once
        self._rates = np.vstack(
            [
                core.A @ states + core.B @ inputs,
                transport.A @ line_states + transport.B @ transport_inputs,
                (line_exits.mean(axis=0) - lag) / max(line.time for line in loop.lines),
            ]
        )

    def inputs(self, t: float, x: Array) -> Array:
        return self._signals(t, x)[-self._loop.core.shape[1] :]

    def rate(self, t: float, x: Array) -> Array:
        return self._rates @ self._signals(t, x)

    def remember(self, start: float, end: float, states: Interpolant) -> None:
        """Store what has entered the delays during a step."""

        def entries(times: Array) -> Array:
            rows = [self._signals(t, x) for t, x in zip(times.tolist(), states(times).T, strict=True)]
            return np.asarray(rows @ self._delay_entries.T)

        self._memory.record(entries, start, end)

    def _signals(self, t: float, x: Array) -> Array:
        """All the states, what leaves the delays, and the inputs of the loop's core."""
        known = np.concatenate([x, self._memory.exits(t)])
        return np.concatenate([known, self._loop.inputs(t, x[: self._loop.core.order], self._line_exits @ known)])

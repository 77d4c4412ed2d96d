"""Loops round plants with delays or other transport lines.

Two rational loops stand behind each. In the *approximate* one, each line is replaced by a rational model; it gives the
slow poles, the response at low frequencies and the late impulse response. In the *cut* one, the lines are cut out and
left as ports; closing the true lines round it gives the exact response at higher frequencies.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from peakgain.formulations.estimates.chains import Chains
from peakgain.formulations.estimates.compiled import compiled, solve_in_place
from peakgain.formulations.estimates.energy import corrected
from peakgain.formulations.estimates.lobes import Lobes, fit_samples
from peakgain.formulations.estimates.loop import Estimate, Increments, Loop, StepResponse
from peakgain.formulations.estimates.peaks import RESONANT, joined
from peakgain.formulations.estimates.rational import RationalLoop, RationalModel
from peakgain.formulations.estimates.singular import largest_singular_values
from peakgain.formulations.estimates.steps import DelayedStep, ModalStep
from peakgain.formulations.estimates.window import EarlyLobes, Window
from peakgain.models.approximation import approximated, merged, spurious_poles
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem

# The fewest and the most states for a line. Between them, it gets enough to pass the plant's resonances.
LEAST_ORDER = 8
MOST_ORDER = 24
# Up to this share of order/time rad/s, the model of a line is right to 1e-6.
TRUSTED = 0.6
# The steps of the early impulse response within the longest delay: the fewest, and the most for each kind of fast pole.
LEAST_STEPS = 128
MOST_STEPS_FOR_LAGS = 512
MOST_STEPS_FOR_RESONANCES = 2048
# A delay makes the gain ripple. It is scanned in steps of this many radians of the longest delay.
RIPPLE_STEP = 0.3
# The scan has no gaps over so many steps.
GAPLESS_STEPS = 200
# Beyond, it covers one turn of the delay's phase at each of these multiples of that range.
FAR_TURNS = np.r_[np.geomspace(1.25, 30, 11), 100, 1e3, 1e5]
# So many of the highest ripples join the grid of the peak search.
RIPPLES = 5


class DelayModel:
    """A plant with lines from (w, u) to (z, y), prepared as `RationalModel` is."""

    def __init__(
        self,
        system: DelaySystem,
        controller: tuple[int, int],
        order: int,
        weight_poles: ComplexArray,
        idle: Sequence[int] = (),
    ) -> None:
        system = merged(system)
        self.system, self.controller = system, controller
        self.shape = system.shape[0] - controller[1], system.shape[1] - controller[0]
        poles, times = np.linalg.eigvals(system.core.A), np.array([line.time for line in system.lines])
        self._speed = abs(poles).max(initial=0.0)
        self._resonance = poles.imag[poles.imag * RESONANT > abs(poles.real)].max(initial=0.0)
        orders = np.clip(np.ceil(1.3 * self._resonance * times), LEAST_ORDER, MOST_ORDER).astype(int)
        foreign_poles = np.concatenate([weight_poles, spurious_poles(system, orders.tolist(), controller)])
        self.approximate = RationalModel(approximated(system, orders.tolist()), controller, order, foreign_poles, idle)
        self.cut = RationalModel(system.core, controller, order, weight_poles, idle)
        reaches = dict(zip(times.tolist(), (orders / times).tolist(), strict=True))
        self.chains = [Chains(system.lines, time, reach) for time, reach in reaches.items()]
        self.trusted, self.longest, self._shortest = TRUSTED * min(reaches.values()), max(reaches), min(reaches)

        turn = RIPPLE_STEP * np.arange(math.ceil(2 * np.pi / RIPPLE_STEP) + 2)
        far = (RIPPLE_STEP * GAPLESS_STEPS * FAR_TURNS[:, None] + turn).ravel()
        # The odd offset keeps the points off the plant's undamped poles.
        radians = np.r_[RIPPLE_STEP * np.arange(GAPLESS_STEPS), far] + 1 / math.e
        self.scan = radians / self.longest
        self.lines_on_scan = system.line_response(1j * self.scan)
        has_gap = np.diff(radians) > 2 * RIPPLE_STEP
        self.is_between_neighbours = ~(has_gap[:-1] | has_gap[1:])  # one for each inner point of the scan

    @cached_property
    def window(self) -> Window:
        for_lags = min(max(4 * self._speed, 8 / self._shortest) * self.longest, MOST_STEPS_FOR_LAGS)
        for_resonances = min(20 * self._resonance * self.longest, MOST_STEPS_FOR_RESONANCES)
        return Window(self.system, self.controller, self.longest / max(LEAST_STEPS, for_lags, for_resonances))

    def close(self, K: Array) -> "DelayLoop":
        return DelayLoop(self, K)


class DelayLoop(Loop):
    """Its poles are the approximate loop's, and then one that stands for each endless chain of fast poles."""

    dt = None

    def __init__(self, model: DelayModel, K: Array) -> None:
        self._model, self.K = model, K
        self._approximate, self._cut = model.approximate.close(K), model.cut.close(K)
        self._chains = [chain for each in model.chains if (chain := each.slowest(self._cut))]
        self.poles = np.concatenate([self._approximate.poles, [-chain.decay for chain in self._chains]])

    def pole_gradient(self, weights: ComplexArray) -> Array:
        count = len(self._approximate.poles)
        gradient = self._approximate.pole_gradient(weights[:count])
        for weight, chain in zip(weights[count:].real, self._chains, strict=True):
            if weight:
                gradient = gradient - weight * chain.gradient()
        return gradient

    @cached_property
    def frequencies(self) -> Array:
        model, gains = self._model, self._scan_gains()
        tops = 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:]) & model.is_between_neighbours)
        tops = tops[np.argsort(-gains[tops])[:RIPPLES]]
        return joined(self._approximate.frequencies, model.scan[np.concatenate([tops - 1, tops, tops + 1])])

    def _scan_gains(self) -> Array:
        return largest_singular_values(_close_lines(self._cut.channel(self._model.scan), self._model.lines_on_scan))

    def channel(self, frequencies: Array) -> ComplexArray:
        return self._exact(frequencies, with_ports=False)

    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        T, (z, w) = self._exact(frequencies, with_ports=True), self._model.shape
        return T[:, :z, w:], T[:, z:, :w], T[:, z:, w:]

    def _exact(self, frequencies: Array, *, with_ports: bool) -> ComplexArray:
        """At low frequencies the cut loop may have poles, such as an integrator's, and the approximate one is right."""
        response = RationalLoop.all_blocks if with_ports else RationalLoop.channel
        T, is_high = response(self._approximate, frequencies), frequencies > self._model.trusted
        if len(high := frequencies[is_high]):
            T[is_high] = _close_lines(response(self._cut, high), self._model.system.line_response(1j * high))
        return T

    def energy(self) -> Estimate:
        return corrected(self._approximate, self, self._model.trusted, self._model.longest)

    @cached_property
    def _early(self) -> EarlyLobes:
        modes = self._approximate.modes
        return EarlyLobes(self._model.window, self.K, modes.D11, (modes.D12, modes.D21))

    @cached_property
    def _late(self) -> Lobes:
        """With the direct terms, which are exact: the model of a line has none."""
        return Lobes(self._approximate.modes, None, range(self._model.shape[0]), self._model.window.end)

    def row_peak_gains(self) -> Array:
        return self._early.row_sums + self._late.row_sums

    def row_gradient(self, row: int) -> Array:
        return self._early.gradient(row) + self._late.gradient(row)

    def increments(self, row: int, frequencies: Array) -> Increments:
        early = self._early.increments(row, partial(fit_samples, self._late.rates, None, frequencies))
        late = self._late.increments(row, frequencies)
        return Increments(*(np.concatenate(both) for both in zip(early, late, strict=True)))

    def step(self, row: int, column: int) -> StepResponse:
        return DelayedStep(self._early, ModalStep(self._late, row, column, self.K.shape), row, column)


@compiled("c16[:, :, :], c16[:, :]")
def _close_lines(M: ComplexArray, lines: ComplexArray) -> ComplexArray:
    """M22 + M21 (I − Θ M11)⁻¹ Θ M12 at each frequency, where the diagonal Θ holds the lines' responses."""
    count, k = lines.shape
    outputs, inputs = M.shape[1] - k, M.shape[2] - k
    T = np.empty((count, outputs, inputs), np.complex128)
    loop, exits = np.empty((k, k), np.complex128), np.empty((k, inputs), np.complex128)
    for f in range(count):
        for i in range(k):
            for j in range(k):
                loop[i, j] = -lines[f, i] * M[f, i, j]
            loop[i, i] += 1
            for j in range(inputs):
                exits[i, j] = lines[f, i] * M[f, i, k + j]
        solve_in_place(loop, exits, k)
        for i in range(outputs):
            for j in range(inputs):
                T[f, i, j] = M[f, k + i, k + j]
                for line in range(k):
                    T[f, i, j] += M[f, k + i, line] * exits[line, j]
    return T

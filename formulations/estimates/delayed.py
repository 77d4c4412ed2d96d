"""Loops round plants with delays. Frequency responses are exact; poles and the late impulse response are modelled."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from peakgain.analysis.delay.approximation import approximated, merged
from peakgain.analysis.delay.hinf import gains
from peakgain.formulations.estimates.chains import Chains
from peakgain.formulations.estimates.energy import corrected
from peakgain.formulations.estimates.lobes import Lobes, fit_samples
from peakgain.formulations.estimates.loop import Estimate, Increments, Loop
from peakgain.formulations.estimates.peaks import RESONANT, distinct
from peakgain.formulations.estimates.rational import RationalModel
from peakgain.formulations.estimates.sampled import SampledPlant
from peakgain.formulations.estimates.window import EarlyLobes, Window
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem
from peakgain.models.statespace import boundary_points

# The fewest and the most states for a line. Between them, it gets enough to pass the plant's resonances.
LEAST_ORDER, MOST_ORDER = 8, 24
# Up to this share of order/time rad/s, the model of a line is right to 1e-6.
TRUSTED = 0.6
# The window's steps in the longest delay: the fewest, the most for fast real poles, and the most for resonances.
LEAST_STEPS, MOST_STEPS, MOST_RESONANT_STEPS = 128, 512, 2048
# The gain ripples. It is scanned in steps of this many radians of the longest delay, at first with no gaps.
RIPPLE_STEP, GAPLESS = 0.3, 200
# Beyond, over one turn of the delay at each of these multiples of that range. The highest ripples join the grid.
COMBS, RIPPLES = np.r_[np.geomspace(1.25, 30, 11), 100, 1e3, 1e5], 5


class DelayModel:
    """The plant with the controller's states. `weight_poles` are the eigenvalues that belong to weights."""

    def __init__(
        self, system: DelaySystem, controller: tuple[int, int], order: int, weight_poles: ComplexArray
    ) -> None:
        system = merged(system)
        self.system, self.controller = system, controller
        self.shape = system.shape[0] - controller[1], system.shape[1] - controller[0]
        poles, times = np.linalg.eigvals(system.core.A), np.array([line.time for line in system.lines])
        self._speed = abs(poles).max(initial=0.0)
        self._resonance = poles.imag[poles.imag * RESONANT > abs(poles.real)].max(initial=0.0)
        orders = np.clip(np.ceil(1.3 * self._resonance * times), LEAST_ORDER, MOST_ORDER).astype(int)
        self.rational = RationalModel(approximated(system, orders.tolist()), controller, order, weight_poles)
        self.cut = RationalModel(system.core, controller, order, np.zeros(0, complex))
        reaches = dict(zip(times.tolist(), (orders / times).tolist(), strict=True))
        self.chains = [Chains(system.lines, time, reach) for time, reach in reaches.items()]
        self.trusted, self.longest, self._shortest = TRUSTED * min(reaches.values()), max(reaches), min(reaches)

    @cached_property
    def window(self) -> Window:
        wanted = max(4 * self._speed, 8 / self._shortest) * self.longest
        resonant = min(20 * self._resonance * self.longest, MOST_RESONANT_STEPS)
        return Window(self.system, self.controller, self.longest / max(LEAST_STEPS, min(wanted, MOST_STEPS), resonant))

    @cached_property
    def scan(self) -> SampledPlant:
        turn = RIPPLE_STEP * np.arange(math.ceil(2 * np.pi / RIPPLE_STEP) + 2)
        combs = (RIPPLE_STEP * GAPLESS * COMBS[:, None] + turn).ravel()
        # The odd offset keeps the points off the plant's undamped poles.
        radians = np.r_[RIPPLE_STEP * np.arange(GAPLESS), combs] + 1 / math.e
        return SampledPlant(self.system, self.controller, 1j * radians / self.longest)

    def close(self, K: Array) -> "DelayLoop":
        return DelayLoop(self, K)


class DelayLoop(Loop):
    """Its poles are the rational model's, and then one that stands for each endless chain of fast poles."""

    dt = None

    def __init__(self, model: DelayModel, K: Array) -> None:
        self._model, self.K, self._rational = model, K, model.rational.close(K)
        self._cut = model.cut.close(K)
        self._chains = [chain for each in model.chains if (chain := each.slowest(self._cut))]
        self.poles = np.append(self._rational.poles, [-chain.decay for chain in self._chains])

    def pole_gradient(self, weights: ComplexArray) -> Array:
        own, chains = np.split(weights, [len(self._rational.poles)])
        gradient = self._rational.pole_gradient(own)
        return gradient - sum(w.real * chain.gradient() for w, chain in zip(chains, self._chains, strict=True) if w)

    @cached_property
    def frequencies(self) -> Array:
        scan = self._model.scan
        values = gains(np.moveaxis(scan.close(self.K).channel, 2, 0))
        tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        steps = np.diff(scan.points.imag) * self._model.longest
        tops = tops[np.maximum(steps[tops - 1], steps[tops]) < 2 * RIPPLE_STEP]
        tops = tops[np.argsort(-values[tops])[:RIPPLES]]
        return distinct(np.append(self._rational.frequencies, scan.points.imag[np.r_[tops - 1, tops, tops + 1]]))

    def channel(self, frequencies: Array) -> ComplexArray:
        return self._exact(frequencies, lambda loop, at: loop.channel(at))

    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        T, (z, w) = self._exact(frequencies, _every_block), self._model.shape
        return T[:, :z, w:], T[:, z:, :w], T[:, z:, w:]

    def _exact(self, frequencies: Array, response: Callable[[Loop, Array], ComplexArray]) -> ComplexArray:
        """The true lines, closed round the rest. At low frequencies the rest may have poles, and the model is right."""
        system, is_high = self._model.system, frequencies > self._model.trusted
        if not is_high.any():
            return response(self._rational, frequencies)
        k, high = system.ports, frequencies[is_high]
        M = response(self._cut, high)
        returned = system.line_response(boundary_points(high, None))[:, :, None] * M[:, :k]
        T = np.empty((len(frequencies), M.shape[1] - k, M.shape[2] - k), complex)
        T[is_high] = M[:, k:, k:] + M[:, k:, :k] @ np.linalg.solve(np.eye(k) - returned[:, :, :k], returned[:, :, k:])
        if not is_high.all():
            T[~is_high] = response(self._rational, frequencies[~is_high])
        return T

    def energy(self) -> Estimate:
        return corrected(self._rational, self, self._model.trusted, self._model.longest)

    @cached_property
    def _early(self) -> EarlyLobes:
        modes = self._rational.modes
        return EarlyLobes(self._model.window, self.K, modes.D11, (modes.D12, modes.D21))

    @cached_property
    def _late(self) -> Lobes:
        """With the direct terms, which are exact: the model of a line has none."""
        return Lobes(self._rational.modes, None, range(self._model.shape[0]), self._model.window.end)

    def row_peak_gains(self) -> Array:
        return self._early.row_sums + self._late.row_sums

    def row_gradient(self, row: int) -> Array:
        return self._early.gradient(row) + self._late.gradient(row)

    def increments(self, row: int, frequencies: Array) -> Increments:
        early = self._early.increments(row, partial(fit_samples, self._late.rates, None, frequencies))
        late = self._late.increments(row, frequencies)
        return Increments(
            *(np.concatenate(both) for both in zip(vars(early).values(), vars(late).values(), strict=True))
        )


def _every_block(loop: Loop, frequencies: Array) -> ComplexArray:
    T, (T12, T21, T22) = loop.channel(frequencies), loop.ports(frequencies)
    return np.concatenate([np.concatenate(row, axis=2) for row in ((T, T12), (T21, T22))], axis=1)

"""Loops whose channel is multiplied by a weight's integrators and excess zeros: φ·T, for φ a product of `Factor`s.

The loop cancels φ's poles for every controller of its structure, so φ·T is stable, with the loop's own poles. But its
change φ·T12 Δ T21 is stable only as a whole, and only for the Δ that the structure allows. So it is written as a sum
of products of stable systems. With X° = (X − X(0))/s,

    X Δ Y/s = X° Δ Y + X(0) Δ Y° + X(0) Δ Y(0)/s,

whose last term is zero for those Δ. The rest is [X°, X(0)]·diag(Δ, Δ)·[Y; Y°]: an ordinary loop with the same poles,
whose ports come twice. The same holds for s·X Δ Y, with ∞ in place of 0. Each factor doubles the ports, and a gradient
is the sum of the blocks on the diagonal.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from peakgain.analysis.linear.norm import Band
from peakgain.formulations.estimates.delayed import DelayLoop, DelayModel
from peakgain.formulations.estimates.energy import corrected
from peakgain.formulations.estimates.lobes import Lobes
from peakgain.formulations.estimates.loop import Estimate, Increments, Loop, StepResponse, folded
from peakgain.formulations.estimates.peaks import Peaks
from peakgain.formulations.estimates.rational import RationalLoop, RationalModel
from peakgain.formulations.estimates.window import EarlyLobes, Window
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.calculus import Factor, origin_of
from peakgain.models.delay_system import DelaySystem
from peakgain.models.statespace import boundary_points

# The ports have φ's poles, so at frequency 0 they are taken just above it. The share of the lowest other frequency on
# the grid is this for one integrator. It balances the error of that shift against round-off.
NEAR_ZERO = 1e-4


def response_of(factors: Sequence[Factor], points: ComplexArray, dt: float | None) -> ComplexArray:
    """φ at each point, shaped to multiply a stack of matrices."""
    return np.asarray(math.prod(factor.response(points, dt) for factor in factors))[:, None, None]


def _times(factor: Factor, origin: float, model: RationalModel, matrix: Array) -> Array:
    """A closed loop's matrix, laid out as `RationalModel` has it, with the factor on z and the ports doubled."""
    n, (z, w) = model.states, model.shape
    A, B, C, D = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]
    if factor.integrates:
        rates = np.linalg.solve(A.T - origin * np.eye(n), C.T).T
        own, share = (0.0, 1.0) if factor.zero is None else (1.0, origin - factor.zero)
        extra = np.hstack([rates, 0 * D])
        constants = share * (D[:z, w:] - rates[:z] @ B[:, w:])
    else:
        own, share = -(factor.zero or 0.0), 1.0
        extra, constants = C @ matrix[:n], D[:z, w:]
    rows, columns = matrix.shape
    doubled = np.zeros((2 * rows - n - z, 2 * columns - n - w))
    doubled[:rows, :columns] = matrix
    doubled[n : n + z, :columns] = own * matrix[n : n + z] + share * extra[:z]
    doubled[n : n + z, columns:], doubled[rows:, :columns] = constants, extra[z:]
    return doubled


class WeightedModel:
    """A plant of finite order, whose closed loops are multiplied by the factors."""

    def __init__(self, plain: RationalModel, factors: Sequence[Factor]) -> None:
        self.plain, self.factors, self.shape = plain, factors, plain.shape

    def close(self, K: Array) -> "WeightedLoop":
        return WeightedLoop(self.plain.close(K), self.factors)


class WeightedLoop(Loop):
    """φ times the channel of the loop `plain`."""

    def __init__(self, plain: RationalLoop, factors: Sequence[Factor]) -> None:
        self.plain, self.factors = plain, factors
        self.K, self.poles, self.dt = plain.K, plain.poles, plain.dt

    @cached_property
    def product(self) -> RationalLoop:
        """The stable part of φ·T, as a loop with copies of the ports. Its gradients are to be `folded`."""
        loop = self.plain
        for factor in self.factors:
            loop = loop.with_signals(partial(_times, factor, origin_of(self.dt)))
        return loop

    @cached_property
    def frequencies(self) -> Array:
        return self.plain.frequencies

    def pole_gradient(self, weights: ComplexArray) -> Array:
        return self.plain.pole_gradient(weights)

    def channel(self, frequencies: Array) -> ComplexArray:
        return self.product.channel(frequencies)

    def gains(self, frequencies: Array) -> Array:
        return self.product.gains(frequencies)

    def _find_peaks(self, band: Band) -> Peaks:
        return self.product.peaks(band)

    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        frequencies = _off_zero(frequencies, self)
        T12, T21, T22 = self.plain.ports(frequencies)
        return T12 * response_of(self.factors, boundary_points(frequencies, self.dt), self.dt), T21, T22

    def gain_gradients(self, frequencies: Array) -> Array:
        return folded(self.product.gain_gradients(frequencies), self.K.shape)

    def energy(self) -> Estimate:
        energy = self.product.energy()
        return Estimate(energy.value, lambda: folded(energy.gradient(), self.K.shape))

    def row_peak_gains(self) -> Array:
        return self.product.row_peak_gains()

    def row_gradient(self, row: int) -> Array:
        return folded(self.product.row_gradient(row), self.K.shape)

    def increments(self, row: int, frequencies: Array) -> Increments:
        return _folded_increments(self.product.increments(row, frequencies), self.K.shape)

    def step(self, row: int, column: int) -> StepResponse:
        return self.product.step(row, column)


def _off_zero(frequencies: Array, loop: WeightedLoop) -> Array:
    integrators = sum(factor.integrates for factor in loop.factors)
    if not integrators:
        return frequencies
    return np.asarray(np.maximum(frequencies, NEAR_ZERO ** (2 / (1 + integrators)) * loop.frequencies[1]))


def _folded_increments(increments: Increments, shape: tuple[int, ...]) -> Increments:
    return increments._replace(gradients=folded(increments.gradients, shape))


class _FoldedLobes(Lobes):
    """The lobes of a weighted loop from the time `start` on."""

    def __init__(self, loop: WeightedLoop, start: float) -> None:
        modes = loop.product.modes
        super().__init__(modes, None, range(len(modes.D11)), start)
        self._shape = loop.K.shape

    def gradient(self, row: int) -> Array:
        return folded(super().gradient(row), self._shape)

    def increments(self, row: int, frequencies: Array) -> Increments:
        return _folded_increments(super().increments(row, frequencies), self._shape)


class WeightedDelayModel(DelayModel):
    """A plant with lines, whose closed loops are multiplied by `factors`."""

    def __init__(
        self,
        system: DelaySystem,
        controller: tuple[int, int],
        order: int,
        weight_poles: ComplexArray,
        factors: Sequence[Factor],
        idle: Sequence[int] = (),
    ) -> None:
        super().__init__(system, controller, order, weight_poles, idle)
        self.factors = factors

    @cached_property
    def window(self) -> Window:
        window = super().window
        window.plant.weigh(response_of(self.factors, window.plant.points, None).ravel())
        return window

    def close(self, K: Array) -> "WeightedDelayLoop":
        return WeightedDelayLoop(self, K)


class WeightedDelayLoop(DelayLoop):
    """The approximate loop cancels φ at low frequencies and late times. Elsewhere φ is just a number at each point."""

    def __init__(self, model: WeightedDelayModel, K: Array) -> None:
        super().__init__(model, K)
        self._weighted = WeightedLoop(self._approximate, model.factors)

    def _weight(self, frequencies: Array) -> ComplexArray:
        return response_of(self._weighted.factors, boundary_points(frequencies, None), None)

    def _scan_gains(self) -> Array:
        return np.asarray(super()._scan_gains() * abs(self._weight(self._model.scan)).ravel())

    def channel(self, frequencies: Array) -> ComplexArray:
        T, is_high = self._weighted.channel(frequencies), frequencies > self._model.trusted
        if len(high := frequencies[is_high]):
            T[is_high] = super().channel(high) * self._weight(high)
        return T

    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        frequencies = _off_zero(frequencies, self._weighted)
        T12, T21, T22 = super().ports(frequencies)
        return T12 * self._weight(frequencies), T21, T22

    def energy(self) -> Estimate:
        return corrected(self._weighted, self, self._model.trusted, self._model.longest)

    @cached_property
    def _early(self) -> EarlyLobes:
        modes = self._weighted.product.modes
        return EarlyLobes(self._model.window, self.K, modes.D11, (modes.D12, modes.D21))

    @cached_property
    def _late(self) -> Lobes:
        return _FoldedLobes(self._weighted, self._model.window.end)

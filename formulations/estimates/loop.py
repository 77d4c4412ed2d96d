"""What the optimiser asks of a closed loop, whatever the kind of plant.

The controller's states join the plant, so that the controller is the constant matrix K = [[A, B], [C, D]], of size
a×b. Changing it by Δ changes the channel T to T + T12 Δ (I − T22 Δ)⁻¹ T21. Gradients are with respect to K.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from peakgain.analysis.linear.norm import Band
from peakgain.formulations.estimates.peaks import Peaks, find_peaks, grid_round
from peakgain.formulations.estimates.singular import largest_singular_values, singular_value_gradients
from peakgain.models.arrays import Array, ComplexArray


class Estimate(NamedTuple):
    """A value, and a function that gives its gradient. A line search rejects many points without needing one."""

    value: float
    gradient: Callable[[], Array]


class Branches(NamedTuple):
    """Smooth functions of which a measure is the largest: their values, and their gradients along the first axis."""

    values: Array
    gradients: Array


class Increments(NamedTuple):
    """One row of the peak gain, as the sum of |values|. Each value is a linear functional of the channel's row.

    `weights` approximates these functionals from samples: one is Re Σ weights[i, k, j]·F_j(frequencies[k]) for a row
    F with the loop's poles. It supplies the curvature only, so it may be rough.
    """

    values: Array
    gradients: Array
    weights: ComplexArray


def folded(gradients: Array, shape: tuple[int, ...]) -> Array:
    """Gradients with respect to K of this shape, from those with respect to diag(K, K, ...)."""
    copies = gradients.shape[-1] // shape[1]
    blocks = gradients.reshape(*gradients.shape[:-2], copies, shape[0], copies, shape[1])
    return np.asarray(np.trace(blocks, axis1=-4, axis2=-2))


class StepResponse(ABC):
    """The response of one output to a unit step on one input. Times are in seconds, and may be infinite."""

    @property
    @abstractmethod
    def turns(self) -> Array:
        """Ascending times, among which are those of the local maxima and minima."""

    @abstractmethod
    def values(self, times: Array) -> Array:
        """The response at each time."""

    @abstractmethod
    def gradients(self, times: Array) -> Array:
        """The gradient of the response at each time, along the first axis."""


class Response(ABC):
    """The frequency response of a stable channel. Frequencies are finite, in rad/s.

    `poles` lie in the s-plane; a discrete pole z counts as log(z)/dt.
    """

    poles: ComplexArray
    dt: float | None

    @abstractmethod
    def channel(self, frequencies: Array) -> ComplexArray:
        """T at each frequency, along the first axis."""

    @abstractmethod
    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """T12, T21 and T22 at each frequency."""

    @cached_property
    def frequencies(self) -> Array:
        """A sorted grid from 0 to what stands for the highest frequency, on which every peak of the gain shows."""
        return grid_round(self.poles, self.dt)

    @cached_property
    def _peaks(self) -> dict[Band, Peaks]:
        return {}

    def peaks(self, band: Band) -> Peaks:
        """The local maxima of the gain in the band, highest first."""
        if band not in self._peaks:
            self._peaks[band] = self._find_peaks(band)
        return self._peaks[band]

    def _find_peaks(self, band: Band) -> Peaks:
        return find_peaks(self.gains, self.frequencies, band)

    @property
    def is_vector(self) -> bool:
        """Whether T is one row or one column, and so has one singular value."""
        return bool(min(self.channel(self.frequencies[:1]).shape[1:]) < 2)

    def gains(self, frequencies: Array) -> Array:
        """σ̄(T) at each frequency."""
        return largest_singular_values(self.channel(frequencies))

    def leading(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray]:
        """V and T·V at each frequency, where V holds the one or two leading right singular vectors of T."""
        T = self.channel(frequencies)
        if T.shape[2] <= 2 * T.shape[1] or T.shape[2] < 8:  # the Gram matrix of the inputs is small
            V = np.linalg.eigh(T.conj().mT @ T)[1][:, :, ::-1][:, :, :2]
        else:
            # One row has one singular vector. Its second is then zero, and adds nothing.
            V = np.zeros((len(T), T.shape[2], 2), complex)
            V[:, :, : T.shape[1]] = np.linalg.svd(T, full_matrices=False)[2][:, :2].conj().mT
        return V, T @ V

    def gain_gradients(self, frequencies: Array) -> Array:
        """The gradient of σ̄(T) at each frequency."""
        T12, T21, _ = self.ports(frequencies)
        return singular_value_gradients(self.channel(frequencies), T12, T21)


class Loop(Response):
    """A channel closed by the controller K. All but `poles` and `pole_gradient` is asked of stable loops only."""

    K: Array

    @abstractmethod
    def pole_gradient(self, weights: ComplexArray) -> Array:
        """The gradient of Re Σ weights·poles."""

    @abstractmethod
    def energy(self) -> Estimate:
        """The squared H2 norm, of a channel with no direct term if it is continuous."""

    @abstractmethod
    def row_peak_gains(self) -> Array:
        """The peak gain of each output."""

    @abstractmethod
    def row_gradient(self, row: int) -> Array:
        """The gradient of one output's peak gain."""

    @abstractmethod
    def increments(self, row: int, frequencies: Array) -> Increments:
        """One output's peak gain in parts: the direct terms, and the step responses' rises between turning points."""

    @cached_property
    def _views(self) -> dict[Callable[["Loop"], Response], Response]:
        return {}

    def view(self, kind: Callable[["Loop"], Response]) -> Response:
        """`kind(self)`, kept with the loop so that its peaks are found only once."""
        if kind not in self._views:
            self._views[kind] = kind(self)
        return self._views[kind]

    @abstractmethod
    def step(self, row: int, column: int) -> StepResponse:
        """One entry's step response."""

    @cached_property
    def decay(self) -> float:
        """The decay rate of the slowest mode, negative if it grows."""
        return -float(self.poles.real.max(initial=-math.inf))


class LoopModel(Protocol):
    """A plant from (w, u) to (z, y), prepared to be closed by many controllers of one order."""

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes of z and w."""

    def close(self, K: Array) -> Loop:
        """The loop under K. It raises LinAlgError where the loop is ill-posed or overflows."""

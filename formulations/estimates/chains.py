"""The endless chains of poles that a delay puts above the frequencies that a rational model can follow.

If a wave front comes back to its line with the gain μ(ω), the poles near jω decay at the rate −log|μ|/time. So the
slowest pole of a chain lies where that return gain is largest.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from peakgain.formulations.estimates.loop import Loop
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.line import Line

# Below this return gain there is no chain to speak of.
NEGLIGIBLE = 1e-6
# The gain is taken at these multiples of a line's reach, and at the poles of the rest of the loop.
MULTIPLES = np.r_[np.geomspace(1, 100, 13), 300, 1e3, 1e4, 1e6]


class Chain(NamedTuple):
    """The decay rate of a chain's slowest pole, and its gradient in K."""

    decay: float
    gradient: Callable[[], Array]


class Chains:
    """The chain of those `lines` that take this `time`, from the frequency `reach` on."""

    def __init__(self, lines: Sequence[Line], time: float, reach: float) -> None:
        self.time, self.reach, self._grid = time, reach, reach * MULTIPLES
        self._times, self._fronts = np.array([(line.time, math.exp(-line.loss)) for line in lines]).T
        self._windows = [(i, line) for i, line in enumerate(lines) if line.kernel]
        self._is_own = self._times == time
        self._has_other_lines = not self._is_own.all()

    def slowest(self, cut: Loop) -> Chain | None:
        """`cut` is the loop with its lines cut out. Its first ports lead from their exits to their entries."""
        k, own = len(self._times), self._is_own
        # Just beside a pole, so that an undamped one gives a large gain and not an infinite one.
        corners = np.concatenate([cut.poles.imag, -cut.poles.real]) * (1 + 1e-9)
        frequencies = np.concatenate([self._grid, corners[corners > self.reach]])
        fronts = (self._fronts * np.exp(-1j * frequencies[:, None] * self._times))[:, :, None]
        for i, window in self._windows:  # a window has no front, and its gain falls with frequency
            fronts[:, i, 0] = window.response(1j * frequencies)
        returns = own_returns = fronts * cut.channel(frequencies)[:, :k, :k]
        if self._has_other_lines:  # close the loop through the other lines
            returns = np.linalg.solve(np.eye(k) - returns * ~own, returns)
            own_returns = returns[:, own][:, :, own]
        sizes = _spectral_radii(own_returns)
        worst = int(sizes.argmax())
        if sizes[worst] <= NEGLIGIBLE:
            return None
        gradient = cache(lambda: self._gradient(cut, frequencies[worst], fronts[worst], returns[worst]))
        return Chain(-np.log(sizes[worst]) / self.time, gradient)

    def _gradient(self, cut: Loop, frequency: float, fronts: ComplexArray, returns: ComplexArray) -> Array:
        """That of −log|μ|/time, for the largest eigenvalue μ of the own lines' return gain."""
        k, own = len(self._times), self._is_own
        T12, T21, _ = cut.ports(np.array([frequency]))
        into, out = fronts * T12[0, :k], T21[0, :, :k]
        if self._has_other_lines:
            into = (np.eye(k) + returns * ~own)[own] @ into
            out = out @ (np.eye(k) + ~own[:, None] * returns)[:, own]
            returns = returns[own][:, own]
        if len(returns) == 1:
            return np.asarray(-(into.T * out.T / returns).real / self.time)
        gains, V = np.linalg.eig(returns)
        i = abs(gains).argmax()
        try:
            left = np.linalg.inv(V)[i]
        except np.linalg.LinAlgError:
            left = np.linalg.pinv(V)[i]
        return np.asarray(-(np.outer(left @ into, out @ V[:, i]) / gains[i]).real / self.time)


def _spectral_radii(matrices: ComplexArray) -> Array:
    if matrices.shape[1] == 1:
        return np.asarray(abs(matrices[:, 0, 0]))
    if matrices.shape[1] > 2:
        return np.asarray(abs(np.linalg.eigvals(matrices)).max(axis=1))
    a, b, c, d = matrices.reshape(-1, 4).T
    root = np.sqrt((a - d) ** 2 + 4 * b * c)
    return np.asarray(np.maximum(abs(a + d + root), abs(a + d - root)) / 2)

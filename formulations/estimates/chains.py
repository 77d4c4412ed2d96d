"""The endless chains of poles that a delay puts above the frequencies that a rational model can follow.

If a wave front comes back to its line with the gain μ(ω), the poles near jω decay at the rate −log|μ|/time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from peakgain.formulations.estimates.loop import Loop
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.line import Line

# Below this gain round the loop there is no chain to speak of.
NEGLIGIBLE = 1e-6
# The gain is taken at these multiples of a line's reach, and at the poles of the rest of the loop.
MULTIPLES = np.r_[np.geomspace(1, 100, 13), 300, 1e3, 1e4, 1e6]


@dataclass(frozen=True)
class Chain:
    """The decay rate of a chain's slowest pole, and its gradient in K."""

    decay: float
    gradient: Callable[[], Array]


class Chains:
    """The chain of the lines with one time, from the frequency `reach` on."""

    def __init__(self, lines: Sequence[Line], time: float, reach: float) -> None:
        self.time, self.reach = time, reach
        self.times, self.losses = np.array([(line.time, line.loss) for line in lines]).T
        self.own = self.times == time

    def slowest(self, cut: Loop) -> Chain | None:
        """`cut` is the loop with its lines cut out. Its first ports lead from their exits to their entries."""
        k, own = len(self.own), self.own
        # Just beside a pole, so that an undamped one gives a large gain and not an infinite one.
        poles = np.concatenate([cut.poles.imag, -cut.poles.real]) * (1 + 1e-9)
        frequencies = np.concatenate([self.reach * MULTIPLES, poles[poles > self.reach]])
        fronts = np.exp(-1j * frequencies[:, None] * self.times - self.losses)[:, :, None]
        loops = fronts * cut.channel(frequencies)[:, :k, :k]
        if not own.all():  # the other lines are closed
            loops = np.linalg.solve(np.eye(k) - loops * ~own, loops)
        sizes = _spectral_radii(loops[:, own][:, :, own])
        worst = int(sizes.argmax())
        if sizes[worst] <= NEGLIGIBLE:
            return None
        gradient = partial(self._gradient, cut, frequencies[worst], fronts[worst], loops[worst])
        return Chain(-np.log(sizes[worst]) / self.time, gradient)

    def _gradient(self, cut: Loop, frequency: float, fronts: ComplexArray, loop: ComplexArray) -> Array:
        k, own = len(self.own), self.own
        T12, T21, _ = cut.ports(np.array([frequency]))
        into = (np.eye(k) + loop * ~own)[own] @ (fronts * T12[0, :k])
        out = T21[0, :, :k] @ (np.eye(k) + ~own[:, None] * loop)[:, own]
        returned, V = np.linalg.eig(loop[own][:, own])
        i = abs(returned).argmax()
        return np.asarray(-(np.outer(np.linalg.pinv(V)[i] @ into, out @ V[:, i]) / returned[i]).real / self.time)


def _spectral_radii(matrices: ComplexArray) -> Array:
    if matrices.shape[1] == 1:
        return np.asarray(abs(matrices[:, 0, 0]))
    if matrices.shape[1] > 2:
        return np.asarray(abs(np.linalg.eigvals(matrices)).max(axis=1))
    a, b, c, d = matrices.reshape(-1, 4).T
    root = np.sqrt((a - d) ** 2 + 4 * b * c)
    return np.asarray(np.maximum(abs(a + d + root), abs(a + d - root)) / 2)

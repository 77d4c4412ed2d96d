"""A square channel under the diagonal scaling that balances it, whose gain estimates the structured singular value.

μ(T) ≤ σ̄(D T D⁻¹) for any positive diagonal D. Osborne's D gives each row of |D T D⁻¹|² the same sum as its column.
"""

import math
from functools import cached_property

import numpy as np

from peakgain.formulations.estimates.compiled import compiled, squared
from peakgain.formulations.estimates.loop import Response
from peakgain.models.arrays import Array, ComplexArray

# Every two channels are taken to be coupled by at least this, so that D is finite for a triangular T.
LEAST_COUPLING = 1e-10
# Osborne's iteration ends once a sweep changes no scale by more than this share, or after so many sweeps.
SETTLED = 1e-9
MOST_SWEEPS = 40


class Balanced(Response):
    """D T D⁻¹, with Osborne's D at each frequency. Its ports hold D fixed, and its gradients follow it."""

    def __init__(self, loop: Response) -> None:
        self._loop, self.poles, self.dt = loop, loop.poles, loop.dt

    @cached_property
    def frequencies(self) -> Array:
        return self._loop.frequencies

    def channel(self, frequencies: Array) -> ComplexArray:
        T = self._loop.channel(frequencies)
        d = _scales(T)
        return np.asarray(d[:, :, None] * T / d[:, None])

    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        (T12, T21, T22), d = self._loop.ports(frequencies), _scales(self._loop.channel(frequencies))
        return d[:, :, None] * T12, T21 / d[:, None], T22

    def gain_gradients(self, frequencies: Array) -> Array:
        """To keep the balance, the change of log D solves a system in the Laplacian of the channels' couplings."""
        T, (T12, T21, _) = self.channel(frequencies), self.ports(frequencies)
        U, sizes, Vh = np.linalg.svd(T)
        u, v, identity = U[:, :, :1], Vh[:, :1].conj().mT, np.eye(T.shape[1])
        couplings = (abs(T) ** 2 + abs(T.mT) ** 2 + LEAST_COUPLING) * (1 - identity)
        laplacian = identity * couplings.sum(axis=2, keepdims=True) - couplings
        in_log_scales = (abs(u) ** 2 - abs(v) ** 2) * sizes[:, :1, None]  # the gradient of σ̄
        adjoint = np.linalg.pinv(laplacian, hermitian=True) @ in_log_scales
        return np.asarray((T12.mT @ (u.conj() @ v.mT - (adjoint - adjoint.mT) * T.conj()) @ T21.mT).real)


@compiled("c16[:, :, :]")
def _scales(T: ComplexArray) -> Array:
    """The diagonal of Osborne's D for each matrix along the first axis."""
    count, size, _ = T.shape
    d = np.ones((count, size))
    for f in range(count):
        for _ in range(MOST_SWEEPS):
            largest_change = 0.0
            for i in range(size):
                row = column = 0.0
                for j in range(size):
                    if j != i:
                        ratio = (d[f, i] / d[f, j]) ** 2
                        row += (squared(T[f, i, j]) + LEAST_COUPLING**2) * ratio
                        column += (squared(T[f, j, i]) + LEAST_COUPLING**2) / ratio
                factor = math.sqrt(math.sqrt(column / row))
                d[f, i] *= factor
                largest_change = max(largest_change, abs(factor - 1))
            if largest_change < SETTLED:
                break
    return d

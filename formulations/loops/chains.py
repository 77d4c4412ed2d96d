"""The endless chains of poles that a delay puts above the frequencies that a rational model can follow.

If a signal comes back to a line with the gain μ(ω), the poles near jω decay at the rate −log|μ|/time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem

# A smaller gain round the loop counts as this one.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Chain:
    """The decay rate of a chain's slowest pole, and its gradient in K."""

    decay: float
    gradient: Callable[[], Array]


def chains_of(closed: DelaySystem, controller: tuple[int, int], reaches: Array, grid: Array) -> list[Chain]:
    """One chain for each length of line, over the frequencies of the grid from that line's reach on.

    The closed loop's first ports add to each line's exit and read its entry. Its last are those of K.
    """
    times, (a, b), chains = np.array([line.time for line in closed.lines]), controller, []
    frequencies = np.concatenate([np.unique(reaches), grid[grid > reaches.min()]])
    response, thetas = closed.response(1j * frequencies), closed.line_response(1j * frequencies)
    for time in np.unique(times):
        own = np.flatnonzero(times == time)
        beyond = frequencies >= reaches[own[0]]
        T, theta = response[beyond], thetas[beyond][:, own, None]
        loops = theta * T[:, own[:, None], own]
        # With the lines closed, the gain μ shows as the eigenvalue ν = μ/(1 − μ).
        returned = np.linalg.eigvals(loops) if len(own) > 1 else loops[:, 0]
        sizes = abs(returned / (1 + returned)).max(axis=1)
        worst = sizes.argmax()
        if sizes[worst] > NEGLIGIBLE:
            into, out = (theta * T[:, own, T.shape[2] - a :])[worst], T[worst, T.shape[1] - b :][:, own]
            chains.append(Chain(-np.log(sizes[worst]) / time, partial(_gradient, loops[worst], into / time, out)))
    return chains


def _gradient(loop: ComplexArray, into: ComplexArray, out: ComplexArray) -> Array:
    """Of −log|μ|, whose change is −Re δν/(ν(1 + ν)), where the loop changes by into·Δ·out."""
    returned, V = np.linalg.eig(loop)
    i = abs(returned / (1 + returned)).argmax()
    return np.asarray(-(np.outer(np.linalg.pinv(V)[i] @ into, out @ V[:, i]) / (returned[i] * (1 + returned[i]))).real)

"""When each mode has died out, and a time grid that is as coarse as the modes still alive allow.

Fast modes die early, so a stiff system needs fine cells only at the start. Cells of one width come in panels, and
panels in runs. In each cell the impulse response is replaced by its Taylor series about the cell's centre.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from peakgain.analysis.linear.modes import BATCH, Modes
from peakgain.analysis.linear.polynomial_areas import POWERS, TERMS
from peakgain.models.arrays import Array

# A cell spans at most this many radians of the fastest living mode...
REACH = 1.5
# ...so that its Taylor series misses at most this share of the modes' moduli, on average over the cell.
TRUNCATION = math.exp(1.5 * REACH) * (REACH / 2) ** TERMS / math.factorial(TERMS + 1)
# Cells come in panels of equal ones. Only a panel's first state needs exponentials.
PANEL = 16

_HALVED_FACTORIALS = np.array([1 / (2**k * math.factorial(k)) for k in range(TERMS)])


class PanelRun(NamedTuple):
    """So many panels of cells of width `step`, from the time `start` on."""

    start: float
    step: float
    panels: int


def lifetimes(modes: Modes, excess: Array) -> Array:
    """For each block, a time by which it has shrunk by the factor `excess`, for every input."""
    rates = modes.margins if modes.dt is None else -np.log1p(-np.minimum(modes.margins, 0.99))
    times = np.log(np.maximum(excess, 1.0)) / rates
    for k in modes.clusters:
        # The margin of a cluster is far below the rate at which it ends up decaying, so look at the state itself.
        cluster = modes.only(np.arange(len(times)) == k)
        earlier = times[k] * 0.8 ** np.arange(1, 25)
        earlier = earlier if modes.dt is None else np.ceil(earlier)
        gone = (cluster.lengths(cluster.states(earlier), 2)[..., 0] * excess[k] <= modes.input_gains[k]).all(axis=1)
        times[k] = earlier[gone].min(initial=times[k])
    return times


def plan(speeds: Array, lives: Array, horizon: float) -> list[PanelRun]:
    """Runs that cover the time up to `horizon`. The steps are powers of two, so that every time is exact."""
    runs: list[PanelRun] = []
    time, steps = 0.0, np.exp2(np.floor(np.log2(REACH / speeds)))
    while time < horizon:
        step = float(steps[lives > time].min())
        panels = math.ceil((min(lives[steps == step].max(), horizon) - time) / (PANEL * step))
        runs.append(PanelRun(time, step, panels))
        time = max(time + panels * PANEL * step, math.nextafter(time, math.inf))
    return runs


def batches(modes: Modes, runs: list[PanelRun]) -> Iterator[tuple[Array, Array]]:
    """The starts and steps of the runs' panels, as many at a time as fit in a batch."""
    size = max(1, BATCH // 4 // (PANEL * modes.B.shape[1] * (len(modes.A) + TERMS * len(modes.C))))
    starts = np.concatenate([start + PANEL * step * np.arange(panels) for start, step, panels in runs])
    steps = np.repeat([run.step for run in runs], [run.panels for run in runs])
    for first in range(0, len(starts), size):
        yield starts[first : first + size], steps[first : first + size]


def cell_series(modes: Modes, lives: Array, starts: Array, steps: Array) -> Array:
    """The Taylor series of step·h(center + u·step/2) in every cell, of shape (terms, outputs, panels, PANEL·inputs).

    h is the impulse response of the blocks that are alive at the start of the panel.
    """
    alive = lives > starts[0]
    modes, lives = modes.only(alive), lives[alive]
    states = modes.trajectories(starts + steps / 2, steps, PANEL)
    if lives.min() <= starts[-1]:
        states *= (lives.repeat(modes.sizes) > starts[:, None])[:, None]
    rows = modes.C * ((modes.poles * steps[0]) ** POWERS[:, None])[:, None]
    for own in modes.clusters.values():
        for k in range(1, TERMS):
            rows[k, :, own] = rows[k - 1, :, own] @ modes.A[own, own] * steps[0]
    series = real_product(rows.reshape(-1, len(modes.A)), states.reshape(-1, len(modes.A)))
    scales = (steps / steps[0]) ** POWERS[:, None] * steps * _HALVED_FACTORIALS[:, None]
    return np.asarray(series.reshape(TERMS, len(modes.C), len(starts), -1) * scales[:, None, :, None])


def real_product(rows: np.typing.NDArray[np.complex128], states: np.typing.NDArray[np.complex128]) -> Array:
    """Re(rows @ statesᵀ), at half the cost of the complex product."""
    return np.asarray(np.ascontiguousarray(rows.conj()).view(float) @ np.ascontiguousarray(states).view(float).T)

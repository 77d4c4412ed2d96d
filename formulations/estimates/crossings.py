"""Where sums of exponentials change sign. Time is in seconds or, in discrete time, in steps."""

from dataclasses import dataclass

import numpy as np

from peakgain.models.arrays import Array, ComplexArray

# The grid takes this many radians of the fastest living mode in a step, and a cubic fills in between its points.
STEP = 0.5
# A mode is dead once what is left of it is this share of all the modes' areas.
DEAD = 1e-9
# What outlives so many steps is a few lightly damped modes, for which a closed form takes over.
MOST_STEPS = 3000

_AT = np.arange(4) / 4
_HERMITE = np.array([(1 + 2 * _AT) * (1 - _AT) ** 2, _AT * (1 - _AT) ** 2, _AT**2 * (3 - 2 * _AT), _AT**2 * (_AT - 1)])


@dataclass(frozen=True, eq=False)
class Knots:
    """For each function in turn: time 0, its crossings, and the horizon. `signs` holds its sign after each knot.

    The sign is 0 at the horizon. `cut_short` tells that some modes live on beyond it.
    """

    owners: np.ndarray
    times: Array
    signs: Array
    horizon: float
    cut_short: bool


def find_knots(residues: ComplexArray, rates: ComplexArray, *, discrete: bool) -> Knots:
    """The knots of each row of Σ residues·exp(rates·t)."""
    grid, cut_short = _time_grid(np.abs(residues).sum(axis=0), rates)
    if discrete:
        grid = np.unique(np.ceil(grid))
    powers = np.exp(np.outer(rates, grid))
    values, times = (residues @ powers).real, grid
    if not discrete:
        steps, slopes = np.diff(grid), (residues * rates @ powers).real
        ends = np.stack([values[:, :-1], slopes[:, :-1] * steps, values[:, 1:], slopes[:, 1:] * steps], axis=2)
        values = np.hstack([(ends @ _HERMITE).reshape(len(values), -1), values[:, -1:]])
        times = np.append(grid[:-1, None] + np.outer(steps, _AT), grid[-1])
    positive = values > 0
    owners, before = np.nonzero(positive[:, 1:] != positive[:, :-1])
    early, late, first, second = times[before], times[before + 1], values[owners, before], values[owners, before + 1]
    crossings = early + (late - early) * first / (first - second)
    if discrete:
        crossings = np.clip(np.ceil(crossings), early + 1, late)
    else:  # one step of the chord method on the true function
        missed = (residues[owners] * np.exp(np.outer(crossings, rates))).sum(axis=1).real
        crossings = np.clip(crossings + (late - early) * missed / (first - second), early, late)
    every = np.arange(len(values))
    signs = np.concatenate([2.0 * positive[:, 0] - 1, 2.0 * positive[owners, before + 1] - 1, 0 * every])
    owners, times = np.concatenate([every, owners, every]), np.concatenate([0 * every, crossings, grid[-1] + 0 * every])
    order = np.argsort(owners, kind="stable")
    return Knots(owners[order], times[order], signs[order].astype(float), float(grid[-1]), cut_short)


def _time_grid(sizes: Array, rates: ComplexArray) -> tuple[Array, bool]:
    """A grid whose step grows as the fast modes die, and whether it was cut short."""
    areas = sizes / -rates.real
    if not areas.any():
        return np.array([0.0, 1.0]), False
    deaths = np.log(np.maximum(areas / (DEAD * areas.sum()), 1)) / -rates.real
    order = np.argsort(deaths)
    times, speeds = np.append(0, deaths[order]), np.maximum.accumulate(np.abs(rates[order])[::-1])[::-1]
    counts = np.append(0, np.cumsum(np.diff(times) * speeds / STEP))
    steps = np.arange(min(np.ceil(counts[-1]), MOST_STEPS) + 1)
    return np.interp(steps, counts, times), bool(counts[-1] > MOST_STEPS)

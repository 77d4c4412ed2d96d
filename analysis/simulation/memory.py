"""What has entered the delays so far: polynomials on pieces of time, cut finer wherever the signals need it."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from peakgain.models.arrays import Array

DEGREE = 5
# Chebyshev's points on [−1, 1], whose ends lie just inside, since a signal may jump at the end of a piece.
NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE) * (1 - 1e-7)
POWERS, FIT = np.arange(DEGREE + 1), np.linalg.inv(np.vander(NODES, increasing=True))
# A piece is halved, at most so many times, while its last Chebyshev coefficient is above this share of the signals.
HALVINGS, ROUGH = 16, 1e-6


class Memory:
    """Signals with these delays, whose values before time 0 are `before`·exp(rates·t). `scale` is their usual size."""

    def __init__(self, delays: Array, before: Array, rates: Array, scale: float) -> None:
        self._groups = [(float(delay), np.flatnonzero(delays == delay)) for delay in np.unique(delays)]
        self._before, self._rates, self._scale = before, rates, scale
        self._starts: list[float] = []
        self._pieces: list[tuple[float, float, Array]] = []

    def delayed(self, t: float) -> Array:
        """What leaves the delays at time t."""
        values = np.empty(len(self._before))
        for delay, own in self._groups:
            values[own] = self._at(t - delay)[own]
        return values

    def record(self, signals: Callable[[Array], Array], start: float, end: float, halvings: int = HALVINGS) -> None:
        """Add the time from `start` to `end`. `signals` gives a row for each of some times."""
        middle, half = (start + end) / 2, (end - start) / 2
        values = signals(middle + half * NODES)
        coefficients, size = FIT @ values, max(self._scale, abs(values).max())
        if halvings and start < middle < end and abs(coefficients[-1]).max() > 2 ** (DEGREE - 1) * ROUGH * size:
            self.record(signals, start, middle, halvings - 1)
            self.record(signals, middle, end, halvings - 1)
        else:
            self._starts.append(start)
            self._pieces.append((middle, half, coefficients))

    def _at(self, t: float) -> Array:
        if not (place := bisect_right(self._starts, t)):
            return np.asarray(self._before * np.exp(self._rates * t))
        middle, half, coefficients = self._pieces[place - 1]
        return np.asarray(min((t - middle) / half, 1.0) ** POWERS @ coefficients)

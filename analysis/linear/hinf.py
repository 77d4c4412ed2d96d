"""The largest gain over a band of frequencies, by branch and bound.

The gain at any sample is a lower bound. The modal form bounds the gain on the whole of each interval between samples
(`gain_bounds.py`), so no peak can hide. An interval whose bound is above the best sample by more than the tolerance
is cut, until none is left. A discrete system is first mapped to a continuous one with the same gains.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import linalg

from peakgain.analysis.linear.factorisation import Factorisation
from peakgain.analysis.linear.gain_bounds import TERMS, Intervals, chord_bounds, remainders, series_bounds
from peakgain.analysis.linear.modes import BATCH, Modes, bilinear
from peakgain.analysis.linear.norm import Band, Norm, enclosed
from peakgain.analysis.linear.products import sum_error
from peakgain.models.arrays import EPS, Array, ComplexArray
from peakgain.models.statespace import boundary_points

# The work that one norm may take, in units of about a nanosecond. Beyond it, the bounds widen.
MAX_WORK = 4e9
# At least this many samples are allowed, whatever they cost.
MIN_SAMPLES = 400
# The share of the tolerance that the search may use; the rest is for the factorisation.
SEARCH_SHARE = 0.5
# The overhead of a round, in the same units. Where samples cost less than this, intervals are cut finer.
ROUND_WORK = 1e5
# With more open intervals than this, the chords are not closing in on a few peaks: try the series.
MANY_INTERVALS = 48
# With more inputs and more outputs than this, a full SVD takes over twice as long as the Gram matrix's eigenvalues.
GRAM_SIZE = 40


def largest_gain(form: Factorisation, band: Band, tolerance: float) -> tuple[Norm, float]:
    """The largest gain on the band, and a frequency where it is reached. Both are in rad/s."""
    modes, D, dt = form.modes, form.D.astype(complex), form.modes.dt
    low, high = band
    if dt is not None:
        low, high = (math.tan(edge * dt / 2) if edge * dt < math.pi else math.inf for edge in band)
        modes, offset = bilinear(modes)
        D += offset
    # A band that is far from a pole suffers little from that pole's error.
    distances, error = modes.margins, np.asarray(form.error)
    if dt is None and band != (0.0, math.inf) and low < math.inf:
        distances = modes.distances(np.array(low), np.array(high))
        with suppress(np.linalg.LinAlgError):
            error = np.minimum(error, form.perturbation(distances) + form.dD)
    # A frequency is known only to within a rounding, which matters on a sharp resonance.
    frequency_error = 2 * modes.sizes * EPS * modes.speeds / distances
    total_error = _spectral_bound(
        error + modes.l1_bounds((sum_error(len(modes.A)) + frequency_error) * modes.margins / distances)
    )
    value, frequency, upper = _BranchAndBound(modes, D, SEARCH_SHARE * tolerance, total_error / 2).run(low, high)
    total_error += sum_error(D.size) * value
    if dt is not None:
        frequency = 2 * math.atan(frequency) / dt
    return enclosed(value - total_error, value, upper + total_error), frequency


def relative_error(form: Factorisation, band: Band) -> float:
    """The factorisation's error, against a cheap lower bound on the gain in the band."""
    highest = min(band[1], np.finfo(float).max if form.modes.dt is None else math.pi / form.modes.dt)
    points = boundary_points(np.clip(form.probes, band[0], highest), form.modes.dt)
    samples = form.modes.response(points) + form.D
    # One step of the power method, from the longest row.
    lengths = np.hypot.reduce(abs(samples), axis=2)
    sample, row = np.unravel_index(lengths.argmax(), lengths.shape)
    gain = np.hypot.reduce(abs(samples[sample] @ (samples[sample, row].conj() / lengths.max())))
    return float(_spectral_bound(np.asarray(form.error)) / gain)


def _spectral_bound(entries: Array) -> float:
    """A bound on the gain of any matrix whose entries are at most these in modulus."""
    return math.sqrt(entries.sum(axis=0).max()) * math.sqrt(entries.sum(axis=1).max())


class _BranchAndBound:
    """One branch and bound: the best gain so far, and the work that is left. Gains within `floor` count as equal."""

    def __init__(self, modes: Modes, D: ComplexArray, tolerance: float, floor: float) -> None:
        (p, m), n = D.shape, len(modes.A)
        self.modes, self.D, self.tolerance = modes, D, tolerance
        # The round-off in a Taylor series, whose terms at least halve.
        self.noise = 2 * sum_error(n + TERMS) * float(modes.strengths @ (1 / modes.margins))
        self.floor = max(floor, np.finfo(float).tiny)
        # The work of one sample, in the units of MAX_WORK: overhead, the modes' sum, an SVD, and the clusters' solves.
        decomposition = 2000 + p * m * min(p, m) if min(p, m) > 1 else 0
        self.cost = 300 + 25 * n + n * p * m / 2 + decomposition + m * float(np.sum(modes.sizes**2 - 1))
        self.samples_left = max(MAX_WORK / self.cost, MIN_SAMPLES)
        self.best, self.frequency = -1.0, math.nan

    @property
    def level(self) -> float:
        """An interval whose gain stays below this needs no tighter look."""
        return self.best + max(self.tolerance * self.best, self.floor)

    def run(self, low: float, high: float) -> tuple[float, float, float]:
        """The largest gain found on the band, its frequency, and a bound on the largest there is."""
        direct = float(_gains_of(self.D[None])[0]) if high == math.inf else 0.0
        if low == math.inf:
            return direct, math.inf, direct
        grid = self._first_grid(low, high)
        gains, upper = self._sample(grid), 0.0
        if high == math.inf:
            if direct > self.best:
                self.best, self.frequency = direct, math.inf
            # Beyond `far`, the modes add too little to D to pass the level.
            strength, speed = self.modes.strengths.sum(), self.modes.speeds.max()
            far = min(2 * grid[-1] + speed + strength / (self.level - direct), np.finfo(float).max)
            upper = direct + strength / (far - speed)
            grid, gains = np.append(grid, far), np.append(gains, self._sample(np.array([far])))
        intervals = Intervals(grid[:-1], grid[1:], gains[:-1], gains[1:])
        while len(intervals.left):
            bounds = self._interval_bounds(intervals)
            is_open = ~(bounds <= self.level) & (intervals.right - intervals.left > 8 * EPS * intervals.right)
            if is_open.sum() > self.samples_left:
                is_open[:] = False
            upper = np.max(bounds[~is_open], initial=upper)
            intervals = self._cut(intervals.only(is_open))
        return float(self.best), float(self.frequency), float(np.maximum(upper, self.best))

    def _first_grid(self, low: float, high: float) -> Array:
        """The band's edges, and the natural frequencies of the strongest modes."""
        modes = self.modes
        strongest = np.argsort(-modes.strengths / modes.margins)[: int(self.samples_left / 80)]
        natural = np.append(abs(modes.poles[modes.starts[strongest]]), modes.margins.min())
        inner = natural[(natural > low) & (natural < high)]
        return np.unique(np.concatenate([[low], inner, [high] if high < math.inf else []]))

    def _sample(self, frequencies: Array) -> Array:
        """The gain at each frequency. The largest so far is kept."""
        gains, size = np.empty(len(frequencies)), max(1, BATCH // (self.D.size + self.modes.B.size))
        for first in range(0, len(gains), size):
            own = slice(first, first + size)
            gains[own] = _gains_of(self.modes.response(boundary_points(frequencies[own], None)) + self.D)
        self.samples_left -= len(gains)
        if gains.max(initial=-1.0) > self.best:
            self.best, self.frequency = gains.max(), frequencies[gains.argmax()]
        return gains

    def _interval_bounds(self, intervals: Intervals) -> Array:
        """A bound on the gain in each interval: by its chord, and by a series where many chords are too loose."""
        bounds = chord_bounds(self.modes, intervals)
        too_high = np.flatnonzero(bounds > self.level)
        if len(too_high) > MANY_INTERVALS:
            open_intervals = intervals.only(too_high)
            truncation = remainders(self.modes, open_intervals, TERMS)
            self.floor = max(self.floor, 4 * self.noise)
            can_close = open_intervals.highest_end + 2 * truncation < self.level
            if 0 < TERMS * can_close.sum() <= self.samples_left / 2:
                self.samples_left -= TERMS * can_close.sum()
                tighter = series_bounds(
                    self.modes, self.D, open_intervals.only(can_close), truncation[can_close] + self.noise
                )
                bounds[too_high[can_close]] = np.fmin(bounds[too_high[can_close]], tighter)
        return bounds

    def _cut(self, intervals: Intervals) -> Intervals:
        """Each interval in equal parts, on a logarithmic scale if it is wide."""
        parts = int(min(max(ROUND_WORK / self.cost / max(len(intervals.left), 1), 2), 16))
        shares, left, right = np.arange(parts + 1) / parts, intervals.left[:, None], intervals.right[:, None]
        wide = (left > 0) & (right > 4 * left)
        grid = np.where(wide, left ** (1 - shares) * right**shares, left + (right - left) * shares)
        grid = np.where(left > 0, grid, right * shares**3)  # the gain is even in ω, so its peak is often at 0 itself
        grid[:, :1], grid[:, -1:] = left, right
        inner = self._sample(grid[:, 1:-1].ravel()).reshape(-1, parts - 1)
        gains = np.column_stack([intervals.at_left, inner, intervals.at_right])
        return Intervals(grid[:, :-1].ravel(), grid[:, 1:].ravel(), gains[:, :-1].ravel(), gains[:, 1:].ravel())


def _gains_of(matrices: ComplexArray) -> Array:
    """The largest singular value of each matrix."""
    if min(matrices.shape[1:]) == 1 or not np.isfinite(matrices).all():  # the Frobenius norm
        return np.asarray(np.hypot.reduce(abs(matrices).reshape(len(matrices), -1), axis=1))
    if min(matrices.shape[1:]) > GRAM_SIZE:
        return np.array([_large_gain(matrix) for matrix in matrices])
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[:, 0])


def _large_gain(matrix: ComplexArray) -> float:
    """From the Gram matrix. That loses the small singular values, but the largest only to sum_error(matrix.size)."""
    scale = float(abs(matrix).max()) or 1.0
    tall = (matrix if len(matrix) >= matrix.shape[1] else matrix.T) / scale
    gram, last = linalg.blas.zherk(1.0, tall.T), tall.shape[1] - 1
    return scale * math.sqrt(max(linalg.eigvalsh(gram, lower=False, check_finite=False)[last], 0))

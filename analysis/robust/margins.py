"""The largest structured singular value μ over frequency, for a complex gain in each channel by itself.

μ(M) ≤ σ̄(D M D⁻¹) for any positive diagonal D. Osborne's D, which balances the rows and columns, makes that an
equality for up to two channels, comes near it for more, and does not depend on the channels' units.

The best D changes with frequency. So the axis is cut into bands, each with one constant D, and the H∞ norm of D M D⁻¹
on each band bounds μ at every frequency in it, between the samples too.
"""

import math

import numpy as np

from peakgain.analysis.delay.hinf import gains
from peakgain.analysis.linear.norm import Norm, enclosed
from peakgain.analysis.linear.poles import continuous_poles
from peakgain.analysis.norms import hinf_norm, hinf_peak
from peakgain.analysis.responses import frequency_response
from peakgain.analysis.stability import is_stable
from peakgain.models.approximation import approximated
from peakgain.models.arrays import EPS, Array, ComplexArray
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.interconnect import scaled

# A weaker coupling between two channels counts as this one, which keeps D finite where the coupling is one-way.
FAINT = 1e-10
# Osborne's iteration takes at most this many sweeps. Any D gives a valid bound, so it need not have converged.
MAX_SWEEPS = 40
# It ends sooner once a sweep changes no scale by more than this share.
BALANCED = 1e-9
# The relative gap that is aimed at between the sampled peak and the upper bound.
GAP = 1e-5
# Each round adds the peaks that the samples missed. More than a few rounds mean that the bound is as close as it gets.
MAX_ROUNDS = 6
# Each refinement brings the samples four times nearer to a peak, so this many leave an error far below `GAP`.
PEAK_REFINEMENTS = 6
# The first grid need only show where the peaks are, since the bound holds between its points too.
POINTS_A_DECADE = 25
# The states of a line in the rational model whose poles place that grid.
LINE_ORDER = 8


def balancing(M: ComplexArray) -> Array:
    """The diagonal of D for each matrix of a stack."""
    n = M.shape[1]
    squares, d = (abs(M) ** 2 + FAINT**2) * (1 - np.eye(n)), np.ones(M.shape[:2])
    for _ in range(MAX_SWEEPS if n > 2 else n - 1):
        before = d.copy()
        for i in range(n):  # here d holds the squares of the scales
            d[:, i] = np.sqrt(np.vecdot(squares[:, :, i], d) / np.vecdot(squares[:, i], 1 / d))
        if abs(d / before - 1).max(initial=0) < BALANCED:
            break
    return np.sqrt(d / d[:, :1])


def similar(M: ComplexArray, d: Array) -> ComplexArray:
    """D M D⁻¹"""
    return np.asarray(d[..., :, None] * M / d[..., None, :])


@np.errstate(all="ignore")
def structured_peak(system: System) -> Norm:
    """The peak of μ over frequency. The upper bound is proved; with several channels, the lower one is a sample."""
    if system.shape == (1, 1) or not is_stable(system):
        return hinf_norm(system)
    frequencies = _grid(system)
    system = _in_like_units(system, frequencies)
    upper, highest = math.inf, math.pi / system.dt if system.dt else math.inf
    for _ in range(MAX_ROUNDS):
        for _ in range(PEAK_REFINEMENTS):
            M = frequency_response(system, frequencies)
            frequencies = _denser(frequencies, frequencies[_highest_peaks(gains(similar(M, balancing(M))))])
        M = frequency_response(system, frequencies)
        d = balancing(M)
        values = gains(similar(M, d))
        peaks = [
            hinf_peak(scaled(system, np.diag(scales), np.diag(1 / scales)), tolerance=GAP / 4, band=band)
            for scales, band in _bands(frequencies, M, d, values.max() * (1 + GAP / 2))
        ]
        upper = min(upper, max(norm.upper for norm, _ in peaks) * (1 + 2 * EPS))  # 1/scales was rounded
        missed = [where for norm, where in peaks if norm.lower > values.max() * (1 + GAP) and where < highest]
        if not missed:
            break
        frequencies = _denser(np.union1d(frequencies, missed), np.array(missed))
    peak = values.argmax()
    return enclosed(min(_attained(similar(M[peak], d[peak])) * (1 - FAINT), upper), values[peak], upper)


def _in_like_units(system: System, frequencies: Array) -> System:
    """D M D⁻¹ for powers of two that bring the couplings near 1, so that units alone make none of them `FAINT`."""
    sizes = abs(frequency_response(system, frequencies)).max(axis=0)
    rows, columns = np.nonzero((sizes > 0) & np.isfinite(sizes))
    identity = np.eye(len(sizes))
    exponents = np.linalg.lstsq(identity[columns] - identity[rows], np.log2(sizes[rows, columns]))[0]
    scales = 2.0 ** np.round(exponents)
    return scaled(system, np.diag(scales), np.diag(1 / scales))


def _grid(system: System) -> Array:
    """Frequencies from far below the slowest pole to far above the fastest, with three at each resonance."""
    model = approximated(system, [LINE_ORDER] * system.ports) if isinstance(system, DelaySystem) else system
    poles = continuous_poles(model)
    poles = poles[np.isfinite(poles)]
    if system.dt or not len(poles):
        poles = np.append(poles, -1 / (system.dt or 1))
    low = abs(poles).min() / 100
    high = abs(poles).max() * 100 if system.dt is None else np.pi / system.dt
    grid = np.geomspace(low, high, math.ceil(POINTS_A_DECADE * math.log10(high / low)))
    near = abs(poles.imag + np.array([[-1], [0], [1]]) * poles.real)[:, poles.imag > 0]
    return np.unique(np.concatenate([[0.0, high if system.dt else 1e6 * high], grid, near[near < high]]))


def _highest_peaks(values: Array) -> np.ndarray:
    """The places of the three highest local maxima."""
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return tops[np.argsort(-values[tops])[:3]]


def _denser(frequencies: Array, places: Array) -> Array:
    """The grid with three more points on either side of each place."""
    at = np.searchsorted(frequencies, places)
    sides = frequencies[np.clip([at - 1, at + 1], 0, len(frequencies) - 1)]
    return np.union1d(frequencies, np.linspace(places, sides, 4, endpoint=False))


def _bands(frequencies: Array, M: ComplexArray, d: Array, level: float) -> list[tuple[Array, tuple[float, float]]]:
    """Few bands, each with a D that keeps its samples below the level."""
    bands, first, last = [], 0, len(frequencies) - 1
    while first < last:
        # Try the D of a dozen samples from here on, and take the one that serves for the most samples in a row.
        options = np.unique(np.minimum(first + np.geomspace(1, len(frequencies), 12).astype(int) - 1, last))
        fits = gains(similar(M[first:], d[options, None])) <= level
        lengths = np.logical_and.accumulate(fits, axis=1).sum(axis=1)
        end = first + max(int(lengths.max()) - 1, 1)
        bands.append((d[options[lengths.argmax()]], (frequencies[first], frequencies[end] if end < last else math.inf)))
        first = end
    return bands


def _attained(M: ComplexArray) -> float:
    """A lower bound on μ: the spectral radius with each channel turned so as to align the leading singular vectors."""
    U, _, Vh = np.linalg.svd(M)
    turned = M * np.exp(1j * np.angle(Vh[0].conj() * U[:, 0].conj()))
    return float(max(abs(np.linalg.eigvals(turned)).max(), abs(M.diagonal()).max()))

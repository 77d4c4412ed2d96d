"""The largest structured singular value μ over frequency, for a complex gain in each channel by itself.

μ(M) ≤ σ̄(D M D⁻¹) for any positive diagonal D. Osborne's D, which balances the rows and columns, makes that an
equality for up to two channels, comes near it for more, and does not depend on the channels' units.
"""

import math
from functools import partial

import numpy as np

from peakgain.analysis.delay.approximation import approximated
from peakgain.analysis.delay.hinf import gains
from peakgain.analysis.linear.norm import Norm, enclosed
from peakgain.analysis.linear.poles import continuous_poles
from peakgain.analysis.norms import hinf_norm, hinf_peak
from peakgain.analysis.responses import frequency_response
from peakgain.analysis.stability import is_stable
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.interconnect import scaled

# A weaker coupling between two channels counts as this one, which keeps D finite where the coupling is one-way.
FAINT = 1e-10
SWEEPS, BALANCED = 40, 1e-9
# The relative gap that is aimed at between the sampled peak and the upper bound, in at most so many rounds.
GAP, ROUNDS = 1e-5, 6
POINTS_A_DECADE, LINE_ORDER = 25, 8


def balancing(M: ComplexArray) -> Array:
    """The diagonal of D for each matrix of a stack."""
    n = M.shape[1]
    squares, d = (abs(M) ** 2 + FAINT**2) * (1 - np.eye(n)), np.ones(M.shape[:2])
    for _ in range(SWEEPS if n > 2 else n - 1):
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
    """The upper bound holds at every frequency: the axis is cut into bands, each with one D and one H∞ norm."""
    if system.shape == (1, 1) or not is_stable(system):
        return hinf_norm(system)
    respond = partial(frequency_response, system)
    frequencies, upper, top = _grid(system), math.inf, math.pi / system.dt if system.dt else math.inf
    for _ in range(ROUNDS):
        for _ in range(6):
            M = respond(frequencies)
            frequencies = _denser(frequencies, frequencies[_tops(gains(similar(M, balancing(M))))])
        d = balancing(M := respond(frequencies))
        values = gains(similar(M, d))
        found = [
            hinf_peak(scaled(system, np.diag(own), np.diag(1 / own)), tolerance=GAP / 4, band=band)
            for own, band in _bands(frequencies, M, d, values.max() * (1 + GAP / 2))
        ]
        upper = min(upper, max(norm.upper for norm, _ in found))
        missed = [where for norm, where in found if norm.lower > values.max() * (1 + GAP) and where < top]
        if not missed:
            break
        frequencies = _denser(np.union1d(frequencies, missed), np.array(missed))
    peak = values.argmax()
    return enclosed(min(_attained(similar(M[peak], d[peak])) * (1 - FAINT), upper), values[peak], upper)


def _grid(system: System) -> Array:
    model = approximated(system, [LINE_ORDER] * system.ports) if isinstance(system, DelaySystem) else system
    poles = continuous_poles(model)
    poles = np.append(poles[np.isfinite(poles)], -1 / (system.dt or 1) if system.dt or not len(poles) else [])
    low, high = abs(poles).min() / 100, abs(poles).max() * 100 if system.dt is None else np.pi / system.dt
    grid = np.geomspace(low, high, math.ceil(POINTS_A_DECADE * math.log10(high / low)))
    near = abs(poles.imag + np.array([[-1], [0], [1]]) * poles.real)[:, poles.imag > 0]
    return np.unique(np.concatenate([[0.0, high if system.dt else 1e6 * high], grid, near[near < high]]))


def _tops(values: Array) -> np.ndarray:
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

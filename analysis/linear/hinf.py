"""The largest gain over a band of frequencies, by branch and bound.

Between two frequencies h apart, G is within ‖G″‖ h²/8 of its chord, and the chord's gain is largest at an end. The
modal form bounds ‖G″‖ on the whole interval, so no peak can hide between samples.
"""

import math

import numpy as np

from peakgain.analysis.linear.factorisation import Factorisation
from peakgain.analysis.linear.modes import BATCH, Modes, bilinear
from peakgain.analysis.linear.products import rounding
from peakgain.analysis.norm import Band, Norm, enclosed
from peakgain.models.arrays import EPS, Array, ComplexArray

# The work that one norm may take, in units of about a nanosecond. Beyond it, the bounds widen.
MAX_WORK = 1e10
# At least this many samples are allowed, however dear they are, and at most this many, however cheap.
MIN_SAMPLES, MAX_SAMPLES = 400, 4_000_000
# The share of the tolerance that the search may use; the rest is for the factorisation.
SHARE = 0.5
# The overhead of a round, in the same units. Where samples are cheaper than this, intervals are cut finer.
ROUND_WORK = 1e5


def largest_gain(found: Factorisation, band: Band, tolerance: float) -> tuple[Norm, float]:
    """The largest gain on the band, and a frequency where it is reached. Both are in rad/s."""
    modes, D, (low, high) = found.modes, found.D.astype(complex), band
    dt = modes.dt
    if dt is not None:
        low, high = (math.tan(edge * dt / 2) if edge * dt < math.pi else math.inf for edge in band)
        modes, offset = bilinear(modes)
        D += offset
    # A frequency is known only to within a rounding, which matters on a sharp resonance.
    drift = 2 * modes.sizes * EPS * modes.speeds / modes.margins
    error = found.error + modes.envelope(rounding(len(modes.A)) + drift)
    floor = EPS * float(modes.envelope().max())
    value, frequency, upper = _search(modes, D, (low, high), SHARE * tolerance, floor)
    doubt = math.sqrt(error.sum(axis=0).max()) * math.sqrt(error.sum(axis=1).max()) + rounding(max(D.shape)) * upper
    return enclosed(value - doubt, value, upper + doubt), frequency if dt is None else 2 * math.atan(frequency) / dt


def _search(modes: Modes, D: ComplexArray, band: Band, tolerance: float, floor: float) -> tuple[float, float, float]:
    """The largest gain found on the band, its frequency, and a bound on the largest there is."""
    (p, m), n, (low, high) = D.shape, len(modes.A), band
    cost = 100 + 25 * n + n * p * m / 2 + (min(p, m) > 1) * (2000 + p * m * min(p, m)) + np.sum(modes.sizes**3 - 1)
    samples_left = min(max(MAX_WORK / cost, MIN_SAMPLES), MAX_SAMPLES)
    strengths = np.hypot.reduce(modes.outputs, axis=0) * np.hypot.reduce(modes.inputs, axis=1)
    direct = float(_gains_of(D[None])[0]) if high == math.inf else 0.0
    if low == math.inf:
        return direct, math.inf, direct
    grid = _first_grid(modes, strengths, low, high, int(samples_left / 40))
    gains = _gains(modes, D, grid)
    (best, frequency), upper = max((gains.max(), grid[gains.argmax()]), (direct, high), key=lambda peak: peak[0]), 0.0
    if high == math.inf:  # beyond `far`, the modes add less than the slack to D
        slack = max(tolerance * best, floor, np.finfo(float).tiny)
        far = 2 * grid[-1] + modes.speeds.max() + strengths.sum() / (best - direct + slack)
        upper = direct + strengths.sum() / (far - modes.speeds.max())
        grid, gains = np.append(grid, far), np.append(gains, _gains(modes, D, np.array([far])))
    left, right, at_left, at_right = grid[:-1], grid[1:], gains[:-1], gains[1:]
    while len(left):
        bounds = _ceilings(modes, strengths, left, right, at_left, at_right)
        unsettled = ~(bounds <= best + max(tolerance * best, floor)) & (right - left > 8 * EPS * right)
        parts = int(min(max(ROUND_WORK / cost / max(unsettled.sum(), 1), 2), 16))
        samples_left -= (parts - 1) * unsettled.sum()
        unsettled &= samples_left > 0
        upper = max(upper, np.nan_to_num(bounds[~unsettled], nan=np.inf, posinf=np.inf).max(initial=0.0))
        grid = _cut(left[unsettled], right[unsettled], parts)
        inner = _gains(modes, D, grid[:, 1:-1].ravel()).reshape(-1, parts - 1)
        gains = np.column_stack([at_left[unsettled], inner, at_right[unsettled]])
        if gains.max(initial=0.0) > best:
            best, frequency = gains.max(), grid.flat[gains.argmax()]
        left, right, at_left, at_right = (x.ravel() for x in (grid[:, :-1], grid[:, 1:], gains[:, :-1], gains[:, 1:]))
    return float(best), float(frequency), float(max(upper, best))


def _first_grid(modes: Modes, strengths: Array, low: float, high: float, count: int) -> Array:
    """The band's edges, and the natural frequencies of the strongest modes."""
    strongest = np.argsort(-strengths / modes.margins)[:count]
    natural = np.append(abs(modes.poles[modes.starts[strongest]]), modes.margins.min())
    return np.unique(np.concatenate([[low], natural[(natural > low) & (natural < high)], [high] * (high < math.inf)]))


def _cut(left: Array, right: Array, parts: int) -> Array:
    """Each interval's ends and inner points: evenly spaced, on a logarithmic scale if it is wide."""
    shares, left, right = np.arange(parts + 1) / parts, left[:, None], right[:, None]
    wide = (left > 0) & (right > 4 * left)
    grid = np.where(wide, left ** (1 - shares) * right**shares, left + (right - left) * shares)
    grid[:, :1], grid[:, -1:] = left, right
    return grid


def _gains(modes: Modes, D: ComplexArray, frequencies: Array) -> Array:
    gains, size = np.empty(len(frequencies)), max(1, BATCH // (D.size + modes.B.size))
    for first in range(0, len(gains), size):
        gains[first : first + size] = _gains_of(modes.response(1j * frequencies[first : first + size]) + D)
    return gains


def _gains_of(matrices: ComplexArray) -> Array:
    if min(matrices.shape[1:]) == 1:
        return np.asarray(np.hypot.reduce(abs(matrices).reshape(len(matrices), -1), axis=1))
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[:, 0])


def _ceilings(modes: Modes, strengths: Array, left: Array, right: Array, at_left: Array, at_right: Array) -> Array:
    """A bound on the gain within each interval."""
    sags, size = np.empty(len(left)), max(1, BATCH // int(np.sum(modes.sizes**2)))
    for first in range(0, len(left), size):
        sags[first : first + size] = _sags(modes, strengths, left[first : first + size], right[first : first + size])
    # The top of chord + 4·sag·x(1 − x) over 0 ≤ x ≤ 1.
    rise = np.fmax(1 - abs(at_right - at_left) / (4 * sags), 0.0)
    return np.asarray(np.maximum(at_left, at_right) + sags * rise**2)


def _sags(modes: Modes, strengths: Array, left: Array, right: Array) -> Array:
    """For each interval, an s such that G is within 4 s x(1 − x) of its chord at the share x of the way."""
    poles, half = modes.poles[modes.starts], (right - left)[:, None] / 2
    outside = np.maximum(np.maximum(left[:, None] - poles.imag, poles.imag - right[:, None]), 0.0)
    distance = np.hypot(outside, modes.margins)
    sags = strengths / distance * (half / distance) ** 2
    for k, own in modes.clusters.items():
        block, center = modes.A[own, own], 1j * (left[:, None] + half)
        # With R the resolvent at the centre, G″/2 = −Σ binomial(j + 2, 2) (−δ)ʲ C Rʲ⁺³ B.
        R = np.linalg.inv(center[:, None] * np.eye(len(block)) - block) * half[:, None]
        C, B = np.linalg.qr(modes.C[:, own], "r"), np.linalg.qr(modes.B[own].conj().T, "r").conj().T
        seen, driven, reach = C @ R @ R, R @ B, _frobenius(R)
        rest = 3 * _frobenius(seen) * _frobenius(R @ driven) / np.maximum(1 - reach, 0.0) ** 3
        local = (_frobenius(seen @ driven) + rest) / half[:, 0]
        distance = np.maximum(left - modes.speeds[k], modes.margins[k])
        sags[:, k] = np.fmin(local, strengths[k] / distance * (half[:, 0] / distance) ** 2)
    return np.asarray(sags.sum(axis=1))


def _frobenius(matrices: ComplexArray) -> Array:
    return np.asarray(np.hypot.reduce(abs(matrices).reshape(len(matrices), -1), axis=1))

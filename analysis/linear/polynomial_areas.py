"""Bounds on the mean of |p| over [−1, 1], for many polynomials p at once.

A polynomial lies within the range of its Bernstein coefficients. If they have one sign, the mean of |p| is that of p.
If they are monotone, p has one root, and the area is split there. Any other piece is cut into parts and tried again.
"""

from math import comb

import numpy as np

from peakgain.models.arrays import Array

# The polynomials are Taylor series of this many terms.
TERMS = 14
# A piece that is neither of one sign nor monotone is cut in this many parts.
PARTS = 4
# It is cut at most this many times over. Each cut shrinks the gap round a double root 64-fold.
MAX_CUTS = 8
# From the secant's root, two Newton steps leave an area far below any tolerance.
NEWTON_STEPS = 2

POWERS = np.arange(TERMS)
_MEAN = (POWERS % 2 == 0) / (POWERS + 1)  # of each power over [−1, 1]
_FROM_LEFT = (-1.0) ** POWERS / (POWERS + 1)  # ∫ from −1 to 0
# Column k holds the Bernstein coefficients of uᵏ on [−1, 1].
BERNSTEIN = np.array(
    [
        [
            sum((-1) ** (k - j) * comb(i, j) * comb(TERMS - 1 - i, k - j) for j in range(k + 1)) / comb(TERMS - 1, k)
            for k in range(TERMS)
        ]
        for i in range(TERMS)
    ]
)
# The coefficients of p(center + u/PARTS)/PARTS, for each part in turn.
_CUT = np.array(
    [
        [comb(k, j) * center ** max(k - j, 0) / PARTS ** (j + 1) for k in range(TERMS)]
        for j in range(TERMS)
        for center in (2 * np.arange(PARTS) + 1) / PARTS - 1
    ]
)


def mean_modulus(series: Array, slack: Array) -> tuple[Array, Array]:
    """Lower bounds on the mean of |p|, and how far above them the truth may be, which is aimed to be within `slack`.

    Each column of `series` holds one polynomial's coefficients, in ascending powers. The mean of the moduli of its
    Bernstein coefficients is an upper bound.
    """
    count = series.shape[1]
    lower, gaps, owners = np.zeros(count), np.zeros(count), np.arange(count)
    for cuts_left in range(MAX_CUTS, -1, -1):
        bernstein = BERNSTEIN @ series
        area = abs(_MEAN @ series)
        gap = np.minimum(np.maximum(bernstein, 0).sum(axis=0), -np.minimum(bernstein, 0).sum(axis=0)) * (2 / TERMS)
        crossing = np.flatnonzero((gap > slack) & (bernstein[0] * bernstein[-1] < 0))
        if len(crossing):
            upper = area[crossing] + gap[crossing]
            area[crossing], missed = _split_at_root(series[:, crossing], bernstein[:, crossing])
            gap[crossing] = np.fmin(missed, abs(upper - area[crossing]))
        is_open = (gap > slack) & (cuts_left > 0)
        area[is_open] = gap[is_open] = 0.0
        lower += np.bincount(owners, area, count)
        gaps += np.bincount(owners, gap, count)
        if not is_open.any():
            break
        series = (_CUT @ series[:, is_open]).reshape(TERMS, -1)
        owners, slack = np.tile(owners[is_open], PARTS), np.tile(slack[is_open] / 2, PARTS)
    return lower, gaps


def _split_at_root(series: Array, bernstein: Array) -> tuple[Array, Array]:
    """The mean of |p| if its sign changed only near a root, and what that misses: infinity unless p is monotone."""
    powers, slopes = np.ones(series.shape), series[1:] * POWERS[1:, None]
    root = (bernstein[0] + bernstein[-1]) / (bernstein[0] - bernstein[-1])
    for step in range(NEWTON_STEPS + 1):
        powers[1:] = root
        np.multiply.accumulate(powers, out=powers)
        terms = series * powers
        value = terms.sum(axis=0)
        if step < NEWTON_STEPS:
            root = np.fmin(np.fmax(root - value / (slopes * powers[:-1]).sum(axis=0), -1), 1)
    left = (_FROM_LEFT @ series + root * (1 / (POWERS + 1) @ terms)) / 2
    least_slope = ((bernstein[1:] - bernstein[:-1]) * np.sign(bernstein[-1])).min(axis=0) * (TERMS - 1) / 2
    missed = np.where(least_slope > 0, value * (value / least_slope), np.inf)
    return abs(left) + abs(_MEAN @ series - left), missed

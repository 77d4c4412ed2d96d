"""Roots of real polynomials, each with the distance within which round-off leaves it undecided."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from peakgain.models.arrays import EPS, Array, ComplexArray

# The relative error allowed in a coefficient: a few dozen roundings, as when another program has multiplied it out.
ROUND_OFF = 64 * EPS
# However ill-conditioned two roots are, a relative distance above this keeps them distinct.
WIDEST_SLACK = 1e-9
# Aberth's iteration needs about one sweep for every two roots from poor guesses, and a few from good ones.
_SWEEPS = 300


class Root(NamedTuple):
    """A real root or, if `value` has a positive imaginary part, a conjugate pair."""

    value: complex
    slack: float

    @property
    def degree(self) -> int:
        return 2 if self.value.imag else 1

    def matches(self, other: "Root") -> bool:
        return self.degree == other.degree and abs(self.value - other.value) <= self.slack + other.slack


def root_at(value: complex, condition: float = 0.0) -> Root:
    """The root that moves by `condition` for a unit relative change in its polynomial."""
    return Root(complex(value), min(ROUND_OFF * max(abs(value), condition), WIDEST_SLACK * abs(value)))


def with_conjugates(roots: Iterable[Root]) -> ComplexArray:
    return np.array([z for root in roots for z in (root.value, root.value.conjugate())[: root.degree]], complex)


def paired(values: ComplexArray) -> list[complex]:
    """One value for each real root and each pair, from roots that are symmetric only to within their errors."""
    left, found = list(values), []
    while left:
        value = left.pop()
        distances = np.abs(np.conj(left) - value)
        if left and distances.min() < abs(value.imag):
            mean = (value + np.conj(left.pop(int(distances.argmin())))) / 2
            found.append(complex(mean.real, abs(mean.imag)))
        else:
            found.append(complex(value.real))
    return found


def simple_roots(coefficients: Array, sizes: Array, values: ComplexArray) -> list[Root]:
    """Computed roots with their slack. `sizes` bounds the terms that were summed into each coefficient."""
    upper = np.array(paired(values), complex)
    conditions = np.polyval(sizes, np.abs(upper)) / np.abs(np.polyval(np.polyder(coefficients), upper))
    return [root_at(*both) for both in zip(upper, np.nan_to_num(conditions), strict=True)]


def gathered_roots(coefficients: Array, sizes: Array, values: ComplexArray) -> list[Root]:
    """As `simple_roots`, but a ring that round-off has made of a multiple root becomes that root again."""
    pending, found, single = [values], [], []
    while pending:
        cluster = pending.pop()
        if len(cluster) == 1:
            single.append(cluster[0])
        elif (root := _multiple_root(coefficients, sizes, cluster)) is None:
            pending += _split(cluster)
        elif root.value.imag >= 0:
            found += [root] * len(cluster)
    return found + simple_roots(coefficients, sizes, np.array(single, complex))


def _multiple_root(coefficients: Array, sizes: Array, cluster: ComplexArray) -> Root | None:
    """The point where the polynomial vanishes, to within round-off, as many times as the cluster has members."""
    center = cluster.mean() if cluster.imag.min() > 0 or cluster.imag.max() < 0 else cluster.real.mean()
    derivatives = [(coefficients, sizes)]
    if not abs(np.polyval(coefficients, center)) <= ROUND_OFF * np.polyval(sizes, abs(center)):
        return None
    for order in range(1, len(cluster)):
        derivatives.append((np.polyder(derivatives[-1][0]) / order, np.polyder(derivatives[-1][1]) / order))
    last, last_sizes = derivatives[-1]
    slope = np.polyval(np.polyder(last), center)
    center -= np.polyval(last, center) / slope  # the last derivative has a simple root there
    if all(abs(np.polyval(p, center)) <= ROUND_OFF * np.polyval(size, abs(center)) for p, size in derivatives):
        return root_at(center, np.polyval(last_sizes, abs(center)) / abs(slope))
    return None


def _split(cluster: ComplexArray) -> list[ComplexArray]:
    """The parts that a cluster falls into when its widest gaps are cut."""
    from scipy.cluster.hierarchy import fcluster, linkage

    tree = linkage(np.abs(cluster[:, None] - cluster)[np.triu_indices(len(cluster), 1)])
    if not tree[-1, 2]:
        return list(cluster[:, None])
    labels = fcluster(tree, tree[-1, 2] * (1 - ROUND_OFF), "distance")
    return [cluster[labels == label] for label in np.unique(labels)]


def refined_roots(guesses: ComplexArray, log_derivative: Callable[[ComplexArray], ComplexArray]) -> ComplexArray:
    """Aberth's iteration on all the roots of f at once, given f′/f."""
    # Turning the guesses a little breaks their symmetry, so that a false pair can become two real roots.
    values = guesses * np.exp(1e-3j * (1 + np.arange(len(guesses)) / len(guesses)))
    moving = np.arange(len(values))
    for _ in range(_SWEEPS):
        gaps = values[moving, None] - values
        gaps[np.arange(len(moving)), moving] = np.inf
        steps = 1 / (log_derivative(values[moving]) - (1 / gaps).sum(axis=1))
        steps[~np.isfinite(steps)] = 0
        values[moving] -= steps
        moving = moving[np.abs(steps) > 4 * EPS * np.abs(values[moving])]
        if not len(moving):
            break
    return np.asarray(values)

"""What a transport line can do within a box, to second order."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from peakgain.analysis.delay.boxes import Boxes
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.line import Line, kernels
from peakgain.models.statespace import boundary_points

# Beyond this spread of phase, the whole disc encloses an arc better than its tangent does.
WIDE_ARC = 1.0
# For |z| below this, Gauss's rule gives a kernel's transform to round-off. Above it, the series in 1/z does.
NEAR = 8.0
NODES, WEIGHTS = (leggauss(24)[0] + 1) / 2, leggauss(24)[1] / 2


@dataclass(frozen=True)
class Enclosure:
    """value + along·a + across·b + an error of at most `rest`; a, b in [−1, 1] span a box's frequencies and phases."""

    value: ComplexArray
    along: ComplexArray
    across: ComplexArray
    rest: Array

    @property
    def radius(self) -> Array:
        return np.asarray(abs(self.along) + abs(self.across) + self.rest)

    @property
    def parts(self) -> tuple[ComplexArray, ComplexArray, ComplexArray, Array]:
        return self.value, self.along, self.across, self.rest

    def __getitem__(self, which: int | slice) -> "Enclosure":
        return Enclosure(self.value[which], self.along[which], self.across[which], self.rest[which])

    def __add__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(*map(np.add, self.parts, other.parts))

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        a, b = self.value, other.value
        rest = abs(a) * other.rest + abs(b) * self.rest + self.radius * other.radius
        return Enclosure(a * b, a * other.along + b * self.along, a * other.across + b * self.across, rest)

    def inverse(self) -> "Enclosure":
        """The rest is infinite where the enclosure holds 0."""
        value, size = 1 / self.value, abs(self.value)
        rest = (self.rest + self.radius**2 / np.maximum(size - self.radius, 0)) / size**2
        return Enclosure(value, -self.along * value**2, -self.across * value**2, rest)

    def times(self, factor: float) -> "Enclosure":
        return Enclosure(self.value * factor, self.along * factor, self.across * factor, self.rest * abs(factor))


@dataclass(frozen=True)
class Passage:
    """A line within each box: its wave front exp(−(s + damping)·time), the rest of θ, and θ's denominator."""

    front: Enclosure
    wake: Enclosure
    denominator: Enclosure

    @property
    def theta(self) -> Enclosure:
        return self.front + self.wake


def disc(value: ComplexArray, radius: Array) -> Enclosure:
    return Enclosure(value, np.zeros_like(value), np.zeros_like(value), radius)


def passage(line: Line, index: int, boxes: Boxes, decay: float) -> Passage:
    """Enclose the line with this index among the boxes' phases, for s = −decay + jω."""
    front = _turn(index, boxes).times(np.exp((decay - line.damping) * line.time))
    one = disc(np.ones(len(boxes), complex), np.zeros(len(boxes)))
    if not line.damping:
        return Passage(front, one.times(0), one)
    z, radius = (line.damping - decay + boundary_points(boxes.center, None)) * line.time, boxes.radius * line.time
    both = _transforms(_kernels(line), z, radius, front)
    n, d, denominator = both[0], both[1], one + both[1]
    return Passage(front, (n + front * d.times(-1)) * denominator.inverse(), denominator)


def _turn(index: int, boxes: Boxes) -> Enclosure:
    """exp(−jω·time)"""
    group, multiple = boxes.phases.group[index], boxes.phases.multiple[index]
    tied, period = boxes.tied[:, group], boxes.phases.periods[group]
    spread = multiple * np.where(tied, boxes.radius * period, boxes.spread[:, group])
    value = np.exp(-1j * multiple * np.where(tied, boxes.center * period, boxes.phase[:, group])) * (spread < WIDE_ARC)
    slope = -1j * spread * value
    return Enclosure(value, slope * tied, slope * ~tied, np.where(spread < WIDE_ARC, spread**2 / 2, 1.0))


@dataclass(frozen=True)
class _Kernels:
    """The polynomials n and d on [0, 1]: their values at Gauss's nodes, and a bound on their size.

    `ends` has a row of derivatives for n and d at 0, and then for −n and −d at 1.
    """

    values: Array
    ends: Array
    size: float


@lru_cache(maxsize=64)
def _kernels(line: Line) -> _Kernels:
    both = kernels(line)
    orders = range(max(map(len, both)))
    ends = [[sign * kernel.deriv(j)(place) for j in orders] for place, sign in ((0, 1), (1, -1)) for kernel in both]
    size = (line.loss + line.loss**2 / 2) / 2  # |J0| ≤ 1, |J1(x)| ≤ x/2
    return _Kernels(np.array([kernel(NODES) for kernel in both]), np.array(ends), size)


def _transforms(both: _Kernels, z: ComplexArray, radius: Array, front: Enclosure) -> Enclosure:
    """∫ k(τ) exp(−zτ) dτ, which by parts is Σ (k⁽ʲ⁾(0) − k⁽ʲ⁾(1)·exp(−z))/zʲ⁺¹, for z within j·radius of each z."""
    series = _series(both.ends, z, radius)
    far = series[:2] + series[2:] * front
    is_near = (abs(z) < NEAR) & np.isfinite(radius)
    if is_near.any():
        z, radius, weighted = z[is_near], radius[is_near], WEIGHTS * both.values
        powers = np.exp(-np.outer(NODES, z))
        curvature = both.size * np.maximum(np.exp(-z.real), 1) / 3
        far.value[:, is_near], far.along[:, is_near] = weighted @ powers, -1j * radius * (weighted * NODES @ powers)
        far.across[:, is_near], far.rest[:, is_near] = 0, curvature * radius**2 / 2
    return far


def _series(coefficients: Array, z: ComplexArray, radius: Array) -> Enclosure:
    """Σ c_j/zʲ⁺¹ for each row of coefficients. An infinite radius stands for every z that is at least as large."""
    j, is_tail, sizes = np.arange(1, coefficients.shape[1] + 1), np.isinf(radius), abs(coefficients)
    radius = np.where(is_tail, 0, radius)
    least = np.maximum(abs(z) - radius, 0)
    powers, bounds = (np.vander(1 / base, len(j) + 1, increasing=True)[:, 1:].T for base in (z, least))
    rest = np.where(is_tail, sizes @ bounds, (j * (j + 1) / 2 * sizes) @ bounds * (radius / least) ** 2)
    value, along = coefficients @ powers * ~is_tail, -1j * radius / z * (j * coefficients @ powers)
    return Enclosure(value, along, np.zeros_like(value), rest)

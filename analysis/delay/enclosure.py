"""The values that a line's transfer function θ takes on a box, enclosed to second order.

An `AffineEnclosure` is a first-order Taylor model in the box's two coordinates, frequency and phase. Its error shrinks
with the square of the box's size, which is what lets branch and bound close in on a smooth peak with few boxes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.delay.boxes import Boxes
from peakgain.models.arrays import EPS, Array, ComplexArray
from peakgain.models.line import GAUSS_NODES, GAUSS_WEIGHTS, QUADRATURE_LIMIT, Line, kernel_samples

# Beyond this spread of phase in radians, the whole unit disc encloses an arc better than its tangent does.
WIDE_ARC = 1.0


@dataclass(frozen=True)
class AffineEnclosure:
    """For each box, value + by_frequency·a + by_phase·b + an error of at most `rest`.

    a and b run from −1 to 1 over the box's frequencies and its phases.
    """

    value: ComplexArray
    by_frequency: ComplexArray
    by_phase: ComplexArray
    rest: Array

    @property
    def radius(self) -> Array:
        """A bound on the distance from `value`."""
        return np.asarray(abs(self.by_frequency) + abs(self.by_phase) + self.rest)

    @property
    def parts(self) -> tuple[ComplexArray, ComplexArray, ComplexArray, Array]:
        return self.value, self.by_frequency, self.by_phase, self.rest

    def __getitem__(self, which: int | slice) -> "AffineEnclosure":
        return AffineEnclosure(self.value[which], self.by_frequency[which], self.by_phase[which], self.rest[which])

    def __add__(self, other: "AffineEnclosure") -> "AffineEnclosure":
        return AffineEnclosure(*map(np.add, self.parts, other.parts))

    def __sub__(self, other: "AffineEnclosure") -> "AffineEnclosure":
        return self + other.times(-1)

    def __mul__(self, other: "AffineEnclosure") -> "AffineEnclosure":
        a, b = self.value, other.value
        return AffineEnclosure(
            a * b,
            a * other.by_frequency + b * self.by_frequency,
            a * other.by_phase + b * self.by_phase,
            abs(a) * other.rest + abs(b) * self.rest + self.radius * other.radius,
        )

    def inverse(self) -> "AffineEnclosure":
        """The reciprocal. Its rest is infinite where the enclosure holds 0."""
        value, size = 1 / self.value, abs(self.value)
        rest = (self.rest + self.radius**2 / np.maximum(size - self.radius, 0)) / size**2
        return AffineEnclosure(value, -self.by_frequency * value**2, -self.by_phase * value**2, rest)

    def times(self, factor: float) -> "AffineEnclosure":
        return AffineEnclosure(
            self.value * factor, self.by_frequency * factor, self.by_phase * factor, self.rest * abs(factor)
        )

    def replaced(self, where: NDArray[np.bool_], other: "AffineEnclosure") -> "AffineEnclosure":
        """This enclosure, but the other one in the marked boxes."""
        return AffineEnclosure(*(np.where(where, new, old) for new, old in zip(other.parts, self.parts, strict=True)))


@dataclass(frozen=True)
class LineEnclosure:
    """θ = front + dispersed: what passes as a delayed impulse, and what the line spreads out in time.

    `denominator` is that of θ, and 1 but for a damped line. `phase_rest` is about as much of θ's rest as a cut in the
    box's phase could remove.
    """

    front: AffineEnclosure
    dispersed: AffineEnclosure
    denominator: AffineEnclosure
    phase_rest: Array

    @property
    def theta(self) -> AffineEnclosure:
        return self.front + self.dispersed


def disc(value: ComplexArray, radius: Array) -> AffineEnclosure:
    """The enclosure with no linear terms."""
    return AffineEnclosure(value, np.zeros_like(value), np.zeros_like(value), radius)


def enclose_line(line: Line, index: int, boxes: Boxes, decay: float) -> LineEnclosure:
    """Enclose the line that has this index among the boxes' phases, for s = −decay + jω."""
    z = np.asarray((line.damping - decay + 1j * boxes.center) * line.time, complex)
    exponential = _rotation(index, boxes).times(np.exp((decay - line.damping) * line.time))  # exp(−z)
    one = disc(np.ones(len(boxes), complex), np.zeros(len(boxes)))
    zero = one.times(0)
    if line.is_delay:
        return LineEnclosure(exponential, zero, one, exponential.rest)
    transforms = _kernel_transforms(line, z, boxes.radius * line.time, exponential)
    n, d = transforms[0], transforms[1]
    if line.damping:
        return LineEnclosure(exponential, (n - exponential * d) * (one + d).inverse(), one + d, exponential.rest)

    # A window's gain is at most the largest |exp(−zτ)|, which says more than the series does on a wide box.
    largest = np.maximum(np.exp(-z.real), 1)
    is_wide = ~(n.radius < largest)
    uses_phase = ~is_wide & (abs(z) >= QUADRATURE_LIMIT)
    at_end = abs(np.polyval(kernel_samples(line)[2][0, ::-1], 1 / z) / z)
    phase_rest = np.where(uses_phase, at_end * exponential.rest, 0)
    rounded_kernel = disc(zero.value, 2 * EPS * largest)
    return LineEnclosure(zero, n.replaced(is_wide, disc(zero.value, largest)) + rounded_kernel, one, phase_rest)


def _rotation(index: int, boxes: Boxes) -> AffineEnclosure:
    """exp(−jω·time), as a function of the frequency where the box ties its phase, and else of the phase."""
    group, multiple = boxes.phases.group[index], boxes.phases.multiple[index]
    is_tied, period = boxes.is_tied[:, group], boxes.phases.periods[group]
    angle = multiple * np.where(is_tied, boxes.center * period, boxes.phase[:, group])
    spread = multiple * np.where(is_tied, boxes.radius * period, boxes.spread[:, group])
    value = np.where(spread < WIDE_ARC, np.exp(-1j * angle), 0)
    slope = -1j * spread * value
    return AffineEnclosure(value, slope * is_tied, slope * ~is_tied, np.where(spread < WIDE_ARC, spread**2 / 2, 1.0))


def _kernel_transforms(line: Line, z: ComplexArray, radius: Array, exponential: AffineEnclosure) -> AffineEnclosure:
    """∫ k(τ) exp(−zτ) dτ for the line's kernels n and d, a row for each, while Im z moves by up to `radius`.

    Far from 0 it is Σ (k⁽ʲ⁾(0) − k⁽ʲ⁾(1)·exp(−z))/zʲ⁺¹, by parts. Near 0 that sum cancels, and Gauss's rule is used.
    """
    values, at_start, at_end = kernel_samples(line)
    series = _series_in_reciprocal(np.vstack([at_start, at_end]), z, radius)
    result = series[:2] - series[2:] * exponential
    is_near = (abs(z) < QUADRATURE_LIMIT) & np.isfinite(radius)
    if is_near.any():
        z, radius, weighted = z[is_near], radius[is_near], GAUSS_WEIGHTS * values
        exponentials = np.exp(-np.outer(GAUSS_NODES, z))
        # A bound on |n| and |d|. For a damped line it follows from |J0| ≤ 1 and |J1(x)| ≤ x/2.
        height = 1.0 if line.kernel else (line.loss + line.loss**2 / 2) / 2
        curvature = height * np.maximum(np.exp(-z.real), 1) / 3
        result.value[:, is_near] = weighted @ exponentials
        result.by_frequency[:, is_near] = -1j * radius * (weighted * GAUSS_NODES @ exponentials)
        result.by_phase[:, is_near] = 0
        result.rest[:, is_near] = curvature * radius**2 / 2
    return result


def _series_in_reciprocal(coefficients: Array, z: ComplexArray, radius: Array) -> AffineEnclosure:
    """Σ c_j/zʲ⁺¹ for each row of coefficients. An infinite radius stands for every z that is at least as large."""
    exponents, is_tail, sizes = np.arange(1, coefficients.shape[1] + 1), np.isinf(radius), abs(coefficients)
    radius = np.where(is_tail, 0, radius)
    least = np.maximum(abs(z) - radius, 0)
    powers, bounds = (np.vander(1 / base, len(exponents) + 1, increasing=True)[:, 1:].T for base in (z, least))
    second_order = (exponents * (exponents + 1) / 2 * sizes) @ bounds * (radius / least) ** 2
    value = coefficients @ powers * ~is_tail
    by_frequency = -1j * radius / z * (exponents * coefficients @ powers)
    return AffineEnclosure(value, by_frequency, np.zeros_like(value), np.where(is_tail, sizes @ bounds, second_order))

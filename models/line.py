"""Transport lines: the parts of a system that no finite number of states can describe.

A line has one input and one output, and remembers its input for `time` seconds. There are three kinds.

- A *delay* is exp(−time·s).
- A *window* is a weighted mean of the input over the last `time` seconds, also called a distributed delay. The
  zero-order hold (1 − exp(−time·s))/(time·s) is the window whose weight is 1. It has no pole, at 0 or elsewhere.
- A *damped line* carries the even or the odd part of the two travelling waves of a damped string.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import leggauss

from peakgain.models.arrays import EPS, Array, ComplexArray

# The largest damping·time of one line. Its kernels are power series in it, so a longer string is cut into pieces.
MAX_LOSS = 2.0
# Up to that loss, the first term left out of those series is below 1e-23.
SERIES_TERMS = 12
# For |z| below this, Gauss's rule gives ∫ k(τ) exp(−zτ) dτ to round-off. Above it, integration by parts does.
QUADRATURE_LIMIT = 8.0
GAUSS_NODES = (leggauss(24)[0] + 1) / 2
GAUSS_WEIGHTS = leggauss(24)[1] / 2
# A time is read as a fraction, such as 1/3, if its leading digits have a denominator up to this.
_MAX_DENOMINATOR = 10_000


@dataclass(frozen=True)
class Line:
    """A delay, a window or a damped line. Its transfer function θ has a gain of at most 1 for Re s ≥ 0.

    A damped line maps f(0, t) to f(time, t), where f_t + f_ξ = −damping·(f(ξ) + parity·f(time − ξ)) on 0 < ξ < time.
    Its `parity` is 1 for the even part of the waves, and −1 for the odd part.

    A window has θ(s) = ∫ k(τ) exp(−s·time·τ) dτ over 0 < τ < 1. `kernel` holds the coefficients of the polynomial k
    in rising powers, and their sizes sum to at most 1.

    `unrounded` is the time as a fraction, where it came from a sum of delays that `time` could only round.

    `may_add_modes` marks the lines of a formula in which a common factor with delays may have been left uncancelled.
    Lines pass through every interconnection, so the analysis knows that a pole which it finds may be no true one.
    """

    time: float
    damping: float = 0.0
    parity: int = 1
    kernel: tuple[float, ...] = ()
    unrounded: Fraction | None = None
    may_add_modes: bool = field(default=False, compare=False, repr=False)

    @property
    def is_delay(self) -> bool:
        return not self.damping and not self.kernel

    @property
    def loss(self) -> float:
        return self.damping * self.time

    @property
    def front(self) -> float:
        """The share of an impulse that leaves the line as an impulse, `time` later."""
        return 0.0 if self.kernel else math.exp(-self.loss)

    @property
    def static_gain(self) -> Fraction:
        """θ(0), exactly."""
        if self.kernel:
            return sum((Fraction(coefficient) / (j + 1) for j, coefficient in enumerate(self.kernel)), Fraction(0))
        load = (1 + self.parity) * Fraction(self.damping) * self.exact_time / 2
        return (1 - load) / (1 + load)

    @cached_property
    def exact_time(self) -> Fraction:
        return self.unrounded or as_fraction(self.time)

    def as_delay(self) -> "Line":
        """The pure delay that takes the same time."""
        return Line(self.time, unrounded=self.unrounded)

    def response(self, points: ComplexArray) -> ComplexArray:
        """θ at each of the points s.

        For a damped line, with s and the damping λ in units of 1/time, θ = (σ − g·tanh(σ/2))/(σ + g·tanh(σ/2)),
        where σ² = s² + 2λs and g = s + λ + parity·λ.
        """
        s = np.asarray(points, complex) * self.time
        if self.kernel:
            return _window_response(self, s)
        if not self.damping:
            return np.asarray(np.exp(-s))
        sigma = np.sqrt(s * (s + 2 * self.loss))
        ratio = np.divide(np.tanh(sigma / 2), sigma, out=np.full_like(s, 0.5), where=sigma != 0)
        load = (s + (1 + self.parity) * self.loss) * ratio
        return np.asarray((1 - load) / (1 + load))


def line_of(time: Fraction, kernel: tuple[float, ...] = ()) -> Line:
    """The delay, or with a kernel the window, that takes exactly this time."""
    return Line(float(time), kernel=kernel, unrounded=None if as_fraction(float(time)) == time else time)


def as_fraction(time: float) -> Fraction:
    """The number that a person means by this float, so that delays add exactly: 0.1 + 0.2 is the same delay as 0.3.

    That is a simple fraction times a power of ten, within two roundings; or a decimal of up to 15 digits; or the float.
    """
    if not time:
        return Fraction(0)
    given, decade = Fraction(time), Fraction(10) ** math.floor(math.log10(abs(time)))
    simple = (given / decade).limit_denominator(_MAX_DENOMINATOR) * decade
    if abs(simple / given - 1) <= 2 * EPS:
        return simple
    decimal = f"{time:.15g}"
    return Fraction(decimal) if float(decimal) == time else given


@lru_cache(maxsize=256)
def kernels(line: Line) -> tuple[Polynomial, Polynomial]:
    """The polynomials n and d with which a window or a damped line is a ratio of integrals over 0 < τ < 1.

    With z = (s + damping)·time, a damped line is θ = (exp(−z) + ∫ n(τ) exp(−zτ) dτ)/(1 + ∫ d(τ) exp(−zτ) dτ). Its n
    and d are made of the Bessel functions J0(λm) and λ·J1(λm)/m of m = √(τ(1 − τ)), which are power series in τ.
    A window is the same without the term exp(−z), and with d = 0.
    """
    if line.kernel:
        return Polynomial(line.kernel), Polynomial([0.0])
    tau = Polynomial([0, 1])
    factorials = np.array([float(math.factorial(k)) for k in range(SERIES_TERMS + 1)])
    argument = -(line.loss**2) * tau * (1 - tau) / 4
    j0 = Polynomial(1 / factorials[:-1] ** 2)(argument)
    j1 = Polynomial(1 / (factorials[:-1] * factorials[1:]))(argument) * line.loss**2 / 2
    mirrored = line.parity * line.loss * j0
    return (-tau * j1 - mirrored) / 2, (-(1 - tau) * j1 + mirrored) / 2


@lru_cache(maxsize=256)
def kernel_samples(line: Line) -> tuple[Array, Array, Array]:
    """What the integrals of n and d need: their values at `GAUSS_NODES`, and all their derivatives at 0 and at 1.

    Each array has a row for n and one for d. By parts, ∫ k(τ) exp(−zτ) dτ = Σ (k⁽ʲ⁾(0) − k⁽ʲ⁾(1)·exp(−z))/zʲ⁺¹.
    """
    both = kernels(line)
    orders = range(max(map(len, both)))
    ends = np.array([[kernel.deriv(j)([0.0, 1.0]) for j in orders] for kernel in both])
    return np.array([kernel(GAUSS_NODES) for kernel in both]), ends[:, :, 0], ends[:, :, 1]


def _window_response(line: Line, z: ComplexArray) -> ComplexArray:
    values, at_start, at_end = (each[0] for each in kernel_samples(line))
    response, is_near = np.empty_like(z), abs(z) < QUADRATURE_LIMIT
    # Taking the static gain apart keeps that of a hold at exactly 1.
    static = float(line.static_gain)
    response[is_near] = static + np.expm1(-np.outer(z[is_near], GAUSS_NODES)) @ (GAUSS_WEIGHTS * values)
    far = z[~is_near]
    response[~is_near] = (np.polyval(at_start[::-1], 1 / far) - np.polyval(at_end[::-1], 1 / far) * np.exp(-far)) / far
    return response

"""Transport lines: a delay, or one half of a damped string."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import factorial

from peakgain.models.arrays import ComplexArray

# The largest damping·time of one line. Its kernels are power series in it, so a longer string is cut into pieces.
MAX_LOSS = 2.0
# Up to that loss, the first term left out of those series is below 1e-23.
SERIES_TERMS = 12


@dataclass(frozen=True)
class Line:
    """f(0, t) ↦ f(time, t), where f_t + f_ξ = −damping·(f(ξ) + parity·f(time − ξ)) on 0 < ξ < time.

    With no damping it is the delay exp(−time·s). With damping it carries the even (parity 1) or the odd (parity −1)
    part of the two travelling waves of a string. Its gain is at most 1 for Re s ≥ 0.
    """

    time: float
    damping: float = 0.0
    parity: int = 1

    @property
    def loss(self) -> float:
        return self.damping * self.time

    def response(self, points: ComplexArray) -> ComplexArray:
        """θ(s) = (σ − g·tanh(σ/2))/(σ + g·tanh(σ/2)), with σ² = s² + 2λs and g = s + λ ± λ, in units of `time`."""
        s = np.asarray(points, complex) * self.time
        if not self.damping:
            return np.asarray(np.exp(-s))
        sigma = np.sqrt(s * (s + 2 * self.loss))
        ratio = np.divide(np.tanh(sigma / 2), sigma, out=np.full_like(s, 0.5), where=sigma != 0)
        load = (s + (1 + self.parity) * self.loss) * ratio
        return np.asarray((1 - load) / (1 + load))


@lru_cache(maxsize=64)
def kernels(line: Line) -> tuple[Polynomial, Polynomial]:
    """n and d in θ = (exp(−z) + ∫ n(τ) exp(−zτ) dτ)/(1 + ∫ d(τ) exp(−zτ) dτ), on 0 < τ < 1, z = (s + λ)·time.

    They are made of the Bessel functions J0(λm) and λ·J1(λm)/m of m = √(τ(1 − τ)), which are power series in τ.
    """
    tau, k = Polynomial([0, 1]), np.arange(SERIES_TERMS)
    argument = -(line.loss**2) * tau * (1 - tau) / 4
    j0 = Polynomial(1 / factorial(k) ** 2)(argument)
    j1 = Polynomial(1 / (factorial(k) * factorial(k + 1)))(argument) * line.loss**2 / 2
    mirrored = line.parity * line.loss * j0
    return (-tau * j1 - mirrored) / 2, (-(1 - tau) * j1 + mirrored) / 2

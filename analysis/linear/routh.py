"""Stability in exact arithmetic, by Routh's test on the characteristic polynomial.

No floating-point bound can show that a pole is exactly on the edge of the stable region, as it is when a zero of one
block cancels an integrator of another. Whole numbers can. They grow with the order, so this serves small systems only.
"""

import math
from fractions import Fraction

import numpy as np

from peakgain.models.arrays import irreducible_blocks
from peakgain.models.exact import Fractions, characteristic_polynomial
from peakgain.models.statespace import StateSpace, balls, exact_form
from peakgain.models.transfer import polynomials
from peakgain.models.transfer.polynomials import Polynomial


def exact_stability(system: StateSpace) -> bool | None:
    """Whether the true system is stable. None if it is not known exactly, or is too large for exact arithmetic.

    It is None too if a pole is inside the stable region by less than the rounding of A. The last place of the data then
    decides, as when the float 0.1 is the gain round the text 1/(s − 0.1).
    """
    exact = exact_form(system)
    if exact is None:
        return None
    verdict: bool | None = True
    is_discrete, margin = system.dt is not None, _rounding_of_poles(system)
    for states in sorted(irreducible_blocks(exact.A != 0), key=len):
        polynomial = characteristic_polynomial(exact.A[states][:, states])
        if polynomial is None:
            verdict = None
        elif not _is_stable(polynomial, is_discrete):
            return False
        elif margin and not _is_stable(_moved_outwards(polynomial, margin, is_discrete), is_discrete):
            verdict = None
    return verdict


def _rounding_of_poles(system: StateSpace) -> Fraction:
    """A power of two above twice the spectral radius of A's error bounds, which no unit of a state changes; or 0."""
    errors = balls(system).A.radius
    size = abs(np.linalg.eigvals(errors)).max() if np.isfinite(errors).all() else 0.0
    return Fraction(2) ** (math.frexp(size)[1] + 1) if size else Fraction(0)


def _moved_outwards(p: Polynomial, margin: Fraction, is_discrete: bool) -> Polynomial:
    """A positive multiple of p(s − margin), or of p(z/(1 + margin))."""
    a, b = margin.as_integer_ratio()
    if is_discrete:
        return tuple(coefficient * (a + b) ** k * b ** (len(p) - 1 - k) for k, coefficient in enumerate(p))
    result: Polynomial = p[:1]
    for k, coefficient in enumerate(p[1:], 1):
        result = polynomials.combination(1, polynomials.product([result, (b, -a)]), coefficient, (b**k,))
    return result


def _is_stable(p: Polynomial, is_discrete: bool) -> bool:
    return _is_hurwitz(_bilinear(p) if is_discrete else p)


def is_stable_but_for_one_integrator(A: Fractions, *, is_discrete: bool) -> bool:
    """Whether A is shown to have a simple eigenvalue at s = 0, or at z = 1, and no other that is not stable."""
    polynomial = characteristic_polynomial(A) if len(A) else None
    if polynomial is None:
        return False
    if is_discrete:
        leading, *rest = _bilinear(polynomial)
        return not leading and _is_hurwitz(tuple(rest))
    return not polynomial[-1] and _is_hurwitz(polynomial[:-1])


def _bilinear(p: Polynomial) -> Polynomial:
    """(s − 1)ⁿ p((s + 1)/(s − 1)). The unit disc becomes the left half-plane, and a root at 1 gives a leading zero."""
    result: Polynomial = p[:1]
    power: Polynomial = (1,)
    for coefficient in p[1:]:
        power = polynomials.product([power, (1, -1)])
        result = polynomials.combination(1, polynomials.product([result, (1, 1)]), coefficient, power)
    return result


def _is_hurwitz(p: Polynomial) -> bool:
    """Whether every root has a negative real part, for a p whose leading coefficient is positive if that is so."""
    if min(p) <= 0:
        return False
    upper, lower = list(p[::2]), list(p[1::2])
    while lower:
        if lower[0] <= 0:
            return False
        row = [lower[0] * a - upper[0] * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
        divisor = math.gcd(*row) or 1  # a positive factor changes no sign, and keeps the numbers short
        upper, lower = lower, [entry // divisor for entry in row]
    return True

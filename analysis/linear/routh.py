"""Stability in exact arithmetic, by Routh's test on the characteristic polynomial.

No floating-point bound can show that a pole is exactly on the edge of the stable region, as it is when a zero of one
block cancels an integrator of another. Whole numbers can. They grow with the order, so this serves small systems only.
"""

import math

from peakgain.models.arrays import irreducible_blocks
from peakgain.models.exact import Fractions, characteristic_polynomial
from peakgain.models.statespace import StateSpace, exact_form
from peakgain.models.transfer import polynomials
from peakgain.models.transfer.polynomials import Polynomial


def exact_stability(system: StateSpace) -> bool | None:
    """Whether the true system is stable. None if it is not known exactly, or is too large for exact arithmetic."""
    exact = exact_form(system)
    if exact is None:
        return None
    verdict: bool | None = True
    for states in sorted(irreducible_blocks(exact.A != 0), key=len):
        polynomial = characteristic_polynomial(exact.A[states][:, states])
        if polynomial is None:
            verdict = None
        elif not _is_hurwitz(polynomial if system.dt is None else _bilinear(polynomial)):
            return False
    return verdict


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

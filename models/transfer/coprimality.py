"""Whether the loops that realise some ratios with delays may have a mode that the ratios themselves do not have.

That happens if a shared factor with delays was not cancelled. Finding such a factor is hard, but excluding one is
easy. Over its common denominator, a sum Σ r(s)·exp(−τs) is a polynomial in s and w = exp(−s). A shared factor that has
s in it leaves a common root in s at any fixed w. One that has only w in it leaves a common root in w at any fixed s.
So one value of each is tried, and roots count as common if round-off in the coefficients could make them so.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.transfer.delayed_factors import TRIAL_POINT
from peakgain.models.transfer.delayed_ratio import Sum, merged
from peakgain.models.transfer.rational import expanded, unified, value_at
from peakgain.models.transfer.roots import ROUND_OFF

# The fixed w is that of this frequency, in turns per unit of time. It is so high that any delay has a phase of its own.
_TRIAL_FREQUENCY = Fraction(7**100, 1_000_003**5)
# Above this degree, finding the roots in w would take more than a fraction of a second.
_MAX_DEGREE = 400
# A matrix of numerators may lose rank if it is this near to that. It is evaluated at roots that may be multiple.
_RANK_TOLERANCE = 1e-4


class SharedLoop(NamedTuple):
    """The entries that have one denominator, by row and column, and how many copies of its loop realise them."""

    denominator: Sum
    numerators: Mapping[tuple[int, int], Sum]
    copies: int


class _Discs(NamedTuple):
    """A polynomial's computed roots, each with the distance by which round-off may have moved it."""

    centers: ComplexArray
    radii: Array

    def meet(self, other: "_Discs") -> bool:
        return not (abs(self.centers[:, None] - other.centers) > self.radii[:, None] + other.radii).all()


def _roots(coefficients: ComplexArray | Array, sizes: Array) -> _Discs:
    """A polynomial of degree n has a root within n·|p/p′| of any point, and one within |p/p₀|^(1/n)."""
    centers, degree = np.roots(coefficients).astype(complex), max(len(coefficients) - 1, 1)
    residuals = abs(np.polyval(coefficients, centers)) + ROUND_OFF * np.polyval(sizes, abs(centers))
    slopes = abs(np.polyval(np.polyder(coefficients), centers))
    return _Discs(centers, np.fmin(degree * residuals / slopes, (residuals / abs(coefficients[0])) ** (1 / degree)))


def _phase(delay: Fraction) -> complex:
    return complex(np.exp(-2j * np.pi * float(delay * _TRIAL_FREQUENCY % 1)))


class _Quasipolynomial:
    """A sum over its common denominator, less the rational factors that all its terms have."""

    def __init__(self, terms: Sum) -> None:
        self.terms = merged(terms)

    @cached_property
    def in_s(self) -> _Discs:
        """The roots in s, at the fixed w."""
        functions = unified(list(self.terms.values()))
        roots = dict.fromkeys(root for function in functions for root in function.powers)
        common = {root: min(function.powers.get(root, 0) for function in functions) for root in roots}
        polynomials = [expanded({root: f.powers.get(root, 0) - common[root] for root in roots})[0] for f in functions]
        rows = np.zeros((len(functions), max(map(len, polynomials))))
        for row, function, p in zip(rows, functions, polynomials, strict=True):
            row[-len(p) :] = [float(function.gain * coefficient / p[0]) for coefficient in p]
        return _roots(np.array([_phase(delay) for delay in self.terms]) @ rows, abs(rows).sum(axis=0))

    @cached_property
    def is_neutral(self) -> bool:
        """Whether several delays go with the highest power of s, as they must if a factor has only w in it."""
        excesses = [function.excess for function in self.terms.values()]
        return excesses.count(max(excesses)) > 1

    @cached_property
    def at_fixed_s(self) -> dict[Fraction, float]:
        """The coefficient of each delay, counted from the first."""
        first = min(self.terms)
        return {delay - first: float(value_at(function, TRIAL_POINT)) for delay, function in self.terms.items()}

    @cached_property
    def strip(self) -> tuple[float, float]:
        """Bounds on log|w| at the roots in w. Beyond them, the first or the last term outweighs all the others."""
        terms = [(delay, math.log(abs(value))) for delay, value in self.at_fixed_s.items()]
        room = math.log(len(terms) - 1) + math.sqrt(ROUND_OFF)
        (first, at_first), (last, at_last) = terms[0], terms[-1]
        low = min((at_first - size - room) / float(delay - first) for delay, size in terms[1:])
        high = max((size - at_last + room) / float(last - delay) for delay, size in terms[:-1])
        return low, high

    def in_w(self, unit: Fraction) -> _Discs:
        """The roots in exp(−unit·s), at the fixed s."""
        degree = max(self.at_fixed_s) / unit
        if degree > _MAX_DEGREE:
            raise OverflowError
        coefficients = np.zeros(int(degree) + 1)
        for delay, value in self.at_fixed_s.items():
            coefficients[int(degree - delay / unit)] = value
        return _roots(coefficients, abs(coefficients))

    def may_share_a_factor(self, other: "_Quasipolynomial") -> bool:
        if min(len(self.terms), len(other.terms)) < 2:
            return False
        if self.in_s.meet(other.in_s):
            return True
        if not (self.is_neutral and other.is_neutral):
            return False
        if self.strip[1] < other.strip[0] or other.strip[1] < self.strip[0]:
            return False
        unit = _common_unit([*self.at_fixed_s, *other.at_fixed_s])
        return self.in_w(unit).meet(other.in_w(unit))


def _common_unit(delays: Sequence[Fraction]) -> Fraction:
    """The longest time of which all the delays are whole multiples."""
    return Fraction(math.gcd(*(each.numerator for each in delays)), math.lcm(*(each.denominator for each in delays)))


@np.errstate(all="ignore")
def may_have_spare_modes(loops: Sequence[SharedLoop]) -> bool:
    """Whether it is not excluded that a pole of these loops cancels, or is a spare copy of another."""
    denominators = [_Quasipolynomial(loop.denominator) for loop in loops]
    try:
        for loop, denominator in zip(loops, denominators, strict=True):
            if any(denominator.may_share_a_factor(_Quasipolynomial(terms)) for terms in loop.numerators.values()):
                return True
            if loop.copies > 1 and _may_lose_rank(loop, denominator):
                return True
        return any(
            denominators[i].may_share_a_factor(denominators[j]) and _share_a_signal(loops[i], loops[j])
            for i, j in combinations(range(len(loops)), 2)
        )
    except (ArithmeticError, ValueError):  # too large or too far out of scale to tell
        return True


def _share_a_signal(first: SharedLoop, second: SharedLoop) -> bool:
    """Whether they have a row or a column in common. If not, each needs its own copy of a common pole."""
    return any(a[0] == b[0] or a[1] == b[1] for a in first.numerators for b in second.numerators)


def _may_lose_rank(loop: SharedLoop, denominator: _Quasipolynomial) -> bool:
    """Whether the numerators' matrix may have less rank than the loop has copies, where the denominator vanishes."""
    rows, columns = (sorted(set(each)) for each in zip(*loop.numerators, strict=True))
    if len(rows) == len(columns) == len(loop.numerators):  # a diagonal matrix, in some order
        return False
    entries = {(rows.index(i), columns.index(j)): merged(terms) for (i, j), terms in loop.numerators.items()}
    delays = sorted({delay for terms in entries.values() for delay in terms})
    # Each root is a value of s, and the logarithm of what stands for each delay there.
    points = denominator.in_s.centers
    logarithms = np.tile(np.log([_phase(delay) for delay in delays]), (len(points), 1))
    if denominator.is_neutral:
        unit = _common_unit([*denominator.terms, *delays])
        in_w = denominator.in_w(unit).centers
        points = np.append(points, np.full(len(in_w), float(TRIAL_POINT)))
        logarithms = np.vstack([logarithms, np.outer(np.log(in_w), [float(delay / unit) for delay in delays])])
    matrices = np.zeros((len(points), len(rows), len(columns)), complex)
    for (i, j), terms in entries.items():
        for delay, function in terms.items():
            matrices[:, i, j] += np.exp(function.logarithm(points) + logarithms[:, delays.index(delay)])
    for axis in (1, 2):  # so that the units of the signals do not count
        matrices /= abs(matrices).max(axis=axis, keepdims=True)
    return not (np.linalg.svd(matrices, compute_uv=False)[:, loop.copies - 1] > _RANK_TOLERANCE).all()

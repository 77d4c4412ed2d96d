"""Rational functions in factored form, so that (s + 1)^50 is multiplied out only if it is added to something.

The algebra is exact. The gain is a fraction, and each root is a float or knows the exact polynomial that it belongs
to, so a sum is formed in whole numbers and then factored anew. Round-off in what the user wrote is forgiven in two
places, because (s + 0.1)(s + 0.2) and s² + 0.3s + 0.02 are meant to be equal and in binary are not:

- A zero cancels a pole that it matches to within the round-off of their coefficients. A stable pole is cancelled
  only if that leaves the function the same to the share `HARMLESS`.
- The highest and lowest coefficients of a sum vanish if their terms cancel to within round-off.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.capacity import MAX_DEGREE, check_capacity
from peakgain.models.transfer import polynomials
from peakgain.models.transfer.polynomials import Polynomial
from peakgain.models.transfer.roots import (
    ROUND_OFF,
    WIDEST_SLACK,
    Root,
    SquareFreeFactor,
    aberth,
    minimal_polynomial,
    root_at,
    roots_of,
    with_conjugates,
)

Powers = Mapping[Root, int]
TimeBases = tuple[float | None, ...]

# Cancelling a stable pole may change the function by this share of its size, anywhere outside the stable region.
HARMLESS = 1e-13
# Until a function is realised, it is not known whether its variable is s or z. What is done must be right for both.
_EITHER_TIME_BASE: TimeBases = (None, 1.0)
# Above this degree, the coefficients of a sum give poor first guesses at its roots, and its terms give better ones.
_HIGH_DEGREE = 20
# A gain whose numerator and denominator have more bits than this is refused. A power of 500 of any float has fewer.
_MAX_GAIN_BITS = 2**21


@dataclass(frozen=True, eq=False)
class Rational:
    """gain · Π (x − root)^power, where poles have negative powers."""

    gain: Fraction
    powers: Powers = field(default_factory=dict)

    @property
    def zeros(self) -> list[Root]:
        """Each real zero and each pair, as often as it is repeated."""
        return list(Counter(self.powers).elements())

    @property
    def poles(self) -> list[Root]:
        """Each real pole and each pair, as often as it is repeated."""
        return [root for root, power in self.powers.items() for _ in range(-power)]

    @property
    def excess(self) -> int:
        """The numerator's degree less the denominator's."""
        return sum(root.degree * power for root, power in self.powers.items())

    def __mul__(self, other: "Rational") -> "Rational":
        powers = Counter(self.powers)
        powers.update(other.powers)
        if self.powers and other.powers:
            powers = _cancelled(powers, _EITHER_TIME_BASE)
        return _checked(self.gain * other.gain, powers)

    def __pow__(self, exponent: int) -> "Rational":
        powers = _checked(Fraction(1), {root: power * exponent for root, power in self.powers.items()}).powers
        if _bits(self.gain) * abs(exponent) > _MAX_GAIN_BITS:
            raise OverflowError
        return _checked(self.gain**exponent, powers)

    def __truediv__(self, other: "Rational") -> "Rational":
        return self * Rational(1 / other.gain, {root: -power for root, power in other.powers.items()})

    def logarithm(self, points: ComplexArray) -> ComplexArray:
        """The complex logarithm of the value at each point, which cannot overflow."""
        values, powers = self._flat()
        size = math.log(abs(self.gain.numerator)) - math.log(self.gain.denominator)
        return np.asarray(size + 1j * np.pi * (self.gain < 0) + np.log(points[:, None] - values) @ powers)

    def log_derivative(self, points: ComplexArray) -> ComplexArray:
        """f′/f at each point."""
        values, powers = self._flat()
        return np.asarray((1 / (points[:, None] - values)) @ powers)

    def _flat(self) -> tuple[ComplexArray, Array]:
        powers = [power for root, power in self.powers.items() for _ in range(root.degree)]
        return with_conjugates(self.powers), np.array(powers, float)


VARIABLE = Rational(Fraction(1), {root_at(0): 1})


def constant(value: float | Fraction) -> Rational:
    """The function with this value everywhere."""
    return Rational(Fraction(value))


def factored(gain: float, zeros: Iterable[complex], poles: Iterable[complex]) -> Rational:
    """From one value for each real root and each conjugate pair."""
    above, below = (Counter(map(root_at, values)) for values in (zeros, poles))
    return Rational(Fraction(gain), above) / Rational(Fraction(1), below)


def polynomial(coefficients: Array) -> Rational:
    """From coefficients in descending powers."""
    kept = np.trim_zeros(coefficients, "f").tolist()
    return _checked(Fraction(kept[0]), roots_of(polynomials.from_fractions(kept))) if kept else constant(0)


def _bits(gain: Fraction) -> int:
    return gain.numerator.bit_length() + gain.denominator.bit_length()


def _checked(gain: Fraction, powers: Powers) -> Rational:
    """The function with these factors, refused if it is too large."""
    for sign, things in ((1, "zeros"), (-1, "poles")):
        degree = sum(root.degree * sign * power for root, power in powers.items() if sign * power > 0)
        check_capacity("Its degree is too high. It", degree, things, MAX_DEGREE)
    kept = {root: power for root, power in powers.items() if power and gain}
    if _bits(gain) > _MAX_GAIN_BITS or (gain and not kept and not float(gain)):
        raise OverflowError
    return Rational(gain, kept)


def is_lasting(pole: Root, dt: float | None) -> bool:
    """Whether the pole's mode does not decay, or is within round-off of that."""
    return pole.margin(dt) <= pole.slack


def reduced(function: Rational, dt: float | None) -> Rational:
    """The function without the common factors that could not be cancelled until its time base was known."""
    return _checked(function.gain, _cancelled(function.powers, (dt,)))


def _cancelled(given: Powers, bases: TimeBases) -> Counter[Root]:
    """The powers without common factors: first those that are exactly common, then those within round-off of it."""
    powers = Counter(given)
    while split := _common_divisor(powers):
        for factor, divisor in split:
            own = [root for root in powers if root.factor == factor]
            parts = roots_of(divisor) + roots_of(polynomials.divide(factor.coefficients, divisor)[0])
            power = powers[own[0]]
            for root in own:
                del powers[root]
            powers.update(dict.fromkeys(parts, power))
    zeros, poles = +powers, -powers
    zeros, poles = _with_rings_merged(zeros, poles, bases), _with_rings_merged(poles, zeros, bases)
    for zero, pole in _matching(zeros, poles):
        distance = pole.degree * abs(zero.value - pole.value)
        count = min(zeros[zero], poles[pole])
        if all(is_lasting(pole, dt) or count * distance <= HARMLESS * pole.margin(dt) for dt in bases):
            zeros[zero] -= count
            poles[pole] -= count
    zeros.subtract(poles)
    return zeros


def _matching(first: Iterable[Root], second: Iterable[Root]) -> Iterator[tuple[Root, Root]]:
    """The pairs of roots that match, for each of `first` the nearest first. Sorting keeps the search short."""
    ordered = sorted(second, key=lambda root: abs(root.value))
    moduli = [abs(root.value) for root in ordered]
    for root in first if ordered else ():
        low, high = (abs(root.value) * (1 + side * 3 * WIDEST_SLACK) for side in (-1, 1))
        near = filter(root.matches, ordered[bisect_left(moduli, low) : bisect_right(moduli, high)])
        yield from ((root, other) for other in sorted(near, key=lambda other: abs(other.value - root.value)))


def _common_divisor(powers: Counter[Root]) -> list[tuple[SquareFreeFactor, Polynomial]]:
    """A factor of the numerator and one of the denominator, each with the divisor that they share; or nothing."""
    pairs = dict.fromkeys((zero.factor, pole.factor) for zero, pole in _matching(+powers, -powers))
    whole = _whole_factors(powers) if pairs else {}
    for above, below in pairs:
        if above is not None and below is not None and above in whole and below in whole:
            divisor = polynomials.gcd(above.coefficients, below.coefficients)
            if len(divisor) > 1:
                return [(above, divisor), (below, divisor)]
    return []


def _whole_factors(powers: Powers) -> dict[SquareFreeFactor, int]:
    """The factors of which every root is present with the same power, and that power."""
    found: defaultdict[SquareFreeFactor, list[int]] = defaultdict(list)
    for root, power in powers.items():
        if root.factor is not None:
            found[root.factor] += [power] * root.degree
    return {factor: own[0] for factor, own in found.items() if own == own[:1] * (len(factor.coefficients) - 1)}


def _with_rings_merged(powers: Powers, others: Iterable[Root], bases: TimeBases) -> Counter[Root]:
    """The powers with a multiple root in place of each ring that matches one of the other roots, or their rings."""
    rings = {root.ring for root in powers if root.ring is not None}
    if not rings:
        return Counter(powers)
    # A ring may match any other root, or the centre of another ring, but not its own members.
    partners = [root if root.ring is None else root.ring.center for root in others if root.ring not in rings]
    partners += [root for root in others if root.ring in rings and root not in powers]
    matched = {center for center, _ in _matching((ring.center for ring in rings), partners)}
    result = Counter(powers)
    for center, spread in (ring for ring in rings if ring.center in matched):
        members = [root for root in powers if root.ring is not None and root.ring.center == center]
        sizes = [powers[root] for root in members for _ in range(root.degree // center.degree)]
        ratios = [abs(center.value) / center.margin(dt) for dt in bases if not is_lasting(center, dt)]
        # The relative change in the function is largest at the point of the stability boundary nearest the ring.
        with np.errstate(all="ignore"):
            changes = [ratio**2 * np.polyval(spread[::-1], ratio) for ratio in ratios]
        if sizes == sizes[:1] * (len(spread) + 1) and all(change <= HARMLESS for change in changes):
            for root in members:
                del result[root]
            result[center] += sum(sizes)
    return result


def unified(functions: Sequence[Rational], dt: float | None = None) -> list[Rational]:
    """The functions, with roots that differ by round-off alone made identical, so that they can share states.

    A root that stands for others gets a radius that covers them all.
    """
    if len(functions) < 2:
        return list(functions)
    everything = list(dict.fromkeys(root for function in functions for root in function.powers))
    merged = [_with_rings_merged(function.powers, everything, (dt,)) for function in functions]
    roots = sorted((root for powers in merged for root in powers), key=lambda root: (root.slack, root.radius))
    radii = {root: root.radius for root in sorted(roots, key=lambda root: root.radius)}
    representatives: dict[Root, Root] = {}
    for root, other in _matching(dict.fromkeys(roots), radii):
        # Two roots of one polynomial are known to differ.
        is_sibling = other != root and other.factor is not None and other.factor == root.factor
        if representatives.setdefault(root, root) == root and other not in representatives and not is_sibling:
            representatives[other] = root
            radii[root] = max(radii[root], (abs(other.value - root.value) + radii[other]) * (1 + ROUND_OFF))
    widened = {
        root: replace(representative, radius=radii[representative]) for root, representative in representatives.items()
    }
    renamed = []
    for function, own in zip(functions, merged, strict=True):
        powers: Counter[Root] = Counter()
        for root, power in own.items():
            powers[widened[root]] += power
        if any(power * powers[widened[root]] <= 0 for root, power in own.items()):
            powers = own  # only `reduced` may cancel a zero and a pole
        renamed.append(_checked(function.gain, powers))
    return renamed


def expanded(powers: Powers) -> tuple[Polynomial, bool]:
    """The primitive polynomial that has the roots with positive powers, and whether it is known exactly.

    It is not known once a root was cancelled within round-off and the others of its factor were left. Those are then
    taken at their rounded values.
    """
    zeros = {root: power for root, power in powers.items() if power > 0}
    whole = _whole_factors(zeros)
    single = {root: power for root, power in zeros.items() if root.factor not in whole}
    at_origin = single.pop(root_at(0), 0)
    factors = [factor.coefficients for factor, power in whole.items() for _ in range(power)]
    factors += [each for root, power in single.items() for each in [minimal_polynomial(root.value)] * power]
    return polynomials.product(factors) + (0,) * at_origin, not any(root.radius for root in single)


def value_at(function: Rational, point: Fraction) -> Fraction:
    """The value at a real point, from the exact polynomials."""
    value = function.gain
    for sign in (1, -1):
        coefficients = expanded({root: sign * power for root, power in function.powers.items()})[0]
        side = Fraction(0)
        for coefficient in coefficients:
            side = side * point + coefficient
        value *= (side / coefficients[0]) ** sign
    return value


class _Sum(NamedTuple):
    """scale · coefficients · common. `sizes` is what the coefficients would be if no terms cancelled."""

    scale: Fraction
    coefficients: Polynomial
    sizes: Polynomial
    common: Powers


def total(terms: Sequence[Rational]) -> Rational:
    """The sum. Common factors and the common denominator stay as they are; only the rest is factored anew."""
    terms = [term for term in terms if term.gain]
    if len(terms) < 2:
        return terms[0] if terms else constant(0)
    parts = round(1 / ROUND_OFF)  # a whole number, as the coefficients may be too large for floats
    if not any(term.powers for term in terms):  # numbers need no polynomials
        gain, size = Fraction(sum(term.gain for term in terms)), sum(abs(term.gain) for term in terms)
        return _checked(gain, {}) if abs(gain) * parts > size else constant(0)
    scale, coefficients, sizes, common = _added(terms)
    present = [k for k, (own, size) in enumerate(zip(coefficients, sizes, strict=True)) if abs(own) * parts > size]
    if not present:
        return constant(0)
    first, end = present[0], present[-1] + 1
    at_origin = len(coefficients) - end
    needs_better_guesses = end - first > _HIGH_DEGREE and any(root.value for term in terms for root in term.powers)
    divisor = Counter(common)
    divisor[root_at(0)] += at_origin
    improve = (
        partial(aberth, partial(_log_derivative, terms, Rational(Fraction(1), divisor)))
        if needs_better_guesses
        else None
    )
    rest = roots_of(coefficients[first:end] + (0,) * at_origin, sizes[first:], improve)
    return Rational(Fraction(1), common) * Rational(scale * coefficients[first], rest)


def _added(terms: Sequence[Rational]) -> _Sum:
    """The exact sum, by halves, so that a long one multiplies out few large polynomials."""
    if len(terms) == 1:
        return _Sum(terms[0].gain, (1,), (1,), terms[0].powers)
    halves = _added(terms[: len(terms) // 2]), _added(terms[len(terms) // 2 :])
    roots = dict.fromkeys(root for half in halves for root in half.common)
    common = _checked(Fraction(1), {root: min(half.common.get(root, 0) for half in halves) for root in roots}).powers
    scales, coefficients, sizes = [], [], []
    for half in halves:
        rest = _checked(Fraction(1), {root: half.common.get(root, 0) - common.get(root, 0) for root in roots})
        factor = expanded(rest.powers)[0]
        scales.append(half.scale / factor[0])
        coefficients.append(polynomials.product([half.coefficients, factor]))
        sizes.append(polynomials.product([half.sizes, tuple(map(abs, factor))]))
    a, b = polynomials.from_fractions(scales)
    return _Sum(
        scales[0] / a,
        polynomials.combination(a, coefficients[0], b, coefficients[1]),
        polynomials.combination(a, sizes[0], abs(b), sizes[1]),
        common,
    )


def _log_derivative(terms: Sequence[Rational], divisor: Rational, points: ComplexArray) -> ComplexArray:
    """f′/f for the sum of the terms over the divisor, with nothing multiplied out."""
    logarithms = np.array([term.logarithm(points) for term in terms])
    values = np.exp(logarithms - logarithms.real.max(axis=0))
    slopes = np.array([term.log_derivative(points) for term in terms]) - divisor.log_derivative(points)
    return np.asarray((values * slopes).sum(axis=0) / values.sum(axis=0))

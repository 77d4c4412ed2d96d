"""Rational functions in factored form, so that (s + 1)^50 is never multiplied out."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.capacity import MAX_DEGREE, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.transfer.roots import (
    ROUND_OFF,
    Root,
    gathered_roots,
    refined_roots,
    root_at,
    simple_roots,
    with_conjugates,
)

# Errors of a factored sum, relative to the size of its terms. Above the first, better roots are sought; above the
# second, the factors would describe another function.
_ACCURATE, _USABLE = 1e-12, 1e-8


@dataclass(frozen=True, eq=False)
class Rational:
    """gain · Π (x − root)^power, where poles have negative powers. A Fraction holds gains beyond a float's range."""

    gain: Fraction
    powers: Mapping[Root, int] = field(default_factory=dict)

    @property
    def zeros(self) -> list[Root]:
        return list(Counter(self.powers).elements())

    @property
    def poles(self) -> list[Root]:
        return [root for root, power in self.powers.items() for _ in range(-power)]

    @property
    def excess(self) -> int:
        """The numerator's degree less the denominator's."""
        return sum(root.degree * power for root, power in self.powers.items())

    def __mul__(self, other: "Rational") -> "Rational":
        powers = dict(self.powers)
        for root, power in other.powers.items():
            twin = next((known for known in powers if known.matches(root)), root)
            powers[min(twin, root, key=lambda each: each.slack)] = powers.pop(twin, 0) + power
        return _checked(self.gain * other.gain, powers)

    def __pow__(self, exponent: int) -> "Rational":
        if not self.powers:
            return constant(float(self.gain) ** exponent)
        powers = _checked(Fraction(1), {root: power * exponent for root, power in self.powers.items()}).powers
        return Rational(self.gain**exponent, powers)

    def __truediv__(self, other: "Rational") -> "Rational":
        return self * Rational(1 / other.gain, {root: -power for root, power in other.powers.items()})

    def logarithm(self, points: ComplexArray) -> ComplexArray:
        """The complex logarithm of the value at each point, which cannot overflow."""
        values, powers = self._flat()
        size = math.log(abs(self.gain.numerator)) - math.log(self.gain.denominator)
        return np.asarray(size + 1j * np.pi * (self.gain < 0) + np.log(points[:, None] - values) @ powers)

    def log_derivative(self, points: ComplexArray) -> ComplexArray:
        values, powers = self._flat()
        return np.asarray((1 / (points[:, None] - values)) @ powers)

    def _flat(self) -> tuple[ComplexArray, Array]:
        powers = [power for root, power in self.powers.items() for _ in range(root.degree)]
        return with_conjugates(self.powers), np.array(powers, float)


VARIABLE = Rational(Fraction(1), {root_at(0): 1})


def constant(value: float) -> Rational:
    return Rational(Fraction(value))


def factored(gain: float, zeros: Iterable[complex], poles: Iterable[complex]) -> Rational:
    """From one value for each real root and each conjugate pair."""
    product = constant(gain)
    for values, power in ((zeros, 1), (poles, -1)):
        for value in values:
            product *= Rational(Fraction(1), {root_at(value): power})
    return product


def polynomial(coefficients: Array) -> Rational:
    """From coefficients in descending powers."""
    return total([constant(c) * VARIABLE**power for power, c in enumerate(coefficients[::-1]) if c])


def _checked(gain: Fraction, powers: Mapping[Root, int]) -> Rational:
    for sign, things in ((1, "zeros"), (-1, "poles")):
        degree = sum(root.degree * max(sign * power, 0) for root, power in powers.items())
        check_capacity("Its degree is too high. It", degree, things, MAX_DEGREE)
    kept = {root: power for root, power in powers.items() if power and gain}
    return Rational(gain, kept) if kept else constant(float(gain))


def unified(functions: Sequence[Rational]) -> list[Rational]:
    """The functions, with roots that differ by round-off alone made identical."""
    known: list[Root] = []
    names: dict[Root, Root] = {}
    for root in sorted(dict.fromkeys(root for f in functions for root in f.powers), key=lambda each: each.slack):
        names[root] = next((other for other in known if other.matches(root)), root)
        if names[root] is root:
            known.append(root)
    renamed = []
    for function in functions:
        powers: Counter[Root] = Counter()
        for root, power in function.powers.items():
            powers[names[root]] += power
        renamed.append(_checked(function.gain, powers))
    return renamed


def total(terms: Sequence[Rational]) -> Rational:
    """The sum. Common factors and the common denominator stay as they are; only the rest is factored anew."""
    terms = unified([term for term in terms if term.gain])
    if len(terms) < 2:
        return terms[0] if terms else constant(0)
    roots = dict.fromkeys(root for term in terms for root in term.powers)
    common = _checked(Fraction(1), {root: min(term.powers.get(root, 0) for term in terms) for root in roots})
    rests = [
        _checked(term.gain, {root: term.powers.get(root, 0) - common.powers.get(root, 0) for root in roots})
        for term in terms
    ]
    with np.errstate(all="ignore"):
        return common * _sum_of_polynomials(rests)


def _sum_of_polynomials(terms: Sequence[Rational]) -> Rational:
    coefficients, sizes, size, unit = _expanded(terms)
    present = np.flatnonzero(np.abs(coefficients) > ROUND_OFF * sizes)
    if not len(present):
        return constant(0)
    cleaned = np.zeros(len(coefficients))
    cleaned[present] = coefficients[present]
    kept, at_origin = slice(present[0], present[-1] + 1), int(len(coefficients) - 1 - present[-1])
    coefficients, sizes = cleaned[kept], sizes[kept]
    gain = size * Fraction(coefficients[0]) / Fraction(unit) ** (len(coefficients) - 1 + at_origin)

    def with_roots(roots: Sequence[Root]) -> Rational:
        scaled = Counter(Root(root.value * unit, root.slack * unit) for root in roots)
        return _checked(gain, scaled + Counter({root_at(0): at_origin}))

    def log_derivative(points: ComplexArray) -> ComplexArray:
        values = _relative_values(terms, points * unit)
        slopes = np.array([term.log_derivative(points * unit) for term in terms])
        return np.asarray(unit * (values * slopes).sum(axis=0) / values.sum(axis=0) - at_origin / points)

    if not np.isfinite(coefficients / coefficients[0]).all():
        raise OverflowError
    guesses = np.roots(coefficients).astype(complex)
    if len(guesses) < 2:
        return with_roots([root_at(guess.real, sizes[1] / abs(coefficients[0])) for guess in guesses])
    attempts: tuple[Callable[[], Any], ...] = (
        lambda: gathered_roots(coefficients, sizes, guesses),
        lambda: simple_roots(coefficients, sizes, guesses),
        lambda: simple_roots(coefficients, sizes, refined_roots(guesses, log_derivative)),
    )
    tried = []
    for attempt in attempts:
        candidate = with_roots(attempt())
        tried.append((_error(candidate, terms), candidate))
        if tried[-1][0] <= _ACCURATE:
            break
    error, best = min(tried, key=lambda pair: pair[0])
    if error > _USABLE:
        raise InputError("A sum in it cannot be factored accurately. Write it as a product, or give matrices.")
    return best


def _expanded(terms: Sequence[Rational]) -> tuple[Array, Array, Fraction, float]:
    """The sum as size · p(x/unit): p's coefficients, the sizes of what was added into each, the size and the unit."""
    zeros = [with_conjugates(term.zeros) for term in terms]
    magnitudes = np.abs(np.concatenate(zeros))
    unit = 2.0 ** round(np.log2(magnitudes[magnitudes > 0]).mean()) if magnitudes.any() else 1.0
    gains = [term.gain * Fraction(unit) ** term.excess for term in terms]
    size = Fraction(2) ** max(gain.numerator.bit_length() - gain.denominator.bit_length() for gain in gains)
    coefficients, sizes = np.zeros((2, 1 + max(map(len, zeros))))
    for gain, values in zip(gains, zeros, strict=True):
        weight, ordinary = float(gain / size), values[values != 0] / unit
        own = slice(len(sizes) - 1 - len(values), len(sizes) - len(values) + len(ordinary))
        coefficients[own] += weight * np.real(np.poly(ordinary))
        sizes[own] += abs(weight) * np.poly(-np.abs(ordinary)) if weight else math.inf
    if not np.isfinite(sizes).all():
        raise OverflowError
    return coefficients, sizes, size, unit


def _relative_values(functions: Sequence[Rational], points: ComplexArray) -> ComplexArray:
    """Each function at each point, over the largest of them there."""
    logarithms = np.array([function.logarithm(points) for function in functions])
    return np.asarray(np.exp(logarithms - logarithms.real.max(axis=0)))


def _error(candidate: Rational, terms: Sequence[Rational]) -> float:
    """How far a factored form is from the sum of the terms, near each of its roots and on both stability boundaries."""
    values = with_conjugates(candidate.powers)
    points = np.r_[np.abs(values) * (1e-3 + 1.07j), np.exp(1.07j * np.abs(np.angle(values)) + 0.01j), values * 0.93]
    own, *parts = _relative_values([candidate, *terms], points[points != 0])
    return float(np.nan_to_num(np.abs(own - sum(parts)) / sum(map(np.abs, parts)), nan=math.inf).max())

"""Factors that have delays in them, such as 1 − exp(−s).

The algebra of `delayed_ratio.py` multiplies such factors out. Left so, one that stands both above and below the line
would be a hidden mode, and (1 − exp(−2s))/(1 − exp(−s)) would be unstable. So a ratio remembers the sums that it was
made of, and long division shows which of them divide its denominator. Euclid's algorithm then finds what each of those
factors shares with the numerator.
"""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction

from peakgain.models.capacity import check_capacity
from peakgain.models.errors import InputError
from peakgain.models.transfer.delayed_ratio import (
    MAX_DELAYS,
    DelayedRatio,
    Sum,
    as_sum,
    merged,
    negated,
    ratio_of,
)
from peakgain.models.transfer.rational import Rational, constant, total, value_at

_Terms = Mapping[Fraction, Rational]

# A division is first tried at this value of s, which is quick. Any will do that is unlikely to be a pole or a zero.
TRIAL_POINT = Fraction(7919, 4093)
# Euclid's algorithm stops after this many divisions, since its numbers grow with each.
_MAX_REMAINDERS = 8


def denominator_factors(ratio: DelayedRatio) -> list[Sum]:
    """Sums whose product is the denominator, as far as the formula shows them. Each begins with the term 1."""
    rest, found = merged(ratio.denominator), list[Sum]()
    for divisor in _divisors(ratio):
        while max(divisor) < max(rest) and (quotient := _quotient(rest, divisor)):
            rest = quotient
            found.append(as_sum(divisor))
    return [*found, as_sum(rest)] if found else [ratio.denominator]


def without_common_factors(ratio: DelayedRatio) -> DelayedRatio:
    """The single ratio, less the factors with delays that its numerator and its denominator are found to share."""
    if len(ratio.denominator) == 1:
        return ratio
    above, below = merged(ratio.numerator), merged(ratio.denominator)
    if len(above) < 2:
        return ratio if above else ratio_of({}, ratio.denominator)
    is_reduced = False
    for part in map(merged, denominator_factors(ratio)):
        divisor = _common_divisor(above, part)
        if divisor and (upper := _quotient(above, divisor)) and (lower := _quotient(below, divisor)):
            above, below, is_reduced = upper, lower, True
    return ratio_of(as_sum(above), as_sum(below), ratio) if is_reduced else ratio


def _divisors(ratio: DelayedRatio) -> list[_Terms]:
    """The sums that the ratio was made of. Those that span least time come first."""
    return sorted((_beginning_with_one(terms) for terms in map(merged, ratio.inner_sums) if len(terms) > 1), key=max)


def _beginning_with_one(terms: _Terms) -> _Terms:
    earliest = min(terms)
    return {delay - earliest: function / terms[earliest] for delay, function in terms.items()}


def _quotient(dividend: _Terms, divisor: _Terms) -> dict[Fraction, Rational] | None:
    """The quotient by a sum that begins with the term 1. None if there is a remainder, or if it grows too large."""
    if max(divisor) > max(dividend) - min(dividend):
        return None
    with suppress(InputError, ArithmeticError):
        if not _long_division(_at_trial_point(dividend), _at_trial_point(divisor))[1]:
            quotient, remainder = _long_division(dividend, divisor)
            return None if remainder else quotient
    return None


def _common_divisor(first: _Terms, second: _Terms) -> _Terms | None:
    """The greatest common factor with a delay, where `second` begins with the term 1. None if none is found."""
    with suppress(InputError, ArithmeticError):
        if _euclid(_at_trial_point(first), _at_trial_point(second)):
            return _euclid(first, second)
    return None


def _euclid(first: _Terms, second: _Terms) -> _Terms | None:
    """Euclid's algorithm. With unrelated delays the remainders get ever more terms, and then it gives up."""
    most_terms = len(first) + len(second)
    for _ in range(_MAX_REMAINDERS):
        remainder = _long_division(first, second)[1]
        if not remainder:
            return second
        if not 1 < len(remainder) <= most_terms:
            break
        first, second = second, _beginning_with_one(remainder)
    return None


def _at_trial_point(terms: _Terms) -> _Terms:
    return {delay: constant(value_at(function, TRIAL_POINT)) for delay, function in terms.items()}


def _long_division(dividend: _Terms, divisor: _Terms) -> tuple[dict[Fraction, Rational], _Terms]:
    """The quotient, found from its earliest term on, and a remainder that spans less time than the divisor.

    Terms vanish as those of any sum do, to within round-off.
    """
    later = {delay: negated(function) for delay, function in divisor.items() if delay}
    latest = max(dividend) - max(divisor)
    rest = dict(as_sum(dividend))
    quotient: dict[Fraction, Rational] = {}
    while rest and (delay := min(rest)) <= latest:
        term = total(rest.pop(delay))
        if term.gain:
            check_capacity("A quotient", len(quotient), "different delays", MAX_DELAYS)
            quotient[delay] = term
            for shift, function in later.items():
                rest[delay + shift] = (*rest.get(delay + shift, ()), term * function)
    return quotient, merged(rest)

"""The algebra of transfer functions with delays, in which a formula in s is evaluated.

Every such function is a ratio of two sums of terms r(s)·exp(−τs), where each r is rational. Delays are fractions, so
that they add exactly. Adding two rational functions means factoring a polynomial, which is slow and loses accuracy,
so the terms of one delay are kept side by side until a product or a quotient needs them as one. So are ratios
whose common denominator would be long.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np

from peakgain.models.capacity import MAX_DEGREE, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.expression import exact_result
from peakgain.models.line import as_fraction
from peakgain.models.transfer.rational import VARIABLE, Rational, constant, total
from peakgain.models.transfer.roots import ROUND_OFF, Root

# Each delay is a transport line, whose port enters every frequency response.
MAX_DELAYS = 100
# The analysis takes squares and products of delays and their inverses, which must not overflow.
SHORTEST_DELAY = 1e-60
LONGEST_DELAY = 1e60
# Two ratios are added over a common denominator if theirs have at most this many terms between them.
MAX_JOINED_TERMS = 6

# For each delay τ, the rational functions that multiply exp(−τs).
Sum = Mapping[Fraction, tuple[Rational, ...]]

NO_DELAY = Fraction(0)
ONE: Sum = {NO_DELAY: (constant(1),)}


@dataclass(frozen=True, eq=False)
class DelayedRatio:
    """numerator / denominator. The denominator is ONE itself, or its term without delay tends to 1.

    `inner_poles` are the poles that the terms of a denominator had before it was scaled to that form. Both sides may
    then have a zero there, which `removable.in_lowest_terms` cancels. `inner_sums` are the sums that were multiplied
    on the way, among which `delayed_factors.py` looks for factors. `addends` are further ratios that add to this one,
    and have none of their own.
    """

    numerator: Sum
    denominator: Sum
    inner_poles: tuple[Root, ...] = ()
    inner_sums: tuple[Sum, ...] = ()
    addends: tuple["DelayedRatio", ...] = ()

    @property
    def parts(self) -> tuple["DelayedRatio", ...]:
        """The single ratios whose sum this is."""
        return replace(self, addends=()), *self.addends

    def joined(self) -> "DelayedRatio":
        """The same function as a single ratio."""
        return reduce(_over_common_denominator, self.parts) if self.addends else self

    def __add__(self, other: "DelayedRatio") -> "DelayedRatio":
        if not self.addends and not other.addends:
            sizes = len(self.denominator), len(other.denominator)
            if min(sizes) == 1 or sum(sizes) <= MAX_JOINED_TERMS or same(self.denominator, other.denominator):
                return _over_common_denominator(self, other)
        return side_by_side(self.parts + other.parts)

    def __neg__(self) -> "DelayedRatio":
        numerator = {delay: tuple(map(negated, terms)) for delay, terms in self.numerator.items()}
        return replace(self, numerator=numerator, addends=tuple(-each for each in self.addends))

    def __sub__(self, other: "DelayedRatio") -> "DelayedRatio":
        return self + -other

    def __mul__(self, other: "DelayedRatio") -> "DelayedRatio":
        for first, second in ((self, other), (other, self)):
            if first.addends and second.denominator is ONE and len(second.numerator) == 1:
                return side_by_side([part * second for part in first.parts])
        if self.addends or other.addends:
            return self.joined() * other.joined()
        for first, second in ((self, other), (other, self)):
            # (a/b)·(c/d), where c is b times a single term, is a·term/d.
            if first.denominator is not ONE and (quotient := factor(second.numerator, first.denominator)):
                delay, function = quotient
                return ratio_of(_times(first.numerator, {delay: (function,)}), second.denominator, self, other)
        above, below = _times(self.numerator, other.numerator), _times(self.denominator, other.denominator)
        return ratio_of(above, below, self, other)

    def __truediv__(self, other: "DelayedRatio") -> "DelayedRatio":
        divisor = other.joined()
        return self * ratio_of(divisor.denominator, divisor.numerator, divisor)

    def __pow__(self, other: "DelayedRatio") -> "DelayedRatio":
        power = other.as_fraction()
        if power is not None and (base := self.as_fraction()) is not None:
            rounded = math.pow(base, power)
            return number(exact_result("^", [base, power]) or rounded)
        if power is None or not (value := float(power)).is_integer():
            raise InputError("A power must be a whole number. A delay is written exp(-0.5*s).")
        count = int(abs(value))
        check_capacity("Its degree is too high. A power in it", count, "factors", MAX_DEGREE)
        repeated = self.joined() if value > 0 else number(1) / self
        terms = merged(repeated.numerator)
        if repeated.denominator is ONE and len(terms) == 1:
            ((delay, function),) = terms.items()
            return DelayedRatio({delay * count: (function**count,)}, ONE)
        longest_side = max(len(terms), len(repeated.denominator))
        check_capacity("A power in it", count * (longest_side - 1), "different delays", MAX_DELAYS)
        return ratio_of(_power(as_sum(terms), count), _power(repeated.denominator, count), repeated)

    def as_fraction(self) -> Fraction | None:
        """Its value if it is a constant, and else None."""
        terms = merged(self.numerator)
        if self.denominator is not ONE or any(delay or function.powers for delay, function in terms.items()):
            return None
        return terms[NO_DELAY].gain if terms else Fraction(0)


def side_by_side(parts: Sequence[DelayedRatio]) -> DelayedRatio:
    """The sum of single ratios. Those with no delay in their denominators become one, which comes last."""
    loops = [part for part in parts if part.denominator is not ONE]
    check_capacity("A sum in it", len(loops), "fractions with delays in their denominators", MAX_DELAYS)
    others = [part for part in parts if part.denominator is ONE]
    first, *addends = [*loops, reduce(_over_common_denominator, others)] if others else loops
    return replace(first, addends=tuple(addends))


def _over_common_denominator(first: DelayedRatio, second: DelayedRatio) -> DelayedRatio:
    """The sum of two single ratios, as one."""
    if same(first.denominator, second.denominator):
        numerator = plus(first.numerator, second.numerator)
        return DelayedRatio(numerator, first.denominator, _inner_poles(first, second), _inner_sums(first, second))
    crossed = plus(_times(first.numerator, second.denominator), _times(second.numerator, first.denominator))
    return ratio_of(crossed, _times(first.denominator, second.denominator), first, second)


def rational(function: Rational) -> DelayedRatio:
    return DelayedRatio({NO_DELAY: (function,)}, ONE)


def number(value: float | Fraction) -> DelayedRatio:
    return rational(constant(value))


def exponential(argument: DelayedRatio) -> DelayedRatio:
    """exp(argument), for an argument of the form a − τs."""
    terms = merged(argument.numerator)
    exponent = terms.pop(NO_DELAY, constant(0))
    if terms or argument.denominator is not ONE or exponent.poles or exponent.excess > 1:
        raise InputError("exp takes a constant times s, as in exp(-0.5*s).")
    if not exponent.excess:
        return number(math.exp(exponent.gain))
    delay = -float(exponent.gain)
    if not SHORTEST_DELAY <= abs(delay) <= LONGEST_DELAY:
        raise InputError(
            f"It has a delay of {abs(delay):.3g}. A delay must be between {SHORTEST_DELAY:g} and {LONGEST_DELAY:g}; "
            "change the unit of time."
        )
    offset = delay * exponent.zeros[0].value.real
    return DelayedRatio({as_fraction(delay): (constant(math.exp(offset)),)}, ONE)


S = rational(VARIABLE)


def negated(function: Rational) -> Rational:
    return replace(function, gain=-function.gain)


def merged(terms: Sum) -> dict[Fraction, Rational]:
    """One function for each delay, in rising order, less those that vanish."""
    functions = ((delay, each[0] if len(each) == 1 else total(each)) for delay, each in sorted(terms.items()))
    return {delay: function for delay, function in functions if function.gain}


def as_sum(functions: Mapping[Fraction, Rational]) -> Sum:
    return {delay: (function,) for delay, function in functions.items()}


def factor(first: Sum, second: Sum) -> tuple[Fraction, Rational] | None:
    """The delay and the rational function that turn `second` into `first`, if there are any."""
    above, below = merged(first), merged(second)
    if len(above) != len(below) or not above:
        return None
    shifts = {a - b for a, b in zip(above, below, strict=True)}
    quotients = (f / g for f, g in zip(above.values(), below.values(), strict=True))
    if len(shifts) > 1:
        return None
    function = next(quotients)
    return (shifts.pop(), function) if all(_is_one(quotient / function) for quotient in quotients) else None


def same(first: Sum, second: Sum) -> bool:
    """Whether two sums are equal but for round-off."""
    if first is second:
        return True
    quotient = factor(first, second)
    return quotient is not None and quotient[0] == NO_DELAY and _is_one(quotient[1])


@dataclass(frozen=True, eq=False)
class Comparable:
    """A sum that equals another if they are the `same`. A rough value tells most sums apart, and far more quickly."""

    terms: Sum

    @cached_property
    def _rough_value(self) -> float:
        point = np.array([0.6180339887 + 1.2345678901j])  # unlikely to be a pole or a zero
        return sum(float(delay) + term.logarithm(point)[0].real for delay, term in merged(self.terms).items())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Comparable)
            and math.isclose(self._rough_value, other._rough_value, rel_tol=1e-6, abs_tol=1e-4)
            and same(self.terms, other.terms)
        )


def _is_one(function: Rational) -> bool:
    return not function.powers and abs(function.gain - 1) <= ROUND_OFF


def plus(first: Sum, second: Sum) -> Sum:
    """The terms of both sums."""
    both = {delay: first.get(delay, ()) + second.get(delay, ()) for delay in {**first, **second}}
    check_capacity("It", len(both) - 1, "different delays", MAX_DELAYS)
    return both


def product(factors: Iterable[Sum]) -> Sum:
    """The sums, multiplied out."""
    return reduce(_times, factors, ONE)


def _power(terms: Sum, count: int) -> Sum:
    """A power of a sum. For two terms the binomial theorem gives each term of it at once."""
    if len(terms) != 2:
        return product([terms] * count)
    (a, f), (b, g) = ((delay, total(functions)) for delay, functions in terms.items())
    return {
        a * (count - k) + b * k: (constant(math.comb(count, k)) * f ** (count - k) * g**k,) for k in range(count + 1)
    }


def _times(first: Sum, second: Sum) -> Sum:
    if first is ONE or second is ONE:
        return second if first is ONE else first
    # A polynomial in Horner's form, ((s + 1)·s + 2)·s + 3, is multiplied out, and so is factored once only.
    if any(_is_power_of_s(side) for side in (first, second)) and _are_monomials(first) and _are_monomials(second):
        return {NO_DELAY: tuple(f * g for f in first[NO_DELAY] for g in second[NO_DELAY])}
    products: defaultdict[Fraction, list[Rational]] = defaultdict(list)
    right = merged(second)
    for a, f in merged(first).items():
        for b, g in right.items():
            products[a + b].append(f * g)
        check_capacity("It", len(products) - 1, "different delays", MAX_DELAYS)
    return {delay: tuple(functions) for delay, functions in products.items()}


def _is_power_of_s(terms: Sum) -> bool:
    """Whether the sum is one term c·sᵏ, with k ≥ 1."""
    return len(terms.get(NO_DELAY, ())) == 1 and _are_monomials(terms) and bool(terms[NO_DELAY][0].powers)


def _are_monomials(terms: Sum) -> bool:
    """Whether each term is c·sᵏ, with k ≥ 0 and no delay."""
    powers = (pair for function in terms.get(NO_DELAY, ()) for pair in function.powers.items())
    return terms.keys() == {NO_DELAY} and all(root.value == 0 and power > 0 for root, power in powers)


def _inner_poles(*operands: DelayedRatio, new: Iterable[Root] = ()) -> tuple[Root, ...]:
    return tuple(dict.fromkeys([*new, *(pole for operand in operands for pole in operand.inner_poles)]))


def _inner_sums(*operands: DelayedRatio, new: Iterable[Sum] = ()) -> tuple[Sum, ...]:
    known = [*(terms for operand in operands for terms in operand.inner_sums), *new]
    return tuple({id(terms): terms for terms in known if len(terms) > 1}.values())


def ratio_of(numerator: Sum, denominator: Sum, *operands: DelayedRatio) -> DelayedRatio:
    """The ratio that an operation made of its operands, divided through by the denominator's earliest term."""
    sums = _inner_sums(*operands, new=(side for each in operands for side in (each.numerator, each.denominator)))
    if denominator is ONE:
        return DelayedRatio(numerator, ONE, _inner_poles(*operands), sums)
    below = merged(denominator)
    if not below:
        raise InputError("It divides by zero.")
    earliest, leading = next(iter(below.items()))

    def divided(terms: Mapping[Fraction, Rational]) -> Sum:
        return {delay - earliest: (function / leading,) for delay, function in terms.items()}

    above = divided(merged(numerator))
    if len(below) == 1 or not above:
        return DelayedRatio(above, ONE, _inner_poles(*operands), sums)
    poles = (pole for function in below.values() for pole in function.poles)
    return DelayedRatio(above, divided(below), _inner_poles(*operands, new=poles), sums)

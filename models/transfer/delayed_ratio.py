"""The algebra of transfer functions with delays: ratios of sums of terms r(s)·exp(−τs), each r rational."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from peakgain.models.capacity import MAX_DEGREE, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.transfer.rational import VARIABLE, Rational, constant, total
from peakgain.models.transfer.roots import ROUND_OFF

# Each delay is a transport line, whose port enters every frequency response.
MAX_DELAYS = 100

# The terms for each delay τ. They are added only when they must be, since adding means factoring a polynomial.
Sum = Mapping[Fraction, tuple[Rational, ...]]

NO_DELAY = Fraction(0)
ONE: Sum = {NO_DELAY: (constant(1),)}


@dataclass(frozen=True, eq=False)
class DelayedRatio:
    """numerator / denominator. The denominator is ONE, or 1 plus delayed terms."""

    numerator: Sum
    denominator: Sum

    def __add__(self, other: "DelayedRatio") -> "DelayedRatio":
        if same(self.denominator, other.denominator):
            return DelayedRatio(_plus(self.numerator, other.numerator), self.denominator)
        crossed = _plus(_times(self.numerator, other.denominator), _times(other.numerator, self.denominator))
        return _ratio(crossed, _times(self.denominator, other.denominator))

    def __neg__(self) -> "DelayedRatio":
        negated = {delay: tuple(Rational(-r.gain, r.powers) for r in terms) for delay, terms in self.numerator.items()}
        return DelayedRatio(negated, self.denominator)

    def __sub__(self, other: "DelayedRatio") -> "DelayedRatio":
        return self + -other

    def __mul__(self, other: "DelayedRatio") -> "DelayedRatio":
        for first, second in ((self, other), (other, self)):
            if first.denominator is not ONE and (ratio := factor(second.numerator, first.denominator)):
                return _ratio(_times(first.numerator, {ratio[0]: (ratio[1],)}), second.denominator)
        return _ratio(_times(self.numerator, other.numerator), _times(self.denominator, other.denominator))

    def __truediv__(self, other: "DelayedRatio") -> "DelayedRatio":
        return self * _ratio(other.denominator, other.numerator)

    def __pow__(self, other: "DelayedRatio") -> "DelayedRatio":
        value = other.as_number()
        if value is not None and (base := self.as_number()) is not None:
            return number(math.pow(base, value))
        if value is None or not value.is_integer():
            raise InputError("A power must be a whole number. A delay is written exp(-0.5*s).")
        count = int(abs(value))
        check_capacity("Its degree is too high. A power in it", count, "factors", MAX_DEGREE)
        root = _ratio(self.numerator, self.denominator) if value > 0 else number(1) / self
        if root.denominator is ONE and len(root.numerator) == 1:
            ((delay, (function,)),) = root.numerator.items()
            return DelayedRatio({delay * count: (function**count,)}, ONE)
        return math.prod([root] * count, start=number(1))

    def as_number(self) -> float | None:
        terms = merged(self.numerator)
        if self.denominator is not ONE or any(delay or function.powers for delay, function in terms.items()):
            return None
        return float(terms[NO_DELAY].gain) if terms else 0.0


def rational(function: Rational) -> DelayedRatio:
    return DelayedRatio({NO_DELAY: (function,)}, ONE)


def number(value: float) -> DelayedRatio:
    return rational(constant(value))


def exponential(argument: DelayedRatio) -> DelayedRatio:
    """exp(a − τs)"""
    terms = merged(argument.numerator)
    line = terms.pop(NO_DELAY, constant(0))
    if terms or argument.denominator is not ONE or line.poles or line.excess > 1:
        raise InputError("exp takes a constant times s, as in exp(-0.5*s).")
    slope, offset = (float(line.gain), -float(line.gain) * line.zeros[0].value.real) if line.excess else (0, line.gain)
    # As simple fractions, delays add exactly: 0.1 + 0.2 is the same delay as 0.3.
    delay = Fraction(-slope).limit_denominator(10**9)
    if abs(delay + slope) > ROUND_OFF * abs(slope):
        delay = Fraction(-slope)
    return DelayedRatio({delay: (constant(math.exp(offset)),)}, ONE)


S = rational(VARIABLE)


def merged(terms: Sum) -> dict[Fraction, Rational]:
    """One function for each delay, in rising order, less those that vanish."""
    return {delay: function for delay in sorted(terms) if (function := total(terms[delay])).gain}


def factor(first: Sum, second: Sum) -> tuple[Fraction, Rational] | None:
    """The delay and the rational function that turn `second` into `first`, if there are any."""
    above, below = merged(first), merged(second)
    if len(above) != len(below) or not above:
        return None
    ratios = [(a - b, above[a] / below[b]) for a, b in zip(above, below, strict=True)]
    delay, function = ratios[0]
    return ratios[0] if all(shift == delay and is_one(ratio / function) for shift, ratio in ratios) else None


def is_one(function: Rational) -> bool:
    return not function.powers and abs(function.gain - 1) <= ROUND_OFF


def same(first: Sum, second: Sum) -> bool:
    if first is second:
        return True
    ratio = factor(first, second)
    return ratio is not None and not ratio[0] and is_one(ratio[1])


def _collected(terms: Iterable[tuple[Fraction, Rational]]) -> Sum:
    grouped: defaultdict[Fraction, list[Rational]] = defaultdict(list)
    for delay, function in terms:
        grouped[delay].append(function)
        check_capacity("It", len(grouped) - 1, "different delays", MAX_DELAYS)
    return {delay: tuple(functions) for delay, functions in grouped.items()}


def _plus(*sums: Sum) -> Sum:
    return _collected((delay, function) for each in sums for delay, terms in each.items() for function in terms)


def _times(first: Sum, second: Sum) -> Sum:
    right = merged(second)
    return _collected((a + b, f * g) for a, f in merged(first).items() for b, g in right.items())


def _ratio(numerator: Sum, denominator: Sum) -> DelayedRatio:
    """Divide through by the denominator's earliest term."""
    below = merged(denominator)
    if not below:
        raise InputError("It divides by zero.")
    earliest, leading = next(iter(below.items()))
    above, rest = (
        {delay - earliest: (function / leading,) for delay, function in terms.items()}
        for terms in (merged(numerator), below)
    )
    return DelayedRatio(above, rest if len(rest) > 1 and above else ONE)

"""Limits with error bounds: a formula as a short power series in a variable x that falls to 0.

With x = 1/|q| this describes φ at infinity, and with x = |q| near the origin. The coefficients are intervals that
also absorb the remainder, as in a Taylor model, so the series is an enclosure and no approximation. It sees through
cancellation that plain intervals do not, as in sqrt(q² + 1) − q.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from peakgain.analysis.intervals.functions import ON_INTERVALS, Function, enclose, power
from peakgain.analysis.intervals.interval import ONE, ZERO, Interval
from peakgain.models.expression import Expression

# The exponent and the coefficient.
Term = tuple[Fraction, Interval]

# Terms beyond this many are absorbed in the last. Cancellation deeper than that is not seen through.
MAX_TERMS = 4
# An exponential is compared with this power of its argument, and a logarithm with this root.
COMPARISON_POWER = 16
# A constant term that is relatively wider than this is an oscillation, about which no expansion is of use.
SHARP = 1e-9
# The exponent of the constant term.
CONSTANT = Fraction(0)
# Exponents are clipped to this before they become floats.
HUGE = Fraction(10**300)


class AsymptoticSeries:
    """f(x) ∈ Σ coefficient·x^exponent for every x in (0, reach]."""

    def __init__(self, terms: Iterable[Term], reach: float) -> None:
        merged: dict[Fraction, Interval] = {}
        for exponent, coefficient in terms:
            merged[exponent] = merged[exponent] + coefficient if exponent in merged else coefficient
        kept = [(k, merged[k]) for k in sorted(merged) if merged[k].magnitude != 0]
        self.reach = reach
        if len(kept) > MAX_TERMS:
            last = kept[MAX_TERMS - 1][0]
            kept[MAX_TERMS - 1 :] = [
                (last, total(((k - last, a) for k, a in kept[MAX_TERMS - 1 :]), Interval(0, reach)))
            ]
        self.terms = kept or [(CONSTANT, ZERO)]

    def constant(self, value: Interval) -> "AsymptoticSeries":
        """A constant, as a series with the same reach."""
        return AsymptoticSeries([(CONSTANT, value)], self.reach)

    @property
    def order(self) -> Fraction:
        """The lowest exponent, whose term dominates as x → 0."""
        return self.terms[0][0]

    def shifted(self, exponent: Fraction | int) -> "AsymptoticSeries":
        """f·x^exponent"""
        return AsymptoticSeries(((k + exponent, a) for k, a in self.terms), self.reach)

    @property
    def leading_factor(self) -> Interval:
        """The values of f/x^order, which has the sign of f."""
        return total(self.shifted(-self.order).terms, Interval(0, self.reach))

    @property
    def values(self) -> Interval:
        """Every value of f for x in (0, reach]."""
        x = Interval(0, self.reach)
        return total(self.terms, x).intersection(total([(self.order, self.leading_factor)], x))

    def __neg__(self) -> "AsymptoticSeries":
        return AsymptoticSeries(((k, -a) for k, a in self.terms), self.reach)

    def __add__(self, other: "AsymptoticSeries") -> "AsymptoticSeries":
        return AsymptoticSeries(self.terms + other.terms, self.reach)

    def __mul__(self, other: "AsymptoticSeries") -> "AsymptoticSeries":
        return AsymptoticSeries(((k + m, a * b) for k, a in self.terms for m, b in other.terms), self.reach)

    def power(self, exponent: float) -> "AsymptoticSeries":
        leading = self.shifted(-self.order).through(power(exponent)).shifted(self.order * Fraction(exponent))
        return self.constant(self.values.power(exponent)) if leading.leading_factor.undefined else leading

    def minimum(self, other: "AsymptoticSeries") -> "AsymptoticSeries":
        gap = (self + -other).leading_factor
        if gap.hi <= 0 or gap.lo >= 0:
            return self if gap.hi <= 0 else other
        order = min(self.order, other.order)
        own, others = self.shifted(-order).values, other.shifted(-order).values
        values = self.values.minimum(other.values)
        return (
            self.constant(values)
            if order < 0 and values.bounded
            else AsymptoticSeries([(order, own.minimum(others))], self.reach)
        )

    def through(self, function: Function) -> "AsymptoticSeries":
        """F(a + g) ∈ F(a) + F′·g, by the mean value theorem, if f is a constant a plus a g that vanishes with x."""
        values, start = self.values, dict(self.terms).get(CONSTANT, ZERO)
        if self.order >= 0 and start.width <= SHARP * start.magnitude:
            slope = function.slope(values)
            if slope.bounded and all(a.bounded for _, a in self.terms) and not function.value(values).undefined:
                return AsymptoticSeries(
                    [(CONSTANT, function.value(start)), *((k, slope * a) for k, a in self.terms if k)], self.reach
                )
        return self.constant(function.value(values))

    def apply(self, name: str) -> "AsymptoticSeries":
        """The series of an elementary function of f."""
        function, leading_factor = ON_INTERVALS[name], self.leading_factor
        if name in ("sign", "step"):
            return self.constant(function.value(leading_factor))
        if name == "abs":
            if leading_factor.lo >= 0:
                return self
            return (
                -self if leading_factor.hi <= 0 else AsymptoticSeries([(self.order, abs(leading_factor))], self.reach)
            )
        if self.order < 0 and name in ("exp", "cosh", "log") and abs(self.values).lo >= 1:
            growth = self._growth(name)
            if math.isfinite(growth.terms[0][1].lo):
                return growth
        return self.through(function)

    def _growth(self, name: str) -> "AsymptoticSeries":
        """For y = |f| ≥ 1 and any m: exp(−y) ≤ m!·y^−m, cosh(y) ≥ y^m/m! for even m, and log(y) ≤ m·y^(1/m)."""
        least = self.constant(Interval(ON_INTERVALS[name].value(self.values).lo))
        factorial, size = Interval(math.factorial(COMPARISON_POWER)), self.apply("abs")
        if name == "log":
            return least + self.constant(Interval(0, COMPARISON_POWER)) * size.power(1 / COMPARISON_POWER)
        if name == "exp" and self.leading_factor.hi <= 0:
            bound = self.constant(ZERO.hull(factorial)) * size.power(-COMPARISON_POWER)
            return bound if bound.leading_factor.bounded else self.through(ON_INTERVALS[name])
        bound = self.constant(Interval((ONE / factorial).lo, math.inf)) * size.power(COMPARISON_POWER)
        return bound if bound.leading_factor.lo > 0 else self.through(ON_INTERVALS[name])


def total(terms: Iterable[Term], x: Interval) -> Interval:
    """Σ coefficient·x^exponent for positive x in an interval, whose lower end may be 0."""
    result = ZERO
    for exponent, coefficient in terms:
        result = result + coefficient * _raised(x, exponent)
    return result


def _raised(x: Interval, exponent: Fraction) -> Interval:
    """x^exponent, for an exponent that may not be a float."""
    if not exponent:
        return ONE
    rounded = float(max(-HUGE, min(exponent, HUGE)))
    nearby = [rounded] if rounded == exponent else [math.nextafter(rounded, end) for end in (-math.inf, math.inf)]
    first, last = (x.monotone(lambda y, k=k: y**k, exact=(0, 1)) for k in (nearby[0], nearby[-1]))  # type: ignore[misc]
    return first.hull(last)


def series_of(
    formula: Expression, name: str, variable: AsymptoticSeries, constants: Mapping[str, Interval]
) -> AsymptoticSeries:
    """The formula's series, where the variable `name` has the series `variable`."""
    variables = {other: variable.constant(values) for other, values in constants.items()} | {name: variable}
    return enclose(formula, variables, variable.constant, AsymptoticSeries.apply)

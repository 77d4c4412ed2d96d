"""Enclosures of a formula and of its first two derivatives along one variable.

This is forward-mode automatic differentiation in interval arithmetic. A part that does not depend on the variable has
the very object ZERO as its slope, which saves most of the work on it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from peakgain.analysis.intervals.functions import ON_INTERVALS, Function, broadcast, enclose, power
from peakgain.analysis.intervals.interval import ONE, REAL_LINE, TWO, ZERO, Interval, choose
from peakgain.models.expression import Expression


@dataclass(frozen=True)
class Jet:
    """f, f′ and f″ over an interval. A bounded `slope` holds every difference quotient, also across a kink."""

    value: Interval
    slope: Interval = ZERO
    curvature: Interval = ZERO

    def __neg__(self) -> "Jet":
        return Jet(-self.value, -self.slope, -self.curvature)

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.value + other.value, self.slope + other.slope, self.curvature + other.curvature)

    def __mul__(self, other: "Jet") -> "Jet":
        if other.slope is ZERO:
            return Jet(self.value * other.value, self.slope * other.value, self.curvature * other.value)
        if self.slope is ZERO:
            return other * self
        return Jet(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            self.curvature * other.value + TWO * self.slope * other.slope + self.value * other.curvature,
        )

    def power(self, exponent: float) -> "Jet":
        return self.through(power(exponent))

    def minimum(self, other: "Jet") -> "Jet":
        is_lower, is_higher = self.value.hi <= other.value.lo, other.value.hi <= self.value.lo

        def either(own: Interval, others: Interval, crossing: Interval) -> Interval:
            return choose(is_lower, own, choose(is_higher, others, crossing))

        return Jet(
            self.value.minimum(other.value),
            either(self.slope, other.slope, self.slope.hull(other.slope)),
            either(self.curvature, other.curvature, REAL_LINE),
        )

    def through(self, function: Function) -> "Jet":
        """The chain rule."""
        if self.slope is ZERO:
            return Jet(function.value(self.value))
        slope, curvature = function.slope(self.value).or_real_line(), function.curvature(self.value).or_real_line()
        return Jet(
            function.value(self.value), slope * self.slope, curvature * self.slope.power(2) + slope * self.curvature
        )


def jet_of(formula: Expression, variables: Mapping[str, Interval], along: str) -> Jet:
    """The formula's jet along one variable, for every value of the others."""
    seeds = {name: Jet(values, ONE if name == along else ZERO) for name, values in variables.items()}
    jet = enclose(formula, seeds, Jet, lambda x, name: x.through(ON_INTERVALS[name]))
    value = broadcast(jet.value, *variables.values())
    slope, curvature = (
        broadcast(part, value).undefined_where(value.undefined).or_real_line() for part in (jet.slope, jet.curvature)
    )
    return Jet(value, slope, curvature)

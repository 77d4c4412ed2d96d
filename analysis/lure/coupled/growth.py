"""How fast a coupled formula can grow, proved from its tree.

The aim is a linear bound on the whole formula. A part that reads q only through one combination g·q is a scalar
function, whose graph is enclosed as any other. Above such parts, each operation has a rule that combines what is known
of its arguments: their ranges, their linear bounds, and the powers of q that they lie between.

The rules are sound but not complete. What they cannot bound is reported as unproved.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import permutations

import numpy as np

from peakgain.analysis.intervals.functions import ON_INTERVALS, Function, power
from peakgain.analysis.intervals.interval import REAL_LINE, ZERO, Interval
from peakgain.analysis.intervals.ray import FAR
from peakgain.analysis.lure.coupled.power_bounds import LowerPowers, PowerBound, lower_powers_of, power_bound_of
from peakgain.analysis.lure.coupled.scalar_parts import ScalarPart, sizes_of
from peakgain.analysis.lure.sectors.graph import Graph, graph_of
from peakgain.models.arrays import Array
from peakgain.models.exact import Fractions
from peakgain.models.expression import Expression


@dataclass(frozen=True, eq=False)
class LinearBound:
    """|f − slope·q| ≤ Σ |g·q| + rest, where g runs over the rows of `terms`. Both are exact, so sums may cancel."""

    slope: Fractions
    terms: Fractions
    rest: float

    @classmethod
    def of_line(cls, slope: Fractions, rest: float) -> "LinearBound":
        """The bound with no terms."""
        return cls(slope, np.zeros((0, len(slope)), object), rest)

    @property
    def weights(self) -> Array:
        """The w with |f| ≤ Σ wⱼ·|qⱼ| + rest."""
        return sizes_of(abs(self.slope) + abs(self.terms).sum(axis=0))

    def __add__(self, other: "LinearBound") -> "LinearBound":
        return LinearBound(self.slope + other.slope, np.vstack([self.terms, other.terms]), self.rest + other.rest)

    def times(self, factor: Interval, plus: Interval = ZERO) -> "LinearBound | None":
        """The bound on θ·f + c, for any θ in `factor` and c in `plus`."""
        if not (factor.bounded and plus.bounded):
            return None
        mean, largest = float(factor.lo / 2 + factor.hi / 2), float(factor.magnitude)
        deviation = max(Fraction(float(factor.hi)) - Fraction(mean), Fraction(mean) - Fraction(float(factor.lo)))
        terms = np.vstack([self.terms * Fraction(largest), self.slope * deviation])
        rest = largest * self.rest + float(plus.magnitude)
        return LinearBound(self.slope * Fraction(mean), terms[terms.any(axis=1)], rest)


@dataclass(frozen=True, eq=False)
class PartBounds:
    """What is proved of one part of a formula.

    `values` is its range. `scalar` is set if it reads one combination of q alone, and `factors` if it is a product.
    `from_degrees` is the power bound that follows from those of its arguments.
    """

    values: Interval
    linear: LinearBound | None
    lower_powers: LowerPowers = field(default_factory=dict)
    scalar: ScalarPart | None = None
    from_degrees: PowerBound | None = None
    factors: tuple["PartBounds", ...] = ()

    @property
    def power_bound(self) -> PowerBound | None:
        """The lowest of the power bounds that its arguments, its range and its linear bound give."""
        known = [self.from_degrees, PowerBound(0, float(self.values.magnitude)) if self.values.bounded else None]
        if line := self.scalar and self.scalar.line:
            known.append(_as_power_bound(sizes_of(line[0]), float(abs(line[1]))))
        if self.linear:
            known.append(_as_power_bound(self.linear.weights, self.linear.rest))
        return min((each for each in known if each and each.factor < np.inf), default=None)


def _as_power_bound(weights: Array, rest: float) -> PowerBound:
    return PowerBound(float(weights.any()), float(weights.sum()) + rest, frozenset(np.flatnonzero(weights).tolist()))


@dataclass(frozen=True)
class GrowthRules:
    """The rule for each operation.

    With no `slack`, a linear bound uses true sectors. With one, it uses those at infinity, widened by that fraction.
    """

    channels: int
    slack: float | None

    @property
    def _no_slope(self) -> Fractions:
        return np.zeros(self.channels, object)

    def bound_of(self, formula: Expression, variables: Mapping[str, ScalarPart]) -> LinearBound | None:
        """A linear bound on the formula, if the rules find one."""
        leaves = {name: PartBounds(REAL_LINE, None, scalar=scalar) for name, scalar in variables.items()}
        rules: dict[str, Callable[..., PartBounds]] = {
            **{name: partial(self._composed, function) for name, function in ON_INTERVALS.items()},
            "sqrt": partial(self._composed, power(0.5)),
            "neg": self._negated,
            "+": self._sum,
            "-": lambda a, b: self._sum(a, self._negated(b)),
            "*": self._product,
            "/": self._quotient,
            "^": self._power,
            "min": self._minimum,
            "max": lambda a, b: self._negated(self._minimum(self._negated(a), self._negated(b))),
        }
        with np.errstate(all="ignore"):
            operations = {symbol: partial(self._apply, symbol, rule) for symbol, rule in rules.items()}
            return self._from_graph(formula.fold(self._number, leaves, operations)).linear

    def _number(self, value: float) -> PartBounds:
        return PartBounds(Interval(value), None, scalar=ScalarPart.affine(self._no_slope, Fraction(value)))

    def _apply(self, symbol: str, rule: Callable[..., PartBounds], *parts: PartBounds) -> PartBounds:
        """The bounds on an operation's result. It stays a scalar part for as long as it can."""
        lower_powers = lower_powers_of(symbol, *parts)
        if (scalar := ScalarPart.joined(symbol, *(part.scalar for part in parts))) is not None:
            return PartBounds(scalar.rough_values(), None, lower_powers, scalar, power_bound_of(symbol, *parts))
        arguments = [self._from_graph(part) for part in parts]
        found = replace(rule(*arguments), lower_powers=lower_powers, from_degrees=power_bound_of(symbol, *arguments))
        found = self._with_range(self._with_power_bound(found))
        if symbol == "*":
            return replace(found, factors=tuple(replace(part, factors=()) for part in parts))
        if symbol == "/" and found.linear is None:  # (a·b)/c may have a bound as a·(b/c)
            for a, b in permutations(parts[0].factors, 2):
                regrouped = self._apply("*", self._product, a, self._apply("/", rule, b, parts[1]))
                if regrouped.linear:
                    return regrouped
        return found

    def _with_power_bound(self, part: PartBounds) -> PartBounds:
        """A part of degree 0 is bounded. Up to degree 1 it has a linear bound, of any small slope below degree 1."""
        bound = part.from_degrees
        if bound is None or not (bound.degree <= 1 and 0 < bound.factor < np.inf) or part.values.undefined:
            return part
        if not bound.degree:
            return replace(part, values=part.values.intersection(Interval(-bound.factor, bound.factor)))
        if self.slack is None or (part.linear is not None and bound.degree == 1):
            return part
        slope = bound.factor * (1 if bound.degree == 1 else self.slack)
        rest = slope + (0 if bound.degree == 1 else bound.offset_over_line(slope))  # M ≤ 1 + Σ |qⱼ|
        axes = np.eye(self.channels, dtype=object)[sorted(bound.channels)]
        return replace(part, linear=LinearBound(self._no_slope, axes * Fraction(slope), rest))

    def _with_range(self, part: PartBounds) -> PartBounds:
        """A part that may have no value has no linear bound. A bounded one has a linear bound with no terms."""
        if part.values.undefined:
            return replace(part, linear=None)
        if part.values.bounded and (self.slack is not None or part.linear is None):
            return replace(part, linear=LinearBound.of_line(self._no_slope, float(part.values.magnitude)))
        return part

    def _from_graph(self, part: PartBounds) -> PartBounds:
        """The range and the linear bound of a scalar part, from the enclosure of its graph."""
        if (scalar := part.scalar) is None:
            return part
        if scalar.line is not None:
            slope, constant = scalar.line
            return replace(part, linear=LinearBound.of_line(slope, float(abs(constant))))
        graph = graph_of(scalar.formula)
        if graph.singular_point is not None:  # a pole, which the rough values show too, or merely an overflow far out
            return self._with_range(part)
        values = Interval(np.inf, -np.inf)  # empty
        for side in graph.sides:
            near = Interval(side.cells.lower.min(), side.cells.upper.max())
            values = values.hull(near).hull(side.ray.series[FAR].values.or_real_line())
        linear = self._from_sector(graph, scalar.direction)
        return self._with_range(replace(part, values=values.intersection(part.values), linear=linear))

    def _from_sector(self, graph: Graph, direction: Fractions) -> LinearBound | None:
        """The linear bound on f(direction·q) that the sector of f gives."""
        sector = graph.sector if self.slack is None else graph.asymptotic_sector
        if not sector.bounded:
            return None
        radius, rest = sector.radius, float(graph.sides[0].ray.start.magnitude)
        if self.slack is not None:
            typical_slope = graph.sector.radius_about(0) if graph.sector.bounded else abs(sector.center) or 1
            radius += self.slack * typical_slope
            rest = graph.excess(sector.center, radius, FAR)[1]
        if not radius + rest < np.inf:
            return None
        terms = direction[None] * Fraction(radius)
        return LinearBound(direction * Fraction(sector.center), terms[terms.any(axis=1)], rest)

    def _negated(self, a: PartBounds) -> PartBounds:
        return PartBounds(-a.values, a.linear and a.linear.times(Interval(-1.0)))

    def _sum(self, a: PartBounds, b: PartBounds) -> PartBounds:
        return PartBounds(a.values + b.values, a.linear + b.linear if a.linear and b.linear else None)

    def _product(self, a: PartBounds, b: PartBounds) -> PartBounds:
        """Either factor may be the bounded one. In a true sector, a bound with no rest is preferred."""
        options = (one.linear and one.linear.times(other.values) for one, other in ((a, b), (b, a)))
        best = min(
            filter(None, options),
            key=lambda bound: (self.slack is None and bound.rest > 0, np.abs(bound.terms).sum()),
            default=None,
        )
        return PartBounds(a.values * b.values, best)

    def _quotient(self, a: PartBounds, b: PartBounds) -> PartBounds:
        quotient = self._product(a, self._with_range(self._composed(power(-1), b)))
        if a.linear is None or not b.values.lo > 0:
            return quotient
        # Where b ≥ m·|qⱼ|^d with d ≥ 1, |qⱼ|/b ≤ (b/m)^(1/d)/b, which is largest at the least b.
        largest, least = a.linear.rest / b.values.lo, b.values.lo
        for channel, weight in enumerate(a.linear.weights):
            degree, factor = b.lower_powers.get(channel, (0.0, 0.0))
            if weight:
                largest += weight * (least / factor) ** (1 / degree) / least if degree >= 1 and factor else np.inf
        return replace(quotient, values=quotient.values.intersection(Interval(-largest, largest)))

    def _power(self, a: PartBounds, b: PartBounds) -> PartBounds:
        if b.values.lo == b.values.hi:
            return self._composed(power(float(b.values.lo)), a)
        return PartBounds(ON_INTERVALS["exp"].value(b.values * ON_INTERVALS["log"].value(a.values)), None)

    def _composed(self, function: Function, a: PartBounds) -> PartBounds:
        """F(a) = F(0) + θ·a, where θ is a slope of F between 0 and a."""
        between = a.values.hull(ZERO)
        defined = not function.value(between).undefined
        linear = a.linear.times(function.slope(between), function.value(ZERO)) if a.linear and defined else None
        return PartBounds(function.value(a.values), linear)

    def _minimum(self, a: PartBounds, b: PartBounds) -> PartBounds:
        values, share = a.values.minimum(b.values), Interval(0.0, 1.0)
        for one, other in ((a, b), (b, a)):
            if other.values.lo == other.values.hi:
                return PartBounds(values, one.linear and one.linear.times(share, other.values.minimum(ZERO)))
        gap = self._sum(a, self._negated(b))  # min(a, b) = b + θ·(a − b)
        return PartBounds(values, self._sum(b, PartBounds(REAL_LINE, gap.linear and gap.linear.times(share))).linear)

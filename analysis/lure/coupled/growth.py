"""How fast a coupled formula can grow, proved from its tree.

A part that depends on q only through one combination g·q is a scalar function, whose graph is enclosed as any other.
The rules here join such parts. They are sound but not complete: what they cannot bound is reported as unproved.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import permutations

import numpy as np

from peakgain.analysis.intervals.functions import ON_INTERVALS, Function, power
from peakgain.analysis.intervals.interval import LINE, ZERO, Interval
from peakgain.analysis.intervals.ray import FAR
from peakgain.analysis.lure.coupled.degrees import Ceiling, Floors, ceiling_of, floors_of
from peakgain.analysis.lure.coupled.ridges import Ridge
from peakgain.analysis.lure.sectors.graph import graph_of
from peakgain.models.arrays import Array
from peakgain.models.expression import Expression


@dataclass(frozen=True, eq=False)
class Form:
    """|f − slope·q| ≤ Σ |g·q| + rest, where g runs over the rows of `terms`."""

    slope: Array
    terms: Array
    rest: float

    def __add__(self, other: "Form") -> "Form":
        return Form(self.slope + other.slope, np.vstack([self.terms, other.terms]), self.rest + other.rest)

    def times(self, factor: Interval, plus: Interval = ZERO) -> "Form | None":
        """The form of θ·f + c, for any θ in `factor` and c in `plus`."""
        if not (factor.bounded and plus.bounded):
            return None
        middle, most = float(factor.lo / 2 + factor.hi / 2), float(factor.magnitude)
        terms = np.vstack([most * self.terms, float((factor - Interval(middle)).magnitude) * self.slope])
        return Form(middle * self.slope, terms[terms.any(axis=1)], most * self.rest + float(plus.magnitude))


@dataclass(frozen=True, eq=False)
class Growth:
    """What is proved of a part: its values, its form, and the powers of q that it lies between."""

    values: Interval
    form: Form | None
    floors: Floors = field(default_factory=dict)
    ridge: Ridge | None = None
    by_degrees: Ceiling | None = None
    factors: tuple["Growth", ...] = ()

    @property
    def ceiling(self) -> Ceiling | None:
        """The lowest of those that its degrees, its values and its form give."""
        known = [self.by_degrees, Ceiling(0, float(self.values.magnitude)) if self.values.bounded else None]
        if line := self.ridge and self.ridge.line:
            known.append(_linear_ceiling(np.abs(line[0]), abs(line[1])))
        if self.form:
            known.append(_linear_ceiling(np.abs(self.form.slope) + np.abs(self.form.terms).sum(axis=0), self.form.rest))
        return min((each for each in known if each and each.factor < np.inf), default=None)


def _linear_ceiling(weights: Array, rest: float) -> Ceiling:
    return Ceiling(float(weights.any()), float(weights.sum()) + rest, frozenset(np.flatnonzero(weights).tolist()))


@dataclass(frozen=True)
class Rules:
    """The algebra of Growth. Its forms are true or, with `slack`, asymptotic and widened by that fraction."""

    channels: int
    slack: float | None

    def form_of(self, formula: Expression, variables: Mapping[str, Ridge]) -> Form | None:
        leaves = {name: Growth(LINE, None, ridge=ridge) for name, ridge in variables.items()}
        rules: dict[str, Callable[..., Growth]] = {
            **{name: partial(self._through, function) for name, function in ON_INTERVALS.items()},
            "sqrt": partial(self._through, power(0.5)),
            "neg": self._negated,
            "+": self._sum,
            "-": lambda a, b: self._sum(a, self._negated(b)),
            "*": self._product,
            "/": self._quotient,
            "^": self._power,
            "min": self._least,
            "max": lambda a, b: self._negated(self._least(self._negated(a), self._negated(b))),
        }
        with np.errstate(all="ignore"):
            operations = {symbol: partial(self._apply, symbol, rule) for symbol, rule in rules.items()}
            return self._settled(formula.fold(self._number, leaves, operations)).form

    def _number(self, value: float) -> Growth:
        return Growth(Interval(value), None, ridge=Ridge.affine(np.zeros(self.channels), value))

    def _apply(self, symbol: str, rule: Callable[..., Growth], *parts: Growth) -> Growth:
        floors = floors_of(symbol, *parts)
        if (ridge := Ridge.joined(symbol, *(part.ridge for part in parts))) is not None:
            return Growth(ridge.rough_values(), None, floors, ridge, ceiling_of(symbol, *parts))
        settled = [self._settled(part) for part in parts]
        found = replace(rule(*settled), floors=floors, by_degrees=ceiling_of(symbol, *settled))
        found = self._checked(self._under_its_ceiling(found))
        if symbol == "*":
            return replace(found, factors=tuple(replace(part, factors=()) for part in parts))
        for a, b in permutations(parts[0].factors, 2) if symbol == "/" and found.form is None else ():
            if (regrouped := self._apply("*", self._product, a, self._apply("/", rule, b, parts[1]))).form:
                return regrouped
        return found

    def _under_its_ceiling(self, part: Growth) -> Growth:
        """A part of degree 0 is bounded. Up to degree 1 it has a form, whose slope is as small as one likes below 1."""
        ceiling = part.by_degrees
        if ceiling is None or not (ceiling.degree <= 1 and 0 < ceiling.factor < np.inf) or part.values.undefined:
            return part
        if not ceiling.degree:
            return replace(part, values=part.values.meet(Interval(-ceiling.factor, ceiling.factor)))
        if self.slack is None or (part.form is not None and ceiling.degree == 1):
            return part
        slope = ceiling.factor * (1 if ceiling.degree == 1 else self.slack)
        rest = slope + (0 if ceiling.degree == 1 else ceiling.under_line(slope))  # M ≤ 1 + Σ |qⱼ|
        axes = np.eye(self.channels)[sorted(ceiling.channels)]
        return replace(part, form=Form(np.zeros(self.channels), slope * axes, rest))

    def _checked(self, part: Growth) -> Growth:
        """A part that may have no value has no form. A bounded one has a form with no terms."""
        if part.values.undefined:
            return replace(part, form=None)
        if part.values.bounded and (self.slack is not None or part.form is None):
            nothing = np.zeros((0, self.channels))
            return replace(part, form=Form(np.zeros(self.channels), nothing, float(part.values.magnitude)))
        return part

    def _settled(self, part: Growth) -> Growth:
        """The values and the form of a scalar function, from its graph."""
        if (ridge := part.ridge) is None:
            return part
        if ridge.line is not None:
            slope, constant = ridge.line
            return replace(part, form=Form(slope, np.zeros((0, self.channels)), abs(constant)))
        graph = graph_of(ridge.formula)
        if graph.gap is not None:  # a pole, which the rough values show too, or merely an overflow far out
            return self._checked(part)
        values, form = Interval(np.inf, -np.inf), None
        for side in graph.sides:
            near = Interval(side.cells.lower.min(), side.cells.upper.max())
            values = values.hull(near).hull(side.ray.series[FAR].values.or_anything())
        sector = graph.sector if self.slack is None else graph.asymptotic_sector
        if sector.bounded:
            radius, rest = sector.radius, float(graph.sides[0].ray.start.magnitude)
            if self.slack is not None:
                radius += self.slack * (
                    graph.sector.radius_about(0) if graph.sector.bounded else abs(sector.center) or 1
                )
                rest = graph.excess(sector.center, radius, FAR)[1]
            terms = radius * ridge.direction[None]
            form = Form(sector.center * ridge.direction, terms[terms.any(axis=1)], rest) if rest < np.inf else None
        return self._checked(replace(part, values=values.meet(part.values), form=form))

    def _negated(self, a: Growth) -> Growth:
        return Growth(-a.values, a.form and a.form.times(Interval(-1.0)))

    def _sum(self, a: Growth, b: Growth) -> Growth:
        return Growth(a.values + b.values, a.form + b.form if a.form and b.form else None)

    def _product(self, a: Growth, b: Growth) -> Growth:
        forms = [form for one, other in ((a, b), (b, a)) if one.form and (form := one.form.times(other.values))]
        best = min(
            forms, key=lambda form: (self.slack is None and form.rest > 0, np.abs(form.terms).sum()), default=None
        )
        return Growth(a.values * b.values, best)

    def _quotient(self, a: Growth, b: Growth) -> Growth:
        quotient = self._product(a, self._checked(self._through(power(-1), b)))
        if a.form is None or not b.values.lo > 0:
            return quotient
        # Where b ≥ m·|qⱼ|^d with d ≥ 1, |qⱼ|/b ≤ (b/m)^(1/d)/b, which is largest at the least b.
        most, least = a.form.rest / b.values.lo, b.values.lo
        for channel, weight in enumerate(np.abs(a.form.slope) + np.abs(a.form.terms).sum(axis=0)):
            degree, factor = b.floors.get(channel, (0.0, 0.0))
            if weight:
                most += weight * (least / factor) ** (1 / degree) / least if degree >= 1 and factor else np.inf
        return replace(quotient, values=quotient.values.meet(Interval(-most, most)))

    def _power(self, a: Growth, b: Growth) -> Growth:
        if b.values.lo == b.values.hi:
            return self._through(power(float(b.values.lo)), a)
        return Growth(ON_INTERVALS["exp"].value(b.values * ON_INTERVALS["log"].value(a.values)), None)

    def _through(self, function: Function, a: Growth) -> Growth:
        """F(a) = F(0) + θ·a, where θ is a slope of F between 0 and a."""
        between = a.values.hull(ZERO)
        defined = not function.value(between).undefined
        form = a.form.times(function.slope(between), function.value(ZERO)) if a.form and defined else None
        return Growth(function.value(a.values), form)

    def _least(self, a: Growth, b: Growth) -> Growth:
        values, share = a.values.minimum(b.values), Interval(0.0, 1.0)
        for one, other in ((a, b), (b, a)):
            if other.values.lo == other.values.hi:
                return Growth(values, one.form and one.form.times(share, other.values.minimum(ZERO)))
        gap = self._sum(a, self._negated(b))  # min(a, b) = b + θ·(a − b)
        return Growth(values, self._sum(b, Growth(LINE, gap.form and gap.form.times(share))).form)

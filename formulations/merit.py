"""The one number by which the search compares controllers. It is logarithmic, so its differences are relative."""

import math
from dataclasses import dataclass

import numpy as np

from peakgain.formulations.program import Point
from peakgain.models.arrays import Array

# In the end the optimiser aims this far inside each bound, so that round-off leaves the bound met.
MARGIN = 1e-6
# Before that it aims further inside, by this share of the barrier's weight. Steps along a curved bound land just
# outside their aim, and a search that is cut short should have controllers to show that meet the bound.
MARGIN_PER_BARRIER = 0.1
# Past this many times its natural size, a gain has a price.
HIGH_GAIN = 10.0
# It may then grow by a factor e only if that buys this share of the objective.
GAIN_PRICE = 1e-4


@dataclass(frozen=True, eq=False)
class Merit:
    """log(objective + floor) + penalty·Σ log⁺(value/bound) + barrier·log Σ 1/decay + the price of high gain.

    Attributes
    ----------
    bounds : dict
        The bound on the estimate of each bounded term, by its place.
    floor : float
        An objective far below this counts as zero.
    penalty : float
        The weight of a broken bound.
    barrier : float
        The weight of the barrier, which turns the search away from poles that near the axis unseen by any goal.
    """

    bounds: dict[int, float]
    floor: float
    penalty: float
    barrier: float

    @property
    def margin(self) -> float:
        """The share of each bound by which the optimiser aims inside it."""
        return max(MARGIN, MARGIN_PER_BARRIER * self.barrier)

    def __call__(self, point: Point) -> float:
        if not point.estimates:
            return math.inf
        prices = self.barrier * math.log(_slowness(point)) + GAIN_PRICE / 2 * math.log(_gain_excess(point))
        value = self.level(point, self.margin) + prices
        return math.inf if math.isnan(value) else value

    def level(self, point: Point, margin: float = 0.0) -> float:
        """The part that the goals make."""
        return math.log(point.objective + self.floor) + self.penalty * self.violation(point, margin)

    def violation(self, point: Point, margin: float = 0.0) -> float:
        """Σ log⁺(value/bound), for bounds that are tighter by `margin`, plus the breach of the user's constraints."""
        ratios = [point.estimates[i].value / (bound * (1 - margin)) for i, bound in self.bounds.items()]
        return sum(math.log(ratio) for ratio in ratios if ratio > 1) + point.breach

    def gradient(self, point: Point) -> Array:
        """The gradient in x. At a kink it is that of one side."""
        estimates, program, gradient = point.estimates, point.program, self.price_gradient(point)
        if program.minimised:
            worst = max((estimates[i] for i in program.minimised), key=lambda estimate: estimate.value)
            gradient = gradient + worst.gradient() / (worst.value + self.floor)
        for i, bound in self.bounds.items():
            if estimates[i].value > bound * (1 - self.margin):
                gradient = gradient + self.penalty / estimates[i].value * estimates[i].gradient()
        return point.in_x(gradient) + self.penalty * _breach_gradient(point)

    def price_gradient(self, point: Point) -> Array:
        """The gradient in K of the barrier and of the price of gain."""
        loops, weight = [point.loops[i] for i in point.program.watched], self.barrier / _slowness(point)
        gradient: Array = GAIN_PRICE / _gain_excess(point) * point.K / (HIGH_GAIN * point.program.scales.gains) ** 2
        for loop in loops:
            gradient = gradient + loop.pole_gradient((weight / loop.poles.real**2).astype(complex))
        return np.asarray(gradient)


def _breach_gradient(point: Point) -> Array | float:
    if not point.breach:
        return 0.0
    values, jacobian = point.constraints
    return np.asarray(np.where(point.program.tunable.equalities, np.sign(values), values > 0) @ jacobian)


def _slowness(point: Point) -> float:
    """Σ 1/decay, and the plant's own time scale, so that poles far faster than that earn nothing more."""
    own = 1 / point.program.scales.options[-1].frequency
    return own + sum(float((1 / -point.loops[i].poles.real).sum()) for i in point.program.watched)


def _gain_excess(point: Point) -> float:
    """1 + |K|², with each entry of K in units of its high gain."""
    relative = (point.K / point.program.scales.gains).ravel()
    return 1 + float(relative @ relative) / HIGH_GAIN**2

"""Numbers to tune, anywhere in a model's equations.

The equations are linear in their signals, with coefficients such as k/m or 2*zeta*w. Each coefficient that holds a
tuned number is pulled out of the plant as a static gain. `TunedNumbers` is the diagonal of those gains, as a structure
whose parameters are the numbers, so CasADi differentiates the coefficients exactly.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models import exact
from peakgain.models.arrays import as_number
from peakgain.models.conversion.controller import Controller, controller_of
from peakgain.models.delay_system import System
from peakgain.models.equations.factors import exact_value
from peakgain.models.errors import InputError
from peakgain.models.expression import ARITHMETIC, FUNCTIONS, Expression
from peakgain.models.interconnect import feedback, scaled
from peakgain.models.statespace import exact_gain
from peakgain.models.structures.structure import Block, Kind, Matrices, Scale, Structure, Symbols, constant

# A range that reaches zero has no natural scale, so half of the random values are spread over this many decades.
DECADES = 3

_SYMBOLIC = {
    **ARITHMETIC,
    **{name: getattr(ca, name) for name in FUNCTIONS if name not in ("abs", "min", "max", "step")},
    "^": operator.pow,
    "abs": ca.fabs,
    "min": ca.fmin,
    "max": ca.fmax,
    "step": partial(operator.le, 0),
}


@dataclass(frozen=True, init=False)
class Tunable:
    """A number to tune, as a block of a `Model`: a gain, a notch's frequency, or a stiffness of the plant itself.

    It may stand anywhere in an equation, but for the length of a delay and a power of s.

    Parameters
    ----------
    low, high : float, optional
        Its bounds. None is no bound. If `low` is positive, the number is tuned on a logarithmic scale.
    start : float, optional
        The value from which the first start begins.

    Examples
    --------
    The lag 1/(s + a) has the gain 1/a, so the largest a is the best:

    >>> lag = pg.Model("y = 1/(s + a)*w", a=pg.Tunable(1, 4))
    >>> result = pg.Problem(lag, pg.Hinf(lag, "w", "y")).solve(starts=1, workers=1)
    >>> round(result.blocks["a"], 3), round(result.objective, 3)
    (4.0, 0.25)
    """

    low: float
    high: float
    start: float | None

    def __init__(self, low: float | None = None, high: float | None = None, start: float | None = None) -> None:
        low, high = _bound("low", low, -math.inf), _bound("high", high, math.inf)
        if low > high:
            raise InputError(f"A Tunable's low, {low:g}, is above its high, {high:g}.")
        if start is not None:
            start = as_number("A Tunable's start", start)
            if not low <= start <= high:
                raise InputError(f"A Tunable's start, {start:g}, lies outside its bounds {low:g} and {high:g}.")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)
        object.__setattr__(self, "start", start)


def _bound(name: str, value: Any, unbounded: float) -> float:
    is_absent = value is None or (isinstance(value, float) and value == unbounded)
    return unbounded if is_absent else as_number(f"A Tunable's {name}", value)


@dataclass(frozen=True, eq=False, init=False)
class TunedNumbers(Structure):
    """The static gain diag(coefficients), where each coefficient is a formula in the `numbers`."""

    name = "numbers"

    numbers: Mapping[str, Tunable]
    coefficients: tuple[Expression, ...]

    def __init__(self, numbers: Mapping[str, Tunable], coefficients: Sequence[Expression]) -> None:
        object.__setattr__(self, "numbers", dict(numbers))
        object.__setattr__(self, "coefficients", tuple(coefficients))
        super().__init__(
            bounds={name: (number.low, number.high) for name, number in numbers.items()},
            start={name: number.start for name, number in numbers.items() if number.start is not None},
        )

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        return {name: Block.full(1, 1, _kind(number)) for name, number in self.numbers.items()}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        gains = [each.fold(lambda number: ca.SX(float(number)), parameters, _SYMBOLIC) for each in self.coefficients]
        return constant(ca.diagcat(*gains))

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        return {name: _drawn(number, rng) for name, number in self.numbers.items()}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        return dict(controller.parameters) if controller.parameters.keys() == self.numbers.keys() else None

    def with_typical_values(self, plant: System) -> System:
        """A plant from u to y whose last ports are these gains', with them closed at typical values and then cut off.

        It shows the sizes and the speeds of what the other tuned blocks face.
        """
        count, F = len(self.coefficients), np.zeros(plant.shape[::-1])
        try:
            values = {name: _typical(number) for name, number in self.numbers.items()}
            F[-count:, -count:] = self.controller(values, plant.dt).D
            closed = feedback(plant, F)
        except InputError:
            return plant
        left, right = (np.diag(np.arange(size) < size - count).astype(float) for size in plant.shape)
        return scaled(closed, left, right)

    def controller(self, given: Mapping[str, Any], dt: float | None) -> Controller:
        """The gain at these values, with the round-off of its coefficients, so that k/3*3 − k counts as zero."""
        values = {name: as_number(f"The value of {name}", given[name]) for name in self.numbers}
        gains = np.zeros((len(self.coefficients),) * 2, object)
        try:
            np.fill_diagonal(gains, [exact_value(each, values) for each in self.coefficients])
            return controller_of(exact_gain(exact.rounded(gains), partial(np.copy, gains), dt), parameters=values)
        except (ArithmeticError, ValueError):
            at = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(f"A coefficient of the equations is infinite or has no real value at {at}.") from None


def _kind(number: Tunable) -> Kind:
    """A positive number is tuned as its logarithm, as a time is. The limit on gain stands in for a missing bound."""
    if number.low > 0:
        return "time"
    return "bounded" if math.isfinite(number.high - number.low) else "gain"


def _search_range(number: Tunable) -> tuple[float, float]:
    """The bounds. Where one is missing, the start or the other bound tells the size."""
    known = [abs(value) for value in (number.low, number.high, number.start) if value and math.isfinite(value)]
    reach = 10 * max(known, default=1.0)
    return max(number.low, -reach), min(number.high, reach)


def _typical(number: Tunable) -> float:
    """The start, or else a value of middling size."""
    low, high = _search_range(number)
    if number.start is not None:
        return number.start
    if low > 0:
        return math.sqrt(low * high)
    return high / 2 if high > 0 else (low + high) / 2


def _drawn(number: Tunable, rng: np.random.Generator) -> float:
    low, high = _search_range(number)
    if low > 0:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))
    value = rng.uniform(low, high)
    if high >= 0 and rng.random() < 0.5:
        value *= 10 ** rng.uniform(-DECADES, 0)
    return float(value)

"""Goals that are stated in their own units, such as a phase margin in degrees.

For the optimiser each is one ratio, which is 1 where the requirement is just met. For the user it is a list of
readings in the units that were asked for.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from peakgain.analysis.linear.norm import Norm
from peakgain.formulations.goals.goal import Bound, Goal, Plants, as_plants
from peakgain.models.errors import InputError
from peakgain.models.parameter import Values, parameters_in, resolve
from peakgain.models.plant import Plant


@dataclass(frozen=True)
class Reading:
    """A quantity of the loop, between its verified bounds, with the `min` or `max` that was asked for, if any."""

    name: str
    unit: str
    value: float
    lower: float
    upper: float
    min: float | None = None
    max: float | None = None

    @property
    def met(self) -> bool:
        """Whether the verified bounds keep what was asked for."""
        is_marginal = self.unit == "1/s" and self.lower == 0  # a decay rate of 0 is not stable
        is_enough = self.min is None or (self.lower >= self.min and not is_marginal)
        return is_enough and (self.max is None or self.upper <= self.max)


@dataclass(frozen=True)
class Assessment(Norm):
    """A requirement's ratio, with the readings behind it."""

    readings: tuple[Reading, ...]


class Requirement(Goal):
    """A goal whose value is a ratio: 1 where the requirement is just met, and smaller where there is room.

    So it can stand in `subject_to` as it is, and in `minimize` it is exceeded as far as possible. `wanted` holds the
    numbers that were given, which may be parameters.
    """

    wanted: Mapping[str, Any]

    def __init__(self, plant: Plants, **wanted: Any) -> None:
        plants = as_plants("A goal's plant", plant)
        if not plants:
            raise InputError("A goal needs at least one plant.")
        if not all(all(member.controller_shape) for member in plants):
            raise InputError(f"The {self.norm} goal concerns the loop, so the plant needs an input u and an output y.")
        self._set_wanted(plants, wanted)

    def _set_wanted(self, plants: tuple[Plant, ...], wanted: Mapping[str, Any]) -> None:
        given = {name: value for name, value in wanted.items() if value is not None}
        if not given:
            raise InputError(f"The {self.norm} goal asks for nothing. Give at least one of: {', '.join(wanted)}.")
        self.plants, self.inputs, self.outputs, self.weights = plants, (), (), {}
        self.wanted = {name: v if parameters_in(v) else self.checked(name, v) for name, v in given.items()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in self.wanted.items())})"

    def _refuse_bound(self, limit: Any) -> Bound:
        raise InputError(
            f"The {self.norm} goal holds its own bounds, and takes no other. Put it in subject_to as it is."
        )

    __le__ = __lt__ = __ge__ = __gt__ = within = _refuse_bound  # type: ignore[assignment]

    @property
    def bound(self) -> Bound:
        """The bound that the requirement stands for in `subject_to`."""
        return Bound(self, max=1.0)

    @property
    def parameters(self) -> frozenset[str]:
        return super().parameters | parameters_in(self.wanted)

    @abstractmethod
    def checked(self, name: str, value: Any) -> float:
        """One of the wanted numbers, as a float. An InputError says what it must be.

        Parameters
        ----------
        name : str
            Its keyword.
        value : float
            What the user gave.

        Returns
        -------
        float

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> pg.Poles(plant, decay=1).checked("damping", 0.7)
        0.7
        """

    def at(self, values: Values) -> Self:
        return self._with(wanted={name: self.checked(name, v) for name, v in resolve(self.wanted, values).items()})

    def worst(self, norms: Sequence[Norm]) -> Norm:
        """Each reading is that of the plant on which it is worst."""
        ratio, assessments = super().worst(norms), [norm for norm in norms if isinstance(norm, Assessment)]
        if len(assessments) < len(norms):
            return ratio
        readings = zip(*(assessment.readings for assessment in assessments), strict=True)
        return Assessment(ratio.value, ratio.lower, ratio.upper, tuple(map(_worst, readings)))


def assessed(*readings: Reading) -> Assessment:
    """The largest ratio of what is wanted to what is read, or the reverse for a `max`."""
    value, lower, upper = map(max, zip(*map(_ratios, readings), strict=True))
    return Assessment(value, lower, upper, readings)


def _ratios(reading: Reading) -> tuple[float, ...]:
    """A reading's ratio, with its lower and upper bound."""
    if reading.max is not None:
        return tuple(each / reading.max for each in (reading.value, reading.lower, reading.upper))
    least = reading.min or 0.0
    return tuple(least / each if each > 0 else math.inf for each in (reading.value, reading.upper, reading.lower))


def _worst(readings: Sequence[Reading]) -> Reading:
    first, pick = readings[0], min if readings[0].max is None else max
    value, lower, upper = (pick(getattr(each, part) for each in readings) for part in ("value", "lower", "upper"))
    return Reading(first.name, first.unit, value, lower, upper, first.min, first.max)

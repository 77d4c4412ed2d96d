"""The built-in non-linearities that act channel by channel. Each is a formula, and is proved as any other."""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from peakgain.models.arrays import Array, as_array, as_number
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.formulas import Formulas, formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity


@dataclass(frozen=True)
class ScalarLaw(Nonlinearity):
    """The same law on every channel. Each of its constants is one number, or one for each channel."""

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in self._constants().items():
            array = as_array(name, value)
            if array.ndim > 1 or not array.size:
                raise InputError(f"{name} must be a number, or a list with one for each channel.")
            object.__setattr__(self, name, tuple(array.tolist()) if array.ndim else float(array))
        self.sized(self.shape[0])

    @staticmethod
    @abstractmethod
    def formula(q: str, *constants: float) -> str:
        """The law as text in the variable `q`, for one channel's constants, which it checks."""

    @property
    def shape(self) -> tuple[int, int]:
        channels = max((np.size(value) for value in self._constants().values()), default=1)
        return channels, channels

    def sized(self, channels: int) -> Formulas:
        columns = []
        for name, value in self._constants().items():
            if np.size(value) not in (1, channels):
                raise InputError(f"{name} has {np.size(value)} entries, but q has {channels} channels.")
            columns.append(np.broadcast_to(value, channels).tolist())
        return formulas([self.formula(f"q{i + 1}", *(c[i] for c in columns)) for i in range(channels)], channels)

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        return self.sized(np.size(q))(q, t)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **{name: np.asarray(value).tolist() for name, value in self._constants().items()}}

    def _constants(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Saturation(ScalarLaw):
    """q, clipped to ±limit."""

    limit: Any = 1.0
    kind = "saturation"

    @staticmethod
    def formula(q: str, *constants: float) -> str:
        limit = as_number("limit", constants[0], above=0)
        return f"max({-limit}, min({limit}, {q}))"


@dataclass(frozen=True)
class DeadZone(ScalarLaw):
    """Zero for |q| ≤ width, and of slope 1 beyond."""

    width: Any = 1.0
    kind = "dead-zone"

    @staticmethod
    def formula(q: str, *constants: float) -> str:
        width = as_number("width", constants[0], above=0)
        return f"max({q} - {width}, 0) + min({q} + {width}, 0)"


@dataclass(frozen=True)
class PositivePart(ScalarLaw):
    """max(q, 0)"""

    kind = "positive-part"

    @staticmethod
    def formula(q: str, *constants: float) -> str:
        return f"max({q}, 0)"


@dataclass(frozen=True)
class Friction(ScalarLaw):
    """φ(q) = T(speed) − T(speed + q) + T′(speed)·q, which has φ(0) = φ′(0) = 0, for the friction torque

    T(ω) = viscous·ω + (coulomb + stribeck·exp(−decay·|ω|))·tanh(ω/smoothing).

    The paper calls the first five constants ω̄ and γ1 to γ4. The viscous term is linear, and so cancels in φ.
    """

    speed: Any
    viscous: Any
    coulomb: Any
    stribeck: Any
    decay: Any
    _: KW_ONLY
    smoothing: Any = 0.05
    kind = "friction"

    @staticmethod
    def formula(q: str, *constants: float) -> str:
        speed, _, coulomb, stribeck, decay, smoothing = constants
        as_number("speed", speed, above=0)
        as_number("decay", decay, least=0)
        as_number("smoothing", smoothing, above=0)
        extra, direction = stribeck * math.exp(-decay * speed), math.tanh(speed / smoothing)
        torque = (coulomb + extra) * direction
        slope = (coulomb + extra) * (1 - direction**2) / smoothing - decay * extra * direction
        omega = f"({speed} + {q})"
        return f"{torque} + {slope}*{q} - ({coulomb} + {stribeck}*exp({-decay}*abs{omega}))*tanh({omega}/{smoothing})"

"""The built-in non-linearities that act channel by channel.

Each one only writes a formula from its constants. It is then proved and simulated as a typed formula is, so a new law
needs no analysis of its own.
"""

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
        self.sized(self.shape[0])  # writing the formulas checks the constants

    @staticmethod
    @abstractmethod
    def formula(q: str, *constants: float) -> str:
        """The law as text, for one channel.

        Parameters
        ----------
        q : str
            The name of the variable.
        *constants : float
            The law's constants, in the order of its arguments. They are checked.

        Returns
        -------
        str

        Examples
        --------
        >>> pg.Saturation.formula("q1", 2)
        'max(-2.0, min(2.0, q1))'
        """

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
        texts = [self.formula(f"q{i + 1}", *(column[i] for column in columns)) for i in range(channels)]
        return formulas(texts, channels)

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        return self.sized(np.size(q))(q, t)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **{name: np.asarray(value).tolist() for name, value in self._constants().items()}}

    def _constants(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Saturation(ScalarLaw):
    """Each channel of q, clipped to ±limit.

    Parameters
    ----------
    limit : float or list of float, optional
        One for all channels, or one for each. It is positive.

    Examples
    --------
    >>> pg.Saturation(2)([1, -5]).tolist()
    [1.0, -2.0]
    """

    limit: Any = 1.0
    kind = "saturation"

    @staticmethod
    def formula(q: str, *constants: float) -> str:
        limit = as_number("limit", constants[0], above=0)
        return f"max({-limit}, min({limit}, {q}))"


@dataclass(frozen=True)
class DeadZone(ScalarLaw):
    """Zero for |q| ≤ width, and of slope 1 beyond, in each channel.

    Parameters
    ----------
    width : float or list of float, optional
        One for all channels, or one for each. It is positive.

    Examples
    --------
    >>> pg.DeadZone(2)([1, -5]).tolist()
    [0.0, -3.0]
    """

    width: Any = 1.0
    kind = "dead-zone"

    @staticmethod
    def formula(q: str, *constants: float) -> str:
        width = as_number("width", constants[0], above=0)
        return f"max({q} - {width}, 0) + min({q} + {width}, 0)"


@dataclass(frozen=True)
class PositivePart(ScalarLaw):
    """max(q, 0) in each channel.

    Examples
    --------
    >>> pg.PositivePart()([1, -5]).tolist()
    [1.0, 0.0]
    """

    kind = "positive-part"

    @staticmethod
    def formula(q: str, *constants: float) -> str:
        return f"max({q}, 0)"


@dataclass(frozen=True)
class Friction(ScalarLaw):
    """What is left of a friction torque once it is linearised about a steady speed.

        T(ω) = viscous·ω + (coulomb + stribeck·exp(−decay·|ω|))·tanh(ω/smoothing)
        φ(q) = T(speed) − T(speed + q) + T′(speed)·q

    So φ(0) = φ′(0) = 0, and the slope T′(speed) belongs in the plant. Each constant is one number, or one for each
    channel. Apkarian and Noll call the first five ω̄ and γ1 to γ4.

    Parameters
    ----------
    speed : float
        The steady speed, which is positive. q is the deviation from it.
    viscous : float
        The viscous coefficient. Its term is linear, and so cancels in φ.
    coulomb : float
        The dry friction at high speed.
    stribeck : float
        The further dry friction near standstill.
    decay : float
        The rate at which that falls off with speed.
    smoothing : float, optional
        The speed over which the torque changes its sign.

    Examples
    --------
    At q = −2 the shaft turns backwards, and the dry friction of 3 has changed sides:

    >>> friction = pg.Friction(speed=1, viscous=0, coulomb=3, stribeck=0, decay=0)
    >>> friction([-2]).round(6).tolist()
    [6.0]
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

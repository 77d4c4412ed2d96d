"""What every controller structure provides, and the settings that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError

Symbols = Mapping[str, ca.SX]
Matrices = tuple[ca.SX, ca.SX, ca.SX, ca.SX]


@dataclass(frozen=True, eq=False)
class Block:
    """One named parameter. Where `pattern` is false its entries are zero.

    The limit on gain bounds a gain, and the limit on speed a rate. A time is positive, and is tuned as its logarithm.
    """

    pattern: np.ndarray
    kind: Literal["gain", "rate", "time"] = "gain"

    @classmethod
    def full(cls, rows: int, columns: int, kind: Literal["gain", "rate", "time"] = "gain") -> "Block":
        return cls(np.ones((rows, columns), bool), kind)


@dataclass(frozen=True, eq=False)
class Scale:
    """The sizes round which a random controller is drawn: a gain for each control and measurement, and a frequency."""

    controls: Array
    measurements: Array
    frequency: float
    dt: float | None

    def times(self, factor: float) -> "Scale":
        return Scale(self.controls * factor, self.measurements, self.frequency, self.dt)

    def gain(self, rng: np.random.Generator) -> Array:
        sizes = np.outer(self.controls, self.measurements)
        return np.asarray(sizes * rng.standard_normal(sizes.shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(ABC):
    """A family of controllers. Each setting is keyed by a parameter's name, and one number serves a whole matrix.

    `fixed` holds entries at given values; None or NaN leaves an entry free. `bounds` gives (lower, upper), where None
    is no bound. `start` gives the first start's values. `constraints` maps the parameters, as CasADi symbols, to a
    list of comparisons written with <=, >= or ==.
    """

    name: ClassVar[str]
    # False where the parameters are the controller's own matrices, which a result gives anyway.
    reports_parameters: ClassVar[bool] = True

    fixed: Mapping[str, Any] = field(default_factory=dict)
    bounds: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    constraints: Callable[[Symbols], Any] | None = None

    def __post_init__(self) -> None:
        for setting in ("fixed", "bounds", "start"):
            given = getattr(self, setting)
            if not isinstance(given, Mapping | None):
                raise InputError(f'{setting} must be keyed by the parameters\' names, as in {setting}={{"kp": ...}}.')
            vars(self)[setting] = dict(given or {})
        if self.constraints is not None and not callable(self.constraints):
            raise InputError('constraints must be a function, as in lambda p: [p["kp"] <= 2 * p["ki"]].')

    @abstractmethod
    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        """The parameters, for a plant of these sizes."""

    @abstractmethod
    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        """A, B, C and D. Entries of the parameters that are fixed at zero come as structural zeros."""

    @abstractmethod
    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        """Random values for the parameters."""

    @abstractmethod
    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        """The parameters that give this controller, or None if they must be found by fitting its response."""


def constant(D: ca.SX) -> Matrices:
    """The matrices of the controller u = D y."""
    return ca.SX(0, 0), ca.SX(0, D.size2()), ca.SX(D.size1(), 0), D

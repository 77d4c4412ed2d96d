"""A controller u = K y, with the values of its structure's parameters."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.conversion.systems import as_system, to_control
from peakgain.models.errors import InputError
from peakgain.models.interconnect import time_base
from peakgain.models.plant import check_controller_shape
from peakgain.models.statespace import StateSpace, state_space, static


@dataclass(frozen=True, eq=False)
class Controller(StateSpace):
    """The matrices A, B, C and D of u = K y. `parameters` holds, say, a PID's gains; a 1×1 one is a float.

    A controller that holds a non-linear plant at a steady state away from the origin is u = K (y − setpoint).
    """

    _: KW_ONLY
    parameters: Mapping[str, float | Array] = field(default_factory=dict)
    setpoint: Array | None = None

    def __post_init__(self) -> None:
        if not _fit_together(self.A, self.B, self.C, self.D):  # a search's own matrices always do
            vars(self).update(vars(state_space(self.A, self.B, self.C, self.D, self.dt)))
        vars(self).update(dt=self.dt or None)
        super().__post_init__()

    def to_control(self) -> Any:
        """The controller as a python-control system from y, less any setpoint, to u."""
        return to_control(self, {"y": self.shape[1]}, {"u": self.shape[0]})


def _fit_together(*matrices: Any) -> bool:
    if not all(isinstance(M, np.ndarray) and M.ndim == 2 and M.dtype == float for M in matrices):
        return False
    A, B, C, D = matrices
    return bool(A.shape == (len(B), len(B)) and C.shape == (len(D), len(B)) and B.shape[1] == D.shape[1])


def as_controller(value: Any, shape: tuple[int, int], dt: float | None) -> Controller:
    """Any form of a linear controller, or a result that holds one, for a plant of these sizes and this time base."""
    value = getattr(value, "controller", value)
    if value is None:
        raise InputError("No controller is given, or the result that is given holds none.")
    if not all(shape):
        raise InputError("A controller is given, but the plant has no input u or no output y.")
    system = as_system(value, dt, "The controller")
    if not isinstance(system, StateSpace):
        raise InputError("The controller has a delay. Put the delay in the plant.")
    if (
        system.shape == shape[::-1]
        and isinstance(value, list | np.ndarray)
        and not system.order
        and np.ndim(value) == 1
    ):
        system = static(system.D.T, dt)
    check_controller_shape(system, shape)
    if system.dt != dt and (system.order or system.dt is not None):
        bases = f"the controller is {time_base(system.dt)} and the plant is {time_base(dt)}"
        raise InputError(f"Mixed time bases: {bases}. Give them the same dt.")
    return system if isinstance(system, Controller) else Controller(system.A, system.B, system.C, system.D, dt)

"""A linear controller u = K y, and its conversion from the forms in which users give one."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, as_array, as_matrix, size_of
from peakgain.models.conversion.polynomials import depth_of
from peakgain.models.conversion.systems import as_system, to_control
from peakgain.models.errors import InputError
from peakgain.models.interconnect import time_base
from peakgain.models.statespace import StateSpace, as_sample_time, state_space, static


@dataclass(frozen=True, eq=False)
class Controller(StateSpace):
    """A linear controller: dx = A x + B y and u = C x + D y, with no minus sign.

    A solve returns one as `result.controller`. To evaluate a controller of your own you need not build one, since
    any form of a linear system will do.

    Parameters
    ----------
    A, B, C, D : array_like
        The matrices. A static gain has empty A, B and C.
    dt : float, optional
        The sample time in seconds. By default the controller is continuous.
    parameters : dict, optional
        The values of its structure's parameters, such as a PID's gains. A 1×1 one is a float.
    setpoint : array_like, optional
        For a controller that holds a non-linear plant at a steady state away from the origin: u = K (y − setpoint).
    rounding : optional
        Bounds on the errors of matrices that were computed, say from a transfer function. Leave it out for your own.

    Examples
    --------
    The lag 2/(s + 4) has the peak gain 1/2:

    >>> K = pg.Controller([[-4]], [[1]], [[2]], [[0]])
    >>> round(pg.peak_gain(K).value, 6)
    0.5
    """

    _: KW_ONLY
    parameters: Mapping[str, float | Array] = field(default_factory=dict)
    setpoint: Array | None = None

    def __post_init__(self) -> None:
        matrices = self.A, self.B, self.C, self.D
        if not _fit_together(*matrices):  # a search's own matrices always fit, and it cannot afford the full check
            checked = state_space(*matrices)
            matrices = checked.A, checked.B, checked.C, checked.D
        for name, matrix in zip("ABCD", matrices, strict=True):
            # The matrices become read-only, which must not happen to the caller's own arrays.
            object.__setattr__(self, name, matrix.copy() if matrix.flags.writeable else matrix)
        object.__setattr__(self, "dt", as_sample_time(self.dt))
        if not isinstance(self.parameters, Mapping):
            raise InputError('parameters must be a dictionary, as in {"kp": 2.0}.')
        super().__post_init__()

    def to_control(self) -> Any:
        """The controller for python-control, which must be installed.

        Returns
        -------
        control.StateSpace
            The system from y, less any setpoint, to u.

        Examples
        --------
        >>> float(pg.Controller([[-4]], [[1]], [[2]], [[0]]).to_control().dcgain())
        0.5
        """
        return to_control(self, {"y": self.shape[1]}, {"u": self.shape[0]})


def _fit_together(*matrices: Any) -> bool:
    if not all(isinstance(M, np.ndarray) and M.ndim == 2 and M.dtype == float for M in matrices):
        return False
    A, B, C, D = matrices
    return bool(A.shape == (len(B), len(B)) and C.shape == (len(D), len(B)) and B.shape[1] == D.shape[1])


def controller_of(system: StateSpace, **details: Any) -> Controller:
    """The system as a controller, with the bounds on its errors. `details` are its parameters and its setpoint."""
    return Controller(system.A, system.B, system.C, system.D, system.dt, rounding=system.rounding, **details)


def as_controller(value: Any, shape: tuple[int, int], dt: float | None) -> Controller:
    """Convert any form of a linear controller, or a result that holds one.

    `shape` is the plant's numbers of controls and measurements, and `dt` its sample time. A controller that does not
    fit them is refused. A dictionary may also have the keys "parameters" and "setpoint", as a stored result's has.
    """
    value = getattr(value, "controller", value)
    if value is None:
        raise InputError("No controller is given, or the result that is given holds none.")
    if not all(shape):
        raise InputError("A controller is given, but the plant has no input u or no output y.")
    system = as_system(value, dt, "The controller")
    if not isinstance(system, StateSpace):
        raise InputError("The controller has a delay. Put the delay in the plant.")
    if system.dt != dt:
        bases = f"the controller is {time_base(system.dt)} and the plant is {time_base(dt)}"
        raise InputError(f"Mixed time bases: {bases}. Give them the same dt.")
    if not system.order and _is_flat(value) and system.shape == shape[::-1]:
        system = static(system.D.T, dt)
    if system.shape != shape:
        hint = " Is it transposed?" if system.shape == shape[::-1] else ""
        wanted = "{}×{}".format(*shape)
        raise InputError(f"The controller's D is {size_of(system.D)}, but the plant's u and y make it {wanted}.{hint}")

    controller = system if isinstance(system, Controller) else controller_of(system)
    if isinstance(value, Mapping):
        controller = replace(controller, parameters=_parameters(value), setpoint=value.get("setpoint"))
    return _with_checked_setpoint(controller)


def _is_flat(value: Any) -> bool:
    """Whether a gain is written as a flat list, which can be a row or a column."""
    gain = value.get("D") if isinstance(value, Mapping) else value
    return isinstance(gain, list | np.ndarray) and depth_of(gain) == 1


def _parameters(stored: Mapping[str, Any]) -> dict[str, float | Array]:
    given = stored.get("parameters") or {}
    if not isinstance(given, Mapping):
        raise InputError('The controller\'s parameters must be a dictionary, as in {"kp": 2.0}.')
    return {name: value if isinstance(value, float) else as_matrix(str(name), value) for name, value in given.items()}


def _with_checked_setpoint(controller: Controller) -> Controller:
    if controller.setpoint is None:
        return controller
    setpoint = as_array("setpoint", controller.setpoint).reshape(-1)
    if len(setpoint) != controller.shape[1]:
        raise InputError(f"The controller's setpoint has {len(setpoint)} entries, but y has {controller.shape[1]}.")
    return replace(controller, setpoint=setpoint)

"""A linear controller u = K y, and its conversion from the forms in which users give one."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, ComplexArray, as_array, as_matrix, size_of
from peakgain.models.conversion.polynomials import depth_of
from peakgain.models.conversion.systems import as_system_or_improper, to_control
from peakgain.models.errors import InputError
from peakgain.models.exact import Fractions, fractions, rounded
from peakgain.models.interconnect import core_of, scaled, stack, time_base
from peakgain.models.statespace import (
    StateSpace,
    as_direct_matrix,
    as_sample_time,
    check_proper,
    exact_gain,
    state_space,
    static,
)
from peakgain.models.transfer import delayed_ratio
from peakgain.models.transfer.rational import VARIABLE, constant, total
from peakgain.models.transfer.realization import TransferMatrix, causal, realize_entries
from peakgain.models.transfer.text import faults_of

# For the first derivative, the second and so on: the positions of the measurements that are differentiated so often.
Rates = tuple[tuple[int, ...], ...]
# Each derivative can double the work of closing a loop.
MAX_DERIVATIVES = 4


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
    derivatives : tuple of array, optional
        D₁, D₂, ... of an improper controller, whose u also has the terms D₁·dy/dt + D₂·d²y/dt² + ... For an ideal PID,
        D₁ is kd, and the four matrices hold the rest.
    rounding, unrounded_derivatives : optional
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
    derivatives: tuple[Array, ...] = ()
    unrounded_derivatives: tuple[Fractions, ...] = field(default=(), repr=False)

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
        object.__setattr__(self, "derivatives", _checked_derivatives(self.derivatives, self.shape, self.dt))
        super().__post_init__()

    @property
    def is_proper(self) -> bool:
        """Whether it has no `derivatives`."""
        return not self.derivatives

    @property
    def rates(self) -> Rates:
        """For the first derivative, the second and so on: the measurements of which it needs that one."""
        used = [matrix.any(axis=0) for matrix in self.derivatives]
        return tuple(tuple(np.flatnonzero(np.any(used[k:], axis=0)).tolist()) for k in range(len(used)))

    @property
    def on_rates(self) -> StateSpace:
        """The controller as a proper system, whose inputs are y and then the derivatives of y that `rates` lists."""
        if self.is_proper:
            return self
        gains = np.hstack([exact_derivative(self, k)[:, list(used)] for k, used in enumerate(self.rates)])
        of_rates = exact_gain(rounded(gains), partial(np.copy, gains), None)
        return core_of(scaled(stack(proper_part(self), of_rates), np.tile(np.eye(len(gains)), 2)))

    def response(self, points: ComplexArray) -> ComplexArray:
        """The transfer matrix at complex points, with any derivatives."""
        powers = np.asarray(points)[:, None, None]
        return super().response(points) + sum(matrix * powers**k for k, matrix in enumerate(self.derivatives, 1))

    def to_control(self) -> Any:
        """The controller for python-control, which must be installed.

        Returns
        -------
        control.StateSpace
            The system from y, less any setpoint, to u. An improper controller is a `control.TransferFunction`.

        Examples
        --------
        >>> float(pg.Controller([[-4]], [[1]], [[2]], [[0]]).to_control().dcgain())
        0.5
        """
        proper = to_control(proper_part(self), {"y": self.shape[1]}, {"u": self.shape[0]})
        if self.is_proper:
            return proper
        import control

        coefficients = np.stack([*self.derivatives[::-1], 0 * self.D], axis=2)
        whole = control.tf(proper) + control.tf(coefficients.tolist(), np.ones((*self.shape, 1)).tolist())
        return control.tf(whole.num, whole.den, inputs=proper.input_labels, outputs=proper.output_labels)


def _checked_derivatives(given: Any, shape: tuple[int, int], dt: float | None) -> tuple[Array, ...]:
    """Matrices of the controller's shape, of which the last is not zero."""
    if not isinstance(given, tuple | list) or len(given) > MAX_DERIVATIVES:
        raise InputError(f"A controller's derivatives must be a list of at most {MAX_DERIVATIVES} matrices.")
    matrices = [as_direct_matrix("Each of the controller's derivatives", each, *shape) for each in given]
    while matrices and not matrices[-1].any():
        matrices.pop()
    if matrices and dt is not None:
        raise InputError("The controller is improper, and so in discrete time it would need future measurements.")
    return tuple(matrices)


def _fit_together(*matrices: Any) -> bool:
    if not all(isinstance(M, np.ndarray) and M.ndim == 2 and M.dtype == float for M in matrices):
        return False
    A, B, C, D = matrices
    return bool(A.shape == (len(B), len(B)) and C.shape == (len(D), len(B)) and B.shape[1] == D.shape[1])


def controller_of(system: StateSpace, **details: Any) -> Controller:
    """The system as a controller, with the bounds on its errors. `details` are its parameters and its setpoint."""
    return Controller(system.A, system.B, system.C, system.D, system.dt, rounding=system.rounding, **details)


def improper_controller(proper: StateSpace, derivatives: tuple[Fractions, ...], **details: Any) -> Controller:
    """`controller_of`, with these derivatives besides."""
    nearest = tuple(each.astype(float) for each in derivatives)
    return controller_of(proper, derivatives=nearest, unrounded_derivatives=derivatives, **details)


def proper_part(controller: Controller) -> Controller:
    """The controller without its derivatives."""
    return controller if controller.is_proper else replace(controller, derivatives=(), unrounded_derivatives=())


def exact_derivative(controller: Controller, k: int) -> Fractions:
    """The true gain of the derivative of order k + 1, which is zero beyond the last."""
    if k >= len(controller.derivatives):
        return np.zeros(controller.shape, object)
    return (
        controller.unrounded_derivatives[k]
        if controller.unrounded_derivatives
        else fractions(controller.derivatives[k])
    )


def as_controller(value: Any, shape: tuple[int, int], dt: float | None, *, may_be_improper: bool = False) -> Controller:
    """Convert any form of a linear controller, or a result that holds one.

    `shape` is the plant's numbers of controls and measurements, and `dt` its sample time. A controller that does not
    fit them is refused. A dictionary may also have the keys "parameters", "setpoint" and "derivatives", as a stored
    result's has.
    """
    value = getattr(value, "controller", value)
    if value is None:
        raise InputError("No controller is given, or the result that is given holds none.")
    if not all(shape):
        raise InputError("A controller is given, but the plant has no input u or no output y.")
    derivatives = value.get("derivatives") if isinstance(value, Mapping) else None
    if derivatives is not None:
        value = {key: part for key, part in value.items() if key != "derivatives"}
    system = as_system_or_improper(value, dt, "The controller")
    if isinstance(system, TransferMatrix):
        system = _with_derivatives(system)
    if not isinstance(system, StateSpace):
        raise InputError("The controller has a delay. Put the delay in the plant.")
    if system.dt != dt:
        bases = f"the controller is {time_base(system.dt)} and the plant is {time_base(dt)}"
        raise InputError(f"Mixed time bases: {bases}. Give them the same dt.")
    if not system.order and system.is_proper and _is_flat(value) and system.shape == shape[::-1]:
        system = static(system.D.T, dt)
    if system.shape != shape:
        hint = " Is it transposed?" if system.shape == shape[::-1] else ""
        wanted = "{}×{}".format(*shape)
        raise InputError(f"The controller's D is {size_of(system.D)}, but the plant's u and y make it {wanted}.{hint}")

    controller = system if isinstance(system, Controller) else controller_of(system)
    if isinstance(value, Mapping):
        controller = replace(controller, parameters=_parameters(value), setpoint=value.get("setpoint"))
    if derivatives is not None:
        if not controller.is_proper:
            raise InputError("The controller is improper, and has derivatives besides. Give them in one way.")
        controller = replace(controller, derivatives=derivatives)
    if not may_be_improper:
        check_proper(controller)
    return _with_checked_setpoint(controller)


def _with_derivatives(matrix: TransferMatrix) -> Controller:
    """Improper transfer functions as a proper part, and the coefficients of s, s², ... by exact long division."""
    if matrix.excess > MAX_DERIVATIVES:
        raise InputError(f"The controller has over {MAX_DERIVATIVES} more zeros than poles.")
    derivatives, entries = [np.zeros(matrix.shape, object) for _ in range(matrix.excess)], {}
    with faults_of("The controller"):
        for place, entry in matrix.entries.items():
            terms = delayed_ratio.merged(entry.numerator)
            if entry.addends or entry.denominator is not delayed_ratio.ONE or any(terms):
                raise InputError("It has a delay. Put the delay in the plant.")
            for function in terms.values():
                while (power := function.excess) > 0:
                    derivatives[power - 1][place] = function.gain
                    function = total([function, delayed_ratio.negated(constant(function.gain) * VARIABLE**power)])
                entries[place] = causal(delayed_ratio.rational(function))
        proper = core_of(realize_entries(entries, matrix.shape, matrix.dt))
        return improper_controller(proper, tuple(derivatives))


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

"""A structure sized for a plant: the map from the optimiser's vector x to a controller, and back.

x holds the free entries of each parameter, row by row, with each time as its logarithm. The optimiser sees the
controller as the one matrix K = [[A, B], [C, D]]. Checkpoints store x, and know their problem by a digest of the CasADi
functions that are built here, so neither the layout of x nor those functions may change.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.capacity import MAX_TUNABLES, check_capacity
from peakgain.models.conversion.controller import Controller, Rates, as_controller
from peakgain.models.conversion.fields import describes_system
from peakgain.models.errors import InputError, unknown
from peakgain.models.structures.fitting import ResponseFit
from peakgain.models.structures.settings import Entries, constraint_rows, entries_of, in_shape
from peakgain.models.structures.structure import Scale, Structure, Symbols

# Least squares on a frequency response has local minima, so a fit is tried from this many points.
FIT_STARTS = 8


class _DenseFunction:
    """A CasADi function of one vector, with NumPy matrices for its outputs.

    An ordinary call spends about 100 µs on converting its arguments, which is as much as a small loop's whole estimate.
    This one works in buffers, of which each thread has its own.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        patterns = [function.sparsity_out(i) for i in range(function.n_out())]
        self._shapes = [pattern.shape for pattern in patterns]
        self._nonzeros = [tuple(np.array(pattern.get_triplet(), int)) for pattern in patterns]
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _DenseFunction, (self._function,)  # buffers cannot go to a worker

    def __call__(self, x: Array) -> list[Array]:
        local = self._local
        if not hasattr(local, "evaluate"):
            local.x = np.zeros(self._function.nnz_in(0))
            local.outputs = [np.zeros(len(rows)) for rows, _ in self._nonzeros]
            local.buffer, evaluate = self._function.buffer()
            local.buffer.set_arg(0, memoryview(local.x))
            for i, output in enumerate(local.outputs):
                local.buffer.set_res(i, memoryview(output))
            local.evaluate = evaluate
        local.x[:] = x
        local.evaluate()
        matrices = [np.zeros(shape) for shape in self._shapes]
        for matrix, places, values in zip(matrices, self._nonzeros, local.outputs, strict=True):
            matrix[places] = values
        return matrices


class Parametrization:
    """The controllers of `structure` for a plant with `shape` = (controls, measurements) and the sample time `dt`.

    Attributes
    ----------
    entries : dict
        Each parameter's fixed entries, bounds and starting values.
    size, order : int
        The length of x, and the number of the controller's states.
    rates : tuple
        As `Controller.rates`. K has a further column for each derivative, and `loop_shape` counts it as a measurement.
    kinds, lower, upper, start : array
        For each entry of x: its kind, its bounds, and its starting value or NaN.
    function, named : casadi.Function
        The maps from x to K, and from x to the parameters.
    constraints : casadi.Function
        The map from x to a column c and its Jacobian.
    equalities : array of bool
        The rows in which c = 0 is asked. In the others it is c ≤ 0.
    """

    def __init__(self, structure: Structure, shape: tuple[int, int], dt: float | None) -> None:
        self.structure, self.shape, self.dt = structure, shape, dt
        self.entries = entries_of(structure, structure.blocks(*shape))
        counts = [int(entries.free.sum()) for entries in self.entries.values()]
        self.size = sum(counts)
        check_capacity("The controller", self.size, "tunable parameters", MAX_TUNABLES)
        self.kinds = np.repeat([entries.kind for entries in self.entries.values()], counts)
        self.lower = self._encode({name: entries.lower for name, entries in self.entries.items()})
        self.upper = self._encode({name: entries.upper for name, entries in self.entries.items()})
        self.start = self._encode({name: entries.start for name, entries in self.entries.items()})

        x = ca.SX.sym("x", self.size)
        pieces = ca.vertsplit(x, np.cumsum([0, *counts]).tolist())
        symbols = {name: _symbolic(self.entries[name], piece) for name, piece in zip(self.entries, pieces, strict=True)}
        K, self.rates = _joined(structure, symbols, shape, dt)
        self.order = K.size1() - shape[0]
        self.function = ca.Function("controller", [x], [K])
        self.named = ca.Function("parameters", [x], list(symbols.values()))
        rows, self.equalities = constraint_rows(structure, symbols)
        self.constraints = ca.Function("constraints", [x], [rows, ca.jacobian(rows, x)])

        jacobian = ca.jacobian(ca.vec(K.T), x)
        self._expand = _DenseFunction(ca.Function("expansion", [x], [K, jacobian]))
        # Most maps are affine, and then their two matrices serve in place of a call.
        self._affine = None if ca.depends_on(jacobian, x) else self._expand(np.zeros(self.size))

    @property
    def loop_shape(self) -> tuple[int, int]:
        """The numbers of controls, and of measurements and their derivatives."""
        return self.shape[0], self.shape[1] + sum(map(len, self.rates))

    def matrix(self, x: Array) -> tuple[Array, Array]:
        """K, and the derivative of its entries, row by row, with respect to x."""
        if self._affine is None:
            K, jacobian = self._expand(x)
            return K, jacobian
        offset, jacobian = self._affine
        return offset + (jacobian @ x).reshape(offset.shape), jacobian

    def controller(self, x: Array) -> Controller:
        """The controller at x, with its parameters if the structure reports them."""
        parameters = {}
        if self.structure.reports_parameters:
            for (name, entries), value in zip(self.entries.items(), self.named.call([x]), strict=True):
                # exp(log(bound)) may round past the bound.
                parameters[name] = np.clip(value.full(), entries.lower, entries.upper)
        return _as_controller(self.matrix(x)[0], self.order, self.rates, self.dt, parameters)

    def guess(self, rng: np.random.Generator, scale: Scale) -> Array:
        """A random x. An entry that falls outside its bounds is mirrored into them, or drawn between them."""
        x = self._encode(self.structure.guess(rng, scale))
        inward = np.minimum(np.abs(x), (self.upper - self.lower) * rng.uniform(0.01, 1, self.size))
        with np.errstate(invalid="ignore"):
            return np.select([x < self.lower, x > self.upper], [self.lower + inward, self.upper - inward], x)

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> Array | None:
        """The x that the structure reads from a controller, or None if it cannot.

        Fixed entries and bounds prevail, so x may give another controller.
        """
        values = self.structure.read(controller, rng, scale)
        if values is not None:
            with suppress(ValueError):  # parameters of other sizes, from another structure that uses the same names
                return np.asarray(np.clip(self._encode(values), self.lower, self.upper))
        return None

    def fits(
        self, fit: ResponseFit, rng: np.random.Generator, scale: Scale, is_time_up: Callable[[], bool] = lambda: False
    ) -> Iterator[Array]:
        """Least-squares fits of a response from random points, until one is exact or time is up. At least one."""
        for _ in range(FIT_STARTS):
            x = fit.solve(self.matrix, self.guess(rng, scale), (self.lower, self.upper), is_time_up)
            yield x
            if not self.size or is_time_up() or fit.is_exact(self.matrix(x)[0]):
                return

    def locate(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> Array:
        """The x that gives this controller, or one near it if the structure does not hold it."""
        if (x := self.read(controller, rng, scale)) is not None:
            return x
        fit = ResponseFit(controller, scale.frequency, self.rates)
        return min(self.fits(fit, rng, scale), key=lambda x: fit.error(self.matrix(x)[0]))

    def _encode(self, values: Mapping[str, Any]) -> Array:
        return np.concatenate([entries.encode(values[name]) for name, entries in self.entries.items()])


def controller_from(
    structure: Structure, values: Mapping[str, Any], shape: tuple[int, int], dt: float | None
) -> Controller:
    """The controller of a structure whose parameters have these values, such as {"kp": 1, "ki": 0.3}.

    Fixed parameters and entries may be left out. A value that is given is taken as it is, even where a search would
    hold or bound it, since any controller may be evaluated. A term whose gain is zero gets no state.
    """
    entries = entries_of(structure, structure.blocks(*shape))
    for name in values:
        if name not in entries:
            raise unknown("parameter of the controller,", name, entries)
    numbers = {}
    for name, own in entries.items():
        given = in_shape(f"The parameter {name}", values.get(name), own.fixed.shape, np.nan)
        numbers[name] = np.where(np.isnan(given), own.fixed, given)
        if own.kind == "time" and np.any(numbers[name] < 0):
            raise InputError(f"{name} is a time, so it must be positive, or 0.")
    if missing := [name for name, value in numbers.items() if np.isnan(value).any()]:
        raise InputError(f"The controller lacks a value for {', '.join(missing)}. Give each entry that is not fixed.")
    symbolic, rates = _joined(structure, {name: _sparse(value) for name, value in numbers.items()}, shape, dt)
    K = ca.evalf(symbolic).full()
    if not np.isfinite(K).all():
        raise InputError("With these parameters, the controller has an entry that is NaN or infinite.")
    return _as_controller(K, len(K) - shape[0], rates, dt, numbers if structure.reports_parameters else {})


def controller_for(structure: Any, given: Any, shape: tuple[int, int], dt: float | None) -> Controller:
    """Any form of a controller. If there is a structure, a dictionary may hold its parameters."""
    if isinstance(given, Mapping) and isinstance(structure, Structure):
        is_own = structure.reports_parameters and given.keys() <= structure.blocks(*shape).keys()
        if is_own or not describes_system(given):
            return controller_from(structure, given, shape, dt)
    return as_controller(given, shape, dt, may_be_improper=True)


def _as_controller(K: Array, order: int, rates: Rates, dt: float | None, parameters: Mapping[str, Array]) -> Controller:
    """Split K = [[A, B], [C, D]]. A parameter with one entry becomes a float."""
    n, end = order, K.shape[1] - sum(map(len, rates))
    A, B, C, D = K[:n, :n].copy(), K[:n, n:end].copy(), K[n:, :n].copy(), K[n:, n:end].copy()
    derivatives = tuple(K[n:, end:] @ np.eye(end - n)[list(measured)] for measured in rates)
    named = {name: value.item() if value.size == 1 else value for name, value in parameters.items()}
    return Controller(A, B, C, D, dt, parameters=named, derivatives=derivatives)


def _sparse(value: Array) -> ca.SX:
    """A constant whose zeros are structural, so that a structure can leave out the states that they would drive."""
    return ca.SX(ca.sparsify(ca.DM(value))) if value.size else ca.SX(*value.shape)


def _symbolic(entries: Entries, x: ca.SX) -> ca.SX:
    """One parameter, from its fixed entries and its piece of x."""
    value = _sparse(np.nan_to_num(entries.fixed))
    for k, (i, j) in enumerate(np.argwhere(entries.free).tolist()):
        value[i, j] = ca.exp(x[k]) if entries.kind == "time" else x[k]
    return value


def _joined(structure: Structure, symbols: Symbols, shape: tuple[int, int], dt: float | None) -> tuple[ca.SX, Rates]:
    """K = [[A, B], [C, D]], once the sizes are checked, with a column for each measurement that is differentiated."""
    matrices, derivative = structure.matrices(symbols, dt), structure.derivative(symbols, dt)
    (controls, measurements), n = shape, matrices[0].size1()
    shapes = (n, n), (n, measurements), (controls, n), shape
    for name, matrix, wanted in zip("ABCD", matrices, shapes, strict=True):
        if matrix.shape != wanted:
            raise InputError(
                f"The controller's {name} is {matrix.size1()}×{matrix.size2()}, "
                f"but its states and the plant's u and y make it {wanted[0]}×{wanted[1]}."
            )
    K = ca.blockcat(*matrices) if n else matrices[3]
    if derivative is None or not derivative.nnz():
        return K, ()
    measured = sorted(set(derivative.sparsity().get_col()))
    return ca.horzcat(K, ca.vertcat(ca.SX(n, len(measured)), derivative[:, measured])), (tuple(measured),)

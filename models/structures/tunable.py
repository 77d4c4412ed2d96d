"""A structure sized for a plant: the map from the optimiser's vector x to a controller."""

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from peakgain.models.arrays import Array
from peakgain.models.capacity import MAX_TUNABLES, check_capacity
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError
from peakgain.models.statespace import boundary_points
from peakgain.models.structures.settings import Entries, constraint_rows, entries_of
from peakgain.models.structures.structure import Matrices, Scale, Structure

# A fit of a controller's response tries this many starts, and stops at one whose relative error is this small.
FIT_STARTS, FIT_ERROR = 8, 1e-9


class Tunable:
    """x holds the free entries of each parameter, row by row. The controller is the one matrix K = [[A, B], [C, D]].

    `function` maps x to K, `named` to the parameters, and `constraints` to a column c and its Jacobian, where
    c = 0 in the rows marked `equalities` and c ≤ 0 in the others. `kinds` has the kind of each entry of x.
    """

    def __init__(self, structure: Structure, shape: tuple[int, int], dt: float | None) -> None:
        self.structure, self.shape, self.dt = structure, shape, dt
        self.entries = entries_of(structure, structure.blocks(*shape))
        counts = [int(own.free.sum()) for own in self.entries.values()]
        self.size = sum(counts)
        check_capacity("The controller", self.size, "tunable parameters", MAX_TUNABLES)
        self.kinds = np.repeat([own.kind for own in self.entries.values()], counts)
        self.lower, self.upper, self.start = (
            np.concatenate([own.encode(getattr(own, setting)) for own in self.entries.values()])
            for setting in ("lower", "upper", "start")
        )

        x = ca.SX.sym("x", self.size)
        parts = ca.vertsplit(x, np.cumsum([0, *counts]).tolist())
        symbols = {name: _symbolic(own, part) for (name, own), part in zip(self.entries.items(), parts, strict=True)}
        K = _joined(structure.matrices(symbols, dt), shape)
        self.order = K.size1() - shape[0]
        self.function = ca.Function("controller", [x], [K])
        self.named = ca.Function("parameters", [x], list(symbols.values()))
        rows, self.equalities = constraint_rows(structure, symbols)
        self.constraints = ca.Function("constraints", [x], [rows, ca.jacobian(rows, x)])

        slopes = ca.jacobian(ca.vec(K.T), x)
        self._expansion = ca.Function("expansion", [x], [K, slopes])
        # A call into CasADi costs as much as a small loop's whole analysis, so an affine map is kept as its matrices.
        self._affine = None if ca.depends_on(slopes, x) else self._expand(np.zeros(self.size))

    def _expand(self, x: Array) -> tuple[Array, Array]:
        K, slopes = self._expansion(x)
        return K.full(), slopes.full()

    def matrix(self, x: Array) -> tuple[Array, Array]:
        """K, and the derivative of its entries, row by row, with respect to x."""
        if self._affine is None:
            return self._expand(x)
        offset, slopes = self._affine
        return offset + (slopes @ x).reshape(offset.shape), slopes

    def controller(self, x: Array) -> Controller:
        K, n, parameters = self.matrix(x)[0], self.order, {}
        if self.structure.reports_parameters:
            for (name, own), value in zip(self.entries.items(), self.named.call([x]), strict=True):
                matrix = np.clip(value.full(), own.lower, own.upper)  # exp(log(bound)) may round past the bound
                parameters[name] = matrix.item() if matrix.size == 1 else matrix
        A, B, C, D = K[:n, :n].copy(), K[:n, n:].copy(), K[n:, :n].copy(), K[n:, n:].copy()
        return Controller(A, B, C, D, self.dt, parameters=parameters)

    def guess(self, rng: np.random.Generator, scale: Scale) -> Array:
        """A random x. An entry that falls outside its bounds is mirrored, or drawn between them."""
        x = self._encode(self.structure.guess(rng, scale))
        outside, width = (x < self.lower) | (x > self.upper), self.upper - self.lower
        inward = np.minimum(np.abs(x), width * rng.uniform(0.01, 1, self.size))
        return np.where(outside, np.where(x < self.lower, self.lower + inward, self.upper - inward), x)

    def locate(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> Array:
        """The x that gives this controller, or one near it if the structure does not hold it."""
        values = self.structure.read(controller, rng, scale)
        x = self._fit(controller, rng, scale) if values is None else self._encode(values)
        return np.asarray(np.clip(x, self.lower, self.upper))

    def _encode(self, values: dict[str, Array]) -> Array:
        return np.concatenate([own.encode(values[name]) for name, own in self.entries.items()])

    def _fit(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> Array:
        """Least squares on the frequency response, round the controller's poles."""
        if self.dt is None:
            corners = [scale.frequency, *filter(None, np.abs(np.linalg.eigvals(controller.A)))]
            frequencies = np.geomspace(min(corners) / 30, max(corners) * 30, 24)
        else:
            frequencies = np.geomspace(1e-3, 3, 24) / self.dt
        points = boundary_points(frequencies, self.dt)
        wanted = controller.response(points)
        sizes = np.linalg.norm(wanted, axis=(1, 2), keepdims=True) if wanted.any() else 1.0

        def misfit(x: Array) -> Array:
            error = (self.controller(x).response(points) - wanted) / sizes
            return np.asarray(np.nan_to_num(error.ravel().view(float), nan=1e6, posinf=1e6, neginf=-1e6))

        fits = []
        for _ in range(FIT_STARTS if self.size else 0):
            start, bounds = self.guess(rng, scale), (self.lower, self.upper)
            with np.errstate(all="ignore"):
                fits.append(least_squares(misfit, start, bounds=bounds, x_scale="jac", gtol=1e-14, max_nfev=60))
            if np.abs(fits[-1].fun).max() < FIT_ERROR:
                break
        return np.asarray(min(fits, key=lambda fit: fit.cost).x) if fits else np.zeros(0)


def _symbolic(entries: Entries, x: ca.SX) -> ca.SX:
    value = (
        ca.SX(ca.sparsify(ca.DM(np.nan_to_num(entries.fixed)))) if entries.fixed.size else ca.SX(*entries.free.shape)
    )
    for k, (i, j) in enumerate(np.argwhere(entries.free).tolist()):
        value[i, j] = ca.exp(x[k]) if entries.kind == "time" else x[k]
    return value


def _joined(matrices: Matrices, shape: tuple[int, int]) -> ca.SX:
    (controls, measurements), n = shape, matrices[0].size1()
    shapes = (n, n), (n, measurements), (controls, n), shape
    for name, matrix, wanted in zip("ABCD", matrices, shapes, strict=True):
        if matrix.shape != wanted:
            raise InputError(
                f"The controller's {name} is {matrix.size1()}×{matrix.size2()}, "
                f"but its states and the plant's u and y make it {wanted[0]}×{wanted[1]}."
            )
    return ca.blockcat(*matrices) if n else matrices[3]

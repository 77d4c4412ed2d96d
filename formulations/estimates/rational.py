"""Loops round plants of finite order. One eigendecomposition of the closed loop gives all their estimates."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from peakgain.analysis.linear.norm import Band
from peakgain.formulations.estimates.compiled import compiled
from peakgain.formulations.estimates.energy import from_gramians
from peakgain.formulations.estimates.lanczos import largest_gains, leading_vectors
from peakgain.formulations.estimates.lobes import Lobes
from peakgain.formulations.estimates.loop import Estimate, Increments, Loop, StepResponse
from peakgain.formulations.estimates.modes import (
    BLAS_WORK,
    ModalForm,
    diagonalise,
    logarithm,
    modal_response,
    with_poles_split,
)
from peakgain.formulations.estimates.peaks import Peaks, grid_round, modal_peaks
from peakgain.formulations.estimates.singular import singular_value_gradients
from peakgain.formulations.estimates.steps import ModalStep
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.interconnect import ILL_POSED
from peakgain.models.statespace import StateSpace

# With more inputs and more outputs than this, Lanczos beats forming the channel.
LARGE_CHANNEL = 40
# The impulse responses of about so many entries are held at once.
ENTRIES_AT_ONCE = 256


class RationalModel:
    """A plant from (w, u) to (z, y), joined with the controller's states so that the controller is a constant K.

    `controller` is the size of u and of y. `weight_poles` are the plant's eigenvalues that belong to weights.
    The rows of `matrix` are the states' derivatives, z, and what K reads. Its columns are the states, w, and what K
    drives. The controller's `idle` states are left out, so that their entries of K have no effect.
    """

    def __init__(
        self,
        system: StateSpace,
        controller: tuple[int, int],
        order: int,
        weight_poles: ComplexArray,
        idle: Sequence[int] = (),
    ) -> None:
        (controls, measurements), n = controller, system.order
        self.shape = outputs, inputs = system.shape[0] - measurements, system.shape[1] - controls
        self.dt, self.states, self.weight_poles = system.dt, n + order, np.array(weight_poles, complex)
        rows, columns = n + order + outputs, n + order + inputs
        self.matrix = whole = np.zeros((rows + order + measurements, columns + order + controls))
        plant_rows = np.r_[:n, n + order : rows, rows + order : len(whole)]
        plant_columns = np.r_[:n, n + order : columns, columns + order : whole.shape[1]]
        A = with_poles_split(system.A, weight_poles, system.dt)
        whole[np.ix_(plant_rows, plant_columns)] = np.block([[A, system.B], [system.C, system.D]])
        whole[n : n + order, columns : columns + order] = whole[rows : rows + order, n : n + order] = np.eye(order)
        if idle:
            gone = n + np.array(idle)
            self.matrix = whole = np.delete(np.delete(whole, gone, axis=0), gone, axis=1)
            self.states, rows, columns = self.states - len(idle), rows - len(idle), columns - len(idle)
        self._driven, self._read = whole[:, columns:].copy(), whole[rows:].copy()
        self._through = whole[rows:, columns:].copy() if whole[rows:, columns:].any() else None

    def close(self, K: Array) -> "RationalLoop":
        """The loop under K. With the plant's direct term D22, K acts as (I − K D22)⁻¹ K."""
        gain = K
        if self._through is not None:
            inverse = np.linalg.inv(np.eye(len(K)) - K @ self._through)
            may_be_ill_posed = not np.abs(inverse).sum() * ILL_POSED < 1
            if may_be_ill_posed and not np.abs(np.linalg.eigvals(inverse)).max() * ILL_POSED < 1:
                raise np.linalg.LinAlgError("The loop is ill-posed.")
            gain = inverse @ K
        return RationalLoop(self, K, self.matrix + self._driven @ gain @ self._read)


class RationalLoop(Loop):
    """`matrix` is the model's under K. Its last rows and columns are the ports through which a change of K acts."""

    def __init__(self, model: RationalModel, K: Array, matrix: Array) -> None:
        self.dt, self.K, self._model, self._matrix = model.dt, K, model, matrix
        self._eigenvalues, self._V, self._inverse = diagonalise(matrix[: model.states, : model.states])
        self._all_poles = self._eigenvalues if self.dt is None else logarithm(self._eigenvalues) / self.dt
        # A weight's poles never move, and no limit on the poles concerns them.
        self._own = _others(self._eigenvalues, model.weight_poles) if len(model.weight_poles) else slice(None)
        self.poles = self._all_poles[self._own]

    def with_signals(self, change: Callable[[RationalModel, Array], Array]) -> "RationalLoop":
        """The loop whose matrix is change(model, matrix). That must have the same A, so its eigenvectors serve."""
        loop = RationalLoop.__new__(RationalLoop)
        for name in ("dt", "K", "poles", "_model", "_eigenvalues", "_V", "_inverse", "_all_poles", "_own"):
            setattr(loop, name, getattr(self, name))
        loop._matrix = change(self._model, self._matrix)
        return loop

    @cached_property
    def _modal_system(self) -> tuple[ComplexArray, ComplexArray, Array]:
        """B, C and D in modal coordinates, for the channel and the ports together."""
        n = self._model.states
        return self._inverse @ self._matrix[:n, n:], self._matrix[n:, :n] @ self._V, self._matrix[n:, n:]

    @cached_property
    def modes(self) -> ModalForm:
        (B, C, D), (z, w) = self._modal_system, self._model.shape
        return ModalForm(
            self._eigenvalues, B[:, :w], B[:, w:], C[:z], C[z:], D[:z, :w], D[:z, w:], D[z:, :w], D[z:, w:]
        )

    @cached_property
    def frequencies(self) -> Array:
        return grid_round(self._all_poles, self.dt)

    def _find_peaks(self, band: Band) -> Peaks:
        m = self.modes
        if m.D11.size * len(m.eigenvalues) > BLAS_WORK:
            return super()._find_peaks(band)
        return modal_peaks(m.C1, m.eigenvalues, m.B1, m.D11, self.dt, self.frequencies, band)

    def pole_gradient(self, weights: ComplexArray) -> Array:
        if self.dt is not None:
            weights = weights / (self.dt * np.exp(self.poles * self.dt))
        return np.asarray((self.modes.B2[self._own].T * weights @ self.modes.C2.T[self._own]).real)

    def _points(self, frequencies: Array) -> ComplexArray:
        return np.asarray(1j * frequencies if self.dt is None else np.exp(1j * self.dt * frequencies))

    def channel(self, frequencies: Array) -> ComplexArray:
        m = self.modes
        return modal_response(m.C1, m.eigenvalues, m.B1, m.D11, self._points(frequencies))

    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        (B, C, D), m, points, z = self._modal_system, self.modes, self._points(frequencies), self._model.shape[0]
        lower, w = modal_response(m.C2, m.eigenvalues, B, D[z:], points), self._model.shape[1]
        return modal_response(C[:z], m.eigenvalues, m.B2, m.D12, points), lower[:, :, :w], lower[:, :, w:]

    def all_blocks(self, frequencies: Array) -> ComplexArray:
        """[[T, T12], [T21, T22]] at each frequency."""
        B, C, D = self._modal_system
        return modal_response(C, self._eigenvalues, B, D, self._points(frequencies))

    def _factors(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray, Array]:
        """The channel as Lanczos takes it."""
        m = self.modes
        resolvents = 1 / (self._points(frequencies)[:, None] - m.eigenvalues)
        return np.ascontiguousarray(m.C1), resolvents, np.ascontiguousarray(m.B1), m.D11

    @property
    def is_vector(self) -> bool:
        return min(self._model.shape) < 2

    def gains(self, frequencies: Array) -> Array:
        if min(self._model.shape) <= LARGE_CHANNEL:
            return super().gains(frequencies)
        return largest_gains(*self._factors(frequencies))

    def leading(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray]:
        if min(self._model.shape) <= LARGE_CHANNEL:
            return super().leading(frequencies)
        return leading_vectors(*self._factors(frequencies))

    def gain_gradients(self, frequencies: Array) -> Array:
        if min(self._model.shape) <= LARGE_CHANNEL:
            T, (z, w) = self.all_blocks(frequencies), self._model.shape
            return singular_value_gradients(T[:, :z, :w], T[:, :z, w:], T[:, z:, :w])
        (V, TV), (T12, T21, _) = self.leading(frequencies), self.ports(frequencies)
        u = TV[:, :, :1] / np.maximum(np.linalg.norm(TV[:, :, :1], axis=1, keepdims=True), np.finfo(float).tiny)
        return np.asarray(((T12.mT @ u.conj()) @ (T21 @ V[:, :, :1]).mT).real)

    def energy(self) -> Estimate:
        n, (z, w), matrix = self._model.states, self._model.shape, self._matrix
        return from_gramians(matrix[: n + z, : n + w], matrix[: n + z, n + w :], matrix[n + z :, : n + w], n, self.dt)

    @cached_property
    def _lobes(self) -> list[Lobes]:
        outputs, inputs = self._model.shape
        rows = max(1, ENTRIES_AT_ONCE // inputs)
        return [Lobes(self.modes, self.dt, range(i, min(i + rows, outputs))) for i in range(0, outputs, rows)]

    def _lobes_of(self, row: int) -> Lobes:
        return self._lobes[row // len(self._lobes[0].rows)]

    def row_peak_gains(self) -> Array:
        return np.concatenate([lobes.row_sums for lobes in self._lobes])

    def row_gradient(self, row: int) -> Array:
        return self._lobes_of(row).gradient(row)

    def increments(self, row: int, frequencies: Array) -> Increments:
        return self._lobes_of(row).increments(row, frequencies)

    def step(self, row: int, column: int) -> StepResponse:
        return ModalStep(self._lobes_of(row), row, column, self.K.shape)


@compiled("c16[::1], c16[::1]")
def _others(eigenvalues: ComplexArray, known: ComplexArray) -> np.ndarray:
    """The places of the eigenvalues that are left, once each of the `known` ones has taken the nearest."""
    places, count = np.arange(len(eigenvalues)), len(eigenvalues)
    for pole in known:
        nearest = 0
        for i in range(count):
            if abs(eigenvalues[places[i]] - pole) < abs(eigenvalues[places[nearest]] - pole):
                nearest = i
        count -= 1
        for i in range(nearest, count):
            places[i] = places[i + 1]
    return places[:count]

"""Loops round plants of finite order."""

from functools import cached_property

import numpy as np

from peakgain.formulations.estimates.energy import from_gramians
from peakgain.formulations.estimates.lanczos import largest_gains, leading_vectors
from peakgain.formulations.estimates.lobes import Lobes, logarithm
from peakgain.formulations.estimates.loop import Estimate, Increments, Loop
from peakgain.formulations.estimates.modes import Modes, diagonalise
from peakgain.formulations.estimates.peaks import grid_round
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.interconnect import ILL_POSED
from peakgain.models.statespace import StateSpace, boundary_points

# With more inputs and more outputs than this, Lanczos beats forming the channel.
LARGE_CHANNEL = 40
# The impulse responses of about so many entries are held at once.
ENTRIES_AT_ONCE = 256


class RationalModel:
    """The plant with the controller's states. `weight_poles` are the eigenvalues that belong to weights."""

    def __init__(self, system: StateSpace, controller: tuple[int, int], order: int, weight_poles: ComplexArray) -> None:
        (controls, measurements), n = controller, system.order
        self.shape = outputs, inputs = system.shape[0] - measurements, system.shape[1] - controls
        self.dt, self.states, self.weight_poles = system.dt, n + order, weight_poles
        # Rows: the states' derivatives, z, and what K reads. Columns: the states, w, and what K drives.
        rows, columns = n + order + outputs, n + order + inputs
        whole = np.zeros((rows + order + measurements, columns + order + controls))
        own_rows = np.r_[:n, n + order : rows, rows + order : len(whole)]
        own_columns = np.r_[:n, n + order : columns, columns + order : whole.shape[1]]
        whole[np.ix_(own_rows, own_columns)] = np.block([[system.A, system.B], [system.C, system.D]])
        whole[n : n + order, columns : columns + order] = whole[rows : rows + order, n : n + order] = np.eye(order)
        self.open, self.into = whole[:rows, :columns].copy(), whole[:rows, columns:].copy()
        self.out, self.through = whole[rows:, :columns].copy(), whole[rows:, columns:].copy()
        self.has_algebraic_loop = bool(self.through.any())

    def close(self, K: Array) -> "RationalLoop":
        into, out, through = self.into, self.out, self.through
        if self.has_algebraic_loop:
            inverse = np.linalg.inv(np.eye(len(K)) - K @ through)
            if not np.abs(np.linalg.eigvals(inverse)).max() * ILL_POSED < 1:
                raise np.linalg.LinAlgError("The loop is ill-posed.")
            into, through = into @ inverse, through @ inverse
            out = out + through @ K @ out
        return RationalLoop(self, K, self.open + into @ K @ self.out, into, out, through)


class RationalLoop(Loop):
    def __init__(self, model: RationalModel, K: Array, closed: Array, into: Array, out: Array, through: Array) -> None:
        self.dt, self.K, self._model, self._matrices = model.dt, K, model, (closed, into, out, through)
        self._eigenvalues, self._V, self._inverse = diagonalise(closed[: model.states, : model.states])
        self._all_poles = self._eigenvalues if self.dt is None else logarithm(self._eigenvalues) / self.dt
        # A weight's poles never move, and no limit on the poles concerns them.
        self._own = np.ones(model.states, bool)
        for pole in model.weight_poles:
            self._own[np.where(self._own, np.abs(self._eigenvalues - pole), np.inf).argmin()] = False
        self.poles = self._all_poles[self._own]

    @cached_property
    def modes(self) -> Modes:
        (closed, into, out, through), n = self._matrices, self._model.states
        B1, B2 = (np.asarray(self._inverse @ B, complex) for B in (closed[:n, n:], into[:n]))
        C1, C2 = (np.asarray(C @ self._V, complex) for C in (closed[n:, :n], out[:, :n]))
        return Modes(self._eigenvalues, B1, B2, C1, C2, closed[n:, n:], into[n:], out[:, n:], through)

    @cached_property
    def frequencies(self) -> Array:
        return grid_round(self._all_poles, self.dt)

    def pole_gradient(self, weights: ComplexArray) -> Array:
        (_, into, out, _), n = self._matrices, self._model.states
        if self.dt is not None:
            weights = weights / (self.dt * np.exp(self.poles * self.dt))
        return np.asarray(
            ((self._inverse @ into[:n])[self._own].T * weights @ (out[:, :n] @ self._V).T[self._own]).real
        )

    def _resolvents(self, frequencies: Array) -> ComplexArray:
        return np.asarray(1 / (boundary_points(frequencies, self.dt)[:, None] - self._eigenvalues))

    def channel(self, frequencies: Array) -> ComplexArray:
        return _response(self.modes.C1, self._resolvents(frequencies), self.modes.B1, self.modes.D11)

    def ports(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        m, resolvents = self.modes, self._resolvents(frequencies)
        blocks = (m.C1, m.B2, m.D12), (m.C2, m.B1, m.D21), (m.C2, m.B2, m.D22)
        T12, T21, T22 = (_response(C, resolvents, B, D) for C, B, D in blocks)
        return T12, T21, T22

    def gains(self, frequencies: Array) -> Array:
        if min(self._model.shape) <= LARGE_CHANNEL:
            return super().gains(frequencies)
        m, resolvents = self.modes, self._resolvents(frequencies)
        return largest_gains(m.C1, resolvents, m.B1, m.D11)

    def leading(self, frequencies: Array) -> tuple[ComplexArray, ComplexArray]:
        if min(self._model.shape) <= LARGE_CHANNEL:
            return super().leading(frequencies)
        m = self.modes
        return leading_vectors(m.C1, self._resolvents(frequencies), m.B1, m.D11)

    def energy(self) -> Estimate:
        return from_gramians(*self._matrices[:3], self._model.states, self.dt)

    @cached_property
    def _lobes(self) -> list[Lobes]:
        outputs, inputs = self._model.shape
        rows = max(1, ENTRIES_AT_ONCE // inputs)
        return [Lobes(self.modes, self.dt, range(i, min(i + rows, outputs))) for i in range(0, outputs, rows)]

    def _lobes_of(self, row: int) -> Lobes:
        return next(lobes for lobes in self._lobes if row in lobes.rows)

    def row_peak_gains(self) -> Array:
        return np.concatenate([lobes.row_sums for lobes in self._lobes])

    def row_gradient(self, row: int) -> Array:
        return self._lobes_of(row).gradient(row)

    def increments(self, row: int, frequencies: Array) -> Increments:
        return self._lobes_of(row).increments(row, frequencies)


def _response(C: ComplexArray, resolvents: ComplexArray, B: ComplexArray, D: Array) -> ComplexArray:
    """C·diag(resolvent)·B + D for each row of `resolvents`, as one matrix product."""
    if len(C) > B.shape[1]:
        return _response(B.T, resolvents, C.T, D.T).mT
    scaled = (resolvents[:, None, :] * C).reshape(len(resolvents) * len(C), len(B))
    return np.asarray((scaled @ B).reshape(len(resolvents), *D.shape) + D)

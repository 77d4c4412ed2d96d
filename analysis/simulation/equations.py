"""The right-hand side of a closed loop: its linear core, fed by φ, the disturbances and any lines."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from peakgain.analysis.lure.closing import SETPOINT
from peakgain.analysis.simulation.disturbances import Source
from peakgain.models.arrays import Array
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.plant import Plant

# The solution of an algebraic loop must satisfy it to this share of its size.
ALGEBRAIC_TOLERANCE = 1e-9

# The states at some times within a step, as columns.
Interpolant = Callable[[Array], Array]


class Equations(Protocol):
    """What an integrator needs to know of a loop."""

    def rate(self, t: float, x: Array) -> Array:
        """dx/dt, or in discrete time the next state."""

    def inputs(self, t: float, x: Array) -> Array:
        """The inputs of the loop's linear core. They hold NaN where φ has no value."""


class LoopEquations:
    """dx = A x + B v for `core`, where `inputs` gives v. The first entries of C x + D v enter the lines.

    `plant` has its controller closed. With no φ, p is a disturbance like any other.
    """

    def __init__(
        self, plant: Plant, phi: Callable[[Array, float], Array] | None, sources: Mapping[str, Source]
    ) -> None:
        self.plant, self.phi = plant, phi
        self.core, self.lines = core_of(plant.system), lines_of(plant.system)
        ports = len(self.lines)
        self._sources = [(ports + plant.inputs.indices(name), source.at) for name, source in sources.items()]
        self._constant = np.zeros(self.core.shape[1])
        if SETPOINT in plant.inputs:
            self._constant[ports + plant.inputs.indices(SETPOINT)] = 1
        if phi is not None:
            self._p_columns, q_rows = ports + plant.inputs.indices(P), ports + plant.outputs.indices(Q)
            self._Cq, self._Dq = self.core.C[q_rows], self.core.D[q_rows]
            self._Dqp = self._Dq[:, self._p_columns]
            self._is_algebraic = self._Dqp.any()
            self._last_p = np.zeros(len(self._p_columns))

    def inputs(self, t: float, x: Array, exits: Array | None = None) -> Array:
        """v, for the state x and for what leaves the lines. It holds NaN where φ has no value."""
        v = self._constant.copy()
        if exits is not None:
            v[: len(exits)] = exits
        for columns, at in self._sources:
            v[columns] = at(t)
        if (phi := self.phi) is not None:
            q = self._Cq @ x + self._Dq @ v  # without the direct term from p
            if self._is_algebraic:
                v[self._p_columns] = self._fixed_point(lambda p: phi(q + self._Dqp @ p, t))
            else:
                v[self._p_columns] = phi(q, t)
        return v

    def rate(self, t: float, x: Array) -> Array:
        """dx/dt, or in discrete time the next state, of a loop with no lines."""
        return self.core.A @ x + self.core.B @ self.inputs(t, x)

    def _fixed_point(self, mapped: Callable[[Array], Array]) -> Array:
        """The solution of p = mapped(p) next to the last one. Substitution finds it if no entry feeds itself."""
        from scipy.optimize import root

        p, zero = self._last_p, np.zeros_like(self._last_p)
        for _ in range(len(p) + 1):
            p, before = mapped(p), p
            if np.array_equal(p, before):
                return p
        size = max(np.abs(mapped(zero)).max(), np.abs(self._last_p).max())
        for start, method in ((self._last_p, "hybr"), (zero, "hybr"), (self._last_p, "lm")):
            p = root(lambda p: mapped(p) - p, start, method=method, tol=ALGEBRAIC_TOLERANCE**1.5).x
            if np.abs(mapped(p) - p).max() <= ALGEBRAIC_TOLERANCE * max(size, np.abs(p).max()):
                self._last_p = np.asarray(p)
                return self._last_p
        return np.full(len(p), np.nan)

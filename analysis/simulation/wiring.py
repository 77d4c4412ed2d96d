"""The right-hand side of a closed loop: its linear core, fed by φ, the disturbances and any lines."""

from collections.abc import Callable, Mapping

import numpy as np

from peakgain.analysis.lure.closing import SETPOINT
from peakgain.analysis.simulation.disturbances import Source
from peakgain.models.arrays import Array
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.plant import Plant

# The solution of an algebraic loop must satisfy it to this fraction of its size.
SOLVED = 1e-9
_NO_LINES = np.zeros(0)


class Wiring:
    """dx = A x + B v for `core`, where `inputs` gives v. The first entries of C x + D v enter the lines.

    `plant` has its controller closed. With no φ, p is a disturbance like any other.
    """

    longest_step = np.inf

    def __init__(
        self, plant: Plant, phi: Callable[[Array, float], Array] | None, sources: Mapping[str, Source]
    ) -> None:
        self.plant, self.phi, self.core, self.lines = plant, phi, core_of(plant.system), lines_of(plant.system)
        ports = len(self.lines)
        self._sources = [(ports + plant.inputs.indices(name), source.at) for name, source in sources.items()]
        self._constant = np.zeros(self.core.shape[1])
        if SETPOINT in plant.inputs:
            self._constant[ports + plant.inputs.indices(SETPOINT)] = 1
        if phi is not None:
            self._p, q = ports + plant.inputs.indices(P), ports + plant.outputs.indices(Q)
            self._C, self._D, self._direct = self.core.C[q], self.core.D[q], self.core.D[np.ix_(q, self._p)]
            self._has_direct, self._last = self._direct.any(), np.zeros(len(self._p))

    def inputs(self, t: float, x: Array, arriving: Array = _NO_LINES) -> Array:
        """v, for the state x and for what comes out of the lines. It holds NaN where φ has no value."""
        v = self._constant.copy()
        v[: len(arriving)] = arriving
        for columns, at in self._sources:
            v[columns] = at(t)
        if self.phi is not None:
            phi, q = self.phi, self._C @ x + self._D @ v
            v[self._p] = self._solved(lambda p: phi(q + self._direct @ p, t)) if self._has_direct else phi(q, t)
        return v

    def rate(self, t: float, x: Array) -> Array:
        """dx/dt, or in discrete time the next state, of a loop with no lines."""
        return self.core.A @ x + self.core.B @ self.inputs(t, x)

    def passed(self, start: float, end: float, dense_output: Callable[[], Callable[[Array], Array]]) -> None:
        """Hear of a step that has been taken. Only a loop with lines has a use for it."""

    def _solved(self, mapped: Callable[[Array], Array]) -> Array:
        """The fixed point p = mapped(p) next to the last one. Substitution finds it if no entry feeds itself."""
        from scipy.optimize import root

        p = self._last
        for _ in range(len(p) + 1):
            p, before = mapped(p), p
            if np.array_equal(p, before):
                return p
        size = np.abs(mapped(np.zeros(len(p)))).max()
        for start, method in ((self._last, "hybr"), (np.zeros(len(p)), "hybr"), (self._last, "lm")):
            p = root(lambda p: mapped(p) - p, start, method=method, tol=SOLVED**1.5).x
            if np.abs(mapped(p) - p).max() <= SOLVED * max(size, np.abs(p).max(), np.abs(self._last).max()):
                self._last = np.asarray(p)
                return self._last
        return np.full(len(p), np.nan)

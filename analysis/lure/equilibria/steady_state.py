"""Equilibria of a non-linear loop with no disturbance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lstsq, null_space

from peakgain.analysis.lure.closing import SETPOINT, closed, setpoint_of
from peakgain.analysis.lure.sectors.point import is_steady, vanishes
from peakgain.analysis.lure.sectors.slopes import NEIGHBOURHOOD
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import MEASUREMENT
from peakgain.models.statespace import StateSpace

# The equations of an equilibrium must balance to this fraction of their largest term.
BALANCE = 1e-11
# Where the search starts when there is no guess and the origin is no equilibrium.
STARTS = (0.0, 1.0, -1.0, 10.0, -10.0, 1e3, -1e3)
# The round-off in the equations of an equilibrium, relative to their terms.
ROUNDING = 64 * EPS


@dataclass(frozen=True, eq=False)
class SteadyState:
    """An equilibrium: the states of the plant and then of the controller, and the signals there."""

    x: Array
    q: Array
    y: Array


class Equilibria:
    """0 = A x + B·(φ(q), 1) and q = C x + D·(φ(q), 1) for the closed loop, with any lines at their static gain."""

    def __init__(self, loop: Lure, controller: StateSpace | None) -> None:
        self.loop, self.phi, self.setpoint = loop, loop.nonlinearity, setpoint_of(controller)
        plant = closed(loop.plant, controller)
        inputs, outputs = [P, *{SETPOINT} & plant.inputs.keys()], [Q, *{MEASUREMENT} & plant.outputs.keys()]
        system = plant.channel(inputs, outputs)
        self.order, self.channels = core_of(system).order, self.phi.shape[1]
        self.of_states, self.of_inputs = _at_rest(system)
        self.equations = slice(self.of_states.shape[1] + self.channels)  # the rows after these give y

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """Factors for the rows and for the states that bring the equations to one size."""
        size = np.abs(self.of_states[self.equations])
        rows, columns = np.ones(len(size)), np.ones(size.shape[1])
        for _ in range(8):
            balanced = rows[:, None] * size * columns
            rows /= np.sqrt(_or_one(balanced.max(axis=1, initial=0)))
            columns /= np.sqrt(_or_one(balanced.max(axis=0, initial=0)))
        return rows, columns

    @cached_property
    def _balanced(self) -> Array:
        rows, columns = self._scales
        return np.asarray(rows[:, None] * self.of_states[self.equations] * columns)

    @cached_property
    def _eliminating(self) -> Array:
        """The combinations of the equations in which no state appears."""
        return np.asarray(null_space(self._balanced.T).T) if self._balanced.size else np.eye(self.channels)

    def _inputs(self, q: Array) -> Array:
        return np.append(self.phi(q), [1.0] * (self.setpoint is not None))

    def _forcing(self, q: Array) -> tuple[Array, Array]:
        """What the states must balance, and the size of the terms in it."""
        inputs, own = self._inputs(q), np.r_[np.zeros(self.of_states.shape[1]), q]
        B, rows = self.of_inputs[self.equations], self._scales[0]
        return rows * (B @ inputs - own), rows * (np.abs(B) @ np.abs(inputs) + np.abs(own))

    @cached_property
    def origin(self) -> SteadyState | None:
        """The origin, if it is an equilibrium."""
        q = np.zeros(self.channels)
        if (self.setpoint is not None and self.setpoint.any()) or not vanishes(self.phi):
            return None
        return SteadyState(np.zeros(self.order), q, np.zeros(len(self.of_states) - self.equations.stop))

    @np.errstate(all="ignore")
    def at(self, q: Array, near: Array | None = None) -> SteadyState | None:
        """The equilibrium with this q, if there is one. Where q leaves states open, they stay `near` a guess."""
        if not q.any() and self.origin is not None and near is None:
            return self.origin
        forcing, terms = self._forcing(q)
        if not np.isfinite(forcing).all() or not is_steady(self.phi, q):
            return None
        columns, scaled = self._scales[1], np.zeros(self.of_states.shape[1])
        if near is not None:
            scaled[: len(near)] = near / columns[: len(near)]
        size = max(terms.max(), np.abs(scaled).max(initial=0) * EPS / BALANCE)
        if len(scaled):
            scaled -= lstsq(self._balanced, self._balanced @ scaled + forcing)[0]
        if np.abs(self._balanced @ scaled + forcing).max() > BALANCE * max(size, np.abs(scaled).max(initial=0)):
            return self.origin if not q.any() else None
        x = scaled * columns
        if not q.any() and self.origin is not None and np.abs(scaled).max(initial=0) <= BALANCE * size:
            return self.origin
        y = (self.of_states @ x + self.of_inputs @ self._inputs(q))[self.equations.stop :]
        return SteadyState(x[: self.order], q, y if self.setpoint is None else y + self.setpoint)

    @np.errstate(all="ignore")
    def search(self, q: Array, near: Array | None = None) -> SteadyState | None:
        """The equilibrium that Levenberg and Marquardt's method reaches from a guess at q, the states eliminated."""
        from scipy.optimize import least_squares

        def residual(point: Array) -> Array:
            return np.asarray(self._eliminating @ self._forcing(point)[0])

        if not np.isfinite(residual(q)).all():
            return None
        found = least_squares(residual, q, method="lm", x_scale="jac", xtol=EPS, ftol=EPS, gtol=EPS).x
        if self.origin is not None and np.abs(found).max() <= NEIGHBOURHOOD * np.abs(q).max():
            found = np.zeros(self.channels)
        return self.at(found, near) if np.isfinite(found).all() else None

    def uncertainty(self, q: Array, slope: Array) -> float:
        """How far a computed q may be from the true one, by Newton's step. It is large where two equilibria merge."""
        forcing, terms = self._forcing(q)
        change = self.of_inputs[self.equations][:, : len(slope)] @ slope
        change[-self.channels :] -= np.eye(self.channels)
        jacobian = self._eliminating @ (self._scales[0][:, None] * change)
        error = np.abs(self._eliminating @ forcing) + ROUNDING * np.abs(self._eliminating) @ terms
        return float((np.abs(np.linalg.pinv(jacobian, rcond=0)) @ error).max())

    def nearest(self) -> SteadyState | None:
        """The equilibrium that the loop's guess picks. Failing that it is the origin, or else the first one found."""
        picked = None if self.loop.steady_state is None else self._picked(self.loop.steady_state)
        others = (self.search(np.full(self.channels, q)) for q in STARTS)
        return picked or self.origin or next(filter(None, others), None)

    def _picked(self, guess: Array) -> SteadyState | None:
        states = core_of(self.loop.plant.system).order
        if len(guess) != states:
            return self.search(guess)
        C, D = self.of_states[self.equations][-self.channels :], self.of_inputs[self.equations][-self.channels :]
        q = C[:, :states] @ guess
        return self.search(q + np.nan_to_num(D @ self._inputs(q)), guess)


def steady_state(loop: Lure, controller: StateSpace | None) -> SteadyState | None:
    """The closed loop's equilibrium, or None if none is found. A controller with a setpoint keeps the plant's own."""
    equilibria = Equilibria(loop, controller)
    own = None if equilibria.setpoint is None else Equilibria(loop, None).nearest()
    return (own and equilibria.at(own.q, own.x)) or equilibria.nearest()


def _at_rest(system: System) -> tuple[Array, Array]:
    """[A; C] and [B; D] with 0 = A x + B u at rest. What comes out of the lines counts as further states."""
    core = core_of(system)
    n, ports = core.order, system.ports if isinstance(system, DelaySystem) else 0
    rows = np.block([[core.A - (core.dt is not None) * np.eye(n), core.B], [core.C, core.D]])
    if isinstance(system, DelaySystem):
        static = system.line_response(np.zeros(1, complex))[0].real
        rows[n : n + ports] = static @ rows[n : n + ports] - np.eye(ports, rows.shape[1], n)
    return rows[:, : n + ports], rows[:, n + ports :]


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)

"""The equations of an equilibrium, with the states eliminated.

At rest, and with no disturbance, the closed loop obeys

    0 = A x + B p + b,        q = C x + D p + d,        p = φ(q),

where b and d come from a controller's setpoint. In discrete time A − I stands for A, and what leaves a delay counts as
a further state. The first two equations are linear, so x can be eliminated: some x solves them if and only if

    E p + F q + g = 0.

This needs no inverse of A, so integrators are no special case. There is usually one row for each entry of q. There
are fewer if a mode that nothing drives leaves q open, and more if p drives an integrator that q does not see.
"""

import sys
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.linalg import lstsq, lu

from peakgain.analysis.lure.closing import SETPOINT, closed, setpoint_of
from peakgain.models import exact, rounding
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import MEASUREMENT
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_form

# Up to this many states, elimination in fractions takes a few milliseconds, and is tried first.
QUICK_EXACT_ORDER = 8
# Up to this many it takes a few seconds, and is the last resort.
MAX_EXACT_ORDER = 40
# Each round of equilibration halves the logarithm of the imbalance, so this many undo any scaling in floating point.
EQUILIBRATION_ROUNDS = 12
# What least squares leaves of a guess that should vanish, relative to the guess.
CANCELLED = 1e-11


class RestEquations:
    """The linear relations between p and q that hold when a closed loop is at rest."""

    def __init__(self, loop: Lure, controller: StateSpace | None) -> None:
        self.loop, self.controller = loop, controller
        self.p_size, self.q_size = loop.nonlinearity.shape
        self.setpoint = setpoint_of(controller)
        self.is_homogeneous = self.setpoint is None or not self.setpoint.any()

    @cached_property
    def _closed_loop(self) -> tuple[StateSpace, Array]:
        """The core from (lines, p, setpoint) to (lines, q, y), and the static gain of each line."""
        plant = closed(self.loop.plant, self.controller)
        inputs = [name for name in (P, SETPOINT) if name in plant.inputs]
        outputs = [name for name in (Q, MEASUREMENT) if name in plant.outputs]
        system = plant.channel(inputs, outputs)
        gains = system.line_response(np.zeros(1, complex))[0].real if isinstance(system, DelaySystem) else np.zeros(0)
        return core_of(system), gains

    @property
    def _unknowns(self) -> int:
        """The number of states and lines."""
        core, gains = self._closed_loop
        return core.order + len(gains)

    def _own_terms(self) -> Array:
        """The left sides of the equations, such as the q of q = C x + D p + d, in the layout of `_table`."""
        (core, _), n = self._closed_loop, self._unknowns
        terms = np.zeros((core.order + core.shape[0], n + self.p_size + self.q_size + 1))
        balanced = np.arange(core.order if core.dt is None else 0, n)  # in continuous time, the left side dx is 0
        terms[balanced, balanced] = 1
        terms[n : n + self.q_size, n + self.p_size : -1] = np.eye(self.q_size)
        return terms

    def _right_sides(self, A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray) -> np.ndarray:
        """[A B; C D] in the layout of `_table`."""
        matrix, end_of_p = np.block([[A, B], [C, D]]), self._unknowns + self.p_size
        constant = matrix[:, end_of_p:].sum(axis=1, keepdims=True)  # the setpoint's column, or zeros
        return np.hstack([matrix[:, :end_of_p], np.zeros((len(matrix), self.q_size), matrix.dtype), constant])

    @cached_property
    def _table(self) -> Ball:
        """The equations as rows that act on (x, p, q, 1). The rows for x and q come first; the rest give y − y*."""
        core, gains = self._closed_loop
        matrices = balls(core)
        table = Ball(*(self._right_sides(*(getattr(m, part) for m in matrices)) for part in ("center", "radius")))
        lines = slice(core.order, self._unknowns)
        gain_errors = np.where(gains == 1, 0, 4 * EPS)  # a delay's DC gain is exactly 1, and no line's is above 1
        table[lines] = Ball(gains[:, None], gain_errors[:, None]) * table[lines]
        return table - Ball.exact(self._own_terms())

    @cached_property
    def exact_relations(self) -> exact.Fractions | None:
        """[E F g] in fractions, with independent rows. None if the loop is too large, or is not known exactly."""
        (core, gains), n = self._closed_loop, self._unknowns
        system = exact_form(core) if n <= MAX_EXACT_ORDER and (gains == 1).all() else None
        if system is None or len(system.A) != core.order:
            return None
        table = self._right_sides(*system) - exact.fractions(self._own_terms())
        rows, pivots = exact.echelon(table[: n + self.q_size])
        return rows[np.array(pivots, int) >= n, n:]

    @cached_property
    def relations(self) -> Ball | None:
        """[E F g] with bounds on its rounding, or None if the states could not be eliminated."""
        if self._unknowns <= QUICK_EXACT_ORDER:
            return self._rounded_exact_relations() or self._eliminated_in_floats()
        return self._eliminated_in_floats() or self._rounded_exact_relations()

    def _rounded_exact_relations(self) -> Ball | None:
        if (relations := self.exact_relations) is None or abs(relations).max(initial=0) > sys.float_info.max:
            return None
        center = relations.astype(float)
        return Ball(center, np.where(exact.fractions(center) == relations, 0, np.spacing(abs(center))))

    def _eliminated_in_floats(self) -> Ball | None:
        """The Schur complement of the rows that Gaussian elimination picks as pivots for x."""
        n = self._unknowns
        table = self._table[: n + self.q_size]
        if not n:
            return table
        significant = np.where(abs(table.center) > 4 * table.radius, table.center, 0)[:, :n]
        row_scales, column_scales = equilibration(significant)
        order = np.argsort(lu(row_scales[:, None] * significant * column_scales, p_indices=True)[0])
        pivots, others = table[order[:n]], table[order[n:]]
        try:
            relations = others[:, n:] - others[:, :n] @ rounding.solve(pivots[:, :n], pivots[:, n:])
        except np.linalg.LinAlgError:
            return None
        return relations[relations.magnitude.any(axis=1)]

    def hold_exactly(self, p: list[Fraction], q: Array) -> bool:
        """Whether some x is proved to be at rest with exactly these p and q."""
        if self.is_homogeneous and not any(p) and not q.any():
            return True
        if self.exact_relations is None:
            return False
        return not (self.exact_relations @ np.array([*p, *map(Fraction, q.tolist()), 1], object)).any()

    def states_and_output(self, p: Array, q: Array, guess: Array | None) -> tuple[Array, Array]:
        """x and y for a solution (p, q), in floating point. States that it leaves open stay near the guess."""
        n, table = self._unknowns, self._table.center
        signals, rows = np.r_[p, q, 1], table[: n + self.q_size]
        row_scales, column_scales = equilibration(rows[:, :n])
        matrix, forcing = row_scales[:, None] * rows[:, :n] * column_scales, row_scales * (rows[:, n:] @ signals)
        x = np.zeros(n)
        if guess is not None and np.linalg.matrix_rank(matrix) < n:
            start = np.pad(guess, (0, n - len(guess))) / column_scales
            x = start - lstsq(matrix, matrix @ start)[0]
            x[abs(x) <= CANCELLED * abs(start).max()] = 0
        if n and forcing.any():
            for _ in range(2):  # the second pass is iterative refinement
                x -= lstsq(matrix, matrix @ x + forcing)[0]
        x *= column_scales
        y = table[n + self.q_size :] @ np.r_[x, signals]
        return x[: self._closed_loop[0].order], y if self.setpoint is None else y + self.setpoint

    def q_of(self, states: Array) -> Array:
        """An estimate of q from a guess at the plant's states."""
        n = self._unknowns
        rows = self._table.center[n : n + self.q_size]
        q = rows[:, : len(states)] @ states
        return np.asarray(q + np.nan_to_num(rows[:, n:] @ np.r_[self.loop.nonlinearity(q), np.zeros(len(q)), 1]))

    def scales(self, x: Array, p: Array) -> dict[str, Array]:
        """For each entry of x, q and y, the size at which it would matter beside the state equations' other terms."""
        n, sizes = self._unknowns, abs(self._table.center)
        terms = sizes[:n, : len(x)] @ abs(x) + sizes[:n, n : n + self.p_size] @ abs(p)
        ratios = np.divide(terms[:, None], sizes[:n, :n], out=np.zeros((n, n)), where=sizes[:n, :n] > 0)
        of_states = ratios.max(axis=0, initial=0)
        of_outputs = sizes[n:, :n] @ of_states
        return {"x": of_states[: len(x)], "q": of_outputs[: self.q_size], "y": of_outputs[self.q_size :]}


def equilibration(matrix: Array) -> tuple[Array, Array]:
    """Factors for the rows and the columns that bring the largest entry of each near 1 (Ruiz's method)."""
    rows, columns = np.ones(len(matrix)), np.ones(matrix.shape[1])
    for _ in range(EQUILIBRATION_ROUNDS):
        sizes = rows[:, None] * abs(matrix) * columns
        for factors, largest in ((rows, sizes.max(axis=1, initial=0)), (columns, sizes.max(axis=0, initial=0))):
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    return rows, columns

"""Estimates of the solutions of E φ(q) + F q + g = 0, in floating point and at t = 0. Nothing here is a proof.

Newton's method does not depend on the units of q or of the equations, and its damping is chosen to keep that so.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.linalg import lstsq

from peakgain.analysis.intervals.derivative import derivative_of
from peakgain.analysis.lure.equilibria.equations import equilibration
from peakgain.analysis.lure.equilibria.neighbourhood import as_formulas, slopes_over
from peakgain.models.arrays import Array
from peakgain.models.expression import Expression
from peakgain.models.nonlinear.formulas import TIME, Formulas, evaluate
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.rounding import Ball

# Newton's method gains only a constant factor a step at a multiple root, or far out on a power of q.
MAX_STEPS = 60
# A step is halved at most this often. From the flat part of a saturation it can be far too long.
MAX_HALVINGS = 30
# After a step this small, relative to q, the error of a simple root is round-off.
CONVERGED = 1e-10
# The values of q at which a loop of one channel is scanned for a change of sign: 16 a decade, for any sensible unit.
SCAN = np.r_[-np.geomspace(1e40, 1e-40, 1281), np.geomspace(1e-40, 1e40, 1281)]
# So many changes of sign are followed up, each by this many rounds that cut it into 64 parts.
MAX_BRACKETS = 6
BRACKET_ROUNDS = 4
# Further starts, each the same in every channel.
STARTS = (1.0, -1.0, 10.0, -10.0, 1e3, -1e3)


class NewtonSearch:
    """The search for a zero of f(q) = relations·(φ(q), q, 1)."""

    def __init__(self, phi: Nonlinearity, relations: Array) -> None:
        self.phi = phi
        self.E, self.F, self.g = np.hsplit(relations, [phi.shape[0], -1])

    def starts(self, guess: Array) -> Iterator[Array]:
        """Points to start from: the guess, the changes of sign nearest to it, and a few fixed ones."""
        yield guess
        yield from self._sign_changes(guess)
        yield from (np.full(len(guess), start) for start in STARTS)

    @np.errstate(all="ignore")
    def solve(self, q: Array) -> Array:
        """Where the damped Newton method ends, whether or not that is a solution."""
        residual = self._residual(q)
        for _ in range(MAX_STEPS):
            jacobian = self.E @ _jacobian(self.phi, q) + self.F
            if not residual.any() or not np.isfinite(residual).all() or not np.isfinite(jacobian).all():
                break
            inverse = _pseudo_inverse(jacobian)
            step = -inverse @ residual
            if np.all(abs(step) <= CONVERGED * abs(q)):
                return np.asarray(q + step)
            # Deuflhard's test: the next step, with the same Jacobian, must be shorter than this one.
            units = abs(q) + abs(step) + np.finfo(float).tiny
            length = np.linalg.norm(step / units)
            for halving in range(MAX_HALVINGS):
                trial = q + step / 2**halving
                residual = self._residual(trial)
                if np.linalg.norm(inverse @ residual / units) < length:
                    break
            else:
                break
            q = trial
        return q

    def _residual(self, q: Array) -> Array:
        return np.asarray(self.E @ self.phi(q) + self.F @ q + self.g[:, 0])

    def _sign_changes(self, guess: Array) -> Iterator[Array]:
        written = as_formulas(self.phi)
        if written is None or len(guess) > 1 or not len(self.E):
            return
        brackets = self._brackets(written, SCAN)
        for bracket in sorted(brackets, key=lambda ends: abs(ends - guess).min())[:MAX_BRACKETS]:
            for _ in range(BRACKET_ROUNDS):
                bracket = next(iter(self._brackets(written, np.linspace(bracket[0], bracket[1], 65))), bracket)
            yield bracket.mean(keepdims=True)

    @np.errstate(all="ignore")
    def _brackets(self, phi: Formulas, q: Array) -> Array:
        """The pairs of neighbouring values of a scalar q between which the first equation changes sign."""
        p = [np.broadcast_to(evaluate(row, {phi.names[0]: q, TIME: 0.0}), q.shape) for row in phi.rows]
        values = self.E[0] @ np.array(p) + self.F[0] * q + self.g[0]
        is_signed = abs(values) > 0
        q, signs = q[is_signed], np.sign(values[is_signed])
        return np.asarray(np.column_stack([q[:-1], q[1:]])[signs[:-1] != signs[1:]])


def _pseudo_inverse(matrix: Array) -> Array:
    """The inverse where there is one. The rank is judged after equilibration, so that units do not decide it."""
    if matrix.shape == (1, 1):
        return np.asarray(1 / matrix if matrix.any() else matrix)
    rows, columns = equilibration(matrix)
    return np.asarray(columns[:, None] * lstsq(rows[:, None] * matrix * columns, np.diag(rows))[0])


def _jacobian(phi: Nonlinearity, q: Array) -> Array:
    """φ′(q), with zeros where it has none."""
    if isinstance(phi, Formulas) and (derivatives := _derivatives(phi)) is not None:
        variables = {**dict(zip(phi.names, q, strict=True)), TIME: np.float64(0)}
        jacobian = np.zeros(phi.shape)
        for place, derivative in derivatives.items():
            jacobian[place] = evaluate(derivative, variables)
        if np.isfinite(jacobian).all():
            return jacobian
    elif (known := phi.jacobian(q)) is not None:
        return known
    slopes = slopes_over(phi, Ball.exact(q))
    return np.zeros(phi.shape) if slopes is None else slopes.center


@lru_cache(maxsize=16)
def _derivatives(phi: Formulas) -> dict[tuple[int, int], Expression] | None:
    """The formulas of the Jacobian's entries that are not zero, which are much faster to evaluate than enclosures."""
    derivatives = {}
    for i, row in enumerate(phi.rows):
        for name in row.variables - {TIME}:
            if (derivative := derivative_of(row, name)) is None:
                return None
            derivatives[i, phi.names.index(name)] = derivative
    return derivatives

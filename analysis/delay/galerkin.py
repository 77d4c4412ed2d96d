"""One step of the discontinuous Galerkin method in time.

On a step, which is mapped to [0, 1], every signal is a short series of Legendre polynomials. The first axis of an array
runs over its terms. The state may jump at the start of a step, and the size of that jump measures the step's error. The
method is L-stable, so a step may be far longer than the fastest time constant.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from peakgain.analysis.delay.perturbation import solve_each
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem

# The terms of a series. With more, diagonalising the method's matrix would lose more than five digits.
TERMS = 10
# ∫ P_j² and P_j(0) of each polynomial. Every P_j(1) is 1.
MEAN_SQUARES = 1 / (2 * np.arange(TERMS) + 1)
AT_START = (-1.0) ** np.arange(TERMS)

# From a series to that of its derivative, without and with the jump at the start.
_DERIVATIVE = np.vstack([2 * legendre.legder(np.eye(TERMS)), np.zeros(TERMS)])
_METHOD = _DERIVATIVE + np.outer(AT_START / MEAN_SQUARES, AT_START)
# Gauss's rule on [0, 1].
_NODES = (legendre.leggauss(TERMS)[0] + 1) / 2
_WEIGHTS = legendre.leggauss(TERMS)[1] / 2
# The coefficients of each polynomial on [−1, 1], as a column.
_POWERS = np.array([np.pad(legendre.leg2poly(row), (0, TERMS))[:TERMS] for row in np.eye(TERMS)]).T


def _diagonalised() -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """The method's matrix as Re(V·diag(λ)·W), with one λ of each conjugate pair."""
    eigenvalues, vectors = np.linalg.eig(_METHOD)
    is_upper = eigenvalues.imag > 0
    return eigenvalues[is_upper], 2 * vectors[:, is_upper], np.linalg.inv(vectors)[is_upper]


_EIGENVALUES, _FROM_MODES, _TO_MODES = _diagonalised()


def along_terms(matrix: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The matrix applied along the first axis."""
    return np.asarray(matrix @ series.reshape(len(series), -1)).reshape(len(matrix), *series.shape[1:])


def root_mean_square(series: Array) -> Array:
    """That of each signal over the step. It bounds the mean of the absolute value."""
    return np.asarray(np.sqrt(along_terms(MEAN_SQUARES[None], series**2)[0]))


@dataclass(frozen=True)
class Overlap:
    """An interval of time, in pieces that each lie in one step.

    `shares` are the pieces' parts of the interval. `source` and `target` hold the polynomials of those steps and of
    the interval, at Gauss's nodes on each piece.
    """

    shares: Array
    source: Array
    target: Array

    @classmethod
    def of(cls, start: int, end: int, edges: list[int]) -> "Overlap":
        """The interval from `start` to `end`, over the steps between these edges. Times are whole numbers."""
        places = []
        for left, right in pairwise(edges):
            low, high, step, whole = max(left, start), min(right, end), right - left, end - start
            places.append([[(low - left) / step, (low - start) / whole], [(high - low) / step, (high - low) / whole]])
        offsets, widths = np.array(places).transpose(1, 2, 0)
        nodes = offsets[:, :, None] + widths[:, :, None] * _NODES
        powers = np.vander(2 * nodes.ravel() - 1, TERMS, increasing=True)
        source, target = (powers @ _POWERS).reshape(*nodes.shape, TERMS)
        return cls(widths[1], source, target)

    @property
    def projections(self) -> Array:
        """For each piece, from its step's series to its share of the nearest series on the interval."""
        weights = np.outer(self.shares, _WEIGHTS)[:, :, None]
        return np.asarray((self.target * weights / MEAN_SQUARES).transpose(0, 2, 1) @ self.source)

    def mean_distance(self, series: Array, pieces: Array) -> Array:
        """A bound on the mean distance between a series on the interval and those of the steps."""
        gap = self.target @ series.reshape(TERMS, -1) - self.source @ pieces.reshape(len(pieces), TERMS, -1)
        return np.asarray(self.shares @ np.sqrt(_WEIGHTS @ gap**2)).reshape(series.shape[1:])


class Stepper:
    """Solves the core's equations over one step, given the state at its start and what leaves the lines."""

    def __init__(self, system: DelaySystem) -> None:
        core, k = system.core, system.ports
        self.A, self.B, self.C, self.D = core.A, core.B[:, :k], core.C, core.D[:, :k]
        self._resolvents = lru_cache(maxsize=32)(self._invert)

    def solve(self, length: float, start: Array, exits: Array) -> tuple[Array, Array]:
        """The series of the states, and of the core's outputs. A second pass wins back what diagonalising loses."""
        drive = length * self.B @ exits + (AT_START / MEAN_SQUARES)[:, None, None] * start
        states = self._states(length, drive)
        states += self._states(length, drive + length * self.A @ states - along_terms(_METHOD, states))
        return states, self.C @ states + self.D @ exits

    def solve_coupled(self, length: float, start: Array, known: Array, own: Array) -> tuple[Array, Array, Array]:
        """`solve` for a step longer than a delay. What leaves line i is `known` plus own[i]·(what enters it now).

        It returns the series of those exits as well.
        """
        size, exits = TERMS * len(own), known
        loop = np.einsum("aij,jalb->ialb", own, self._round_trip(length)).reshape(1, size, size)
        closed = solve_each(np.eye(size) - loop, np.eye(size)[None])[0]
        for _ in range(2):
            entering = self.solve(length, start, exits)[1][:, : len(own)]
            missing = known + np.einsum("aij,jac->iac", own, entering) - exits
            exits = exits + (closed @ missing.reshape(size, -1)).reshape(exits.shape)
        return *self.solve(length, start, exits), exits

    def defect(self, length: float, states: Array, exits: Array) -> Array:
        """A bound on ∫ |x′ − A x − B w| inside the step, where w leaves the lines."""
        return root_mean_square(along_terms(_DERIVATIVE, states) - length * (self.A @ states + self.B @ exits))

    def _invert(self, length: float) -> ComplexArray:
        identity = np.broadcast_to(np.eye(len(self.A)), (len(_EIGENVALUES), *self.A.shape))
        return solve_each(_EIGENVALUES[:, None, None] * identity - length * self.A, identity)

    def _states(self, length: float, drive: Array) -> Array:
        """The series x for which METHOD·x − length·A x is the drive."""
        return np.asarray(along_terms(_FROM_MODES, self._resolvents(length) @ along_terms(_TO_MODES, drive)).real)

    def _round_trip(self, length: float) -> Array:
        """From the series that leave the lines to those that enter them, indexed [term, line, term, line]."""
        k = self.B.shape[1]
        transfer = length * self.C[:k] @ self._resolvents(length) @ self.B
        through_states = np.einsum("im,mab,mj->iajb", _FROM_MODES, transfer, _TO_MODES).real
        return np.asarray(through_states + np.einsum("ij,ab->iajb", np.eye(TERMS), self.D[:k]))

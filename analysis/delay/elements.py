"""One step of the discontinuous Galerkin method in time. Signals are Legendre series on the step, mapped to [0, 1]."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from peakgain.analysis.delay.scattering import solve_each
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem

# Coefficients of a series. With more, diagonalising the method's matrix would lose more than five digits.
TERMS = 10
# Times that agree to this relative distance are one and the same sum of delays, rounded in two ways.
SAME_TIME = 2.0**-43

SQUARES = 1 / (2 * np.arange(TERMS) + 1)  # ∫ P_j²
AT_START = (-1.0) ** np.arange(TERMS)
DERIVATIVE = np.vstack([2 * legendre.legder(np.eye(TERMS)), np.zeros(TERMS)])
METHOD = DERIVATIVE + np.outer(AT_START / SQUARES, AT_START)  # with the jump at the start
NODES, WEIGHTS = (legendre.leggauss(TERMS)[0] + 1) / 2, legendre.leggauss(TERMS)[1] / 2
_POWERS = np.array([np.pad(legendre.leg2poly(row), (0, TERMS))[:TERMS] for row in np.eye(TERMS)]).T


def _diagonalised() -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """METHOD as Re(out·diag(rates)·into): one of each pair of eigenvalues."""
    rates, vectors = np.linalg.eig(METHOD)
    upper = rates.imag > 0
    return rates[upper], 2 * vectors[:, upper], np.linalg.inv(vectors)[upper]


RATES, OUT, INTO = _diagonalised()


def basis(places: Array) -> Array:
    """The polynomials at places in [0, 1], along a new last axis."""
    powers = np.vander(2 * places.ravel() - 1, TERMS, increasing=True)
    return np.asarray(powers @ _POWERS).reshape(*places.shape, TERMS)


def mix(matrix: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The matrix applied along the first axis."""
    return np.asarray(matrix @ series.reshape(len(series), -1)).reshape(len(matrix), *series.shape[1:])


def root_mean_square(series: Array) -> Array:
    """It bounds the mean of the absolute value."""
    return np.asarray(np.sqrt(mix(SQUARES[None], series**2)[0]))


@dataclass(frozen=True)
class Overlay:
    """A step, moved back by a delay, cut where it meets the ends of the steps `first`, `first + 1`, ... there."""

    first: int
    lengths: Array
    source: Array  # the basis of each of those steps, at Gauss's nodes on its piece
    target: Array  # the basis of the moved step, there

    @property
    def projections(self) -> Array:
        """For each piece, from its step's series to its share of the nearest series on the moved step."""
        weights = np.outer(self.lengths / self.lengths.sum(), WEIGHTS)[:, :, None]
        return np.asarray((self.target * weights / SQUARES).transpose(0, 2, 1) @ self.source)

    def distance(self, series: Array, pieces: Array) -> Array:
        """A bound on the L1 distance between a series on the moved step and those of the pieces."""
        gap = self.target @ series.reshape(TERMS, -1) - self.source @ pieces.reshape(len(pieces), TERMS, -1)
        return np.asarray(self.lengths @ np.sqrt(WEIGHTS @ gap**2)).reshape(series.shape[1:])


def covering(edges: list[float], delay: float) -> tuple[int, int, bool]:
    """The first step and the one past the last that the last step covers when moved back; and if it is just one."""
    start, end, slack = edges[-2] - delay, edges[-1] - delay, SAME_TIME * edges[-1]
    first = bisect_right(edges, start + slack) - 1
    past = max(bisect_left(edges, end - slack), first + 1)
    is_same = past == first + 1 < len(edges) - 1 and start - edges[first] <= slack and edges[past] - end <= slack
    return first, past, is_same


def overlay(edges: list[float], delay: float, first: int, past: int) -> Overlay:
    own, start, end = np.array(edges[first : past + 1]), edges[-2] - delay, edges[-1] - delay
    cuts = np.array([start, *own[1:-1], end])
    lengths = cuts[1:] - cuts[:-1]
    times = cuts[:-1, None] + lengths[:, None] * NODES
    places = np.array([(times - own[:-1, None]) / (own[1:] - own[:-1])[:, None], (times - start) / (end - start)])
    return Overlay(first, lengths, *basis(places))


class Stepper:
    """Solves the core's equations over one step, given the state at its start and what leaves the lines."""

    def __init__(self, system: DelaySystem) -> None:
        core, k = system.core, system.ports
        self.A, self.B, self.C, self.D = core.A, core.B[:, :k], core.C, core.D[:, :k]
        self._resolvents = lru_cache(maxsize=32)(self._invert)

    def _invert(self, length: float) -> ComplexArray:
        identity = np.broadcast_to(np.eye(len(self.A)), (len(RATES), *self.A.shape))
        return solve_each(RATES[:, None, None] * identity - length * self.A, identity)

    def solve(self, length: float, start: Array, exits: Array) -> tuple[Array, Array]:
        """The series of the states, and of the core's outputs. A second pass wins back what diagonalising loses."""
        drive = length * self.B @ exits + (AT_START / SQUARES)[:, None, None] * start
        resolvents = self._resolvents(length)
        states = mix(OUT, resolvents @ mix(INTO, drive)).real
        states += mix(OUT, resolvents @ mix(INTO, drive + length * self.A @ states - mix(METHOD, states))).real
        return states, self.C @ states + self.D @ exits

    def solve_coupled(self, length: float, start: Array, known: Array, own: Array) -> tuple[Array, Array, Array]:
        """`solve` for a step longer than a delay. What leaves line i is `known` plus own[i]·(what enters it now).

        It returns that as well.
        """
        size, exits = TERMS * len(own), known
        loop = np.einsum("aij,jalb->ialb", own, self._round_trip(length)).reshape(1, size, size)
        closed = solve_each(np.eye(size) - loop, np.eye(size)[None])[0]
        for _ in range(2):
            entering = self.solve(length, start, exits)[1][:, : len(own)]
            missing = known + np.einsum("aij,jac->iac", own, entering) - exits
            exits = exits + (closed @ missing.reshape(size, -1)).reshape(exits.shape)
        return *self.solve(length, start, exits), exits

    def _round_trip(self, length: float) -> Array:
        """From the series that leave the lines to those that enter them, indexed [term, line, term, line]."""
        k = self.B.shape[1]
        transfer = length * self.C[:k] @ self._resolvents(length) @ self.B
        through_states = np.einsum("im,mab,mj->iajb", OUT, transfer, INTO).real
        return np.asarray(through_states + np.einsum("ij,ab->iajb", np.eye(TERMS), self.D[:k]))

    def defect(self, length: float, states: Array, exits: Array) -> Array:
        """A bound on ∫ |x′ − A x − B w| inside the step."""
        return root_mean_square(mix(DERIVATIVE, states) - length * (self.A @ states + self.B @ exits))

"""A system on a box, as its value at the box's centre in feedback with a small perturbation.

The perturbation has two parts. A diagonal Δ has an entry for each state, which is how far s is from the centre, and one
for each line, which is how far θ is. The other part is the round-off in the core's matrices, from the user's data to
the Schur form. Both act as signals that are injected into the equations of the states and the lines. If the loop from
those injections back to themselves has a gain below 1 in absolute values, the box holds no pole of the true system,
and its response is bounded on all of the box.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from peakgain.analysis.delay.balancing import balanced
from peakgain.analysis.delay.boxes import FREQUENCY_AXIS, Boxes
from peakgain.analysis.delay.enclosure import AffineEnclosure, LineEnclosure, enclose_line
from peakgain.models.arrays import EPS, Array, ComplexArray
from peakgain.models.delay_system import DelaySystem, core_matrix
from peakgain.models.line import Line

# Boxes are enclosed in batches of about this many matrix entries, which bounds the memory and the time of one call.
BATCH_ENTRIES = 2**18
# The round-off in a product of matrices or in a solve, relative to the absolute values of its terms.
ROUND_OFF = 4 * EPS
# What stands for a gain that has overflowed, where gains are only compared.
HUGE = 1e100


@dataclass(frozen=True)
class SchurForm:
    """A core's [[A, B], [C, D]] with A triangular, so that taking absolute values loses little.

    The true system has a realisation whose entries are within `error` of the matrix's.
    """

    matrix: ComplexArray
    error: Array
    order: int
    lines: tuple[Line, ...]

    @property
    def size(self) -> int:
        """The number of states and lines."""
        return self.order + len(self.lines)

    @property
    def poles(self) -> ComplexArray:
        """The core's own poles, with the lines cut."""
        return np.diag(self.matrix)[: self.order]

    @property
    def speed(self) -> float:
        """A rate in rad/s, far above which little but D passes from one line to another."""
        states, ports = slice(self.order), slice(self.order, self.size)
        blocks = self.matrix[states, states], self.matrix[states, ports], self.matrix[ports, states]
        A, B, C = (float(np.linalg.norm(block)) for block in blocks)
        return max(A, B * C, 1 / min(line.time for line in self.lines))

    def enclose_lines(self, boxes: Boxes, decay: float) -> list[LineEnclosure]:
        """Each line on the boxes, for s = −decay + jω."""
        distinct = {line: i for i, line in enumerate(self.lines)}
        found = {line: enclose_line(line, i, boxes, decay) for line, i in distinct.items()}
        return [found[line] for line in self.lines]

    def batches(self, boxes: Boxes) -> Iterator[Boxes]:
        step = max(1, BATCH_ENTRIES // self.matrix.size)
        return (boxes[first : first + step] for first in range(0, len(boxes), step))


def schur_form(system: DelaySystem) -> SchurForm:
    """The system, balanced and made triangular. The residual of that change of basis joins the error."""
    given, n = core_matrix(balanced(system)), system.core.order
    left, right = (np.eye(size, dtype=complex) for size in given.center.shape)
    T = np.zeros((0, 0))
    if n:
        T, U = linalg.schur(given.center[:n, :n].astype(complex))
        left[:n, :n] = right[:n, :n] = U
    matrix = left.conj().T @ given.center @ right
    matrix[:n, :n] = T
    residual = abs(given.center @ right - left @ matrix) + given.radius @ abs(right)
    residual += ROUND_OFF * (abs(given.center) @ abs(right) + abs(left) @ abs(matrix))
    return SchurForm(matrix.astype(complex), abs(left).T @ residual, n, system.lines)


@dataclass(frozen=True)
class Perturbed:
    """For each box, T = N22 + N21·Δ·(I − N11·Δ)⁻¹·N12 but for round-off.

    `pencil` is singular exactly where the centre is a pole. `round_off` is laid out as [[N11, N12], [N21, N22]]. It
    bounds what round-off adds to the injections and the outputs, for each injection and each input. `loop` bounds what
    Δ and round-off together add to the injections, for each injection.
    """

    pencil: ComplexArray
    N11: ComplexArray
    N12: ComplexArray
    N21: ComplexArray
    N22: ComplexArray
    delta: AffineEnclosure
    round_off: Array
    loop: Array

    def injections(self) -> tuple[NDArray[np.bool_], Array]:
        """Which boxes are shown to hold no pole, and for those, a bound on the injections for each input."""
        size = self.loop.shape[1]
        drive = self.delta.radius[:, :, None] * abs(self.N12) + self.round_off[:, :size, size:]
        return amplified(self.loop, drive)

    def variations(self) -> Array:
        """A bound on how far the argument of the pencil's determinant varies on each box; infinite if there is none.

        It is |log det(I − L)| ≤ −log det(I − |L|), for the loop L through the perturbation.
        """
        bounds = -np.linalg.slogdet(np.eye(self.loop.shape[1]) - self.loop)[1]
        return np.where(self.injections()[0], bounds, np.inf)

    def is_lost_in_round_off(self) -> NDArray[np.bool_]:
        """Which centres are so near a pole that round-off alone could put it there. No smaller box would help."""
        size = self.loop.shape[1]
        return np.asarray(np.einsum("bii->b", self.round_off[:, :size, :size]) > 1)

    def blame(self) -> Array:
        """How much each entry of Δ adds to the loops of one, two and three injections."""
        loop = np.nan_to_num(self.loop, nan=HUGE, posinf=HUGE)
        relative = loop / (1 + loop.max(axis=(1, 2), keepdims=True))
        short = np.einsum("bii->bi", loop) + np.sqrt(np.einsum("bij,bji->bi", loop, loop))
        return np.asarray(short + np.einsum("bij,bji->bi", relative @ relative, relative))


def perturbed(system: SchurForm, boxes: Boxes, decay: float | Array, lines: Sequence[LineEnclosure]) -> Perturbed:
    """The system round the centre of each box, on the line s = −decay + jω."""
    n, size, matrix, is_tail = system.order, system.size, system.matrix, boxes.is_tail[:, None]
    # A state obeys s·x = 1·(A x + B w), and Δ moves s. In the tail that is x = Δ·(A x + B w) with |Δ| ≤ 1/low.
    ones = np.ones((len(boxes), n))
    by_frequency = -1j * np.where(is_tail, 0, boxes.radius[:, None]) * ones
    states = (~is_tail * ones, by_frequency, 0 * ones, np.where(is_tail, 1 / boxes.center[:, None], 0) * ones)
    parts = zip(states, *(line.theta.parts for line in lines), strict=True)
    delta = AffineEnclosure(*(np.column_stack(columns) for columns in parts))

    diagonal = np.ones((len(boxes), size), complex)
    diagonal[:, :n] = np.where(is_tail, 1, (-decay + 1j * boxes.center)[:, None])
    driven = delta.value[:, :, None] * matrix[:size]
    pencil = diagonal[:, :, None] * np.eye(size) - driven[:, :, :size]
    driven[:, :, :size] = np.eye(size)
    nodes = solve_each(pencil, driven)  # the states and the lines' exits, for each injection and each input
    N = matrix[:, :size] @ nodes
    N[:, :, size:] += matrix[:, size:]
    N[:, :n] = np.where(is_tail[:, :, None], N[:, :n], nodes[:, :n])

    # An error in a row of the matrix becomes an injection after it has passed the factor of that row.
    radius = delta.radius
    factors = abs(delta.value) + radius
    factors[:, :n] = np.where(is_tail, factors[:, :n], 1)
    round_off = system.error[:, :size] @ abs(nodes)
    round_off[:, :, size:] += system.error[:, size:]
    round_off[:, :size] *= factors[:, :, None]
    N11, N12, N21, N22 = N[:, :size, :size], N[:, :size, size:], N[:, size:, :size], N[:, size:, size:]
    loop = radius[:, :, None] * abs(N11) + round_off[:, :size, :size]
    return Perturbed(pencil, N11, N12, N21, N22, delta, round_off, loop)


def axes_to_cut(boxes: Boxes, lines: Sequence[LineEnclosure], blame: Array) -> NDArray[np.intp]:
    """The axis that bears the most blame in each box. The last columns of `blame` are the lines'."""
    group = boxes.phases.group
    phase_shares = np.column_stack([np.minimum(2 * line.phase_rest / line.theta.rest, 1) for line in lines])
    blame = np.nan_to_num(blame, nan=HUGE, posinf=HUGE)
    on_lines = blame[:, -len(group) :] * np.nan_to_num(phase_shares) * ~boxes.is_tied[:, group]
    on_groups = on_lines @ np.eye(len(boxes.phases.periods))[group]
    on_frequency = blame.sum(axis=1) - on_lines.sum(axis=1)
    return np.where(on_frequency >= on_groups.max(axis=1), FREQUENCY_AXIS, on_groups.argmax(axis=1))


def amplified(loops: Array, drives: Array) -> tuple[NDArray[np.bool_], Array]:
    """For a batch of matrices L ≥ 0: which have a spectral radius below 1, and (I − L)⁻¹·drive.

    The radius is below 1 if and only if (I − L)⁻¹·1 is positive, and then that vector is at least 1.
    """
    with_ones = np.concatenate([np.ones((*loops.shape[:2], 1)), drives], axis=2)
    solution = solve_each(np.eye(loops.shape[1]) - loops, with_ones)
    return np.asarray((solution[:, :, 0] > 0.5).all(axis=1)), abs(solution[:, :, 1:])


def solve_each(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve each system of a batch. One that is singular, or not finite, gives NaN and leaves the others alone."""
    try:
        return np.asarray(np.linalg.solve(matrices, right))
    except np.linalg.LinAlgError:
        is_bad = ~np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
        return np.where(is_bad, np.nan, np.linalg.solve(np.where(is_bad, np.eye(matrices.shape[1]), matrices), right))

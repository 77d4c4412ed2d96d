"""A system within a box, as its value at the centre in feedback with a small diagonal block Δ.

Δ has an entry for each state, which is how far s strays from the centre, and one for each line, which is how far θ
does. If |N11|·|Δ| has a spectral radius below 1, the box holds no pole, and the response is bounded on all of it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from peakgain.analysis.delay.boxes import Boxes
from peakgain.analysis.delay.enclosure import Enclosure, Passage, passage
from peakgain.analysis.delay.structure import balanced
from peakgain.models.arrays import EPS, Array, ComplexArray
from peakgain.models.delay_system import DelaySystem
from peakgain.models.line import Line

# Boxes are enclosed in batches of about this many matrix entries, which bounds the memory.
BATCH = 2**19


@dataclass(frozen=True)
class Triangular:
    """A system's core as one matrix [[A, B], [C, D]] with A triangular, so that absolute values lose little."""

    matrix: ComplexArray
    order: int
    lines: tuple[Line, ...]

    @property
    def size(self) -> int:
        """States and lines."""
        return self.order + len(self.lines)

    @property
    def poles(self) -> ComplexArray:
        """The core's own, with the lines cut."""
        return np.diag(self.matrix)[: self.order]

    @property
    def speed(self) -> float:
        """A rate in rad/s, far above which the core passes little but D."""
        n = self.order
        A, B, C = (float(np.linalg.norm(M)) for M in (self.matrix[:n, :n], self.matrix[:n, n:], self.matrix[n:, :n]))
        return max(A, B * C, 1 / min(line.time for line in self.lines))

    @property
    def round_off(self) -> float:
        """How far A may be from one that is exactly similar to the given A."""
        return 4 * EPS * float(np.linalg.norm(self.matrix[: self.order, : self.order]))

    def passages(self, boxes: Boxes, decay: float) -> list[Passage]:
        distinct = {line: i for i, line in enumerate(self.lines)}
        found = {line: passage(line, i, boxes, decay) for line, i in distinct.items()}
        return [found[line] for line in self.lines]

    def batches(self, boxes: Boxes) -> Iterator[Boxes]:
        step = max(1, BATCH // self.matrix.size)
        return (boxes[first : first + step] for first in range(0, len(boxes), step))


def triangular(system: DelaySystem) -> Triangular:
    core = balanced(system).core
    T, U = linalg.schur(core.A.astype(complex)) if core.order else (core.A, core.A)
    matrix = np.block([[T, U.conj().T @ core.B], [core.C @ U, core.D]])
    return Triangular(matrix.astype(complex), core.order, system.lines)


@dataclass(frozen=True)
class Scattering:
    """For each box, T = N22 + N21·Δ·(I − N11·Δ)⁻¹·N12. `pencil` is singular exactly where the centre is a pole."""

    pencil: ComplexArray
    N11: ComplexArray
    N12: ComplexArray
    N21: ComplexArray
    N22: ComplexArray
    delta: Enclosure

    @property
    def loop(self) -> Array:
        """|N11|·|Δ|"""
        return np.asarray(abs(self.N11) * self.delta.radius[:, None, :])

    def amplified(self) -> tuple[NDArray[np.bool_], Array]:
        """Which boxes are shown to hold no pole, and for those, a bound on what enters Δ for each input."""
        loop = self.loop
        # A matrix L ≥ 0 has a spectral radius below 1 if and only if (I − L)⁻¹·1 is positive.
        drive = np.concatenate([np.ones((*loop.shape[:2], 1)), abs(self.N12)], axis=2)
        solution = solve_each(np.eye(loop.shape[1]) - loop, drive)
        return np.asarray((solution[:, :, 0] > 0.5).all(axis=1)), solution[:, :, 1:]

    def culprits(self) -> Array:
        """How much each entry of Δ adds to the shortest loops."""
        loop = np.nan_to_num(self.loop, nan=1e100, posinf=1e100)
        relative = loop / (1 + loop.max(axis=(1, 2), keepdims=True))
        short = np.einsum("bii->bi", loop) + np.sqrt(np.einsum("bij,bji->bi", loop, loop))
        return np.asarray(short + np.einsum("bij,bji->bi", relative @ relative, relative))


def scatter(system: Triangular, boxes: Boxes, decay: float, thetas: Sequence[Enclosure]) -> Scattering:
    """The system round the centre of each box, on the line s = −decay + jω, with the lines enclosed by `thetas`."""
    n, size, matrix, is_tail = system.order, system.size, system.matrix, boxes.is_tail[:, None]
    # The states obey s·x = A x + B w. In the tail that is x = Δ·(A x + B w) with |Δ| ≤ 1/low, so the centre is s = ∞.
    each, points = np.ones((len(boxes), n)), -decay + 1j * boxes.center[:, None]
    along = -1j * np.where(is_tail, 0, boxes.radius[:, None]) * each
    states = (~is_tail * each, along, 0 * each, np.where(is_tail, 1 / boxes.center[:, None], 0) * each)
    parts = zip(states, *(theta.parts for theta in thetas), strict=True)
    delta = Enclosure(*(np.column_stack(columns) for columns in parts))

    diagonal = np.hstack([np.where(is_tail, 1, points) * each, np.ones((len(boxes), size - n))])
    driven = delta.value[:, :, None] * matrix[:size]
    pencil = diagonal[:, :, None] * np.eye(size) - driven[:, :, :size]
    driven[:, :, :size] = np.eye(size)
    inner = solve_each(pencil, driven)
    N = matrix[:, :size] @ inner
    N[:, :, size:] += matrix[:, size:]
    N[:, :n] = np.where(is_tail[:, :, None], N[:, :n], inner[:, :n])
    return Scattering(pencil, N[:, :size, :size], N[:, :size, size:], N[:, size:, :size], N[:, size:, size:], delta)


def worst_axes(boxes: Boxes, passages: Sequence[Passage], blame: Array) -> NDArray[np.intp]:
    """Along which axis to cut each box, given the blame on each entry of Δ: −1 for the frequency, or a group."""
    group = boxes.phases.group
    from_phase = np.column_stack([np.minimum(2 * each.front.rest / each.theta.rest, 1) for each in passages])
    blame = np.nan_to_num(blame, nan=1e100, posinf=1e100)
    on_lines = blame[:, -len(group) :] * np.nan_to_num(from_phase) * ~boxes.tied[:, group]
    on_groups = on_lines @ np.eye(len(boxes.phases.periods))[group]
    on_frequency = blame.sum(axis=1) - on_lines.sum(axis=1)
    return np.asarray(np.column_stack([on_frequency, on_groups]).argmax(axis=1) - 1)


def solve_each(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve each system of a batch. One that is singular, or not finite, gives NaN and leaves the others alone."""
    try:
        return np.asarray(np.linalg.solve(matrices, right))
    except np.linalg.LinAlgError:
        bad = ~np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
        return np.where(bad, np.nan, np.linalg.solve(np.where(bad, np.eye(matrices.shape[1]), matrices), right))

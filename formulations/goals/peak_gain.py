"""The peak gain: in each row, slacks e ≥ ±(an increment of a step response, or a direct term), and Σe ≤ γ."""

from collections.abc import Sequence
from functools import partial

import casadi as ca
import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.analysis.norms import peak_gain
from peakgain.formulations.estimates.loop import Branches, Estimate, Increments, Loop
from peakgain.formulations.goals.goal import Goal
from peakgain.formulations.goals.symbolic import Complex, loop_change, pack, packed_width, unpack
from peakgain.formulations.goals.transcription import Kernel, Samples, Transcription, tangent_samples, tangents
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System

# The NLP holds the largest rows, each with this many slacks, whose curvature comes from this many frequencies.
ROWS, SLACKS, SAMPLES = 4, 8, 20
# So many of the largest rows are branches, at most.
MOST_BRANCHES = 12


class PeakGain(Goal):
    """The peak gain, or L1 norm: the largest peak of any output, for inputs whose peak is 1."""

    norm = "peak-gain"

    def exact(self, closed: System) -> Norm:
        return peak_gain(closed)

    def estimate(self, loop: Loop) -> Estimate:
        gains = loop.row_peak_gains()
        row = int(gains.argmax())
        return Estimate(float(gains[row]), partial(loop.row_gradient, row))

    def branches(self, loop: Loop, least: float) -> Branches:
        gains = loop.row_peak_gains()
        rows = np.argsort(-gains)[: min(max(int(np.count_nonzero(gains > least)), 1), MOST_BRANCHES)]
        return Branches(gains[rows], np.array([loop.row_gradient(row) for row in rows.tolist()]))

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        """An increment is its exact value and tangent, plus the rest of T(Δ) − T(0) weighted over the samples."""
        (a, b), rows = controller, min(ROWS, channel[0])
        each, sums = np.eye(rows * SLACKS), np.kron(np.eye(rows), np.ones(SLACKS))
        signed = np.vstack([each, -each, 0 * sums])
        over_samples = np.kron(np.eye(rows), np.tile(np.eye(SLACKS), SAMPLES))
        shapes = (1, a), (b, SLACKS), (b, a)
        kernels = (
            Kernel(*tangents(controller, rows * SLACKS), signed),
            Kernel(partial(_curvature, shapes), packed_width(*shapes), rows * SAMPLES, signed @ over_samples),
        )
        return Transcription(kernels, np.vstack([-each, -each, sums]), np.r_[np.zeros(2 * len(each)), np.ones(rows)])

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        inner = loop.frequencies[1:-3] if len(loop.frequencies) > 4 else loop.frequencies
        frequencies = np.interp(np.linspace(0, len(inner) - 1, SAMPLES), np.arange(len(inner)), inner)
        T12, T21, T22 = loop.ports(frequencies)
        lines, curves = [], []
        for row in np.sort(np.argsort(-loop.row_peak_gains())[:ROWS]).tolist():
            parts = loop.increments(row, frequencies)
            groups = _groups(parts) / unit
            lines.append(tangent_samples(groups @ parts.values, np.tensordot(groups, parts.gradients, 1), SLACKS))
            weights = np.tensordot(groups, parts.weights, 1).transpose(1, 2, 0)
            curves.append(pack(T12[:, row : row + 1], T21 @ weights, T22))
        return Samples((np.vstack(lines), np.vstack(curves)), np.abs(np.vstack(lines)[:, 0]))


def _groups(parts: Increments) -> Array:
    """Which slack each increment joins. Those likeliest to change sign get their own; the rest share the last."""
    sizes, slopes = np.abs(parts.values), np.linalg.norm(parts.gradients, axis=(1, 2))
    # How far past zero each would go, in a step that could change the whole row by its own size.
    overshoots = slopes / (slopes.sum() or 1) - sizes / (sizes.sum() or 1) / 2
    slacks = np.minimum(np.argsort(np.argsort(-overshoots)), SLACKS - 1)
    return np.asarray((slacks == np.arange(SLACKS)[:, None]) * np.where(parts.values < 0, -1.0, 1.0))


def _curvature(shapes: tuple[tuple[int, int], ...], delta: ca.SX, sample: ca.SX) -> ca.SX:
    """One frequency's share, in each slack, of T12 Δ T22 Δ (I − T22 Δ)⁻¹ T21: the change beyond the first order."""
    T12, weighted_T21, T22 = unpack(sample, *shapes)
    # Transposed, the inverse acts on one column, and not on one for each slack.
    first_order = T12 @ Complex.of(delta)
    transposed = Complex(T22.real.T, T22.imag.T)
    rest = loop_change(delta.T, transposed, transposed @ Complex(first_order.real.T, first_order.imag.T))
    return weighted_T21.real.T @ rest.real - weighted_T21.imag.T @ rest.imag

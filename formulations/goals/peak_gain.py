"""The peak gain as a goal.

An output's peak gain is the sum of the sizes of its increments: the direct terms, and the rises and falls of its step
responses between their turning points. The NLP has a slack e ≥ ±increment for each, and asks Σe ≤ γ for each output.
"""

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

# The NLP holds so many of the largest rows.
ROWS = 4
# Each of them has so many slacks.
SLACKS = 8
# The increments' curvature comes from so many frequencies.
SAMPLES = 20
# So many of the largest rows are branches, at most.
MOST_BRANCHES = 12


class PeakGain(Goal):
    """Goal on the closed loop's peak gain, or L1 norm: the largest peak of any output, for inputs whose peak is 1.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    inputs, outputs : str or list of str
        The signals that the channel runs from and to. "u" may be an output.
    weights : dict, optional
        A weight for each signal: a number, text such as "1/(s + 0.5)", a list with one of these for each channel, or a
        system. A name that is both an input and an output, as u can be, is weighted as the output.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> round(pg.Problem(pg.Gain(), pg.PeakGain(plant, "w", "u")).evaluate(-3).objective, 6)
    0.75
    """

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
        # The NLP's rows are +increment − e ≤ 0, then −increment − e ≤ 0, then Σe ≤ γ.
        each, sums = np.eye(rows * SLACKS), np.kron(np.eye(rows), np.ones(SLACKS))
        signed = np.vstack([each, -each, np.zeros_like(sums)])
        over_samples = np.kron(np.eye(rows), np.tile(np.eye(SLACKS), SAMPLES))
        shapes = (1, a), (b, SLACKS), (b, a)
        kernels = (
            Kernel(*tangents(controller, rows * SLACKS), signed),
            Kernel(partial(_curvature, shapes), packed_width(*shapes), rows * SAMPLES, signed @ over_samples),
        )
        return Transcription(kernels, np.vstack([-each, -each, sums]), np.r_[np.zeros(2 * len(each)), np.ones(rows)])

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        # The ends of the grid stand for zero and infinity, where no curvature lies.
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
    ranks = np.argsort(np.argsort(-overshoots))
    slacks = np.minimum(ranks, SLACKS - 1)
    return np.asarray((slacks == np.arange(SLACKS)[:, None]) * np.where(parts.values < 0, -1.0, 1.0))


def _curvature(shapes: tuple[tuple[int, int], ...], delta: ca.SX, sample: ca.SX) -> ca.SX:
    """One frequency's share, in each slack, of T12 Δ T22 Δ (I − T22 Δ)⁻¹ T21: the change beyond the first order."""
    T12, weighted_T21, T22 = unpack(sample, *shapes)
    # Transposed, the inverse acts on one column, and not on one for each slack.
    first_order = T12 @ Complex.of(delta)
    transposed = Complex(T22.real.T, T22.imag.T)
    rest = loop_change(delta.T, transposed, transposed @ Complex(first_order.real.T, first_order.imag.T))
    return weighted_T21.real.T @ rest.real - weighted_T21.imag.T @ rest.imag

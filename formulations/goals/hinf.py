"""The H∞ norm as a goal.

Its branches are the peaks of σ̄(T(jω)). In the NLP, σ̄(T(jω)) ≤ γ holds at sampled frequencies, with T the exact
function of the controller's change Δ.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from peakgain.analysis.linear.norm import Band, Norm
from peakgain.analysis.norms import as_band, hinf_norm
from peakgain.formulations.estimates.loop import Branches, Estimate, Response
from peakgain.formulations.estimates.peaks import within
from peakgain.formulations.goals.goal import Goal, Plants
from peakgain.formulations.goals.symbolic import loop_change, pack, packed_width, unpack
from peakgain.formulations.goals.transcription import Samples, Transcription, tangent_samples, tangents
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System
from peakgain.models.signals import Names

# The NLP samples so many frequencies. What the peaks leave of them goes to a coarse grid.
SAMPLES = 30
# So many of the highest peaks are sampled, each with a neighbour on either side.
PEAKS = 5
# The neighbours lie this share of the peak's width away.
NEIGHBOUR = 0.15
# So many of the highest peaks are branches, at most.
MOST_BRANCHES = 24
# Where two singular values meet, σ̄² has a corner, which is rounded over this share of it.
ROUNDING = 1e-4
# A peak is close to the highest, or a singular value to the largest, if it is above this share of it.
CLOSE = 0.9
# Six unit vectors of a complex plane, as far apart as can be once their phases are ignored.
DIRECTIONS = np.array([[1, 0, 1, 1, 1, 1], [0, 1, 1, -1, 1j, -1j]]) / np.sqrt([1, 1, 2, 2, 2, 2])


class Hinf(Goal):
    """Goal on the closed loop's H∞ norm: the peak over frequency of its largest singular value.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    inputs, outputs : str or list of str
        The signals that the channel runs from and to. "u" may be an output.
    weights : dict, optional
        A weight for each signal: a number, text such as "1/(s + 0.5)", a list with one of these for each channel, or a
        system. A name that is both an input and an output, as u can be, is weighted as the output.
    band : (low, high), optional
        In rad/s. By default, all frequencies.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> round(pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).evaluate(-1).objective, 6)
    0.5
    """

    norm = "hinf"
    band: Band

    def __init__(
        self,
        plant: Plants,
        inputs: Names,
        outputs: Names,
        *,
        weights: Mapping[str, Any] | None = None,
        band: Any = None,
    ) -> None:
        super().__init__(plant, inputs, outputs, weights=weights)
        self.band = as_band(band, self.plants[0].dt)

    def exact(self, closed: System) -> Norm:
        return hinf_norm(closed, band=self.band)

    def estimate(self, loop: Response) -> Estimate:
        gains, frequencies = loop.peaks(self.band)
        return Estimate(float(gains[0]), lambda: loop.gain_gradients(frequencies[:1])[0])

    def branches(self, loop: Response, least: float) -> Branches:
        gains, frequencies = loop.peaks(self.band)
        count = min(max(int(np.count_nonzero(gains > least)), 1), MOST_BRANCHES)
        values, gradients = gains[:count], loop.gain_gradients(frequencies[:count])
        highest = frequencies[: min(count, PEAKS)][values[:PEAKS] > CLOSE * values[0]]
        if tips := _round_tips(loop, highest):
            values, gradients = np.append(values, tips.values), np.concatenate([gradients, tips.gradients])
            order = np.argsort(-values, kind="stable")
            values, gradients = values[order], gradients[order]
        return Branches(values, gradients)

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        """Besides its samples, each peak has its tangent: a sharp one can move off the samples, but not off that."""
        (a, b), columns = controller, min(2, channel[1])
        rows = min(channel[0], columns + a)
        shapes = (rows, columns), (rows, a), (b, columns), (b, a)
        gains = partial(_gain, shapes), 1 + packed_width(*shapes), SAMPLES
        return Transcription.maximum(gains, tangents(controller, PEAKS))

    def sample(self, loop: Response, unit: float, recent: Sequence[Response]) -> Samples:
        frequencies = self._frequencies(loop, recent)
        (V, TV), (T12, T21, T22) = loop.leading(frequencies), loop.ports(frequencies)
        # Only the span of the rows matters to a singular value, so the kernel's size does not grow with the channel's.
        R = np.asarray(np.linalg.qr(np.concatenate([TV, T12], axis=2) / unit, mode="r"))
        T, T12 = R[:, :, : V.shape[2]], R[:, :, V.shape[2] :]
        squares = (np.abs(T) ** 2).sum(axis=1)
        excess = _rounded(squares[:, 0], squares[:, -1] * (V.shape[2] - 1), 0, np.sqrt) - np.sqrt(squares[:, 0])
        heights, places = (part[:PEAKS] for part in loop.peaks(self.band))
        at_peaks = tangent_samples(heights / unit, loop.gain_gradients(places) / unit, PEAKS)
        return Samples((np.column_stack([excess, pack(T, T12, T21 @ V, T22)]), at_peaks))

    def _frequencies(self, loop: Response, recent: Sequence[Response]) -> Array:
        """The peaks and their neighbours, the highest peak of each recent loop, and a coarse grid."""
        grid = within(loop.frequencies, self.band)
        peaks = loop.peaks(self.band).frequencies[:PEAKS]
        # A peak is about as wide as its distance from the nearest pole.
        widths = np.abs(1j * peaks[:, None] - np.append(loop.poles, -grid[-1])).min(axis=1)
        own = (peaks[:, None] + NEIGHBOUR * widths[:, None] * [0, -1, 1]).ravel()
        missed = [other.peaks(self.band).frequencies[0] for other in recent]
        spread = grid[np.linspace(0, len(grid) - 1, SAMPLES - len(own) - len(missed)).round().astype(int)]
        return np.asarray(np.clip(np.abs(np.concatenate([own, missed, spread])), grid[0], grid[-1]))


def _round_tips(loop: Response, frequencies: Array) -> Branches | None:
    """At peaks whose two largest singular values are close: |T v|, for several directions v in their plane.

    σ̄ has the tip of a cone where the two meet, and an optimum often lies on it. One tangent does not show that tip,
    whereas a ring of them does. The directions are tied to the inputs' axes, as the singular vectors spin near the tip.
    """
    if not len(frequencies) or loop.is_vector:
        return None
    V, TV = loop.leading(frequencies)
    sizes = np.linalg.norm(TV, axis=1)
    is_close = sizes[:, 1] > CLOSE * sizes[:, 0]
    if not is_close.any():
        return None
    V, TV, (T12, T21, _) = V[is_close], TV[is_close], loop.ports(frequencies[is_close])
    axes = np.sort(np.argsort(-np.linalg.norm(V, axis=2))[:, :2])
    left, _, right = np.linalg.svd(np.take_along_axis(V, axes[:, :, None], axis=1).conj().mT)
    directions = left @ right @ DIRECTIONS
    images = TV @ directions
    values = np.linalg.norm(images, axis=1)
    into, out = (images / values[:, None]).conj().mT @ T12, (T21 @ V @ directions).mT
    return Branches(values.ravel(), np.concatenate((into[..., :, None] * out[..., None, :]).real))


def _gain(shapes: tuple[tuple[int, int], ...], delta: ca.SX, sample: ca.SX) -> ca.SX:
    """σ̄ of T + T12 Δ (I − T22 Δ)⁻¹ T21, on two input directions, less what the rounding adds at Δ = 0."""
    T, T12, T21, T22 = unpack(sample[1:], *shapes)
    changed = T + T12 @ loop_change(delta, T22, T21)
    gram = changed.adjoint @ changed
    if shapes[0][1] == 1:
        return _rounded(gram.real, 0, 0, ca.sqrt) - sample[0]
    return _rounded(gram.real[0, 0], gram.real[1, 1], gram.real[0, 1] ** 2 + gram.imag[0, 1] ** 2, ca.sqrt) - sample[0]


def _rounded(first: Any, second: Any, cross: Any, sqrt: Any) -> Any:
    """The root of the larger eigenvalue of the Hermitian [[first, c], [c̄, second]], where cross = |c|²."""
    return sqrt((first + second) / 2 + sqrt((first - second) ** 2 / 4 + cross + ROUNDING**2))

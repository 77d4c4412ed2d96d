"""The peak gain over the first few delays, where a rational model would ring, from the exact transfer function.

An inverse FFT along Re s = shift gives the impulse response times exp(−shift·t), so later times do not fold back.
A narrow Gaussian blurs it, which keeps the area of every delayed impulse. Lobes lose a little where they meet, so
three widths are taken, and the result is extrapolated to none.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from peakgain.formulations.estimates.lobes import FIRST_LOBES
from peakgain.formulations.estimates.loop import Increments
from peakgain.formulations.estimates.sampled import SampledPlant
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem

# The FFT's period, in units of the longest delay.
PERIOD = 12
# The share of the period that is used. Undoing the damping magnifies the errors in the rest.
USED = 0.6
# shift·period. What folds back from one period later is damped by exp(−SHIFT).
SHIFT = 8.0
# The Gaussians' deviations, in steps. The FFT loses 6e-5 of the narrowest one's spectrum.
BLURS = 1.4 * np.array([1, 1.5, 2])
# The weights that extrapolate the results for these widths to the width 0, by a parabola.
EXTRAPOLATION = np.linalg.inv(np.vander(BLURS, increasing=True))[0, :, None]
# The steps kept before time 0, into which the blur spreads.
LEAD = 13
# A lobe with less than this share of its entry's area is ripple, and gets no increment of its own.
RIPPLE = 1e-4


class Window:
    """The first `end` seconds of the impulse response, in steps of about `step`."""

    def __init__(self, system: DelaySystem, controller: tuple[int, int], step: float) -> None:
        period = PERIOD * max(line.time for line in system.lines)
        self.size = fft.next_fast_len(math.ceil(period / step), real=True)
        step, shift, count = period / self.size, SHIFT / period, round(USED * self.size)
        self.step, self.end = step, (count - 1 - LEAD) * step
        points = shift + 2j * np.pi * fft.rfftfreq(self.size, step)
        self.plant = SampledPlant(system, controller, points)
        self._filter = np.exp(np.outer(BLURS * step, points) ** 2 / 2 - LEAD * step * points)
        self._growth = np.exp(shift * step * np.arange(count))

    def areas(self, spectra: ComplexArray) -> Array:
        """The impulse response times the step, for each blur and each time."""
        damped = fft.irfft(spectra[..., None, :] * self._filter, self.size)
        return np.asarray(damped[..., : len(self._growth)] * self._growth)

    def functionals(self, weights: Array) -> ComplexArray:
        """The w for which Re Σ w·spectrum is Σ weights·areas(spectrum)."""
        spectra = (fft.rfft(weights * self._growth, self.size).conj() * self._filter).sum(axis=-2) * (2 / self.size)
        spectra[..., 0] /= 2
        return np.asarray(spectra)


class EarlyLobes:
    """The lobes within the window under the controller K, less the direct terms D."""

    def __init__(self, window: Window, K: Array, D: Array, ports: tuple[Array, Array]) -> None:
        """`ports` are the direct terms of T12 and T21, or of several such pairs whose products add."""
        self._shape = K.shape
        self.window, self._samples, self._ports = window, window.plant.close(K), ports
        self.areas = window.areas(self._samples.channel - D[:, :, None])
        self._signs = EXTRAPOLATION * _mean_signs(self.areas)
        self.row_sums: Array = (self._signs * self.areas).sum(axis=(1, 2, 3))

    def gradient(self, row: int) -> Array:
        """The gradient of one row's peak gain within the window."""
        functionals = self.window.functionals(self._signs[row])
        return np.asarray(sum(self.functional_gradients(row, j, each[None])[0] for j, each in enumerate(functionals)))

    def increments(self, row: int, fit: Callable[[Callable[[ComplexArray], ComplexArray]], ComplexArray]) -> Increments:
        """`fit` turns the functionals, given by their values on 1/(s − pole), into weights on the NLP's samples."""
        parts = [_split(*each) for each in zip(self.areas[row], self._signs[row], strict=True)]
        functionals = [self.window.functionals(weights) for weights in parts]
        columns = np.repeat(np.arange(len(parts)), [len(weights) for weights in parts])
        fitted = fit(lambda poles: _on_poles(np.vstack(functionals), self.window.plant.points, poles))
        values = [np.tensordot(weights, areas) for weights, areas in zip(parts, self.areas[row], strict=True)]
        gradients = [self.functional_gradients(row, j, each) for j, each in enumerate(functionals)]
        own_column = np.eye(len(parts))[columns]
        return Increments(np.concatenate(values), np.concatenate(gradients), fitted[:, :, None] * own_column[:, None])

    def functional_gradients(self, row: int, column: int, functionals: ComplexArray) -> Array:
        """The gradient of each of the functionals of one entry's spectrum, less its direct term."""
        (D12, D21), (a, b) = self._ports, self._shape
        direct = D12[row].reshape(-1, a).T @ D21[:, column].reshape(-1, b)
        on_constants: Array = functionals.real.sum(axis=1)
        return np.asarray(self._samples.gradients(row, column, functionals) - on_constants[:, None, None] * direct)


def _mean_signs(areas: Array) -> Array:
    """The derivative of ∫|h| in each sample, for h linear between them. Unlike the sign, it is continuous."""
    early, late = areas[..., :-1], areas[..., 1:]
    share = abs(early) / (abs(early) + abs(late) + np.finfo(float).tiny)
    crosses, weights = early * late < 0, np.zeros_like(areas)
    weights[..., :-1] += 0.5 - crosses * (1 - share) ** 2
    weights[..., 1:] += 0.5 - crosses * share**2
    return np.asarray(np.sign(areas) * weights)


def _split(areas: Array, signs: Array) -> Array:
    """The signs, cut into a row for each of the first lobes and for groups of the later ones."""
    areas = areas[0]
    starts = np.flatnonzero(np.diff(areas > 0, prepend=areas[0] <= 0))
    sizes = np.add.reduceat(abs(areas), starts)
    starts = starts[sizes >= RIPPLE * sizes.sum()]
    cuts = starts[FIRST_LOBES[len(starts) > FIRST_LOBES]][1:]
    lobes = np.searchsorted(cuts, np.arange(len(areas)), "right")
    return np.asarray(signs * (lobes == np.arange(len(cuts) + 1)[:, None, None]))


def _on_poles(functionals: ComplexArray, points: ComplexArray, poles: ComplexArray) -> ComplexArray:
    """Each functional on 1/(s − pole), which is not real, so the mirror images of the points count separately."""
    upper, lower = (1 / (each[:, None] - poles) for each in (points, points.conj()))
    return np.asarray(functionals @ upper + functionals.conj() @ lower) / 2

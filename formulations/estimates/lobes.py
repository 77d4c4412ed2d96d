"""The peak gain of a loop in modal form, with its gradient.

With the signs of an impulse response h frozen, ∫|h| is a linear functional of the transfer function. Let φ(λ) be its
value on 1/(s − λ). Its value on 1/((s − λ)(s − μ)) is then the divided difference of φ, which gives it on T12 Δ T21.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peakgain.formulations.estimates.crossings import find_knots
from peakgain.formulations.estimates.loop import Increments
from peakgain.formulations.estimates.modes import Modes
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.statespace import boundary_points

# Poles nearer than this share of their decay rate count as one, in a divided difference.
COINCIDENT = 1e-6
# An entry's increments start at these lobes. The later, smaller lobes share one, with their signs frozen.
FIRST_LOBES = np.array([0, 1, 2, 3, 5, 8, 13])
# Samples are fitted on poles moved by these multiples of their decay rate, dropping singular values below FIT_FLOOR.
MOVES, FIT_FLOOR = np.array([0, 0.3, -0.3, 0.3j, -0.3j]), 1e-4


def logarithm(eigenvalues: ComplexArray) -> ComplexArray:
    """log z for discrete poles. One at the origin, which is gone after a step, counts as merely very fast."""
    return np.asarray(np.log(np.where(np.abs(eigenvalues) < 1e-16, 1e-16, eigenvalues)))


class Lobes:
    """The lobes of the impulse responses in some rows of the channel, from the time `start` on."""

    def __init__(self, modes: Modes, dt: float | None, rows: range, start: float = 0.0) -> None:
        self.modes, self.dt, self.rows, self.inputs = modes, dt, rows, modes.B1.shape[1]
        self.rates = modes.eigenvalues if dt is None else logarithm(modes.eigenvalues)
        self.residues = (modes.C1[rows, None, :] * modes.B1.T).reshape(len(rows) * self.inputs, len(self.rates))
        knots = find_knots(self.residues * np.exp(self.rates * start), self.rates, discrete=dt is not None)
        self.knots = replace(knots, times=knots.times + start, horizon=knots.horizon + start)
        self.firsts = np.searchsorted(self.knots.owners, np.arange(len(self.residues) + 1))
        self.phi, self.slope = self._functional(self.firsts, self.rates)
        areas = (self.residues * self.phi).sum(axis=1).real.reshape(len(rows), self.inputs)
        self.row_sums: Array = (areas + np.abs(modes.D11[rows])).sum(axis=1)

    def gradient(self, row: int) -> Array:
        m, own = self.modes, slice((row - self.rows[0]) * self.inputs, (row - self.rows[0] + 1) * self.inputs)
        direct = np.outer(m.D12[row], m.D21 @ np.sign(m.D11[row]))
        return np.asarray(direct + self._gradients(row, np.arange(self.inputs), self.phi[own], self.slope[own]).sum(0))

    def increments(self, row: int, frequencies: Array) -> Increments:
        m, first = self.modes, (row - self.rows[0]) * self.inputs
        edges = self.firsts[first : first + self.inputs + 1]
        starts = edges[:-1, None] + FIRST_LOBES
        cuts = np.append(starts[starts < edges[1:, None] - 1], edges[-1])
        entries = self.knots.owners[cuts[:-1]]
        phi, slope = self._functional(cuts, self.rates)
        values = (self.residues[entries] * phi).sum(axis=1).real
        weights = np.zeros((len(values) + self.inputs, len(frequencies), self.inputs), complex)
        fitted = fit_samples(self.rates, self.dt, frequencies, lambda rates: self._functional(cuts, rates)[0])
        weights[np.arange(len(values)), :, entries - first] = fitted
        direct = m.D12[row][None, :, None] * m.D21.T[:, None, :]
        gradients = np.concatenate([self._gradients(row, entries - first, phi, slope), direct])
        return Increments(np.concatenate([values, m.D11[row]]), gradients, weights)

    def _functional(self, cuts: np.ndarray, rates: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """φ and φ′ at the poles with these rates, for the lobes from each of the knots `cuts` to the next."""
        own = slice(cuts[0], cuts[-1])
        signs, times = self.knots.signs[own], self.knots.times[own]
        areas, slopes = self._beyond(rates, times[:, None], 0.0)
        phi, slope = (
            np.add.reduceat(signs[:-1, None] * (part[:-1] - part[1:]), cuts[:-1] - cuts[0]) for part in (areas, slopes)
        )
        if self.knots.cut_short:
            last = np.flatnonzero(self.knots.signs[cuts[1:] - 1] == 0)
            weights = self._tail_weights(self.knots.owners[cuts[last]])
            areas, slopes = self._beyond(rates, self.knots.horizon, self.rates.imag[:, None])
            phi[last] += weights @ areas
            slope[last] += weights @ slopes
        return phi, slope

    def _beyond(self, rates: ComplexArray, time: Array | float, spin: Array | float) -> tuple[np.ndarray, ...]:
        """The integral (or sum) of exp(rate·t − j·spin·(t − time)) from `time` on, and its slope in the pole."""
        if self.dt is None:
            span = 1 / (1j * spin - rates)
            area = np.exp(rates * time) * span
            return area, area * (time + span)
        span = -1 / np.expm1(rates - 1j * spin)
        area = np.exp(rates * time) * span
        return area, area * (time * np.exp(-rates) + span * np.exp(-1j * spin))

    def _tail_weights(self, entries: np.ndarray) -> ComplexArray:
        """Past the horizon, sign(h) is taken as a sum of the modes' phasors. One mode alone gets its exact mean."""
        left = self.residues[entries] * np.exp(self.rates * self.knots.horizon)
        is_pair = self.modes.eigenvalues.imag != 0
        mean = np.where(is_pair, 2 / np.pi, 1)
        areas = np.abs(left) / -self.rates.real * mean * (1 + is_pair)
        total = np.sqrt((areas**2 / (1 + is_pair)).sum(axis=1, keepdims=True))
        return np.asarray(mean * np.exp(-1j * np.angle(left)) * areas / np.maximum(total, np.finfo(float).tiny))

    def _gradients(self, row: int, columns: np.ndarray, phi: ComplexArray, slope: ComplexArray) -> Array:
        m, phi, slope = self.modes, phi[:, :, None], slope[:, :, None]
        gaps = m.eigenvalues[:, None] - m.eigenvalues
        near = np.abs(gaps) < COINCIDENT * np.minimum(-self.rates.real, np.inf if self.dt is None else 1)
        near = (near | near.T).astype(complex)
        apart = (1 - near) / (gaps + near)
        U, V = m.B2.T * m.C1[row], m.B1.T[columns, :, None] * m.C2.T
        mixed = phi * (apart @ V + m.D21.T[columns, None, :]) - apart @ (phi * V)
        mixed += (slope * (near @ V) + near @ (slope * V)) / 2
        return np.asarray((U @ mixed + m.D12[row][:, None] * (phi * V).sum(axis=1, keepdims=True)).real)


def fit_samples(
    rates: ComplexArray, dt: float | None, frequencies: Array, functionals: Callable[[ComplexArray], ComplexArray]
) -> ComplexArray:
    """Weights on samples that reproduce each functional on poles near those with these rates, by least squares."""
    rates = (rates - np.outer(MOVES, rates.real)).ravel()
    poles, points = rates if dt is None else np.exp(rates), boundary_points(frequencies, dt)
    at_points, at_mirrors = 1 / (points - poles[:, None]), 1 / (points.conj() - poles[:, None])
    basis = np.hstack([at_points + at_mirrors, 1j * (at_points - at_mirrors)]) / 2
    sizes = np.abs(basis).max(axis=1, keepdims=True)
    wanted = functionals(rates).T / sizes
    basis = np.vstack([(basis / sizes).real, (basis / sizes).imag])
    parts = np.linalg.lstsq(basis, np.vstack([wanted.real, wanted.imag]), rcond=FIT_FLOOR)[0]
    return np.asarray((parts[: len(points)] + 1j * parts[len(points) :]).T)

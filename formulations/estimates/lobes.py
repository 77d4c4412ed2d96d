"""The peak gain of a loop in modal form, with its gradient.

A lobe is a stretch of an impulse response h between two changes of sign. With the signs of the lobes frozen, ∫|h| is a
linear functional of the transfer function. Let φ(λ) be its value on 1/(s − λ). Its value on 1/((s − λ)(s − μ)) is then
the divided difference of φ, and that gives its value on the change T12 Δ T21, which is the gradient.
"""

import cmath
from collections.abc import Callable

import numpy as np

from peakgain.formulations.estimates.compiled import compiled, reciprocal, squared
from peakgain.formulations.estimates.crossings import find_knots
from peakgain.formulations.estimates.loop import Increments
from peakgain.formulations.estimates.modes import ModalForm, logarithm
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.statespace import boundary_points

# Poles nearer than this share of their decay rate count as one, in a divided difference.
COINCIDENT = 1e-6
# An entry's increments start at these lobes. The later, smaller lobes share one, with their signs frozen.
FIRST_LOBES = np.array([0, 1, 2, 3, 5, 8, 13])
# Weights on samples are fitted on the loop's poles, moved by these multiples of their decay rates.
MOVES = np.array([0, 0.3, -0.3, 0.3j, -0.3j])
# That fit drops the singular values below this share of the largest.
FIT_FLOOR = 1e-4
# A mode has died out once its exponent is below this.
GONE = -80.0


class Lobes:
    """The lobes of the impulse responses in some rows of the channel, from the time `start` on.

    An entry is one input of one of these rows, counted row by row. `row_sums` holds each row's peak gain.
    """

    def __init__(self, modes: ModalForm, dt: float | None, rows: range, start: float = 0.0) -> None:
        self.modes, self.dt, self.rows, self.inputs = modes, dt, rows, modes.B1.shape[1]
        self.rates = modes.eigenvalues if dt is None else logarithm(modes.eigenvalues)
        residues = np.multiply(modes.C1[rows.start : rows.stop, None, :], modes.B1.T, order="C")
        self.residues = residues.reshape(len(rows) * self.inputs, len(self.rates))
        self.knots = find_knots(self.residues, self.rates, start, discrete=dt is not None)
        self.phi, self.slope = self._functionals(self.knots.firsts, self.rates)
        areas = np.vecdot(residues.conj(), self.phi.reshape(residues.shape)).real
        self.row_sums: Array = (areas + np.abs(modes.D11[rows.start : rows.stop])).sum(axis=1)

    def gradient(self, row: int) -> Array:
        """The gradient of one row's peak gain."""
        m, first = self.modes, (row - self.rows.start) * self.inputs
        own = slice(first, first + self.inputs)
        direct = m.D12[row][:, None] * (m.D21 @ np.sign(m.D11[row]))
        return np.asarray(direct + self.functional_gradient(row, slice(None), self.phi[own], self.slope[own]))

    def increments(self, row: int, frequencies: Array) -> Increments:
        """One row's peak gain in parts: groups of lobes, and then the direct terms."""
        m, first = self.modes, (row - self.rows.start) * self.inputs
        edges = self.knots.firsts[first : first + self.inputs + 1]
        starts = edges[:-1, None] + FIRST_LOBES
        exists = starts < edges[1:, None] - 1
        cuts, columns = np.append(starts[exists], edges[-1]), np.nonzero(exists)[0]
        phi, slope = self._functionals(cuts, self.rates)
        values = (self.residues[first + columns] * phi).sum(axis=1).real
        weights = np.zeros((len(values) + self.inputs, len(frequencies), self.inputs), complex)
        fitted = fit_samples(self.rates, self.dt, frequencies, lambda rates: self._functionals(cuts, rates)[0])
        weights[np.arange(len(values)), :, columns] = fitted
        of_lobes = [
            self.functional_gradient(row, slice(j, j + 1), phi[k : k + 1], slope[k : k + 1])
            for k, j in enumerate(columns)
        ]
        of_direct_terms = m.D12[row][None, :, None] * m.D21.T[:, None, :]
        return Increments(np.concatenate([values, m.D11[row]]), np.concatenate([of_lobes, of_direct_terms]), weights)

    def _functionals(self, cuts: np.ndarray, rates: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """φ and φ′ at the poles with these rates, for the lobes from each of the knots `cuts` to the next."""
        knots = self.knots
        phi, slope = _signed_areas(knots.times, knots.signs, cuts, rates, self.dt is not None)
        if knots.cut_short:
            last = np.flatnonzero(knots.signs[cuts[1:] - 1] == 0)
            weights = self._tail_weights(np.searchsorted(knots.firsts, cuts[last], "right") - 1)
            areas, slopes = self._beyond_horizon(rates)
            phi[last] += weights @ areas
            slope[last] += weights @ slopes
        return phi, slope

    def _beyond_horizon(self, rates: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The integral (or sum) of exp(rate·t − jω(t − horizon)) past the horizon, and its slope in the pole.

        There is a row for the frequency ω of each of the loop's modes, and a column for each rate.
        """
        horizon, turns = self.knots.horizon, 1j * self.rates.imag[:, None]
        if self.dt is None:
            span = 1 / (turns - rates)
            relative_slope = horizon + span
        else:
            span = -1 / np.expm1(rates - turns)
            relative_slope = horizon * np.exp(-rates) + span * np.exp(-turns)
        area = np.asarray(np.exp(rates * horizon) * span, complex)
        return area, area * relative_slope

    def _tail_weights(self, entries: np.ndarray) -> ComplexArray:
        """Past the horizon, sign(h) is taken as a sum of the modes' phasors. One mode alone gets its exact mean."""
        left = self.residues[entries] * np.exp(self.rates * self.knots.horizon)
        is_pair = self.modes.eigenvalues.imag != 0
        mean = np.where(is_pair, 2 / np.pi, 1)
        areas = np.abs(left) / -self.rates.real * mean * (1 + is_pair)
        total = np.sqrt((areas**2 / (1 + is_pair)).sum(axis=1, keepdims=True))
        return np.asarray(mean * np.exp(-1j * np.angle(left)) * areas / np.maximum(total, np.finfo(float).tiny))

    def functional_gradient(self, row: int, columns: slice, phi: ComplexArray, slope: ComplexArray) -> Array:
        """The gradient of a sum of functionals, one on each of these columns of the row."""
        m = self.modes
        decays = -self.rates.real if self.dt is None else np.minimum(-self.rates.real, 1)
        on_products, on_T21 = _divided_differences(m.eigenvalues, decays, m.B1[:, columns], phi, slope)
        mixed = on_products @ m.C2.T + phi.T @ m.D21.T[columns]
        return np.asarray(((m.B2.T * m.C1[row]) @ mixed + m.D12[row][:, None] * (m.C2 @ on_T21)).real)


@compiled("f8[::1], f8[::1], i8[::1], c16[::1], b1")
def _signed_areas(
    times: Array, signs: Array, cuts: np.ndarray, rates: ComplexArray, discrete: bool
) -> tuple[ComplexArray, ComplexArray]:
    """The integral (or sum) of sign(t)·exp(rate·t) from each cut to the next, and its slope in the pole."""
    shape = len(cuts) - 1, len(rates)
    phi, slope = np.empty(shape, np.complex128), np.empty(shape, np.complex128)
    for k, rate in enumerate(rates):
        is_mirror = k > 0 and rate == rates[k - 1].conjugate()
        # From t on, the area is span·exp(rate·t). A discrete mode's slope in its pole has one power fewer.
        span = reciprocal(1 - cmath.exp(rate)) if discrete else reciprocal(-rate)
        per_power = cmath.exp(-rate) if discrete else 1 + 0j
        for g in range(len(cuts) - 1):
            if is_mirror:
                phi[g, k], slope[g, k] = phi[g, k - 1].conjugate(), slope[g, k - 1].conjugate()
                continue
            total, moment, before = 0j, 0j, 0.0
            for i in range(cuts[g], min(cuts[g + 1] + 1, len(times))):
                sign = signs[i] if i < cuts[g + 1] else 0.0
                if rate.real * times[i] < GONE:
                    break
                if sign != before:
                    jump = (sign - before) * cmath.exp(rate * times[i])
                    total, moment, before = total + jump, moment + jump * times[i], sign
            phi[g, k], slope[g, k] = span * total, span * (moment * per_power + span * total)
    return phi, slope


@compiled("c16[::1], f8[::1], c16[:, :], c16[:, ::1], c16[:, ::1]")
def _divided_differences(
    poles: ComplexArray, decays: Array, B: ComplexArray, phi: ComplexArray, slope: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Σ_j φ_j[λ_i, λ_k]·B[k, j] for each pair of poles, and Σ_j φ_j(λ_k)·B[k, j] for each pole."""
    n = len(poles)
    on_pairs, on_poles = np.empty((n, n), np.complex128), np.zeros(n, np.complex128)
    for k in range(n):
        for j in range(len(phi)):
            on_poles[k] += phi[j, k] * B[k, j]
        for i in range(n):
            gap, total = poles[i] - poles[k], 0j
            if squared(gap) <= (COINCIDENT * max(decays[i], decays[k])) ** 2:
                for j in range(len(phi)):
                    total += 0.5 * (slope[j, i] + slope[j, k]) * B[k, j]
                on_pairs[i, k] = total
            else:
                for j in range(len(phi)):
                    total += (phi[j, i] - phi[j, k]) * B[k, j]
                on_pairs[i, k] = total * reciprocal(gap)
    return on_pairs, on_poles


def fit_samples(
    rates: ComplexArray, dt: float | None, frequencies: Array, functionals: Callable[[ComplexArray], ComplexArray]
) -> ComplexArray:
    """Weights on samples of a frequency response that reproduce some functionals, by least squares.

    `functionals` gives their values on 1/(s − pole), a row for each functional and a column for each pole's rate. The
    fit is on poles near those with the given `rates`. The result has a row of weights for each functional.
    """
    rates = (rates - np.outer(MOVES, rates.real)).ravel()
    poles, points = rates if dt is None else np.exp(rates), boundary_points(frequencies, dt)
    at_points, at_mirrors = 1 / (points - poles[:, None]), 1 / (points.conj() - poles[:, None])
    basis = np.hstack([at_points + at_mirrors, 1j * (at_points - at_mirrors)]) / 2
    sizes = np.abs(basis).max(axis=1, keepdims=True)
    wanted = functionals(rates).T / sizes
    basis = np.vstack([(basis / sizes).real, (basis / sizes).imag])
    parts = np.linalg.lstsq(basis, np.vstack([wanted.real, wanted.imag]), rcond=FIT_FLOOR)[0]
    return np.asarray((parts[: len(points)] + 1j * parts[len(points) :]).T)

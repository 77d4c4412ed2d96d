"""Step responses for the search: their values and gradients at any times, and the times at which they turn.

A step response turns where the impulse response changes sign, so the lobes of the peak gain already hold those times.
Its value at a time is the area of the impulse response up to then. Like a lobe's area, that is a linear functional of
the transfer function, and has its gradient by the same formula. At a turning point the slope in time is zero, so the
gradient of a peak is that of the value at its time.
"""

from functools import cached_property

import numpy as np

from peakgain.formulations.estimates.lobes import Lobes
from peakgain.formulations.estimates.loop import StepResponse, folded
from peakgain.formulations.estimates.window import LEAD, RIPPLE, EarlyLobes
from peakgain.models.arrays import Array, ComplexArray

# After so many of its time constants, the slowest mode is gone.
TIME_CONSTANTS = 50.0
# Where the search for turning points was cut short, so many times stand in for the later ones.
LATE_TIMES = 60
# A discrete turning point is moved by one of Newton's steps of at most this share of its time.
LARGEST_MOVE = 0.25


class ModalStep(StepResponse):
    """One entry of a loop in modal form, with the turning points that its `lobes` hold. `shape` is that of K."""

    def __init__(self, lobes: Lobes, row: int, column: int, shape: tuple[int, ...]) -> None:
        self._lobes, self._row, self._column, self._shape = lobes, row, column, shape
        self._entry = (row - lobes.rows.start) * lobes.inputs + column
        self._residues, self._rates, self._dt = lobes.residues[self._entry], lobes.rates, lobes.dt
        self._end = TIME_CONSTANTS * (1 / -self._rates.real).max(initial=0.0)

    @cached_property
    def turns(self) -> Array:
        knots = self._lobes.knots
        times = knots.times[knots.firsts[self._entry] + 1 : knots.firsts[self._entry + 1] - 1]
        if knots.cut_short:
            times = np.append(times, np.geomspace(knots.horizon, max(self._end, knots.horizon), LATE_TIMES))
        if self._dt is None:
            return times
        # On a coarse grid, a crossing is found to within some samples. Between the samples the modes are smooth.
        modes = np.exp(np.outer(times, self._rates)) * self._residues
        moves = np.nan_to_num(modes.sum(axis=1).real / (modes @ self._rates).real)
        better = np.ceil(times - np.clip(moves, -LARGEST_MOVE * times, LARGEST_MOVE * times))
        return np.asarray(np.unique(np.concatenate([np.round(times), better - 1, better, better + 1])) * self._dt)

    def values(self, times: Array) -> Array:
        direct = self._lobes.modes.D11[self._row, self._column]
        return np.asarray(direct + (self._areas(self._own_times(times)) @ self._residues).real)

    def gradients(self, times: Array) -> Array:
        modes, row, column, times = self._lobes.modes, self._row, self._column, self._own_times(times)
        areas = self._areas(times)
        # The derivative of the area in the pole. A discrete pole is exp(rate), which makes one power fewer.
        powers = np.exp(self._rates * (times[:, None] - (self._dt is not None)))
        slopes = (times[:, None] * powers - areas) / self._distances
        of_areas = [
            self._lobes.functional_gradient(row, slice(column, column + 1), area[None], slope[None])
            for area, slope in zip(areas, slopes, strict=True)
        ]
        return folded(np.array(of_areas) + np.outer(modes.D12[row], modes.D21[:, column]), self._shape)

    def _own_times(self, times: Array) -> Array:
        """Finite times, in seconds or in samples."""
        if self._dt is None:
            return np.asarray(np.minimum(times, self._end))
        return np.asarray(np.minimum(np.round(times / self._dt), np.ceil(self._end) + len(self._rates)))

    @cached_property
    def _distances(self) -> ComplexArray:
        """From the pole of an integrator to each pole."""
        return self._rates if self._dt is None else np.expm1(self._rates)

    def _areas(self, times: Array) -> ComplexArray:
        """The step response of 1/(s − pole), with a row for each time and a column for each pole."""
        return np.asarray(np.expm1(times[:, None] * self._rates) / self._distances)


class DelayedStep(StepResponse):
    """One entry of a loop with delays: from the exact transfer function within the window, and then from `late`.

    Only the narrowest blur is used. Unlike an extrapolation from several, it makes no false peak beside a jump.
    """

    def __init__(self, early: EarlyLobes, late: StepResponse, row: int, column: int) -> None:
        self._early, self._late, self._row, self._column = early, late, row, column
        self._window, self._areas = early.window, early.areas[row, column, 0]
        self._totals = np.append(0.0, np.cumsum(self._areas))

    @cached_property
    def turns(self) -> Array:
        crossings = 1 + np.flatnonzero(np.diff(self._areas > 0))
        lobes = abs(np.diff(self._totals[np.r_[0, crossings, -1]]))
        crossings = crossings[np.maximum(lobes[:-1], lobes[1:]) > RIPPLE * lobes.sum()]
        times = (crossings - LEAD - 0.5) * self._window.step
        return np.concatenate([times[times > 0], [self._window.end], self._late.turns])

    def values(self, times: Array) -> Array:
        values, is_early = self._late.values(np.append(times, 0.0)), self._is_early(times)
        values, direct = values[:-1], values[-1]
        values[is_early] = direct + np.interp(self._places(times[is_early]), np.arange(len(self._totals)), self._totals)
        return values

    def gradients(self, times: Array) -> Array:
        is_early = self._is_early(times)
        gradients = self._late.gradients(np.where(is_early, 0.0, times))  # at time 0, that of the direct term
        if is_early.any():
            weights = np.zeros((np.count_nonzero(is_early), *self._early.areas.shape[2:]))
            weights[:, 0] = np.clip(self._places(times[is_early])[:, None] - np.arange(len(self._areas)), 0, 1)
            functionals = self._window.functionals(weights)
            gradients[is_early] += self._early.functional_gradients(self._row, self._column, functionals)
        return gradients

    def _is_early(self, times: Array) -> np.ndarray:
        """At time 0 the late response is exact, where the early one is blurred."""
        return np.asarray((times > 0) & (times <= self._window.end))

    def _places(self, times: Array) -> Array:
        """How many areas lie before each time. Each is centred on its own time."""
        return np.asarray(times / self._window.step + LEAD + 0.5)

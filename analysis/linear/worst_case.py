"""The input that reaches the peak gain: the sign of the impulse response, played backwards.

y(T) = ∫ h(t) u(T − t) dt is largest, among inputs of peak 1, for u(T − t) = sign h(t). So the input switches where h
changes sign, and T is the time by which h has died out. The switches are for simulation, and carry no bounds.
"""

import math
from dataclasses import dataclass

import numpy as np

from peakgain.analysis.linear.factorisation import factorise
from peakgain.analysis.linear.modes import Modes
from peakgain.analysis.linear.norm import quietly
from peakgain.analysis.linear.norms import entry_peak_gains
from peakgain.analysis.linear.peak import relative_error
from peakgain.analysis.linear.polynomial_areas import POWERS, TERMS
from peakgain.analysis.linear.time_grid import PANEL, PanelRun, batches, cell_series, lifetimes, plan
from peakgain.models.arrays import EPS, Array
from peakgain.models.errors import InputError
from peakgain.models.interconnect import select
from peakgain.models.statespace import StateSpace

# By default a response is followed until this share of its peak gain is left.
TAIL = 1e-6
# A response that rings for longer than this many cells (or samples) is cut short.
MAX_CELLS = 2**18
# Signs are read at this many points of each cell, a tenth of a radian apart at most. A narrower lobe has no area.
_POINTS = np.linspace(-1, 1, 17)
# This many halvings bring the distance between two such points down to round-off.
_BISECTIONS = 45


@dataclass(frozen=True, eq=False)
class WorstInput:
    """From rest, inputs that take the row `values[k]` from `times[k]` on drive `output` to its peak at `times[-1]`."""

    times: Array
    values: Array
    output: int

    def at(self, times: Array) -> Array:
        """The inputs at each of these times, as rows. A time within round-off of a switch counts as past it."""
        nudged = np.asarray(times, float) + 4 * EPS * self.times[-1]
        return np.asarray(self.values[(np.searchsorted(self.times, nudged, "right") - 1).clip(0)])


@quietly
def sign_changes(system: StateSpace, output: int, *, tail: float = TAIL) -> list[tuple[Array, Array]]:
    """For each input: the times from 0 at which that output's impulse response changes sign, and its sign after each.

    The last time is where the response has died out, and has the sign 0. D is left out, so that in discrete time the
    sample at 0 is C B. The system must be stable.
    """
    inputs, row = system.shape[1], select(system, np.array([output]), slice(None))
    if not (row.B.any() and row.C.any()):
        return [(np.zeros(1), np.zeros(1))] * inputs
    form = factorise(row, lambda form: relative_error(form) <= tail)
    if form is None or form.error is None:
        raise InputError("The system is not stable, so its impulse response does not die out.")
    modes = form.modes
    allowed = max(tail * form.sampled_gains.sum(), EPS * modes.l1_bounds().sum())
    lives = lifetimes(
        modes, len(modes.sizes) * modes.output_gains[0] * modes.input_gains.sum(axis=1) / modes.margins / allowed
    )
    if not np.isfinite(lives).all():
        raise InputError("The impulse response is too small or too large for floating point. Change its units.")
    changes, end = _roots(modes, lives) if system.dt is None else _sample_changes(modes, lives)
    return [(np.append(times, end), np.append(signs, 0.0)) for times, signs in changes]


def worst_input(system: StateSpace, *, tail: float = TAIL) -> WorstInput:
    """The bang-bang input of peak 1 that comes within the share `tail` of the peak gain."""
    output = int(entry_peak_gains(system, tail)[0].sum(axis=1).argmax())
    changes = sign_changes(system, output, tail=tail)
    lags = np.unique(np.concatenate([times for times, _ in changes]))
    values = np.column_stack([signs[np.searchsorted(times, lags[:-1], "right") - 1] for times, signs in changes])
    return WorstInput(lags[-1] - lags[::-1], np.vstack([values[::-1], np.sign(system.D[output])]), output)


def _sample_changes(modes: Modes, lives: Array) -> tuple[list[tuple[Array, Array]], float]:
    """In discrete time: each input's times of change and new signs, and the time at which the scan ended."""
    count, dt = min(math.ceil(lives.max()) + 1, MAX_CELLS), modes.dt or 1.0
    pieces = np.array_split(np.arange(count, dtype=float), math.ceil(count * modes.B.size / MAX_CELLS))
    signs = np.where(np.concatenate([(modes.states(piece) @ modes.C[0]).real for piece in pieces]) < 0, -1.0, 1.0)
    starts = [np.flatnonzero(np.diff(column, prepend=0)) for column in signs.T]
    return [(own.astype(float) * dt, column[own]) for own, column in zip(starts, signs.T, strict=True)], count * dt


def _roots(modes: Modes, lives: Array) -> tuple[list[tuple[Array, Array]], float]:
    """As `_sample_changes`, in continuous time."""
    inputs, runs, room = modes.B.shape[1], [], MAX_CELLS // PANEL
    for start, step, panels in plan(modes.speeds, lives, lives.max()):
        if room > 0:
            runs.append(PanelRun(start, step, min(panels, room)))
        room -= panels
    times = [[np.zeros(0)] for _ in range(inputs)]
    signs = [[np.zeros(0)] for _ in range(inputs)]
    last, end = np.zeros(inputs), 0.0
    for starts, steps in batches(modes, runs) if runs else ():
        series = cell_series(modes, lives, starts, steps).reshape(TERMS, -1, inputs)
        widths, end = steps.repeat(PANEL), float(starts[-1] + PANEL * steps[-1])
        edges = (starts[:, None] + steps[:, None] * np.arange(PANEL)).ravel()
        for j in range(inputs):
            cells, places, after = _cell_roots(series[:, :, j], last[j])
            times[j].append(edges[cells] + widths[cells] * (places + 1) / 2)
            signs[j].append(after)
            last[j] = after[-1] if len(after) else last[j]
    return [(np.concatenate(t), np.concatenate(s)) for t, s in zip(times, signs, strict=True)], end


def _cell_roots(series: Array, before: float) -> tuple[np.ndarray, Array, Array]:
    """Where the cells' polynomials, one after another, change sign: the cell, the place in it, and the new sign."""
    signs = np.where(series.T @ _POINTS ** POWERS[:, None] < 0, -1.0, 1.0)
    cells, points = np.divmod(np.flatnonzero(np.diff(signs.ravel(), prepend=before)), len(_POINTS))
    low, high, after = _POINTS[np.maximum(points - 1, 0)], _POINTS[points], signs[cells, points]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_past = np.polynomial.polynomial.polyval(middle, series[:, cells], tensor=False) * after > 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return cells, high, after

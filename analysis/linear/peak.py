"""The L1 norms of the entries of an impulse response: a scan while several modes live, then a closed form.

Each block of the modal form gets a lifetime, after which its tail is within its share of the tolerance and joins the
error. Up to then, time is cut into cells (`time_grid.py`), in each of which the response is a polynomial whose modulus
is integrated between bounds (`polynomial_areas.py`). One lightly damped mode may outlive all the others by far. Its
lobes shrink geometrically, and are summed in closed form. In discrete time the samples are simply added up.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.linear.factorisation import ROUNDINGS, Factorisation
from peakgain.analysis.linear.modes import BATCH, Modes
from peakgain.analysis.linear.norm import Norm, enclosed
from peakgain.analysis.linear.polynomial_areas import TERMS, mean_modulus
from peakgain.analysis.linear.products import sum_error
from peakgain.analysis.linear.time_grid import PANEL, TRUNCATION, batches, cell_series, lifetimes, plan, real_product
from peakgain.models.arrays import EPS, Array, Indices

Bounds = tuple[Array, Array]

# The work that one norm may take, in units of about a nanosecond. Beyond it, the bounds widen.
MAX_WORK = 8e9
# The share of the tolerance given to the modes that are dropped, and again to the cells whose sign is not settled.
TRUNCATION_SHARE = 0.1
# Outputs are scanned together until they hold this many entries.
ENTRIES_AT_ONCE = 64
# The closed form is used where it saves more than this many radians of scanning.
CLOSED_FORM_RADIANS = 300.0


def largest_row_sum(form: Factorisation, tolerance: float) -> Norm:
    """The peak gain. Only the rows that may be the largest are scanned."""
    entries, spent = _first_bounds(form), 0.0
    lower, _, upper = entries
    allowance = np.full(lower.shape, tolerance * lower.sum(axis=1).max() / lower.shape[1])
    groups = _row_groups(np.argsort(-upper.sum(axis=1)), lower.shape[1])
    for rows in groups:
        rows = rows[upper[rows].sum(axis=1) > lower.sum(axis=1).max()]
        if len(rows):  # the likeliest rows come first, and may take half of the work that is left
            work = max((MAX_WORK - spent) / 2, MAX_WORK / len(groups))
            spent += _tighten(form, rows, allowance, work, entries)
    round_off = sum_error(lower.shape[1])
    least, estimate, most = entries.sum(axis=2).max(axis=1)
    return enclosed(least * (1 - round_off), estimate, most * (1 + round_off))


def entry_bounds(form: Factorisation, tolerance: float) -> Bounds:
    """Bounds on each entry's peak gain."""
    entries = _first_bounds(form)
    lower, _, upper = entries
    groups = _row_groups(np.arange(len(lower)), lower.shape[1])
    for rows in groups:
        _tighten(form, rows, tolerance * lower, MAX_WORK / len(groups), entries)
    return np.nan_to_num(lower, posinf=0.0) * (1 - EPS), np.fmin(upper, np.inf) * (1 + EPS)


def relative_error(form: Factorisation) -> float:
    """The factorisation's error, against a cheap lower bound on the peak gain."""
    return float(np.asarray(form.error).sum(axis=1).max() / (form.sampled_gains + abs(form.D)).sum(axis=1).max())


def _row_groups(rows: Indices, inputs: int) -> list[Indices]:
    size = max(1, ENTRIES_AT_ONCE // inputs)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _first_bounds(form: Factorisation) -> Array:
    """The entries' lower bounds (from the frequency response), estimates and upper bounds (mode by mode)."""
    modes = form.modes
    phase_error = modes.sizes * EPS * modes.speeds / modes.margins
    error = np.asarray(form.error) + modes.l1_bounds(sum_error(len(modes.A)) + phase_error)
    least = form.sampled_gains
    return np.asarray(abs(form.D) + np.array([np.maximum(least - error, 0), least, modes.l1_bounds() + error]))


def _tighten(form: Factorisation, rows: Indices, allowance: Array, work: float, entries: Array) -> float:
    """Narrow the rows' `entries` in place, and return the work spent."""
    modes = form.modes if len(rows) == len(form.D) == 1 else replace(form.modes, C=form.modes.C[rows])
    lower, upper, spent = _l1_norms(modes, allowance[rows], work)
    direct, error = abs(form.D[rows]), np.asarray(form.error)[rows]
    entries[0, rows] = np.fmax(entries[0, rows], direct + lower - error)
    entries[1, rows] = np.fmax(entries[1, rows], direct + (lower + upper) / 2)
    entries[2, rows] = np.fmin(entries[2, rows], direct + upper + error)
    return spent


def _l1_norms(modes: Modes, allowance: Array, work: float) -> tuple[Array, Array, float]:
    """Bounds on the L1 norm of each entry, within `allowance` of each other if `work` and round-off permit."""
    mode_bounds = modes.l1_bounds()
    allowance = np.maximum(TRUNCATION_SHARE * allowance, EPS * mode_bounds) + np.finfo(float).tiny
    # The factor by which each block must shrink before its tail fits in its share of the allowance.
    excess = (modes.output_gains.T * (modes.input_gains[:, None] / allowance).max(axis=2)).max(axis=1)
    excess = np.fmin(excess * len(excess) / modes.margins, len(excess) / EPS)
    while True:
        lives = lifetimes(modes, excess)
        is_last = _last_mode(modes, lives)
        horizon = float(lives[~is_last].max(initial=0.0))
        lives[is_last] = horizon
        if (cost := _cost(modes, lives)) <= work:
            break
        excess /= 3  # drop the modes sooner, which widens the bounds
    scan = _integrate if modes.dt is None else _add_up
    lower, gap, end = scan(modes, lives, allowance)
    dropped = np.where(is_last, 0.0, 1 / np.maximum(excess, 1.0))
    # The phase of a mode at time t is known to within a few roundings of speed·t.
    phase_error = (
        2 * modes.sizes * EPS * np.maximum(modes.speeds, modes.dt is not None) * np.minimum(1 / modes.margins, end)
    )
    error = modes.l1_bounds(dropped + phase_error + TRUNCATION + sum_error(len(modes.A) + 2 * (TERMS + PANEL)))
    if is_last.any():
        tail, tail_error = _single_mode_norms(modes.only(is_last).after(end))
        lower, error = lower + tail, error + tail_error
    return lower - error, lower + gap + error, cost


def _cost(modes: Modes, lives: Array) -> float:
    """An estimate of the work of a scan, in the units of MAX_WORK."""
    if not lives.any():
        return 0.0
    order = np.argsort(-lives)
    spans = lives[order] - np.append(lives[order][1:], 0.0)
    states, (outputs, inputs) = np.cumsum((modes.sizes + modes.sizes**2 / 8)[order]), (len(modes.C), modes.B.shape[1])
    if modes.dt is not None:
        return float(spans @ (outputs * inputs * (3 + states / 4)))
    cells = spans * np.maximum.accumulate(modes.speeds[order])
    return float(cells @ (inputs * (8 * states + outputs * (300 + 2 * states))))


def _integrate(modes: Modes, lives: Array, allowance: Array) -> tuple[Array, Array, float]:
    """∫|h| up to the last lifetime or a little beyond: lower bounds, their gaps, and where the scan ended."""
    lower, gap = np.zeros(allowance.shape), np.zeros(allowance.shape)
    runs = plan(modes.speeds, lives, lives.max())
    if not runs:
        return lower, gap, 0.0
    slack = allowance[:, None] / (PANEL * sum(run.panels for run in runs))
    for starts, steps in batches(modes, runs):
        series = cell_series(modes, lives, starts, steps).reshape(TERMS, -1)
        areas, gaps = mean_modulus(series, slack.repeat(PANEL * len(starts), axis=1).ravel())
        lower += areas.reshape(len(lower), -1, allowance.shape[1]).sum(axis=1)
        gap += gaps.reshape(len(lower), -1, allowance.shape[1]).sum(axis=1)
    return lower, gap, float(starts[-1] + PANEL * steps[-1])


def _add_up(modes: Modes, lives: Array, allowance: Array) -> tuple[Array, Array, float]:
    """As `_integrate`, for Σ|h| in discrete time."""
    (outputs, inputs), total, time = allowance.shape, np.zeros(allowance.shape), 0
    while (alive := lives > time).any():
        living, left = modes.only(alive), math.ceil(lives.max()) - time
        # h(time + i·width + j) = (C Aʲ)(A^(time + i·width) B), so a square of samples is one matrix product.
        room = min(left, 16 * BATCH // total.size, max(time, BATCH // 64))
        width = 1 << (max(room, 1).bit_length() - 1) // 2
        dual = Modes(living.A.T, living.C.T, living.B.T, living.sizes, living.dt)
        rows = dual.trajectories(np.zeros(1), np.ones(1), width)[0]
        states = living.trajectories(np.array([float(time)]), np.array([float(width)]), width)[0]
        total += abs(real_product(rows, states)).reshape(width, outputs, width, inputs).sum(axis=0).sum(axis=1)
        time += width**2
    return total, np.zeros(total.shape), float(time)


def _last_mode(modes: Modes, lives: Array) -> NDArray[np.bool_]:
    """The blocks that share the longest-lived pole or its conjugate, if a closed form for them is worth having."""
    k = lives.argmax()
    pole = modes.poles[modes.starts[k]]
    is_real = abs(pole.imag) <= ROUNDINGS * abs(pole)
    if lives[k] * modes.speeds[k] < CLOSED_FORM_RADIANS or not (modes.dt is None or is_real):
        return np.zeros(len(lives), bool)
    poles = modes.poles[modes.starts]
    distance = np.minimum(abs(poles - pole), abs(poles - pole.conjugate()))
    return np.asarray((distance <= ROUNDINGS * abs(pole)) & (modes.sizes == 1))


def _single_mode_norms(modes: Modes) -> Bounds:
    """The L1 norms of modes that share one pole or its conjugate, but for round-off, and a bound on their error."""
    upper_half = modes.poles.imag >= 0
    poles = np.where(upper_half, modes.poles, modes.poles.conj())
    residue = np.where(upper_half, modes.C, modes.C.conj()) @ np.where(upper_half[:, None], modes.B, modes.B.conj())
    pole = poles[0] if modes.dt is None else poles[0].real
    error = modes.l1_bounds(abs(poles - pole) / modes.margins.min())
    if modes.dt is not None:
        return abs(residue.real) / (1 - abs(pole)), error
    if pole.imag <= EPS * abs(pole):
        return abs(residue.real / pole.real), error
    # After the first zero of Re(r exp(λt)), the lobes shrink geometrically.
    first_zero = np.mod(np.pi / 2 - np.angle(residue), np.pi) / pole.imag
    before, at_zero = (residue / pole).real, (residue / pole * np.exp(pole * first_zero)).real
    return abs(at_zero - before) + abs(at_zero) / np.tanh(-pole.real * np.pi / (2 * pole.imag)), error

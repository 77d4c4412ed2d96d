"""The L1 norms of the entries of an impulse response: a scan while several modes live, then a closed form."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.linear.factorisation import ROUNDINGS, Factorisation
from peakgain.analysis.linear.lobes import TERMS, mean_modulus
from peakgain.analysis.linear.modes import BATCH, Modes
from peakgain.analysis.linear.norm import Norm, enclosed
from peakgain.analysis.linear.products import rounding
from peakgain.analysis.linear.schedule import PANEL, TRUNCATION, batches, cell_series, lifetimes, plan, real_product
from peakgain.models.arrays import EPS, Array, Indices

Bounds = tuple[Array, Array]

# The work that one norm may take, in units of about a nanosecond. Beyond it, the bounds widen.
MAX_WORK = 8e9
# The share of the tolerance given to the modes that are dropped, and again to the cells that are left in doubt.
SHARE = 0.1
# Outputs are scanned together until they hold this many entries.
ENTRIES_AT_ONCE = 64
# The closed form is used where it saves more than this many radians of scanning.
WORTH_CLOSING = 300.0


def largest_row_sum(found: Factorisation, tolerance: float) -> Norm:
    """The peak gain. Only the rows that may be the largest are scanned."""
    entries, spent = _first_bounds(found), 0.0
    lower, _, upper = entries
    allowance = np.full(lower.shape, tolerance * lower.sum(axis=1).max() / lower.shape[1])
    groups = _row_groups(np.argsort(-upper.sum(axis=1)), lower.shape[1])
    for rows in groups:
        rows = rows[upper[rows].sum(axis=1) > lower.sum(axis=1).max()]
        if len(rows):  # the likeliest rows come first, and may take half of the work that is left
            work = max((MAX_WORK - spent) / 2, MAX_WORK / len(groups))
            spent += _tighten(found, rows, allowance, work, entries)
    slop = rounding(lower.shape[1])
    return enclosed(*entries.sum(axis=2).max(axis=1) * [1 - slop, 1, 1 + slop])


def entry_bounds(found: Factorisation, tolerance: float) -> Bounds:
    """Bounds on each entry's peak gain."""
    entries = _first_bounds(found)
    lower, _, upper = entries
    groups = _row_groups(np.arange(len(lower)), lower.shape[1])
    for rows in groups:
        _tighten(found, rows, tolerance * lower, MAX_WORK / len(groups), entries)
    return np.nan_to_num(lower, posinf=0.0) * (1 - EPS), np.fmin(upper, np.inf) * (1 + EPS)


def relative_error(found: Factorisation) -> float:
    """The factorisation's error, against a cheap lower bound on the peak gain."""
    return float(np.asarray(found.error).sum(axis=1).max() / (found.least_gains + abs(found.D)).sum(axis=1).max())


def _row_groups(rows: Indices, inputs: int) -> list[Indices]:
    size = max(1, ENTRIES_AT_ONCE // inputs)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _first_bounds(found: Factorisation) -> Array:
    """The entries' lower bounds (from the frequency response), estimates and upper bounds (from the envelope)."""
    modes = found.modes
    drift = modes.sizes * EPS * modes.speeds / modes.margins
    error = np.asarray(found.error) + modes.envelope(rounding(len(modes.A)) + drift)
    least = found.least_gains
    return np.asarray(abs(found.D) + np.array([np.maximum(least - error, 0), least, modes.envelope() + error]))


def _tighten(found: Factorisation, rows: Indices, allowance: Array, work: float, entries: Array) -> float:
    """Narrow the rows' `entries` in place, and return the work spent."""
    modes = found.modes if len(rows) == len(found.D) == 1 else replace(found.modes, C=found.modes.C[rows])
    lower, upper, spent = _l1_norms(modes, allowance[rows], work)
    direct, error = abs(found.D[rows]), np.asarray(found.error)[rows]
    entries[0, rows] = np.fmax(entries[0, rows], direct + lower - error)
    entries[1, rows] = np.fmax(entries[1, rows], direct + (lower + upper) / 2)
    entries[2, rows] = np.fmin(entries[2, rows], direct + upper + error)
    return spent


def _l1_norms(modes: Modes, allowance: Array, work: float) -> tuple[Array, Array, float]:
    """Bounds on the L1 norm of each entry, within `allowance` of each other if `work` and round-off permit."""
    envelope = modes.envelope()
    allowance = np.maximum(SHARE * allowance, EPS * envelope) + np.finfo(float).tiny
    excess = (modes.outputs.T * (modes.inputs[:, None] / allowance).max(axis=2)).max(axis=1)
    excess = np.fmin(excess * len(excess) / modes.margins, len(excess) / EPS)
    while True:
        lives = lifetimes(modes, excess)
        last = _last_mode(modes, lives)
        horizon = float(lives[~last].max(initial=0.0))
        lives[last] = horizon
        if (cost := _cost(modes, lives)) <= work:
            break
        excess /= 3
    lower, gap, end = (_integrate if modes.dt is None else _add_up)(modes, lives, allowance)
    dropped = np.where(last, 0.0, 1 / np.maximum(excess, 1.0))
    # The phase of a mode at time t is known to within a few roundings of speed·t.
    drift = 2 * modes.sizes * EPS * np.maximum(modes.speeds, modes.dt is not None) * np.minimum(1 / modes.margins, end)
    doubt = modes.envelope(dropped + drift + TRUNCATION + rounding(len(modes.A) + 2 * (TERMS + PANEL)))
    if last.any():
        tail, tail_doubt = _single_mode_norms(modes.only(last).after(end))
        lower, doubt = lower + tail, doubt + tail_doubt
    return lower - doubt, lower + gap + doubt, cost


def _cost(modes: Modes, lives: Array) -> float:
    """An estimate of the work of a scan."""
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
    slack = allowance[:, None] / (PANEL * sum(run[2] for run in runs))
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
    if lives[k] * modes.speeds[k] < WORTH_CLOSING or not (modes.dt is None or is_real):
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
    doubt = modes.envelope(abs(poles - pole) / modes.margins.min())
    if modes.dt is not None:
        return abs(residue.real) / (1 - abs(pole)), doubt
    if pole.imag <= EPS * abs(pole):
        return abs(residue.real / pole.real), doubt
    # After the first zero of Re(r exp(λt)), the lobes shrink geometrically.
    first_zero = np.mod(np.pi / 2 - np.angle(residue), np.pi) / pole.imag
    before, at_zero = (residue / pole).real, (residue / pole * np.exp(pole * first_zero)).real
    return abs(at_zero - before) + abs(at_zero) / np.tanh(-pole.real * np.pi / (2 * pole.imag)), doubt

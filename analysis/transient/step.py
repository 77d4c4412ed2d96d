"""The envelope of a stable system's step response.

The step response is the integral of the impulse response h. So a bound on the L1 norm of the error in h, which the
peak gain's analysis provides, bounds the error of the step response at every time at once.

A system of finite order is brought to modal form. Its step response is its limit plus a transient that has the same
modes. Each mode is followed until it is negligible, and from then on its amplitude counts as error. A system with
delays is stepped through time, and the polynomials of its impulse response are integrated.
"""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.linalg import solve_triangular

from peakgain.analysis.delay.galerkin import TERMS as LEGENDRE_TERMS
from peakgain.analysis.delay.peak import accurate_trace
from peakgain.analysis.delay.poles import stability
from peakgain.analysis.delay.subsystems import connected_part
from peakgain.analysis.delay.time_stepping import Trace
from peakgain.analysis.linear.modes import BATCH, Modes
from peakgain.analysis.linear.norm import TOLERANCE, Norm, quietly
from peakgain.analysis.linear.norms import peak_gain_form
from peakgain.analysis.linear.polynomial_areas import BERNSTEIN, TERMS
from peakgain.analysis.linear.products import sum_error
from peakgain.analysis.linear.time_grid import PANEL, TRUNCATION, batches, cell_series, lifetimes, plan
from peakgain.analysis.transient.envelope import Envelope, Range, halving_error
from peakgain.analysis.transient.onset import onset
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.statespace import StateSpace, balls

# The share of the tolerance given to the modes that are dropped.
DROPPED_SHARE = 0.01
# A mode is followed for at most this many radians. If it still rings then, the bounds are wider from that time on.
MAX_RADIANS = 1e5
# The same limit in discrete time, in samples.
MAX_SAMPLES = 2**20


@quietly
def step_envelopes(system: System, tolerance: float = TOLERANCE) -> list[Envelope]:
    """The response of each output to a unit step on each input, row by row. Empty unless the system is proved stable.

    The errors aim to be within `tolerance` times the system's peak gain.
    """
    if isinstance(system, DelaySystem):
        if not stability(system):
            return []
        system = connected_part(system)
    envelopes = _delayed(system, tolerance) if isinstance(system, DelaySystem) else _rational(system, tolerance)
    if not envelopes or not all(np.isfinite(each.errors).all() for each in envelopes):
        return []
    entries = zip(envelopes, np.ndindex(system.shape), strict=True)
    return [replace(envelope, onset=cache(partial(onset, system, *entry))) for envelope, entry in entries]


def _rational(system: StateSpace, tolerance: float) -> list[Envelope]:
    form, entries = peak_gain_form(system, tolerance), list(np.ndindex(system.shape))
    if isinstance(form, Norm):
        return []
    if form is None:
        D = balls(system).D
        return [_constant(D.center.item(entry), D.radius.item(entry), system.dt) for entry in entries]
    modes, errors = form.modes, np.asarray(form.error)
    return [
        _modal(replace(modes, B=modes.B[:, [j]], C=modes.C[[i]]), form.D.item(i, j), errors.item(i, j), tolerance)
        for i, j in entries
    ]


def _constant(level: float, error: float, dt: float | None) -> Envelope:
    error = error and error + EPS * abs(level)
    return Envelope(np.array([0.0, math.inf]), np.array([[level]]), np.array([error]), _within(level, error), dt)


def _within(value: float, error: float) -> Range:
    return Range(float(value), float(value - error), float(value + error))


def _modal(modes: Modes, direct: float, error: float, tolerance: float) -> Envelope:
    """For one input and one output. The step response is its limit plus the impulse response of `transient`."""
    is_discrete = modes.dt is not None
    rates = modes.A - np.eye(len(modes.A)) * is_discrete
    transient = replace(modes, C=solve_triangular(rates, modes.C.T, trans="T", check_finite=False).T)
    final = direct - (transient.C @ modes.B).real.item()
    amplitudes = transient.output_gains[0] * transient.input_gains[:, 0]

    # The division by the poles, and a mode's phase over its life, lose a few roundings of speed/margin each.
    conditions = modes.sizes**2 * (modes.speeds + is_discrete) / modes.margins
    # TRUNCATION is a mean over the cell, and its largest value is at most TERMS + 1 times that.
    shares = 4 * EPS * conditions + (TERMS + 1) * TRUNCATION + sum_error(len(modes.A) + 2 * (TERMS + PANEL))
    error += amplitudes @ shares + 2 * EPS * abs(direct)
    if not math.isfinite(error):
        return _constant(0.0, math.inf, modes.dt)

    # Modes may cancel, so the response's size is judged by its values and not by their amplitudes.
    times = np.append(np.ceil(1 / modes.margins) if is_discrete else 1 / modes.speeds, 0.0)
    size = max(abs(final), abs(final + (transient.states(times)[:, 0] @ transient.C[0]).real).max())
    negligible = max(DROPPED_SHARE * tolerance * size, error, np.finfo(float).tiny) / len(amplitudes)
    lives = lifetimes(transient, amplitudes / negligible)
    if is_discrete:
        lives = np.full(len(lives), min(np.ceil(lives.max()), MAX_SAMPLES))
        starts, coefficients = _samples(transient, int(lives[0]))
    else:
        lives = np.minimum(lives, MAX_RADIANS / modes.speeds)
        starts, coefficients = _taylor_cells(transient, lives)

    # The length of a block's state never grows, so what is left of it at the end of its life bounds all that follows.
    left = transient.output_gains[0] * transient.lengths(transient.states(lives)[:, 0], 1).diagonal()
    order = np.argsort(lives)
    dropped = np.append(0.0, np.cumsum(left[order]))[np.searchsorted(lives[order], starts, "right")]
    coefficients = final + np.vstack([coefficients, np.zeros(coefficients.shape[1])])
    errors = error + dropped + halving_error(coefficients)
    edges = np.append(starts * (modes.dt or 1.0), math.inf)
    return Envelope(edges, coefficients, errors, _within(final, error), modes.dt)


def _samples(modes: Modes, count: int) -> tuple[Array, Array]:
    """The numbers 0 to `count`, and a column of C Aᵏ B for each but the last."""
    at_once = 1 << min(count, max(BATCH // len(modes.A), 1)).bit_length()
    parts = [
        (modes.trajectories(np.array([float(first)]), np.ones(1), at_once)[0] @ modes.C.T).real
        for first in range(0, count + 1, at_once)
    ]
    return np.arange(count + 1.0), np.vstack(parts)[:count]


def _taylor_cells(modes: Modes, lives: Array) -> tuple[Array, Array]:
    """The edges of cells that cover the modes' lives, and the Bernstein coefficients of the living modes' sum."""
    runs = plan(modes.speeds, lives, lives.max())
    edges, coefficients = [np.zeros(1)], [np.zeros((0, TERMS))]
    for starts, steps in batches(modes, runs) if runs else ():
        series = cell_series(modes, lives, starts, steps)[:, 0] / steps[:, None]
        coefficients.append((BERNSTEIN @ series.reshape(TERMS, -1)).T)
        edges.append((starts[:, None] + steps[:, None] * np.arange(1, PANEL + 1)).ravel())
    return np.concatenate(edges), np.vstack(coefficients)


def _delayed(system: DelaySystem, tolerance: float) -> list[Envelope]:
    trace, _, errors = accurate_trace(system, tolerance)
    return [_integrated(trace, i, j, errors.item(i, j)) for i, j in np.ndindex(system.shape)]


def _integrated(trace: Trace, output: int, input: int, error: float) -> Envelope:
    """One entry's step response, from its impulse response. It jumps at each impulse, which is at a cell's start."""
    if not trace.series:
        return _constant(0.0, math.inf, None)
    areas = np.array(trace.series)[:, :, output, input] * np.array(trace.lengths)[:, None]
    instants = np.array([time for time, _ in trace.impulses])
    jumps = np.array([impulse[output, input] for _, impulse in trace.impulses])
    jumped = np.cumsum(jumps)[np.searchsorted(instants, [*trace.starts, math.inf], "right") - 1]
    levels = np.append(0.0, np.cumsum(areas[:, 0])) + jumped
    coefficients = levels[:, None] + np.vstack([areas @ _integrals(), np.zeros(LEGENDRE_TERMS + 1)])

    error += sum_error(len(areas) + len(jumps)) * (abs(areas[:, 0]).sum() + abs(jumps).sum())
    error += sum_error(2 * LEGENDRE_TERMS) * (abs(areas) @ abs(_integrals()).max(axis=1)).max()
    edges = np.array([*trace.starts, trace.starts[-1] + trace.lengths[-1], math.inf])
    errors = np.full(len(coefficients), error + halving_error(coefficients))
    return Envelope(edges, coefficients, errors, _within(levels[-1], error), None)


@cache
def _integrals() -> Array:
    """Row k holds the Bernstein coefficients of the integral of Legendre's polynomial k over a cell of length 1.

    The polynomial's own are (−1)ᵏ⁺ʲ·C(k, j) in degree k. They are raised to the common degree, and then summed.
    """
    degree = LEGENDRE_TERMS - 1
    rows = np.zeros((LEGENDRE_TERMS, LEGENDRE_TERMS + 1))
    for k, i in np.ndindex(LEGENDRE_TERMS, LEGENDRE_TERMS):
        terms = ((-1) ** (k + j) * math.comb(k, j) ** 2 * math.comb(degree - k, i - j) for j in range(min(i, k) + 1))
        rows[k, i + 1] = sum(terms) / math.comb(degree, i)
    return np.cumsum(rows, axis=1) / LEGENDRE_TERMS

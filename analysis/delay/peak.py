"""The peak gain of a stable system with delays, from a computed impulse response and a bound on its error.

The computed response solves the true equations but for a residual, which includes the round-off in their matrices. So
its error is the true system's response to that residual. To bound that, the responses to an impulse into each state and
each line are computed too. If they have the L1 norms G̃ and the residuals R, the true ones obey G ≤ G̃ + G·R, and so
G ≤ G̃·(I − R)⁻¹. What is left when the computation stops is part of the residual, so the tail is covered as well.
"""

import numpy as np
from numpy.polynomial import legendre

from peakgain.analysis.delay.balancing import balancing_units, in_units
from peakgain.analysis.delay.galerkin import TERMS
from peakgain.analysis.delay.perturbation import amplified
from peakgain.analysis.delay.pure_delays import with_pure_delays
from peakgain.analysis.delay.time_stepping import Trace, impulse_trace
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem, core_matrix
from peakgain.models.statespace import StateSpace

# The first tolerance of a step, as a share of the gap that is asked for.
STEP_SHARE = 1e-4
# The range of that tolerance. Below it, round-off makes every step fail.
TIGHTEST_STEP = 1e-13
LOOSEST_STEP = 1e-5
# The responses that only bound the error may have a tolerance this many times as large.
ROUGHER = 1e4
# The response is computed at most this often, each time with a tolerance that the last result suggests.
ATTEMPTS = 3
# Polynomials whose roots are found in one call, which keeps that call short.
ROOTS_AT_ONCE = 10_000


def step_tolerance(tolerance: float) -> float:
    """The tolerance of a step that is likely to give this relative gap between a norm's bounds."""
    return min(max(STEP_SHARE * tolerance, TIGHTEST_STEP), LOOSEST_STEP)


def entry_gains(system: DelaySystem, tolerance: float) -> tuple[Array, Array]:
    """The L1 norm of each entry's impulse response, impulses included, and a bound on the error of each."""
    return accurate_trace(system, tolerance)[1:]


@np.errstate(all="ignore")  # an overflow only widens the bounds
def accurate_trace(system: DelaySystem, tolerance: float) -> tuple[Trace, Array, Array]:
    """An impulse response that aims at this relative gap in the peak gain, its L1 norms, and its L1 errors."""
    step, results = step_tolerance(tolerance), []
    for _ in range(ATTEMPTS):
        trace, errors = bounded_trace(system, step)
        values = _absolute_integrals(trace)
        gap = 2 * errors.sum(axis=1).max()
        results.append((gap, trace, values, errors))
        excess = gap / (tolerance * values.sum(axis=1).max())
        if excess <= 1 or not gap or (trace.is_complete and step <= TIGHTEST_STEP):
            break
        # A solution that ran out of steps may get to the end with coarser ones.
        step = max(step / min(3 * excess, 1e3), TIGHTEST_STEP) if trace.is_complete else 1e3 * step
        if step > 10 * LOOSEST_STEP:
            break
    return min(results, key=lambda result: result[0])[1:]


def bounded_trace(system: DelaySystem, step: float) -> tuple[Trace, Array]:
    """The impulse response for this tolerance of a step, and a bound on the L1 error of each entry."""
    pure, leak = with_pure_delays(system, step)
    n, k, inputs, units = pure.core.order, pure.ports, system.shape[1], balancing_units(pure)
    pure, leak = in_units(pure, units), leak * units[n:] / units[n:, None]
    # The further inputs add to the equation of each state, and to the exit of each line.
    core = pure.core
    B = np.hstack([core.B, np.eye(n), core.B[:, :k]])
    D = np.hstack([core.D, np.zeros((len(core.D), n)), core.D[:, :k]])
    tolerances = np.repeat([step, min(ROUGHER * step, max(LOOSEST_STEP, step))], [inputs, n + k])
    trace = impulse_trace(DelaySystem(StateSpace(core.A, B, core.C, D), pure.lines), tolerances, inputs)

    # The errors of the matrix's entries, times the areas of the signals that they multiply.
    areas = np.vstack([trace.node_areas, np.eye(inputs, len(tolerances))])
    areas[n : n + k, inputs + n :] += np.eye(k)
    matrix = core_matrix(pure)
    round_off = (matrix.radius + 2 * EPS * abs(matrix.center)) @ areas
    residual = trace.residual + round_off[: n + k]
    residual[n:] += leak @ (trace.output_areas[:k] + round_off[n : n + k])
    on_outputs = round_off[n + k :] + 100 * TERMS * EPS * trace.output_areas[k:]

    (is_bounded,), (injected,) = amplified(residual[None, :, inputs:], residual[None, :, :inputs])
    errors = (trace.output_areas[k:] + on_outputs)[:, inputs:] @ injected + on_outputs[:, :inputs]
    return trace, errors if is_bounded and np.isfinite(errors).all() else np.full(system.shape, np.inf)


def _absolute_integrals(trace: Trace) -> Array:
    """∫ |h| of each entry: the sizes of its impulses, and of its lobes between the roots of each polynomial."""
    total: Array = np.sum([abs(impulse) for _, impulse in trace.impulses], axis=0)
    if not trace.series:
        return total
    series = np.moveaxis(np.array(trace.series), 1, -1).reshape(-1, TERMS)
    means = abs(series[:, 0])
    may_cross = np.flatnonzero(means < abs(series[:, 1:]).sum(axis=1))
    for first in range(0, len(may_cross), ROOTS_AT_ONCE):
        batch = may_cross[first : first + ROOTS_AT_ONCE]
        knots = np.pad(np.sort(np.clip(_roots(series[batch]), -1, 1)), ((0, 0), (1, 1)), constant_values=(-1, 1))
        integrals = legendre.legval(knots.T, legendre.legint(series[batch].T), tensor=False)
        means[batch] = abs(np.diff(integrals, axis=0)).sum(axis=0) / 2
    return total + np.tensordot(trace.lengths, means.reshape(-1, *total.shape), axes=1)


def _roots(series: Array) -> Array:
    """The real parts of the roots of each Legendre series, which are the eigenvalues of its comrade matrix.

    The real part of a complex root only cuts a lobe in two, which does no harm.
    """
    degree, j = TERMS - 1, np.arange(TERMS - 1)
    least = 1e3 * EPS * abs(series).max(axis=1, initial=0.0)
    leading = np.where(abs(series[:, -1]) > least, series[:, -1], least)
    recurrence = np.diag(((j + 1) / (2 * j + 1))[:-1], 1) + np.diag((j / (2 * j + 1))[1:], -1)
    comrades = np.tile(recurrence, (len(series), 1, 1))
    comrades[:, -1] -= degree / (2 * degree - 1) * series[:, :-1] / leading[:, None]
    return np.asarray(np.linalg.eigvals(comrades).real)

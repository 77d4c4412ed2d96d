"""The peak gain of a stable system with delays, from a computed impulse response and a bound on its error.

The computed response solves the equations but for a residual, so its error is the true system's response to that
residual. The same march also starts from every state and line. If those columns have the L1 norms G̃ and the
residuals R, the true ones obey G ≤ G̃ + G·R, so G ≤ G̃·(I − R)⁻¹. That covers the tail, too.
"""

import numpy as np
from numpy.polynomial import legendre

from peakgain.analysis.delay.elements import TERMS
from peakgain.analysis.delay.march import Trace, march
from peakgain.analysis.delay.pure_delays import with_pure_delays
from peakgain.analysis.delay.scattering import solve_each
from peakgain.analysis.delay.structure import balanced, balancing
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem
from peakgain.models.statespace import StateSpace

# The first tolerance of a step, as a share of the gap that is asked for.
STEP_SHARE = 1e-4
# The columns that only bound the error need this much less accuracy; but no more than the loosest.
ROUGHER, LOOSEST = 1e4, 1e-5
# Round-off in a step.
TIGHTEST = 1e-13
ATTEMPTS = 3


@np.errstate(all="ignore")  # an overflow only widens the bounds
def entry_gains(system: DelaySystem, tolerance: float) -> tuple[Array, Array]:
    """The L1 norm of each entry's impulse response, impulses included, and a bound on the error of each."""
    step, results = min(STEP_SHARE * tolerance, LOOSEST), []
    for _ in range(ATTEMPTS):
        trace, errors = bounded_trace(system, step)
        values = absolute_integrals(trace)
        gap = 2 * errors.sum(axis=1).max()
        results.append((gap, values, errors))
        excess = gap / (tolerance * values.sum(axis=1).max())
        if excess <= 1 or not gap or (trace.is_complete and step <= TIGHTEST):
            break
        # A march that ran out of steps may get to the end with coarser ones.
        step = max(step / min(3 * excess, 1e3), TIGHTEST) if trace.is_complete else 1e3 * step
        if step > 10 * LOOSEST:
            break
    return min(results, key=lambda result: result[0])[1:]


def bounded_trace(system: DelaySystem, step: float) -> tuple[Trace, Array]:
    """The impulse response for this tolerance of a step, and a bound on the L1 error of each entry."""
    pure, leak = with_pure_delays(system, step)
    scale = balancing(pure)[pure.core.order :]
    core, k, inputs = balanced(pure).core, pure.ports, system.shape[1]
    n, leak = core.order, leak * scale / scale[:, None]
    B = np.hstack([core.B, np.eye(n), core.B[:, :k]])
    D = np.hstack([core.D, np.zeros((len(core.D), n)), core.D[:, :k]])
    tolerances = np.repeat([step, min(ROUGHER * step, max(LOOSEST, step))], [inputs, n + k])
    trace = march(DelaySystem(StateSpace(core.A, B, core.C, D), pure.lines), tolerances, inputs)

    residual = trace.residual + np.vstack([np.zeros((n, len(tolerances))), leak @ trace.masses[:k]])
    own, R = np.hsplit(residual, [inputs])
    # A matrix R ≥ 0 has a spectral radius below 1 if and only if (I − R)⁻¹·1 is positive.
    amplified = solve_each((np.eye(n + k) - R)[None], np.column_stack([np.ones(n + k), own])[None])[0]
    errors = trace.masses[k:, inputs:] @ amplified[:, 1:] + 100 * TERMS * EPS * trace.masses[k:, :inputs]
    is_bounded = (amplified[:, 0] > 0.5).all() and np.isfinite(errors).all()
    return trace, errors if is_bounded else np.full(system.shape, np.inf)


def absolute_integrals(trace: Trace) -> Array:
    """∫ |h| of each entry: the sizes of its impulses, and of its lobes between the roots of each polynomial."""
    total: Array = np.sum([abs(impulse) for _, impulse in trace.impulses], axis=0)
    if not trace.series:
        return total
    series = np.moveaxis(np.array(trace.series), 1, -1)
    means = abs(series[..., 0])
    may_cross = means < abs(series[..., 1:]).sum(axis=-1)
    crossing = series[may_cross]
    knots = np.pad(np.sort(np.clip(_roots(crossing), -1, 1)), ((0, 0), (1, 1)), constant_values=(-1, 1))
    areas = legendre.legval(knots.T, legendre.legint(crossing.T), tensor=False)
    means[may_cross] = abs(np.diff(areas, axis=0)).sum(axis=0) / 2
    return total + np.tensordot(np.diff(trace.edges), means, axes=1)


def _roots(series: Array) -> Array:
    """The real parts of the roots of each Legendre series. A knot where there is no root does no harm."""
    degree, j = TERMS - 1, np.arange(TERMS - 1)
    least = 1e3 * EPS * abs(series).max(axis=1, initial=0.0)
    leading = np.where(abs(series[:, -1]) > least, series[:, -1], least)
    recurrence = np.diag(((j + 1) / (2 * j + 1))[:-1], 1) + np.diag((j / (2 * j + 1))[1:], -1)
    comrades = np.tile(recurrence, (len(series), 1, 1))
    comrades[:, -1] -= degree / (2 * degree - 1) * series[:, :-1] / leading[:, None]
    return np.asarray(np.linalg.eigvals(comrades).real)

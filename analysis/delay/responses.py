"""Time responses of a system with delays, stable or not, for plots. They carry no bounds."""

import numpy as np
from numpy.polynomial import legendre

from peakgain.analysis.delay.balancing import balanced
from peakgain.analysis.delay.galerkin import TERMS
from peakgain.analysis.delay.pure_delays import with_pure_delays
from peakgain.analysis.delay.subsystems import connected_part
from peakgain.analysis.delay.time_stepping import Trace, impulse_trace
from peakgain.models.arrays import Array
from peakgain.models.delay_system import DelaySystem

# The residual allowed in a step, far below what a plot shows.
STEP_TOLERANCE = 1e-9


def impulse_response(system: DelaySystem, times: Array) -> Array:
    """The response at ascending times in seconds, of shape (times, outputs, inputs). Impulses are left out."""
    trace = _trace(system, times)
    return _sampled(trace, np.array(trace.series), times, np.zeros(system.shape))


def step_response(system: DelaySystem, times: Array) -> Array:
    """As `impulse_response`, for a unit step on each input. It jumps at each impulse."""
    trace = _trace(system, times)
    series = legendre.legint(np.array(trace.series), lbnd=-1, axis=1) * np.reshape(trace.lengths, (-1, 1, 1, 1)) / 2
    totals = np.cumsum(series.sum(axis=1), axis=0)
    series[1:, 0] += totals[:-1]
    instants, impulses = map(np.array, zip(*trace.impulses, strict=True))
    jumps = np.cumsum(impulses, axis=0)[np.searchsorted(instants, times, "right") - 1]
    return np.asarray(_sampled(trace, series, times, totals[-1]) + jumps)


def _trace(system: DelaySystem, times: Array) -> Trace:
    """The impulse response up to the last of the times, in at least one step."""
    connected, inputs = connected_part(system), system.shape[1]
    pure = with_pure_delays(connected if isinstance(connected, DelaySystem) else system, STEP_TOLERANCE)[0]
    trace = impulse_trace(balanced(pure), np.full(inputs, STEP_TOLERANCE), inputs, float(times[-1]))
    if not trace.series:
        trace.starts, trace.lengths = [0.0], [np.finfo(float).tiny]
        trace.series = [np.zeros((TERMS, *system.shape))]
    return trace


def _sampled(trace: Trace, series: Array, times: Array, final: Array) -> Array:
    """The series of each step at the times. After the last step: `final`, or NaN if the solution was cut short."""
    starts, lengths = np.array(trace.starts), np.array(trace.lengths)
    steps = np.searchsorted(starts, times, "right") - 1
    places = np.minimum(times - starts[steps], lengths[steps]) / lengths[steps]
    values = np.einsum("tj,tjab->tab", legendre.legvander(2 * places - 1, series.shape[1] - 1), series[steps])
    values[np.asarray(times) > starts[-1] + lengths[-1]] = final if trace.is_complete else np.nan
    return np.asarray(values)

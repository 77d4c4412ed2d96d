"""Solving an experiment: by LSODA in continuous time, which turns to a stiff method by itself, or by recursion."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from peakgain.analysis.simulation.equations import Equations, Interpolant
from peakgain.analysis.simulation.experiment import AnyEquations, Experiment, Stop, Trajectory
from peakgain.models.arrays import EPS, Array

# The error allowed in a step, relative to each state.
RELATIVE_TOLERANCE = 1e-9
# The absolute error allowed, as a share of the experiment's scale.
ABSOLUTE_TOLERANCE = 1e-12
# At least this many steps are taken, so that an input given as a Python function is looked at.
LEAST_STEPS = 500
# The integrator is stuck if the whole would take more than this many steps, ...
MAX_STEPS = 5_000_000
# ... at the pace of this many of its latest.
STEPS_PER_CHECK = 5_000

# It is told of each step that was taken: the equations, the start, the end and the states between them.
StepListener = Callable[[AnyEquations, float, float, Interpolant], None]


class _EndedEarly(Exception):
    """The solution ends at this time and state."""

    def __init__(self, stop: Stop, time: float, state: Array) -> None:
        self.stop, self.time, self.state = stop, time, state


class _StepFailed(Exception):
    """LSODA could not take a step."""


def integrate(
    experiment: Experiment[AnyEquations],
    longest_step: float = math.inf,
    on_step: StepListener[AnyEquations] | None = None,
) -> Trajectory:
    """The trajectory of a continuous loop that has states."""
    return _collected(experiment, _integrated(experiment, longest_step, on_step))


def iterate(experiment: Experiment[Any]) -> Trajectory:
    """The trajectory of a discrete loop, or of one that has no states."""
    return _collected(experiment, _iterated(experiment))


def _collected(experiment: Experiment[Any], states: Iterator[Array]) -> Trajectory:
    """The states at the wanted times, and the last one of a solution that ends early, with the inputs at each."""
    rows, stop, times = [], None, experiment.times
    try:
        for row in states:
            rows.append(row)
    except _EndedEarly as end:
        stop, times = end.stop, times[: len(rows)]
        if end.time > times[-1]:
            times, rows = np.append(times, end.time), [*rows, end.state]
    inputs = [experiment.equations_at(t).inputs(t, x) for t, x in zip(times, rows, strict=True)]
    return Trajectory(times, np.array(rows), np.array(inputs), stop)


def _iterated(experiment: Experiment[Any]) -> Iterator[Array]:
    x = experiment.initial
    yield x
    for t, next_t in pairwise(experiment.times):
        next_x = experiment.equations_at(t).rate(t, x)
        if stop := experiment.reason_to_stop(next_x):
            raise _EndedEarly(stop, next_t, next_x) if np.isfinite(next_x).all() else _EndedEarly(stop, t, x)
        x = next_x
        yield x


def _integrated(
    experiment: Experiment[AnyEquations], longest_step: float, on_step: StepListener[AnyEquations] | None
) -> Iterator[Array]:
    """The state at each of the times. The integrator starts afresh at each break."""
    times, x = experiment.times, experiment.initial
    yielded, steps, last_check = 1, 0, 0.0
    yield x
    for start, end in pairwise(np.unique(np.r_[0, experiment.breaks, times[-1]])):
        if end - start <= 256 * EPS * end:
            continue
        equations = experiment.equations_at(start)
        solver = _solver(experiment, equations, start, end, x, longest_step)
        while solver.status == "running":
            before = solver.t
            try:
                solver.step()
            except _StepFailed:
                raise _EndedEarly("stuck", before, x) from None
            if not np.isfinite(solver.y).all():
                raise _EndedEarly("undefined", before, x)
            if solver.status == "failed":
                raise _EndedEarly("stuck", before, x)
            if on_step:
                on_step(equations, before, solver.t, solver.dense_output())
            x, steps = solver.y, steps + 1
            if (reached := int(np.searchsorted(times, solver.t, "right"))) > yielded:
                yield from solver.dense_output()(times[yielded:reached]).T
                yielded = reached
            if stop := experiment.reason_to_stop(x):
                raise _EndedEarly(stop, solver.t, x)
            if steps % STEPS_PER_CHECK == 0:
                if (solver.t - last_check) * MAX_STEPS < STEPS_PER_CHECK * times[-1]:
                    raise _EndedEarly("stuck", solver.t, x)
                last_check = solver.t
    yield from [x] * (len(times) - yielded)


def _solver(
    experiment: Experiment[Any], equations: Equations, start: float, end: float, x: Array, longest_step: float
) -> Any:
    """LSODA between two breaks. It reads the inputs just inside them, and so never across a jump."""
    from scipy.integrate import LSODA

    duration, margin = experiment.times[-1], 64 * EPS * end
    solver = LSODA(
        lambda t, x: equations.rate(min(max(t, start + margin), end - margin), x),
        start,
        x,
        end,
        first_step=min(1e-9 * duration, end - start),
        max_step=min(duration / LEAST_STEPS, longest_step),
        rtol=RELATIVE_TOLERANCE,
        atol=ABSOLUTE_TOLERANCE * experiment.scale,
    )
    # SciPy warns of a failed step, and filters of warnings belong to the whole process. So the failure is caught before
    # SciPy sees it. Should its internals change, the user sees that warning, and the solver's status still tells.
    with suppress(AttributeError):
        integrator = solver._lsoda_solver._integrator
        integrator.runner = _raising_on_failure(integrator.runner)
    return solver


def _raising_on_failure(lsoda: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        result = lsoda(*arguments)
        if result[-1] < 0:  # LSODA's istate
            raise _StepFailed
        return result

    return run

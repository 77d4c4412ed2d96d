"""Loops of finite order: LSODA in continuous time, which switches to a stiff method by itself, or a recursion."""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from peakgain.analysis.simulation.experiment import Experiment, Stop, Track, why_stop
from peakgain.models.arrays import EPS, Array

# The error allowed in a step: relative to each state, and absolute, as a share of the experiment's scale.
RELATIVE, ABSOLUTE = 1e-9, 1e-12
# At least this many steps are taken, so that an input given as a Python function is looked at.
LEAST_STEPS = 500
# The integrator is stuck if, at the pace of its last PACE steps, the whole would take more than MAX_STEPS.
PACE, MAX_STEPS = 5_000, 5_000_000


class _Ended(Exception):
    def __init__(self, stop: Stop, time: float, state: Array) -> None:
        self.stop, self.time, self.state = stop, time, state


def integrate(experiment: Experiment) -> Track:
    states = _integrated if experiment.on.core.dt is None and len(experiment.initial) else _stepped
    rows, stop, times = [], None, experiment.times
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # a failure is told by the solver's status
            for row in states(experiment):
                rows.append(row)
    except _Ended as end:
        stop, times = end.stop, times[: len(rows)]
        if end.time > times[-1]:
            times, rows = np.r_[times, end.time], [*rows, end.state]
    inputs = [experiment.wiring(t).inputs(t, x) for t, x in zip(times, rows, strict=True)]
    return Track(times, np.array(rows), np.array(inputs), stop)


def _stepped(experiment: Experiment) -> Iterator[Array]:
    x = experiment.initial
    yield x
    for t, then in pairwise(experiment.times):
        following = experiment.wiring(t).rate(t, x)
        if stop := why_stop(experiment, following):
            raise _Ended(stop, *((then, following) if np.isfinite(following).all() else (t, x)))
        yield (x := following)


def _integrated(experiment: Experiment) -> Iterator[Array]:
    """The state at each of the times. The integrator starts afresh at each break, and never looks across one."""
    from scipy.integrate import LSODA

    times, x, done, steps, marked = experiment.times, experiment.initial, 1, 0, 0.0
    yield x
    for start, end in pairwise(np.unique(np.r_[0, experiment.breaks, times[-1]])):
        margin, wiring = 64 * EPS * end, experiment.wiring(start)
        if end - start <= 4 * margin:
            continue
        first, last = start + margin, end - margin
        solver = LSODA(
            lambda t, x, wiring=wiring, first=first, last=last: wiring.rate(min(max(t, first), last), x),
            start,
            x,
            end,
            first_step=min(1e-9 * times[-1], end - start),
            max_step=min(times[-1] / LEAST_STEPS, wiring.longest_step),
            rtol=RELATIVE,
            atol=ABSOLUTE * experiment.scale,
        )
        while solver.status == "running":
            before = solver.t
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise _Ended("stuck" if np.isfinite(solver.y).all() else "undefined", before, x)
            wiring.passed(before, solver.t, solver.dense_output)
            x, reached, steps = solver.y, int(np.searchsorted(times, solver.t, "right")), steps + 1
            if reached > done:
                yield from solver.dense_output()(times[done:reached]).T
                done = reached
            if stop := why_stop(experiment, x):
                raise _Ended(stop, solver.t, x)
            if steps % PACE == 0:
                if (solver.t - marked) * MAX_STEPS < PACE * times[-1]:
                    raise _Ended("stuck", solver.t, x)
                marked = solver.t
    yield from [x] * (len(times) - done)

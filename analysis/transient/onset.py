"""The direction in which a step response leaves its first value.

A response that starts at 0 touches the bound z ≥ 0, and no envelope with an error can show that it keeps it. Its Taylor
series can. The first coefficients are exactly zero, because no path through the states is that short, and for a while
the next one outweighs all the rest. With delays, only the shortest paths have arrived in that while.
"""

import math
from typing import NamedTuple

import numpy as np

from peakgain.analysis.delay.subsystems import connected_part
from peakgain.analysis.linear.enclosure import neumann
from peakgain.analysis.linear.norm import quietly
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.interconnect import select, series
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, from_balls

# The rest of the series may reach this share of its leading term, which leaves room for round-off.
OUTWEIGHED = 0.9
# The time for which that holds is sought by halving a first guess at most this often.
MAX_HALVINGS = 60


class Onset(NamedTuple):
    """The response starts exactly at `level`. Before `time`, z − level is zero or has this `sign`, which may be 0."""

    level: float
    sign: float
    time: float


@quietly
def onset(system: System, output: int, input: int) -> Onset | None:
    """How one entry's step response starts. None if round-off leaves that open."""
    entry = select(system, np.array([output]), np.array([input]))
    if isinstance(entry, DelaySystem):
        entry = connected_part(entry)
    direct = select(entry.core, slice(-1, None), slice(-1, None)) if isinstance(entry, DelaySystem) else entry
    A, B, C, D = balls(direct)
    if D.radius.any():
        return None
    level, rise = D.center.item(), from_balls(A, B, C, Ball.exact([[0.0]]), direct.dt)
    if rise.dt is not None:
        return Onset(level, 0.0, (1 + _zero_terms(rise)) * rise.dt)
    found = _after_delays(entry, rise) if isinstance(entry, DelaySystem) else _first_sign(rise, math.inf)
    return None if found is None else Onset(level, *found)


def _after_delays(system: DelaySystem, undelayed: StateSpace) -> tuple[float, float] | None:
    """`_first_sign` of the paths through no delay or, if there is none, of those through one of the shortest."""
    if not all(line.is_delay for line in system.lines):
        return None
    times = np.array([line.time for line in system.lines])
    shortest = float(times.min())
    if _zero_terms(undelayed) < math.inf:
        return _first_sign(undelayed, shortest / 2)
    ports, own = np.flatnonzero(times == shortest), slice(-1, None)
    first_paths = series(select(system.core, ports, own), select(system.core, own, ports))
    assert isinstance(first_paths, StateSpace)
    next_arrival = times[times > shortest].min(initial=2 * shortest)
    found = _first_sign(first_paths, (next_arrival - shortest) / 2)
    return None if found is None else (found[0], shortest + found[1])


def _zero_terms(system: StateSpace) -> float:
    """How many of C B, C A B, C A² B, ... are zero because no path is that short. It is infinite if all are."""
    A, B, C, _ = balls(system)
    links, reached, seen = A.magnitude != 0, B.magnitude[:, 0] != 0, C.magnitude[0] != 0
    for count in range(system.order):
        if (reached & seen).any():
            return count
        reached = links[:, reached].any(axis=1)
    return math.inf


def _first_sign(system: StateSpace, longest: float) -> tuple[float, float] | None:
    """The sign with which a continuous step response starts, and a time of at most `longest` for which it keeps it."""
    # With the step as a state, the response is Σ C Aᵏ B tᵏ/k!.
    integrator = StateSpace(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)))
    stepped = series(integrator, system)
    assert isinstance(stepped, StateSpace)
    if (order := _zero_terms(stepped)) == math.inf:
        return 0.0, longest
    A, B, row, _ = balls(stepped)
    for _ in range(int(order)):
        row = row @ A
    leading = row @ B
    least = (abs(leading.center) - leading.radius).item()
    if not least > 0:
        return None

    # Over tʳ/r!, the terms after that of order r add up to at most |C Aʳ| (K + K² + ...) |B|, for K = |A| t/(r + 1).
    speed = abs(np.linalg.eigvals(A.magnitude)).max()
    time = min((order + 1) / speed, longest)
    for _ in range(MAX_HALVINGS):
        K = A.magnitude * time / (order + 1)
        try:
            if (row.magnitude @ neumann(K, K @ B.magnitude)).item() < OUTWEIGHED * least:
                return float(np.sign(leading.center.item())), float(time)
        except np.linalg.LinAlgError:
            pass
        time /= 2
    return None

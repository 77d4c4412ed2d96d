"""The number of poles to the right of a vertical line, by the argument principle on the true system.

The poles are the zeros of χ(s) = det(sI − A)·det(I − Θ(s)·M(s))·Π d(s), where M is the core between the lines' ends
and d are the lines' denominators. Above some frequency Θ·M is shown to have a spectral radius below 1 whatever the
phases of the delays, so the argument of χ is known there in closed form. Below it, boxes follow the argument.
"""

import math
from dataclasses import replace

import numpy as np

from peakgain.analysis.delay.boxes import Boxes, phases_of
from peakgain.analysis.delay.enclosure import NEAR, Passage, disc
from peakgain.analysis.delay.scattering import Triangular, scatter, triangular, worst_axes
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem

# The work after which the count is given up.
MAX_BOXES = 200_000
# The argument strays by less than this within a box, so from one centre to the next it turns by less than π.
MAX_TURN = 1.5
# The tail starts this far above the core's speed.
TAIL = 1e6


@np.errstate(all="ignore")  # a box that overflows is not accepted, and is cut
def count_poles(system: DelaySystem, decay: float = 0.0, budget: int = MAX_BOXES) -> int | None:
    """How many poles have Re s > −decay, or None if that is not decided.

    It is not if a pole is within round-off of the line, or if the direct terms form a loop through the delays whose
    gain reaches 1 for some phases. Then a change in the delays, however small, can put poles beyond the line.
    """
    if front_gain(system, decay) >= 1:
        return None
    core = triangular(system)
    quiet = _quiet_frequency(core, decay, budget)
    if quiet is None:
        return None
    turned = _turn_up_to(core, decay, quiet, budget)
    if turned is None:
        return None
    count = (_argument_from_infinity(core, decay, quiet) - turned) / np.pi
    return round(count) if math.isfinite(count) and abs(count - round(count)) < 0.01 and count > -0.5 else None


def front_gain(system: DelaySystem, decay: float) -> float:
    """The spectral radius of the loop that wave fronts make through the direct terms, weighted by exp(decay·t)."""
    fronts = np.exp([(decay - line.damping) * line.time for line in system.lines])
    loop = fronts[:, None] * system.core.D[: system.ports, : system.ports]
    return float(abs(np.linalg.eigvals(loop)).max()) if np.isfinite(loop).all() else math.inf


def _quiet_frequency(core: Triangular, decay: float, budget: int) -> float | None:
    """A frequency above which Θ·M has no eigenvalue of size 1 for any phases; so, as at infinity, none above 1."""
    n, phases = core.order, phases_of(core.lines, max_multiple=1)
    longest = float(phases.periods.max())
    quiet = 2 * NEAR / min((line.time for line in core.lines if line.damping), default=longest)
    top = TAIL * core.speed
    edges = np.append(np.geomspace(quiet, top, 2 * math.ceil(math.log2(top / quiet))), np.inf)
    boxes, work = Boxes.between(phases.untied(), edges), 0
    while len(boxes):
        work += len(boxes)
        if work > budget or quiet * longest > budget:
            return None
        verdicts = []
        for batch in core.batches(boxes):
            passages = _any_phase(core, batch, decay)
            found = scatter(core, batch, decay, [each.theta for each in passages])
            # An eigenvalue μ of Θ·M is ν = μ/(1 − μ) of Θ·N11, and |μ| ≥ 1 where Re ν ≤ −½.
            closed = np.nan_to_num(found.delta.value[:, n:, None] * found.N11[:, n:, n:])
            is_loud = np.linalg.eigvals(closed).real.min(axis=1) <= -0.5
            is_done = found.amplified()[0] & _is_clear(core, found.N11) & ~is_loud
            is_done &= np.all([abs(p.denominator.value - 1) + p.denominator.radius < 1 for p in passages], axis=0)
            verdicts.append((is_done, is_loud, worst_axes(batch, passages, found.culprits())))
        is_done, is_loud, axes = map(np.concatenate, zip(*verdicts, strict=True))
        # Following the argument costs about a box for each radian of the longest delay.
        is_cheaper = boxes.high * longest < 4 * np.count_nonzero(~is_done)
        given_up = ~is_done & (is_loud | is_cheaper | (boxes.radius * longest < 1))
        quiet = float(boxes.high[given_up].max(initial=quiet))
        is_open = ~is_done & (boxes.high > quiet)
        boxes = boxes[is_open].split(axes[is_open])
    return quiet if quiet * longest < budget else None


def _any_phase(core: Triangular, boxes: Boxes, decay: float) -> list[Passage]:
    """Each line as its front and a disc that holds its wake at any phase, so that turning all the θ changes nothing."""
    whole = core.passages(replace(boxes, spread=np.full_like(boxes.spread, np.pi)), decay)
    return [
        Passage(own.front, disc(0 * own.front.value, abs(each.wake.value) + each.wake.radius), each.denominator)
        for own, each in zip(core.passages(boxes, decay), whole, strict=True)
    ]


def _is_clear(core: Triangular, N11: np.ndarray) -> np.ndarray:
    """Whether each centre is further from a pole than round-off could move one."""
    n = core.order
    states, lines = (np.linalg.norm(block, axis=(1, 2)) for block in (N11[:, :n, :n], N11[:, n:, n:]))
    return np.asarray(core.round_off * states + 16 * EPS * lines < 0.1)


def _turn_up_to(core: Triangular, decay: float, top: float, budget: int) -> float | None:
    """The change in arg χ along the line, from ω = 0 to `top`."""
    phases = phases_of(core.lines, max_multiple=1)
    boxes = Boxes.between(phases, np.linspace(0, top, 2 + math.ceil(2 * top * phases.periods.max())))
    ends = Boxes.between(phases, np.array([0, 0, top, top]))[::2]
    centers, arguments, work = [ends.center], [_arguments(core, ends, decay)[0]], 0
    while len(boxes):
        work += len(boxes)
        angles, strays = map(
            np.concatenate, zip(*(_arguments(core, b, decay) for b in core.batches(boxes)), strict=True)
        )
        is_done = strays < MAX_TURN
        centers.append(boxes.center[is_done])
        arguments.append(angles[is_done])
        boxes = boxes[~is_done]
        if work > budget or np.any(boxes.radius < EPS * np.maximum(boxes.center, EPS * top) + core.round_off):
            return None
        boxes = boxes.split(np.full(len(boxes), -1))
    followed = np.unwrap(np.concatenate(arguments)[np.argsort(np.concatenate(centers))])
    return float(followed[-1] - followed[0])


def _arguments(core: Triangular, boxes: Boxes, decay: float) -> tuple[Array, Array]:
    """arg χ at each centre, and a bound on how far it strays within the box: |log det(I − L)| ≤ −log det(I − |L|)."""
    passages = core.passages(boxes, decay)
    found = scatter(core, boxes, decay, [each.theta for each in passages])
    angles = np.angle(np.linalg.slogdet(found.pencil)[0])
    strays = -np.linalg.slogdet(np.eye(core.size) - found.loop)[1]
    for each in passages:
        angles += np.angle(each.denominator.value)
        strays += np.arcsin(each.denominator.radius / abs(each.denominator.value))
    return angles, np.where(found.amplified()[0] & _is_clear(core, found.N11), strays, np.inf)


def _argument_from_infinity(core: Triangular, decay: float, frequency: float) -> float:
    """arg χ at −decay + j·frequency, followed from s = +∞ round a large arc and down the line."""
    n, size, s = core.order, core.size, -decay + 1j * frequency
    point = Boxes.between(phases_of(core.lines, max_multiple=1), np.array([frequency, frequency]))
    passages, matrix = core.passages(point, decay), core.matrix[:size, :size]
    M = matrix[n:, n:] + matrix[n:, :n] @ np.linalg.solve(s * np.eye(n) - matrix[:n, :n], matrix[:n, n:])
    loop = np.linalg.eigvals(np.array([each.theta.value for each in passages]) * M)
    factors = np.concatenate([(s - core.poles) / 1j, 1 - loop, *(each.denominator.value for each in passages)])
    return float(n * np.pi / 2 + np.angle(factors).sum())

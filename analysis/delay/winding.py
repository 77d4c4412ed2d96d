"""The number of poles to the right of a vertical line, by the argument principle on the true system.

The poles are the zeros of χ(s) = det(sI − A)·det(I − Θ(s)·M(s))·Π d(s). Θ is the diagonal matrix of the lines, d are
their denominators, and M is the core from their exits to their entries. Above a *roll-off frequency*, Θ·M is shown to
have a spectral radius below 1 whatever the phases of the delays, so the argument of χ is known there in closed form.
Below it, the argument is followed from box to box. No box holds a pole of any system within the round-off of the
matrices, so all those systems have the same count.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.delay.boxes import FREQUENCY_AXIS, Boxes, phases_of
from peakgain.analysis.delay.enclosure import LineEnclosure, disc
from peakgain.analysis.delay.perturbation import SchurForm, axes_to_cut, perturbed, schur_form
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem
from peakgain.models.line import QUADRATURE_LIMIT

# The work after which the count is given up.
MAX_BOXES = 200_000
# The argument varies by less than this within a box, so from one centre to the next it turns by less than π.
MAX_VARIATION = 1.5
# The box that reaches infinity starts this factor above the core's speed.
TAIL_FACTOR = 1e6


@np.errstate(all="ignore")  # a box that overflows is not accepted, and is cut
def count_poles(system: DelaySystem, decay: float = 0.0, budget: int = MAX_BOXES) -> int | None:
    """How many poles have Re s > −decay, or None if that is not decided.

    It is not if a pole is within round-off of the line, or if the direct terms form a loop through the delays whose
    gain reaches 1 for some phases. Then a change in the delays, however small, can put poles beyond the line.
    """
    if front_gain(system, decay) >= 1:
        return None
    core = schur_form(system)
    roll_off = _roll_off_frequency(core, decay, budget)
    if roll_off is None:
        return None
    change = _change_of_argument(core, decay, roll_off, budget)
    if change is None:
        return None
    count = (_argument_from_infinity(core, decay, roll_off) - change) / np.pi
    is_whole = math.isfinite(count) and abs(count - round(count)) < 0.01
    return round(count) if is_whole and round(count) >= 0 else None


def fronts(system: DelaySystem, decay: float) -> Array:
    """The share of an impulse that passes each line as an impulse, weighted by exp(decay·t)."""
    return np.array([line.front and line.front * np.exp(decay * line.time) for line in system.lines])


def front_gain(system: DelaySystem, decay: float) -> float:
    """The spectral radius of the loop that those impulses make through the direct terms."""
    direct = system.core.D[: system.ports, : system.ports]
    loop = np.where(direct != 0, fronts(system, decay)[:, None] * direct, 0)
    return float(abs(np.linalg.eigvals(loop)).max()) if np.isfinite(loop).all() else math.inf


def _roll_off_frequency(core: SchurForm, decay: float, budget: int) -> float | None:
    """A frequency above which Θ·M has no eigenvalue of size 1 for any phases; so, as at infinity, none above 1."""
    phases = phases_of(core.lines, max_multiple=1)
    longest = float(phases.periods.max())
    # From here on, a damped line is enclosed by its series in 1/s, in which its phase may go free.
    roll_off = 2 * QUADRATURE_LIMIT / min((line.time for line in core.lines if line.damping), default=longest)
    top = TAIL_FACTOR * core.speed
    edges = np.append(np.geomspace(roll_off, top, 2 * math.ceil(math.log2(top / roll_off))), np.inf)
    boxes, work = Boxes.between(phases.untied(), edges), 0
    while len(boxes):
        work += len(boxes)
        if work > budget or roll_off * longest > budget:
            return None
        verdicts = (_test_loop_gain(core, batch, decay) for batch in core.batches(boxes))
        is_below, is_above, axes = map(np.concatenate, zip(*verdicts, strict=True))
        # Following the argument costs about a box for each radian of the longest delay.
        is_cheaper_to_follow = boxes.high * longest < 4 * np.count_nonzero(~is_below)
        is_given_up = ~is_below & (is_above | is_cheaper_to_follow | (boxes.radius * longest < 1))
        roll_off = float(boxes.high[is_given_up].max(initial=roll_off))
        is_open = ~is_below & (boxes.high > roll_off)
        boxes = boxes[is_open].split(axes[is_open])
    return roll_off if roll_off * longest < budget else None


def _test_loop_gain(core: SchurForm, boxes: Boxes, decay: float) -> tuple[np.ndarray, np.ndarray, NDArray[np.intp]]:
    """For each box: whether Θ·M stays clear of 1 on it, whether it is above 1 at the centre, and the axis to cut."""
    n, lines = core.order, _with_free_phase(core, boxes, decay)
    found = perturbed(core, boxes, decay, lines)
    # An eigenvalue μ of Θ·M is ν = μ/(1 − μ) of Θ·N11, and |μ| ≥ 1 where Re ν ≤ −½.
    closed = np.nan_to_num(found.delta.value[:, n:, None] * found.N11[:, n:, n:])
    is_above = np.linalg.eigvals(closed).real.min(axis=1) <= -0.5
    is_below = found.injections()[0] & ~is_above
    for line in lines:
        is_below &= abs(line.denominator.value - 1) + line.denominator.radius < 1
    return is_below, is_above, axes_to_cut(boxes, lines, found.blame())


def _with_free_phase(core: SchurForm, boxes: Boxes, decay: float) -> list[LineEnclosure]:
    """Each line as its front and a disc that holds the rest at any phase, so that turning all θ changes nothing."""
    at_any_phase = core.enclose_lines(replace(boxes, spread=np.full_like(boxes.spread, np.pi)), decay)
    lines = []
    for own, whole in zip(core.enclose_lines(boxes, decay), at_any_phase, strict=True):
        dispersed = disc(np.zeros(len(boxes), complex), abs(whole.dispersed.value) + whole.dispersed.radius)
        lines.append(LineEnclosure(own.front, dispersed, whole.denominator, own.front.rest))
    return lines


def _change_of_argument(core: SchurForm, decay: float, top: float, budget: int) -> float | None:
    """The change in arg χ along the line, from ω = 0 to `top`."""
    phases = phases_of(core.lines, max_multiple=1)
    ends = Boxes.points(phases, np.array([0, top]))
    angles, variations = _arguments(core, ends, decay)[:2]
    if not (variations < MAX_VARIATION).all():
        return None
    centers, arguments, work = [ends.center], [angles], 0
    boxes = Boxes.between(phases, np.linspace(0, top, 2 + math.ceil(2 * top * phases.periods.max())))
    while len(boxes):
        work += len(boxes)
        found = (_arguments(core, batch, decay) for batch in core.batches(boxes))
        angles, variations, is_lost = map(np.concatenate, zip(*found, strict=True))
        is_done = variations < MAX_VARIATION
        centers.append(boxes.center[is_done])
        arguments.append(angles[is_done])
        is_lost |= boxes.radius < EPS * np.maximum(boxes.center, EPS**2 * top)
        if work > budget or (is_lost & ~is_done).any():
            return None
        boxes = boxes[~is_done]
        boxes = boxes.split(np.full(len(boxes), FREQUENCY_AXIS))
    followed = np.unwrap(np.concatenate(arguments)[np.argsort(np.concatenate(centers))])
    return float(followed[-1] - followed[0])


def _arguments(core: SchurForm, boxes: Boxes, decay: float) -> tuple[Array, Array, NDArray[np.bool_]]:
    """For each box: arg χ at its centre, a bound on how far that varies, and whether round-off hides it."""
    lines = core.enclose_lines(boxes, decay)
    found = perturbed(core, boxes, decay, lines)
    angles = np.angle(np.linalg.slogdet(found.pencil)[0])
    variations = found.variations()
    for line in lines:
        angles += np.angle(line.denominator.value)
        variations += np.arcsin(line.denominator.radius / abs(line.denominator.value))
    return angles, variations, found.is_lost_in_round_off()


def _argument_from_infinity(core: SchurForm, decay: float, frequency: float) -> float:
    """arg χ at −decay + j·frequency, followed from s = +∞ round a large arc and down the line."""
    n, s, matrix = core.order, -decay + 1j * frequency, core.matrix[: core.size, : core.size]
    lines = core.enclose_lines(Boxes.points(phases_of(core.lines, max_multiple=1), np.array([frequency])), decay)
    M = matrix[n:, n:] + matrix[n:, :n] @ np.linalg.solve(s * np.eye(n) - matrix[:n, :n], matrix[:n, n:])
    loop_gains = np.linalg.eigvals(np.array([line.theta.value for line in lines]) * M)
    factors = np.concatenate([(s - core.poles) / 1j, 1 - loop_gains, *(line.denominator.value for line in lines)])
    return float(n * np.pi / 2 + np.angle(factors).sum())

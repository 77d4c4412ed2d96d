"""The H∞ norm of a stable system with delays, by branch and bound over all frequencies, infinity included.

The gain at any one frequency is a lower bound. Each box has an upper bound, and is cut until that is within the
tolerance of the best lower bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.delay.boxes import FREQUENCY_AXIS, Boxes, Phases, phases_of, wrapped
from peakgain.analysis.delay.perturbation import SchurForm, axes_to_cut, perturbed, schur_form
from peakgain.analysis.linear.norm import Band, Norm, enclosed
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem

# A gain that is flat at its peak needs many boxes. While more than this are open, the tolerance is widened, ...
MAX_OPEN_BOXES = 2_000
# ... but not beyond this.
LOOSEST_TOLERANCE = 1e-3
# After this many boxes, those that are still open give the upper bound.
MAX_BOXES = 300_000
# The first boxes are evenly spaced up to this many radians of the longest delay, ...
EVEN_RADIANS = 24.0
# ... and then double in width up to this factor above the core's speed.
TAIL_FACTOR = 1e9
# In each round the gain is evaluated at a frequency in this many of the highest boxes.
PROBES = 6
# Such a frequency is sought among this many turns of a delay, if the box sets the phases of several.
TURNS = 2_000


class _BoxGains(NamedTuple):
    """For each box: the gain at its centre, a bound on all of it, what round-off alone adds, and the axis to cut."""

    central: Array
    upper: Array
    round_off: Array
    axes: NDArray[np.intp]


class _Sample(NamedTuple):
    """The gain at one frequency, and a lower bound on it."""

    lower: float
    gain: float
    frequency: float


@np.errstate(all="ignore")  # a box that overflows is not accepted, and is cut
def largest_gain(system: DelaySystem, band: Band, tolerance: float) -> tuple[Norm, float]:
    """The largest singular value within the band, and a frequency at which the lower bound is reached."""
    core, phases = schur_form(system), phases_of(system.lines)
    boxes, highest_frequency = _first_boxes(core, phases, band), core.speed / EPS**2
    best = _best_sample(core, phases, np.array([edge for edge in band if edge < math.inf]))
    upper, work = 0.0, 0
    while len(boxes):
        work += len(boxes)
        batches = (_gains_on(core, batch) for batch in core.batches(boxes))
        found = _BoxGains(*map(np.concatenate, zip(*batches, strict=True)))
        probed = np.argsort(-np.nan_to_num(found.central))[:PROBES]
        best = max(best, _best_sample(core, phases, _frequencies_in(boxes[probed])))

        reducible = found.upper - 2 * found.round_off
        if best.gain:
            needed = np.sort(reducible[np.isfinite(reducible)])[:-MAX_OPEN_BOXES].max(initial=0.0) / best.gain - 1
            tolerance = needed if tolerance < needed < LOOSEST_TOLERANCE else tolerance
        goal = best.gain * (1 + tolerance) + (best.gain - best.lower)
        can_be_cut = (boxes.radius > 16 * EPS * boxes.center) & (boxes.low < highest_frequency)
        is_open = (reducible > goal) & can_be_cut & (work < MAX_BOXES)
        upper = max(upper, float(found.upper[~is_open].max(initial=0.0)))
        # No cut in phase can clear a box whose centre is too high. Only its true frequencies can.
        axes = np.where((found.central > goal + found.round_off) & ~boxes.is_tail, FREQUENCY_AXIS, found.axes)
        boxes = boxes[is_open].split(axes[is_open])
    return enclosed(best.lower, best.gain, max(upper, best.gain)), best.frequency


def gains(matrices: np.ndarray) -> Array:
    """The largest singular value of each matrix; NaN if it is not finite."""
    if min(matrices.shape[-2:]) == 1:
        return np.asarray(np.linalg.norm(matrices, axis=(-2, -1)))
    if min(matrices.shape[-2:]) == 2:  # the larger eigenvalue of the 2×2 Gram matrix of its rows or columns a and b
        a, b = np.moveaxis(matrices, -2 if matrices.shape[-2] == 2 else -1, 0)
        first, second, cross = np.vecdot(a, a).real, np.vecdot(b, b).real, abs(np.vecdot(a, b))
        return np.asarray(np.sqrt((first + second) / 2 + np.hypot((first - second) / 2, cross)))
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    largest = np.linalg.matrix_norm(np.where(is_finite[..., None, None], matrices, 0), ord=2)
    return np.where(is_finite, largest, np.nan)


def _first_boxes(core: SchurForm, phases: Phases, band: Band) -> Boxes:
    longest, top = max(line.time for line in core.lines), TAIL_FACTOR * core.speed
    doubling = np.geomspace(EVEN_RADIANS / longest, top, 2 + math.ceil(math.log2(top * longest)))
    edges = np.concatenate([np.arange(0, EVEN_RADIANS, 0.25) / longest, doubling])
    inside = edges[(band[0] < edges) & (edges < band[1])]
    return Boxes.between(phases, np.array([band[0], *inside, band[1]]))


def _gains_on(core: SchurForm, boxes: Boxes) -> _BoxGains:
    """T is N22, plus a term that is linear in each coordinate of the box, plus a rest of second order."""
    n, size, group = core.order, core.size, boxes.phases.group
    lines = core.enclose_lines(boxes, 0.0)
    found = perturbed(core, boxes, 0.0, lines)
    delta, N12, N21 = found.delta, found.N12, found.N21
    has_no_pole, injections = found.injections()

    # The coordinates are the frequency, and then the phase of each group.
    is_in_group = np.hstack([np.zeros((group.max() + 1, n)), group == np.arange(group.max() + 1)[:, None]])
    directions = np.concatenate([delta.by_frequency[None], delta.by_phase * is_in_group[:, None, :]])
    slopes = (N21 * directions[:, :, None, :]) @ N12
    # The linear part is a weighted mean of points on the coordinates' axes, and the largest singular value is convex.
    sizes = np.linalg.norm(slopes, axis=(2, 3)) + np.finfo(float).tiny ** 0.5
    weights = sizes / sizes.sum(axis=0)
    on_axes = slopes / weights[:, :, None, None]
    central = gains(found.N22)
    rises = weights * (np.maximum(gains(found.N22 + on_axes), gains(found.N22 - on_axes)) - central)

    second_order = delta.rest[:, :, None] * abs(N12) + found.loop @ injections
    rest = gains(abs(N21) @ second_order + found.round_off[:, size:, :size] @ injections)
    round_off = gains(abs(N21) @ found.round_off[:, :size, size:] + found.round_off[:, size:, size:])
    round_off += 8 * EPS * central
    upper = central + rises.sum(axis=0) + rest + round_off

    # The blame has a column for the frequency's linear term, and then one for each entry of Δ.
    on_delta = np.linalg.norm(N21, axis=1) * np.linalg.norm(second_order, axis=2)
    on_delta[:, n:] += rises[1:].T[:, group] / np.bincount(group)[group]
    on_delta[~has_no_pole] = found.blame()[~has_no_pole]
    blame = np.column_stack([np.where(has_no_pole, rises[0], 0), on_delta])
    is_bounded = has_no_pole & np.isfinite(upper)
    upper, round_off = np.where(is_bounded, upper, np.inf), np.where(is_bounded, round_off, 0)
    return _BoxGains(central, upper, round_off, axes_to_cut(boxes, lines, blame))


def _frequencies_in(boxes: Boxes) -> Array:
    """In each box, the frequency whose phases come nearest to those of its centre."""
    periods, is_free = boxes.phases.periods, ~boxes.is_tied & (boxes.spread < np.pi)
    # The group with the narrowest range of phase is met exactly, and the others as well as its turns allow.
    narrowest = np.where(is_free, boxes.spread, np.inf).argmin(axis=1)
    period, phase = periods[narrowest], boxes.phase[np.arange(len(boxes)), narrowest]
    nearest = boxes.center - wrapped(boxes.center * period - phase) / period * is_free.any(axis=1)
    turns = np.arange(TURNS if is_free.sum(axis=1).max() > 1 else 1)
    candidates = np.clip(nearest + 2 * np.pi * turns[:, None] / period, boxes.low, boxes.high)
    misses = (is_free * wrapped(candidates[:, :, None] * periods - boxes.phase) ** 2).sum(axis=2)
    return np.asarray(candidates[misses.argmin(axis=0), np.arange(len(boxes))])


def _best_sample(core: SchurForm, phases: Phases, frequencies: Array) -> _Sample:
    """The sample with the largest lower bound. At a single frequency, only round-off separates the bounds."""
    found = _gains_on(core, Boxes.points(phases, frequencies))
    central = np.where(np.isfinite(found.upper), found.central, 0)
    lower = np.maximum(2 * central - found.upper, 0)
    return max(map(_Sample, lower.tolist(), central.tolist(), frequencies.tolist()))

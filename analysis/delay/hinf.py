"""The H∞ norm of a stable system with delays, by branch and bound over all frequencies, the tail included."""

import math

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.delay.boxes import Boxes, phases_of, wrapped
from peakgain.analysis.delay.scattering import Triangular, scatter, triangular, worst_axes
from peakgain.analysis.linear.norm import Band, Norm, enclosed
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem
from peakgain.models.statespace import boundary_points

# A response that is flat at its peak needs many boxes. While more are open than CROWD, the tolerance gives way.
CROWD, LOOSEST = 2_000, 1e-3
MAX_BOXES = 300_000
# The first boxes are even up to this many radians of the longest delay, then grow up to TAIL times the core's speed.
EVEN, TAIL = 24.0, 1e9
# In each round the true response is evaluated in this many of the highest boxes, each searched over so many turns.
PROBES, TURNS = 6, 2_000


@np.errstate(all="ignore")  # a box that overflows is not accepted, and is cut
def largest_gain(system: DelaySystem, band: Band, tolerance: float) -> tuple[Norm, float]:
    """The largest singular value within the band, and a frequency at which the lower bound is reached."""
    core, boxes = triangular(system), _first_boxes(system, band)
    best = _best_of(system, np.array([edge for edge in band if edge < math.inf]))
    upper, noise, work = 0.0, 0.0, 0
    while len(boxes):
        work += len(boxes)
        found = zip(*(_bounds(core, batch) for batch in core.batches(boxes)), strict=True)
        values, bounds, noises, axes = map(np.concatenate, found)
        highest = np.argsort(-np.nan_to_num(values))[:PROBES]
        best = max(best, _best_of(system, _frequencies_in(boxes[highest])))
        noise = max(noise, float(np.nan_to_num(noises[highest[0]])))
        excess = np.sort(bounds[np.isfinite(bounds)] - noise)[:-CROWD].max(initial=0.0) / best[0] - 1
        if best[0] and tolerance < excess < LOOSEST:
            tolerance = excess
        is_open = bounds > best[0] * (1 + tolerance) + noise
        is_open &= (work < MAX_BOXES) & (boxes.radius > 16 * EPS * boxes.center) & (boxes.low < 1 / EPS**2)
        upper = max(upper, float((bounds + noises)[~is_open].max(initial=0.0)))
        # No cut in phase can clear a box whose centre is too high. Only its true frequencies can.
        axes[(values > best[0] * (1 + tolerance) + noise) & ~boxes.is_tail] = -1
        boxes = boxes[is_open].split(axes[is_open])
    return enclosed(best[0] - noise, best[0], max(upper, best[0])), best[1]


def _first_boxes(system: DelaySystem, band: Band) -> Boxes:
    longest, top = max(line.time for line in system.lines), TAIL * triangular(system).speed
    growing = np.geomspace(EVEN / longest, top, 2 + math.ceil(math.log2(top * longest)))
    edges = np.concatenate([np.arange(0, EVEN, 0.25) / longest, growing])
    inside = edges[(band[0] < edges) & (edges < band[1])]
    return Boxes.between(phases_of(system.lines), np.array([band[0], *inside, band[1]]))


def gains(matrices: np.ndarray) -> Array:
    """The largest singular value of each matrix; NaN if it is not finite."""
    if min(matrices.shape[-2:]) == 1:
        return np.asarray(np.linalg.norm(matrices, axis=(-2, -1)))
    if min(matrices.shape[-2:]) == 2:
        a, b = np.moveaxis(matrices, -2 if matrices.shape[-2] == 2 else -1, 0)
        first, second, cross = np.vecdot(a, a).real, np.vecdot(b, b).real, abs(np.vecdot(a, b))
        return np.asarray(np.sqrt((first + second) / 2 + np.hypot((first - second) / 2, cross)))
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    largest = np.linalg.matrix_norm(np.where(is_finite[..., None, None], matrices, 0), ord=2)
    return np.where(is_finite, largest, np.nan)


def _bounds(core: Triangular, boxes: Boxes) -> tuple[Array, Array, Array, NDArray[np.intp]]:
    """For each box: the gain at its centre, a bound on the gain in it, round-off, and the axis to cut it along."""
    n, passages, group = core.order, core.passages(boxes, 0.0), boxes.phases.group
    found = scatter(core, boxes, 0.0, [each.theta for each in passages])
    delta, N12, N21 = found.delta, found.N12, found.N21
    is_regular, entering = found.amplified()

    # T is N22, plus a term that is linear in each coordinate of the box, plus a rest of second order.
    members = np.hstack([np.zeros((group.max() + 1, n)), group == np.arange(group.max() + 1)[:, None]])
    directions = np.concatenate([delta.along[None], delta.across * members[:, None, :]])
    slopes = (N21 * directions[:, :, None, :]) @ N12
    leaving = delta.rest[:, :, None] * abs(N12) + delta.radius[:, :, None] * (found.loop @ entering)
    # The linear part is a mean of points on the coordinates' axes, and σ̄ is convex.
    sizes = np.linalg.norm(slopes, axis=(2, 3)) + np.finfo(float).tiny ** 0.5
    shares = sizes / sizes.sum(axis=0)
    reach = slopes / shares[:, :, None, None]
    values = gains(found.N22)
    rises = shares * (np.maximum(gains(found.N22 + reach), gains(found.N22 - reach)) - values)
    bounds = values + rises.sum(axis=0) + gains(abs(N21) @ leaving)

    outward, inward = np.linalg.norm(N21, axis=1), np.linalg.norm(N12, axis=2)
    noise = core.round_off * np.linalg.norm(outward[:, :n], axis=1) * np.linalg.norm(inward[:, :n], axis=1)
    noise = noise * ~boxes.is_tail + 16 * EPS * (values + (outward * inward)[:, n:].sum(axis=1))
    blame = outward * np.linalg.norm(leaving, axis=2)
    blame[:, n:] += rises[1:].T[:, group] / np.bincount(group)[group]
    blame = np.column_stack([rises[0], blame])
    blame[~is_regular] = np.column_stack([0 * values, found.culprits()])[~is_regular]
    is_bounded = is_regular & np.isfinite(bounds + noise)
    return (
        values,
        np.where(is_bounded, bounds, np.inf),
        np.where(is_bounded, noise, 0),
        worst_axes(boxes, passages, blame),
    )


def _frequencies_in(boxes: Boxes) -> Array:
    """In each box, the frequency whose phases come nearest to those of its centre."""
    periods, is_free = boxes.phases.periods, ~boxes.tied & (boxes.spread < np.pi)
    lead = np.where(is_free, boxes.spread, np.inf).argmin(axis=1)
    period, phase = periods[lead], boxes.phase[np.arange(len(boxes)), lead]
    nearest = boxes.center - wrapped(boxes.center * period - phase) / period * is_free.any(axis=1)
    turns = np.arange(TURNS if is_free.sum(axis=1).max() > 1 else 1)
    candidates = np.clip(nearest + 2 * np.pi * turns[:, None] / period, boxes.low, boxes.high)
    misses = (is_free * wrapped(candidates[:, :, None] * periods - boxes.phase) ** 2).sum(axis=2)
    return np.asarray(candidates[misses.argmin(axis=0), np.arange(len(boxes))])


def _best_of(system: DelaySystem, frequencies: Array) -> tuple[float, float]:
    values = np.nan_to_num(gains(system.response(boundary_points(frequencies, None))))
    return float(values.max()), float(frequencies[values.argmax()])

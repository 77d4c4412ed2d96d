"""Proof that a loop has a pole to the right of a vertical line, for when there are too many there to count.

A long delay in a loop of high gain makes millions of unstable poles, and one of them is enough. A rational model
proposes it, Newton's method refines it, and the argument principle on a small circle round it proves it.
"""

import numpy as np

from peakgain.analysis.delay.balancing import balanced
from peakgain.analysis.delay.boxes import Boxes, phases_of, wrapped
from peakgain.analysis.delay.enclosure import LineEnclosure, disc
from peakgain.analysis.delay.perturbation import Perturbed, SchurForm, perturbed, schur_form
from peakgain.analysis.delay.winding import MAX_VARIATION
from peakgain.models.approximation import approximated
from peakgain.models.arrays import EPS, Array, ComplexArray
from peakgain.models.delay_system import DelaySystem
from peakgain.models.line import Line

# The states of a line in the rational model that proposes poles.
MODEL_ORDER = 16
# So many of its poles are refined, those of lowest frequency first, since the model is best there.
CANDIDATES = 8
NEWTON_STEPS = 30
# The circle is covered by this many discs.
DISCS = 128
# Its radius is tried at these shares of the most that the line and the longest delay allow.
RADIUS_SHARES = (0.5, 0.02)


@np.errstate(all="ignore")
def rightmost_pole(loops: DelaySystem) -> complex:
    """An estimate of the slowest pole of low frequency. It proves nothing."""
    poles = _proposed_poles(loops)
    proposed = complex(poles[poles.real.argmax()])
    refined = _refined(schur_form(loops), proposed, 1 / max(line.time for line in loops.lines))
    return refined if abs(refined - proposed) < 0.1 * abs(proposed) else proposed


@np.errstate(all="ignore")  # a candidate that overflows is not accepted
def has_pole_beyond(loops: DelaySystem, decay: float) -> bool:
    """Whether a pole with Re s > −decay is found and proved, for every system within the round-off."""
    core, longest, poles = schur_form(loops), max(line.time for line in loops.lines), _proposed_poles(loops)
    candidates = poles[(poles.real > -decay) & (poles.imag >= 0)]
    for candidate in candidates[np.argsort(abs(candidates))[:CANDIDATES]]:
        pole = _refined(core, complex(candidate), 1 / longest)
        room = min(pole.real + decay, 1 / longest)
        if room > 0 and any(_encircles_a_pole(core, pole, share * room) for share in RADIUS_SHARES):
            return True
    return False


def _proposed_poles(loops: DelaySystem) -> ComplexArray:
    return np.linalg.eigvals(approximated(balanced(loops), [MODEL_ORDER] * loops.ports).A).astype(complex)


def _refined(core: SchurForm, s: complex, rate: float) -> complex:
    """Newton's method on the pencil's determinant, with a difference quotient. No step is longer than `rate`."""
    for _ in range(NEWTON_STEPS):
        offset = 1e-7 * min(abs(s), rate)
        signs, logarithms = np.linalg.slogdet(_on_discs(core, np.array([s, s + offset]), 0.0).pencil)
        step = offset / (signs[1] / signs[0] * np.exp(logarithms[1] - logarithms[0]) - 1)
        if not 1e-3 * offset < abs(step) < np.inf:
            break
        s -= complex(step) * min(1, rate / abs(step))
    return s


def _encircles_a_pole(core: SchurForm, center: complex, radius: float) -> bool:
    """Whether the argument of the pencil's determinant is shown to turn round the circle."""
    if center.real <= 2 * radius and any(line.damping for line in core.lines):
        return False  # a damped line has poles of its own in the left half-plane
    points = center + radius * np.exp(2j * np.pi * np.arange(DISCS) / DISCS)
    found = _on_discs(core, points.astype(complex), np.pi * radius / DISCS + 4 * EPS * abs(center))
    if not (found.variations() < MAX_VARIATION).all():
        return False
    angles = np.angle(np.linalg.slogdet(found.pencil)[0])
    return bool(wrapped(np.roll(angles, -1) - angles).sum() > np.pi)


def _on_discs(core: SchurForm, centers: ComplexArray, radius: float) -> Perturbed:
    """The system on a disc round each centre. Only the size of Δ matters, so a box of that radius stands for it."""
    phases = phases_of(core.lines, max_multiple=1)
    boxes = Boxes.between(phases, np.column_stack([centers.imag - radius, centers.imag + radius]).ravel())[::2]
    zero = disc(np.zeros_like(centers), np.zeros(len(centers)))
    one = disc(np.ones_like(centers), zero.rest)
    thetas = (disc(line.response(centers), _largest_change(line, centers, radius)) for line in core.lines)
    return perturbed(core, boxes, -centers.real, [LineEnclosure(zero, theta, one, zero.rest) for theta in thetas])


def _largest_change(line: Line, centers: ComplexArray, radius: float) -> Array:
    """A bound on how far θ moves within the radius of each centre."""
    leftmost = centers.real - radius
    if line.damping:  # |θ| ≤ 1 in the right half-plane, so |θ′| ≤ 1/Re s by Cauchy's estimate
        return np.where(leftmost > 0, radius / leftmost, np.inf)
    height = np.exp(-leftmost * line.time)
    return np.asarray(radius * line.time * (np.maximum(height, 1) if line.kernel else height))

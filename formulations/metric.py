"""Scaling the variables by their effect on the loop.

A controller's parameters differ in size by many orders, and some directions change nothing at all. The Gauss-Newton
matrix M of the sampled loop measures a step by how much it changes the channels and the poles, in relative terms. In
the basis M^(−1/2), a unit step in any direction changes the loop by about 100%, whatever the user's units.
"""

import numpy as np

from peakgain.formulations.estimates.compiled import compiled
from peakgain.formulations.estimates.loop import Loop
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array, ComplexArray

# The loop is sampled at so many frequencies of its grid.
FREQUENCIES = 20
# And at so many of its highest peaks.
PEAKS = 10
# How much a relative move of the poles counts, beside a relative change of a channel.
POLE_WEIGHT = 1e-3
# A change of a variable by its own size counts as at least this change of the loop.
SIZE_WEIGHT = 0.03
# A change of the controller's states changes nothing. This share of each variable's own effect holds such directions.
DAMPING = 1e-4
# A static gain has no such directions, and a weak one may be just what is needed.
STATIC_DAMPING = 1e-10


def step_basis(point: Point, floor: float) -> Array:
    """S such that a step S·d changes the loops by about |d| in relative terms, from their Gauss-Newton matrix.

    `floor` is the merit's: changes of the objective are relative to the two together.
    """
    support = np.flatnonzero(point.slopes.any(axis=1))
    rows, columns = np.unravel_index(support, point.K.shape)
    slopes = point.slopes[support]
    forms = (_gauss_newton(loop, _share_used(point, i, floor), rows, columns) for i, loop in enumerate(point.loops))
    M = slopes.T @ sum(forms) @ slopes
    scales = point.program.scales
    sizes = np.where(point.program.tunable.kinds == "time", 0, np.abs(point.x)) + scales.usual_sizes
    least = (SIZE_WEIGHT / sizes) ** 2
    M = np.where(np.isfinite(M), M, 0) + np.diag(least)
    own = np.sqrt(np.maximum(np.abs(np.diag(M)), least))  # round-off can make a diagonal entry negative
    strengths, directions = np.linalg.eigh(M / own / own[:, None])
    damping = DAMPING if point.program.tunable.order else STATIC_DAMPING
    # The symmetric root changes smoothly with the point, so the NLP's multipliers keep their meaning.
    return np.asarray((directions / np.sqrt(np.abs(strengths) + damping)) @ directions.T / own[:, None])


def least_squares_step(point: Point, basis: Array, floor: float) -> Array:
    """The Gauss-Newton step in x on the minimised channels' squared gains. It finds a cancellation at once."""
    gradient = np.zeros(point.K.shape)
    for i in {loop for term in point.program.minimised for loop in point.program.terms[term].quantity.loops}:
        loop = point.loops[i]
        frequencies, height = _samples(loop, _share_used(point, i, floor))
        if height:
            weights = loop.gains(frequencies) / (height**2 * np.sqrt(len(frequencies)))
            gradient += np.tensordot(weights, loop.gain_gradients(frequencies), 1)
    return np.asarray(-basis @ (point.in_x(gradient) @ basis))


def _samples(loop: Loop, share: float) -> tuple[Array, float]:
    """The frequencies, and the gain against which the channel's changes count: 0 if they do not."""
    grid = loop.frequencies
    stride = (len(grid) - 1) / (FREQUENCIES - 1)
    spread = grid[(np.arange(FREQUENCIES) * stride + 0.5).astype(int)] if stride > 1 else grid
    if not (share and loop.channel(grid[:1]).size):
        return spread, 0.0
    heights, places = loop.peaks((0.0, np.inf))
    return np.concatenate([spread, places[:PEAKS]]), heights[0] / share


def _share_used(point: Point, loop: int, floor: float) -> float:
    """The share of its bound, or of the objective, that the loop's tightest goal uses. A slack goal can move more."""
    pairs = zip(point.program.terms[: point.program.goal_terms], point.estimates, strict=False)
    shares = [e.value / (term.max or point.objective + floor) for term, e in pairs if loop in term.quantity.loops]
    return min(max(shares, default=0.0), 1.0)


def _gauss_newton(loop: Loop, share: float, rows: np.ndarray, columns: np.ndarray) -> Array:
    """The mean over frequency of |T12 Δ T21|²/max|T|² and of |trace(T22 Δ)|², as a form in these entries of Δ."""
    frequencies, height = _samples(loop, share)
    T12, T21, T22 = loop.ports(frequencies)
    traces = T22[:, columns, rows]
    M = POLE_WEIGHT * (traces.conj().T @ traces).real
    if height:
        M += _kronecker_sum(T12.conj().mT @ T12, T21.conj() @ T21.mT, rows, columns) / height**2
    return np.asarray(M / np.sqrt(len(frequencies)))


@compiled("c16[:, :, :], c16[:, :, :], i8[:], i8[:]")
def _kronecker_sum(left: ComplexArray, right: ComplexArray, rows: np.ndarray, columns: np.ndarray) -> Array:
    """Re Σ left ⊗ right over the first axis, for the entries of Δ in these rows and columns."""
    M = np.zeros((len(rows), len(rows)))
    for f in range(len(left)):
        for i in range(len(rows)):
            for j in range(len(rows)):
                M[i, j] += (left[f, rows[i], rows[j]] * right[f, columns[i], columns[j]]).real
    return M

"""Scaling the variables by their effect on the loop."""

import numpy as np

from peakgain.formulations.loops.loop import Loop
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array

FREQUENCIES = 24
# How much a relative move of the poles counts, beside a relative change of a channel.
POLES = 1e-3
# Directions that change nothing, such as a change of the controller's states, are held by these shares of each
# variable's own effect and of its size.
DAMPING, SIZE = 1e-10, 0.03


def step_basis(point: Point) -> Array:
    """S such that a step S·d changes the loops by about |d| in relative terms, from their Gauss-Newton matrix."""
    support = np.flatnonzero(point.slopes.any(axis=1))
    rows, columns = np.unravel_index(support, point.K.shape)
    slopes = point.slopes[support]
    forms = (_gauss_newton(loop, _room(point, i), rows, columns) for i, loop in enumerate(point.loops))
    M = slopes.T @ sum(forms) @ slopes
    scales = point.program.scales
    sizes = np.where(point.program.tunable.kinds == "time", 0, np.abs(point.x)) + scales.sizes[scales.middle]
    M = np.nan_to_num(M, posinf=0, neginf=0) + np.diag((SIZE / sizes) ** 2)
    own = np.sqrt(np.diag(M))
    strengths, directions = np.linalg.eigh(M / own / own[:, None])
    # The symmetric root changes smoothly with the point, so the NLP's multipliers keep their meaning.
    return np.asarray((directions / np.sqrt(np.abs(strengths) + DAMPING)) @ directions.T / own[:, None])


def _room(point: Point, loop: int) -> float:
    """The share of its bound, or of the objective, that the loop's tightest goal uses. A slack goal can move more."""
    pairs = zip(point.program.terms[: point.program.goal_terms], point.estimates, strict=False)
    shares = [e.value / (term.max or point.objective or 1) for term, e in pairs if term.loop == loop]
    return min(max(shares, default=0.0), 1.0)


def _gauss_newton(loop: Loop, share: float, rows: np.ndarray, columns: np.ndarray) -> Array:
    """The mean over frequency of |T12 Δ T21|²/max|T|² and of |trace(T22 Δ)|², as a form in these entries of Δ."""
    grid = loop.frequencies
    frequencies = grid[np.unique(np.linspace(0, len(grid) - 1, FREQUENCIES).round().astype(int))]
    T12, T21, T22 = loop.ports(frequencies)
    traces = T22[:, columns, rows]
    M = POLES * (traces.conj().T @ traces).real
    if T12.size and T21.size and share:
        height = loop.gains(frequencies).max() / share or 1.0
        for left, right in zip(T12.conj().mT @ T12 / height**2, T21.conj() @ T21.mT, strict=True):
            M += (left[rows[:, None], rows] * right[columns[:, None], columns]).real
    return np.asarray(M / np.sqrt(len(frequencies)))

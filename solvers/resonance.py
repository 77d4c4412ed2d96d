"""A jump that trades a controller's two fastest modes for a resonance near one of the closed loop's.

A descent tends to push spare states to high frequencies, where they do nothing and cannot come back.
"""

import numpy as np
from scipy import linalg

from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.fixed_order import FixedOrder

# One of so many of the loop's slowest resonances is chosen, and the new one is within this factor of it.
SLOWEST, DETUNING = 5, 1.3
DAMPING = 0.3


def resonant(program: Program, x: Array, rng: np.random.Generator) -> Array | None:
    """None unless the structure is a free one of order 2 or more, in continuous time, round a loop that oscillates."""
    tunable = program.tunable
    if not isinstance(tunable.structure, FixedOrder) or tunable.order < 2 or tunable.dt is not None:
        return None
    poles = np.concatenate([np.zeros(0), *(loop.poles for loop in program.at(x).loops[:1])])
    frequencies = np.sort(np.abs(poles[poles.imag > np.abs(poles.real)]))[:SLOWEST]
    if not len(frequencies) or (slow := _without_fastest(tunable.controller(x))) is None:
        return None
    frequency = rng.choice(frequencies) * DETUNING ** rng.uniform(-1, 1)
    scale = min(program.scales.options, key=lambda option: abs(np.log(option.frequency / frequency)))
    size = 0.1 * np.sqrt(frequency)
    A = linalg.block_diag(slow.A, frequency * np.array([[-DAMPING, 1], [-1, -DAMPING]]))
    B = np.vstack([slow.B, size * scale.measurements * rng.standard_normal((2, slow.shape[1]))])
    C = np.hstack([slow.C, size * scale.controls[:, None] * rng.standard_normal((slow.shape[0], 2))])
    return tunable.locate(Controller(A, B, C, slow.D), rng, scale)


def _without_fastest(K: Controller) -> Controller | None:
    """The two fastest modes become their static gains. None if that would part a complex pair."""
    try:
        poles, vectors = np.linalg.eig(K.A)
        order = np.lexsort((-poles.imag, np.abs(poles)))
        A, basis = linalg.cdf2rdf(poles[order], vectors[:, order])
        B, C, n = np.linalg.solve(basis, K.B), K.C @ basis, K.order - 2
        D = K.D - C[:, n:] @ np.linalg.solve(A[n:, n:], B[n:])
    except (np.linalg.LinAlgError, ValueError):
        return None
    return None if A[:n, n:].any() else Controller(A[:n, :n], B[:n], C[:, :n], D)

"""A jump that trades a controller's two fastest modes for a resonance near one of the closed loop's.

A descent tends to push spare states to high frequencies, where they act as a static gain and cannot come back. Near a
lightly damped mode of the loop they may do far more.
"""

import numpy as np
from scipy import linalg

from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.tridiagonal import tridiagonal_form
from peakgain.solvers.reduction import residualised

# The new resonance is put near one of this many of the loop's slowest.
SLOWEST = 5
# Its frequency is within this factor of that one's.
DETUNING = 1.3
# Its damping is moderate and its B and C are a small share of their natural size, so the loop usually stays stable.
DAMPING = 0.3
STRENGTH = 0.1


def resonant(program: Program, x: Array, rng: np.random.Generator) -> Array | None:
    """The jump from x.

    None unless the structure is a `FixedOrder` of order 2 or more, in continuous time, round a loop that oscillates.
    """
    tunable = program.tunable
    if not isinstance(tunable.structure, FixedOrder) or tunable.order < 2 or tunable.dt is not None:
        return None
    if not (loops := program.at(x).loops):
        return None
    poles = loops[0].poles
    frequencies = np.sort(np.abs(poles[poles.imag > np.abs(poles.real)]))[:SLOWEST]
    if not len(frequencies) or (slow := _without_fastest_two(tunable.controller(x))) is None:
        return None
    frequency = rng.choice(frequencies) * DETUNING ** rng.uniform(-1, 1)
    scale = min(program.scales.options, key=lambda option: abs(np.log(option.frequency / frequency)))
    size, (controls, measurements) = STRENGTH * np.sqrt(frequency), slow.shape
    A = linalg.block_diag(slow.A, frequency * np.array([[-DAMPING, 1], [-1, -DAMPING]]))
    B = np.vstack([slow.B, size * scale.measurements * rng.standard_normal((2, measurements))])
    C = np.hstack([slow.C, size * scale.controls[:, None] * rng.standard_normal((controls, 2))])
    return tunable.read(Controller(A, B, C, slow.D), rng, scale)


def _without_fastest_two(K: StateSpace) -> StateSpace | None:
    """K with its two fastest modes replaced by their static gain. None if that would part a pair or a cluster."""
    kept = K.order - 2
    try:
        modal = tridiagonal_form(K)
        is_coupled = modal.A[:kept, kept:].any() or modal.A[kept:, :kept].any()
        return None if is_coupled else residualised(modal, kept)
    except (np.linalg.LinAlgError, ValueError):
        return None

"""The H2 norm, from the Gramian of the modal form.

‖G‖₂² = trace(C P Cᴴ), where A P + P Aᴴ = −B Bᴴ. For a diagonal A that equation is a division, entry by entry. The sum
is formed in a unit that bounds the norm, so that its round-off is known and its squares cannot overflow.
"""

import math

import numpy as np

from peakgain.analysis.linear.clusters import solve_triangular_sylvester
from peakgain.analysis.linear.factorisation import Factorisation
from peakgain.analysis.linear.modes import bilinear
from peakgain.analysis.linear.norm import Norm, enclosed
from peakgain.analysis.linear.products import sum_error
from peakgain.models.arrays import EPS


def root_energy(form: Factorisation) -> Norm:
    """The L2 norm of the impulse response, D included."""
    modes = form.modes
    # The bilinear map keeps the Gramian, up to a factor of two.
    continuous, factor = (modes, 1.0) if modes.dt is None else (bilinear(modes)[0], 2.0)
    # A block's free response has an L2 norm of at most 1/√μ, where its L1 norm is at most 1/μ.
    root_margins = np.sqrt(modes.margins)
    errors = form.perturbation(modes.margins, root_margins[:, None]) + (0.0 if modes.dt is None else form.dD)
    error = float(np.hypot.reduce(errors, axis=None))
    pole_errors = 2 * EPS * modes.sizes * continuous.speeds / continuous.margins
    unit = float(np.hypot.reduce(modes.l1_bounds(root_margins) + abs(form.D), axis=None))
    if not unit:
        return Norm(0.0, 0.0, error)
    scale = abs(continuous.B).max() or 1.0
    B, C = continuous.B / scale, modes.C * (scale / unit)
    # A P + P Aᴴ = −B Bᴴ; with its columns reversed, Aᴴ is upper triangular too.
    sums = continuous.poles[:, None] + continuous.poles.conj()[::-1]
    P = solve_triangular_sylvester(continuous.A, continuous.A.conj().T[::-1, ::-1], -B @ B.conj().T[:, ::-1], sums)[
        :, ::-1
    ]
    square = factor * float(np.sum((C @ P) * C.conj()).real) + float(np.sum((form.D / unit) ** 2))
    round_off = (
        2 * sum_error(len(P))
        + 2 * float(np.hypot.reduce(modes.l1_bounds(root_margins * pole_errors), axis=None)) / unit
    )
    lower, value, upper = (unit * math.sqrt(max(square + side * round_off, 0.0)) for side in (-1, 0, 1))
    return enclosed(lower - error, value, upper + error)

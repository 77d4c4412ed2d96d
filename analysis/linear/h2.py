"""The H2 norm, from the Gramian of the modal form."""

import math

import numpy as np

from peakgain.analysis.linear.clusters import solve_triangular_sylvester
from peakgain.analysis.linear.factorisation import Factorisation
from peakgain.analysis.linear.modes import bilinear
from peakgain.analysis.linear.norm import Norm, enclosed
from peakgain.analysis.linear.products import rounding
from peakgain.models.arrays import EPS


def root_energy(found: Factorisation) -> Norm:
    """The L2 norm of the impulse response, D included."""
    modes = found.modes
    # The bilinear map keeps the Gramian, up to a factor of two.
    flow, factor = (modes, 1.0) if modes.dt is None else (bilinear(modes)[0], 2.0)
    # A block's free response has an L2 norm of at most 1/√μ, where its L1 norm is at most 1/μ.
    roots = np.sqrt(modes.margins)
    errors = found.perturbation(modes.margins, roots[:, None]) + (0.0 if modes.dt is None else found.dD)
    error = float(np.hypot.reduce(errors, axis=None))
    drift = 2 * EPS * modes.sizes * flow.speeds / flow.margins
    unit = float(np.hypot.reduce(modes.envelope(roots) + abs(found.D), axis=None))
    if not unit:
        return Norm(0.0, 0.0, error)
    scale = abs(flow.B).max() or 1.0
    B, C = flow.B / scale, modes.C * (scale / unit)
    # A P + P Aᴴ = −B Bᴴ; with its columns reversed, Aᴴ is upper triangular too.
    sums = flow.poles[:, None] + flow.poles.conj()[::-1]
    P = solve_triangular_sylvester(flow.A, flow.A.conj().T[::-1, ::-1], -B @ B.conj().T[:, ::-1], sums)[:, ::-1]
    square = factor * float(np.sum((C @ P) * C.conj()).real) + float(np.sum((found.D / unit) ** 2))
    doubt = 2 * rounding(len(P)) + 2 * float(np.hypot.reduce(modes.envelope(roots * drift), axis=None)) / unit
    lower, value, upper = (unit * math.sqrt(max(square + side * doubt, 0.0)) for side in (-1, 0, 1))
    return enclosed(lower - error, value, upper + error)

"""The hypotheses of the Zames–Falb theorem: on the filter, and on the slopes and the symmetry of φ.

The theorem is about monotone maps. A φ with slopes in [a, b] becomes one in the signals x = b·q − p and y = p − a·q.
"""

import numpy as np

from peakgain.analysis.linear.norm import TOLERANCE
from peakgain.analysis.lure.coupled.parity import is_odd
from peakgain.analysis.lure.sectors.slopes import incremental_sector
from peakgain.analysis.norms import peak_gain
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.formulas import Formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.statespace import StateSpace, boundary_points
from peakgain.models.transforms.zames_falb import slope_pair

# Each channel's slopes are widened by this fraction, which keeps Ψ regular if it is a straight line.
WIDENING = 1e-9


def needs_odd_phi(H: StateSpace) -> bool:
    """Whether the filter's impulse response dips below zero. A peak gain that is not below 1 is an error."""
    gain = peak_gain(H, tolerance=TOLERANCE / 100)
    if not gain.upper < 1:
        raise InputError(f"The Zames–Falb filter has a peak gain of {gain.value:.6g}. Scale it to below 1.")
    # The peak gain is ∫|h|, and the static gain is ∫h.
    return bool(gain.upper - H.response(boundary_points(np.zeros(1), H.dt)).real.item() > TOLERANCE / 10)


def monotone_pair(phi: Nonlinearity, *, odd: bool) -> tuple[Array, Array] | None:
    """(pair, reads) with (x, y) = pair·(reads·q, p) on the gradient of a convex function, an even one if `odd`.

    None unless that is proved.
    """
    identity = np.eye(phi.shape[1])
    if isinstance(phi, QuadraticProgram):  # q − H φ is normal to the feasible set at φ
        rows = {(*row, level) for row, level in zip(phi.L + 0.0, phi.b, strict=True)}
        is_symmetric = all((*-row, level) in rows for row, level in zip(phi.L, phi.b, strict=True))
        if odd and not is_symmetric:
            return None
        return np.block([[identity, -phi.H], [0 * identity, identity]]), identity
    if not isinstance(phi, Formulas) or phi.channels is None:
        return None
    sectors = [incremental_sector(channel.formula) for channel in phi.channels]
    if not all(s.bounded for s in sectors) or (odd and not all(is_odd(c.formula) for c in phi.channels)):
        return None
    slopes = np.array([[sector.lower, sector.upper] for sector in sectors])
    steepest = np.abs(slopes).max(axis=1, keepdims=True)
    slopes += WIDENING * np.where(steepest > 0, steepest, steepest.max() or 1) * np.array([-1, 1])
    return slope_pair(slopes), identity[[channel.reads for channel in phi.channels]]

"""The plant's own steady state, and the slope of φ there."""

from dataclasses import dataclass

import numpy as np

from peakgain.analysis.lure.equilibria.local import SMOOTH
from peakgain.analysis.lure.equilibria.steady_state import SteadyState, steady_state
from peakgain.analysis.lure.sectors.slopes import local_slopes
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.lure import Lure, Q

# A slope that is known to within this much, and may be 0, is 0.
FLAT = 1e-12


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`rest` is the equilibrium under u = 0, or None if there is none: `slope` is then taken at q = 0.

    Where φ is not `smooth`, as at a kink or under time, `slope` is the middle of its slopes. At a jump it is None.
    """

    rest: SteadyState | None
    slope: Array | None
    is_smooth: bool

    @property
    def setpoint(self) -> Array | None:
        """y at rest, unless it is 0."""
        return self.rest.y if self.rest is not None and self.rest.y.any() else None


def linearise(loop: Lure) -> Linearisation:
    rest = steady_state(loop, None)
    slope, radius = local_slopes(loop.nonlinearity, np.zeros(loop.plant.outputs[Q]) if rest is None else rest.q)
    if not np.isfinite(radius).all():
        return Linearisation(rest, None, False)
    is_smooth = bool(np.all(radius <= SMOOTH * np.abs(slope) + FLAT))
    return Linearisation(rest, np.where(np.abs(slope) <= np.minimum(radius, FLAT), 0.0, slope), is_smooth)

"""The plant's own steady state and the slope of φ there, about which a design states its linear goals."""

from dataclasses import dataclass

import numpy as np

from peakgain.analysis.lure.equilibria.neighbourhood import SAME_SLOPE, local_slopes
from peakgain.analysis.lure.equilibria.steady_state import SteadyState, steady_state
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.lure import Lure, Q
from peakgain.models.rounding import Ball


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`rest` is the equilibrium under u = 0, or None if none is proved: `slope` is then taken at q = 0.

    Where φ is not smooth, as at a kink or under time, `slope` is the middle of its slopes. At a jump it is None.
    """

    rest: SteadyState | None
    slope: Array | None
    is_smooth: bool

    @property
    def setpoint(self) -> Array | None:
        """y at rest, unless it is 0."""
        return self.rest.y if self.rest is not None and self.rest.y.any() else None


def linearise(loop: Lure) -> Linearisation:
    """The loop's linearisation with no controller. A slope that is only round-off is given as 0."""
    rest = steady_state(loop, None)
    point = Ball.exact(np.zeros(loop.plant.outputs[Q])) if rest is None else rest.enclosure
    slopes = local_slopes(loop.nonlinearity, point)
    if slopes is None:
        return Linearisation(rest, None, is_smooth=False)
    center, radius = slopes.bounds.center, slopes.bounds.radius
    round_off = radius if slopes.is_smooth else SAME_SLOPE * radius
    return Linearisation(rest, np.where(abs(center) <= round_off, 0.0, center), slopes.is_smooth)

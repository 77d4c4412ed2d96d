"""The explicit bound on q that the small-gain theorem gives in the peak gain.

The initial state, the disturbances and a setpoint each reach q twice: directly, and round the loop through φ.
"""

import numpy as np

from peakgain.analysis.linear.free_response import free_response_peak
from peakgain.analysis.lure.certificate import SignalBound
from peakgain.analysis.lure.closing import SETPOINT
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q, SmallGain
from peakgain.analysis.norms import peak_gain
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.nonlinear.lure import Q
from peakgain.models.plant import CONTROL, Plant
from peakgain.models.rounding import Ball
from peakgain.models.statespace import balls, from_balls

# The bound is not sharp, so the norms in it need not be.
TOLERANCE = 1e-5


def signal_bound(test: SmallGain, plant: Plant, product: float) -> SignalBound:
    """For the test's plant with its controller closed, whose peak gain from p~ to q~ is at most `product` < 1.

    If a source adds a to q~ and b to q, then sup|p~| ≤ sup|q~| + offset ≤ (a + offset)/(1 − product),
    and so sup|q| ≤ b + ‖p~ → q‖·(a + offset)/(1 − product).
    """

    def gain(inputs: list[str], output: str) -> float:
        return peak_gain(plant.channel(inputs, output), tolerance=TOLERANCE).upper if inputs else 0.0

    def through_loop(inputs: list[str]) -> float:
        return gain(inputs, Q) + amplification * gain(inputs, NEW_Q)

    amplification = gain([NEW_P], Q) / (1 - product)
    disturbances = [name for name in plant.inputs if name not in (NEW_P, CONTROL, SETPOINT)]
    k0 = _free_peak(plant.channel(NEW_P, Q)) + amplification * _free_peak(plant.channel(NEW_P, NEW_Q))
    k2 = amplification * test.offset
    if SETPOINT in plant.inputs:
        k2 += through_loop([SETPOINT])
    return SignalBound(k0, through_loop(disturbances), k2, test.L, test.M)


def _free_peak(system: System) -> float:
    """The largest output for |x(0)|∞ ≤ 1, with any lines at rest."""
    if not isinstance(system, DelaySystem):
        return free_response_peak(system)
    core, ports = system.core, system.ports
    if not core.order:
        return 0.0
    # x − x(0) starts from rest, and is driven by the constant x(0) through A and C.
    A, B, C, D = balls(core)
    driven = from_balls(A, _beside(B[:, :ports], A), C, _beside(D[:, :ports], C), None)
    return peak_gain(DelaySystem(driven, system.lines), tolerance=TOLERANCE).upper


def _beside(left: Ball, right: Ball) -> Ball:
    return Ball(np.hstack([left.center, right.center]), np.hstack([left.radius, right.radius]))

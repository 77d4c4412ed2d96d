"""The sensitivities of a feedback loop, and the poles that shape them.

Under u = K y, the loop gain at the plant's output is L = −G K, and at its input L = −K G. On either side,
S = (I + L)⁻¹ and T = I − S. With G S and K S they hold all that can be seen of the loop from u and y.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from peakgain.analysis.delay.subsystems import connected_part
from peakgain.analysis.linear.poles import continuous_poles
from peakgain.analysis.responses import TransferFunction
from peakgain.models.approximation import approximated
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.conversion.improper import closed_loop
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import scaled, select, with_direct
from peakgain.models.statespace import StateSpace

# The states of a line in the rational model that locates the poles of a loop with delays.
LINE_ORDER = 8
# That model's poles are good to many digits up to so many radians of the longest delay.
TRUSTED_RADIANS = 5.0
# A frequency grid has so many points a decade, ...
POINTS_A_DECADE = 20
# ... and reaches this factor below the slowest pole.
BELOW_SLOWEST = 1e3
# Near a resonance, its points lie this share of their distance from the pole apart.
RESONANCE_STEP = 0.25
# A pole with more damping than this is resolved by the points of the decades alone.
WELL_DAMPED = 0.4
# The trapezoidal rule with so many points on a circle finds a pole's partial fraction to about 2⁻²⁴.
CONTOUR_POINTS = 24


class Sensitivities(NamedTuple):
    """T at the plant's input and at its output, G S, and K S unless it is improper. Each has all the loop's states."""

    at_input: System
    at_output: System
    load: System
    noise: System | None

    def of_block(self, controls: slice, measurements: slice) -> "Sensitivities":
        """Those of one block on the controller's diagonal, with the other blocks closed."""
        return Sensitivities(
            select(self.at_input, controls, controls),
            select(self.at_output, measurements, measurements),
            select(self.load, measurements, controls),
            self.noise and select(self.noise, controls, measurements),
        )


def sensitivities(plant: System, controller: StateSpace) -> Sensitivities:
    """Those of the loop u = K y round a system G from u to y."""
    measurements, controls = plant.shape
    of_y, of_u, across = np.eye(measurements), np.eye(controls), np.zeros(plant.shape)

    def closed(added_to_u: Array, added_to_y: Array, from_G: Array, from_u: Array) -> System:
        """From a w that is added to u and y with these gains, to a z that is this sum of G's output and of u."""
        through = scaled(plant, np.vstack([from_G, of_y]), np.hstack([added_to_u, of_u]))
        direct = np.block([[np.zeros((len(from_u), added_to_y.shape[1])), from_u], [added_to_y, across]])
        return closed_loop(with_direct(through, direct), controller)

    noise = None
    with suppress(InputError):  # it is improper where K is
        noise = closed(across.T, of_y, across.T, of_u)
    return Sensitivities(
        at_input=closed(of_u, across, across.T, -of_u),
        at_output=closed(across.T, of_y, -of_y, across),
        load=closed(of_u, across, of_y, across),
        noise=noise,
    )


def minus_identity(T: System, share: float = 1.0) -> System:
    """T − share·I. That is −S for a share of 1, and I/2 − S for a share of a half."""
    return with_direct(T, -share * np.eye(T.shape[0]))


def connected(system: System) -> System:
    """The same transfer function, without the delays that lie on no path from its inputs to its outputs."""
    return connected_part(system) if isinstance(system, DelaySystem) else system


def estimated_poles(system: System, *, only_trusted: bool = False) -> ComplexArray:
    """The poles in the s-plane, one of each conjugate pair. With delays, they are those of a rational model."""
    if isinstance(system, DelaySystem):
        poles = continuous_poles(approximated(system, [LINE_ORDER] * system.ports))
        if only_trusted:
            poles = poles[abs(poles) * max(line.time for line in system.lines) < TRUSTED_RADIANS]
    else:
        poles = continuous_poles(system)
    return poles[np.isfinite(poles) & (poles.imag >= 0)]


def frequency_grid(poles: ComplexArray, dt: float | None, beyond_fastest: float) -> Array:
    """Frequencies from 0 to a factor beyond the fastest of these poles, or to π/dt, that resolve each of them."""
    speeds = np.append(abs(poles[poles != 0]), [] if dt is None else 1 / dt)
    speeds = speeds if len(speeds) else np.ones(1)
    low, high = speeds.min() / BELOW_SLOWEST, speeds.max() * beyond_fastest if dt is None else math.pi / dt
    parts = [np.zeros(1), np.geomspace(low, high, math.ceil(POINTS_A_DECADE * math.log10(high / low)))]
    for pole in poles[(poles.real != 0) & (abs(poles.real) < WELL_DAMPED * abs(poles))]:
        count = math.ceil(math.asinh(WELL_DAMPED * pole.imag / abs(pole.real)) / RESONANCE_STEP)
        parts.append(pole.imag + pole.real * np.sinh(RESONANCE_STEP * np.arange(-count, count + 1)))
    grid = np.unique(np.concatenate(parts))
    return grid[(grid >= 0) & (grid <= high)]


def pole_shares(G: TransferFunction, poles: ComplexArray, frequencies: Array) -> Array:
    """How much each stable pole shows in G: its partial fraction at its own frequency, over G's peak on the grid.

    The partial fraction is Cauchy's integral round the pole. Unlike a residue from eigenvectors, that serves for
    multiple poles and for delays too.
    """
    offsets = poles.real[:, None] / 2 * np.exp(2j * np.pi * (np.arange(CONTOUR_POINTS) + 0.5) / CONTOUR_POINTS)
    values = G((poles[:, None] + offsets).ravel()).reshape(*offsets.shape, -1)
    weights = offsets / (-poles.real[:, None] - offsets)
    fractions = abs((values * weights[:, :, None]).mean(axis=1)).max(axis=1)
    gains = abs(G(1j * frequencies[frequencies > 0]))
    return np.asarray(fractions / (gains[np.isfinite(gains)].max(initial=0) or 1.0))

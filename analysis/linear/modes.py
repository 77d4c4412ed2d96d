"""A strictly proper system in block-diagonal form, whose responses cost O(n) a point.

The system is a sum of blocks, each a single pole or a cluster. Three numbers bound all that a block can do: its
*margin* (how fast it decays), its *speed* (how fast it can change) and its *strength* (‖C‖ ‖B‖). The norms use them to
bound the response between and beyond the points that they sample.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.linear.clusters import block_margin, pole_margins
from peakgain.analysis.linear.products import sum_error
from peakgain.models.arrays import EPS, Array, ComplexArray, Indices

# With ‖A t‖ ≤ 1, this many terms of the series of exp(A t) reach working precision.
SERIES_TERMS = 19
# Work is done in batches of about this many numbers, which bounds the memory and stays near the cache.
BATCH = 2**18
# With fewer inputs or outputs than this, the modes overlap too much for `overlap` to be worth computing.
MANY_SIGNALS = 16


@dataclass(frozen=True, eq=False)
class Modes:
    """C (sI − A)⁻¹ B, with A complex, upper triangular and block diagonal. A block larger than 1×1 is a cluster."""

    A: ComplexArray
    B: ComplexArray
    C: ComplexArray
    sizes: Indices
    dt: float | None

    @cached_property
    def poles(self) -> ComplexArray:
        """Values of s, or of z in discrete time."""
        return self.A.diagonal().copy()

    @cached_property
    def starts(self) -> Indices:
        """The first state of each block."""
        return np.asarray(self.sizes.cumsum() - self.sizes)

    @cached_property
    def clusters(self) -> dict[int, slice]:
        """The states of each cluster, by the number of its block."""
        if len(self.sizes) == len(self.A):
            return {}
        return {int(k): slice(self.starts[k], self.starts[k] + self.sizes[k]) for k in np.flatnonzero(self.sizes > 1)}

    @cached_property
    def margins(self) -> Array:
        """For each block, a μ such that its state shrinks like exp(−μ t), or like (1 − μ)ᵏ, or faster."""
        poles = self.poles[self.starts]
        margins = pole_margins(poles, self.dt)
        if self.dt is not None:
            margins -= EPS * (abs(poles.imag) > EPS)  # the modulus was rounded
        for k, own in self.clusters.items():
            margins[k] = block_margin(self.A[own, own], self.dt)
        return margins

    @cached_property
    def speeds(self) -> Array:
        """The norm of each block."""
        speeds = abs(self.poles[self.starts])
        for k, own in self.clusters.items():
            speeds[k] = np.linalg.norm(self.A[own, own], 2)
        return np.asarray(speeds, float)

    @cached_property
    def input_gains(self) -> Array:
        """How strongly each input drives each block."""
        return self.lengths(self.B, 0)

    @cached_property
    def output_gains(self) -> Array:
        """How strongly each output sees each block."""
        return self.lengths(self.C, 1)

    @cached_property
    def strengths(self) -> Array:
        """‖C‖ ‖B‖ for each block, in the Frobenius norm."""
        return np.asarray(np.hypot.reduce(self.output_gains, axis=0) * np.hypot.reduce(self.input_gains, axis=1))

    @cached_property
    def overlap(self) -> float:
        """How many blocks can add up: ‖C‖₂ ‖B‖₂ with each block's strength scaled to 1."""
        if min(len(self.C), self.B.shape[1]) < MANY_SIGNALS:
            return float(len(self.sizes))
        overlap = 1 + sum_error(self.B.size + self.C.size)
        for matrix, lengths in ((self.B, self.input_gains), (self.C.T, self.output_gains.T)):
            sizes = np.hypot.reduce(lengths, axis=1).repeat(self.sizes)
            overlap *= float(np.linalg.norm(matrix / np.where(sizes > 0, sizes, 1.0)[:, None], 2))
        return overlap

    def lengths(self, array: ComplexArray | Array, axis: int) -> Array:
        """The 2-norm over each block's states, which lie along `axis`."""
        return np.asarray(np.hypot.reduceat(abs(array), self.starts, axis) if self.clusters else abs(array))

    def l1_bounds(self, weights: Array | float = 1.0) -> Array:
        """An entrywise bound on the L1 norm of the impulse response, each block counted `weights` times."""
        return (self.output_gains * (weights / self.margins)) @ self.input_gains

    def only(self, blocks: NDArray[np.bool_]) -> "Modes":
        """The sum of the chosen blocks."""
        if blocks.all():
            return self
        kept = blocks.repeat(self.sizes)
        return Modes(self.A[kept][:, kept], self.B[kept], self.C[:, kept], self.sizes[blocks], self.dt)

    def response(self, points: ComplexArray) -> ComplexArray:
        """The transfer matrix at each point s (or z), stacked along the first axis."""
        (p, n), m = self.C.shape, self.B.shape[1]
        if not self.clusters and p * m * n <= BATCH:
            residues = (self.C.T[:, :, None] * self.B[:, None]).reshape(n, p * m)
            return (1 / (points[:, None] - self.poles) @ residues).reshape(len(points), p, m)
        return self.C @ self._resolved(self.B, points)

    def series(self, points: ComplexArray, steps: ComplexArray, terms: int) -> ComplexArray:
        """The Taylor series in u of the response at each point + u·step, of shape (terms, points, outputs, inputs)."""
        series, states = np.empty((terms, len(points), len(self.C), self.B.shape[1]), complex), self.B
        for k in range(terms):
            states = self._resolved(states, points)
            series[k] = np.tensordot(self.C, states, (1, 1)).swapaxes(0, 1)
            states *= -steps[:, None, None]
        return series

    def _resolved(self, drive: ComplexArray, points: ComplexArray) -> ComplexArray:
        """(sI − A)⁻¹ drive at each point."""
        gains = 1 / (points[:, None, None] - self.poles[:, None])
        states = gains * drive
        for own in self.clusters.values():
            for i in reversed(range(own.start, own.stop - 1)):
                states[:, i] += gains[:, i] * (self.A[i, i + 1 : own.stop] @ states[:, i + 1 : own.stop])
        return states

    def distances(self, low: Array, high: Array) -> Array:
        """For each block, a lower bound on 1/‖(jω − A)⁻¹‖ over low ≤ ω ≤ high: the distance to its numerical range."""
        bottom, top = self._frequency_ranges
        return np.asarray(np.hypot(np.maximum(np.maximum(low - top, bottom - high), 0.0), self.margins))

    @cached_property
    def _frequency_ranges(self) -> tuple[Array, Array]:
        bottom, top = self.poles[self.starts].imag.copy(), self.poles[self.starts].imag.copy()
        for k, own in self.clusters.items():
            heights = np.linalg.eigvalsh((self.A[own, own] - self.A[own, own].conj().T) / 2j)
            round_off = self.sizes[k] * EPS * abs(heights).max()
            bottom[k], top[k] = heights[0] - round_off, heights[-1] + round_off
        return bottom, top

    def advance(self, states: ComplexArray, times: Array) -> ComplexArray:
        """Each `states[k]`, whose rows are state vectors, after `times[k]` seconds (or samples) of free motion."""
        moved = states * self._flow(times)
        self._advance_clusters(states, times, moved)
        return moved

    def _flow(self, times: Array) -> ComplexArray:
        """The factor by which each single pole's state grows in each of the times."""
        instants = times[:, None, None]
        return np.asarray(np.exp(instants * self.poles) if self.dt is None else self.poles**instants)

    def _advance_clusters(self, states: ComplexArray, times: Array, moved: ComplexArray) -> None:
        """Write the clusters' part of `advance` into `moved`: a series for part of a step, then repeated squaring."""
        for k, own in self.clusters.items():
            part = np.array(np.broadcast_to(states[..., own], moved[..., own].shape))
            step, power = self._unit_steps[k]
            whole, rest = np.divmod(times, step)
            if rest.any():
                term = part
                for j in range(1, SERIES_TERMS):
                    term = term @ self.A[own, own].T * (rest / j)[:, None, None]
                    part = part + term
            while whole.any():
                whole, odd = np.divmod(whole, 2)
                part[odd > 0] = part[odd > 0] @ power.T
                power = power @ power
            moved[..., own] = part

    def states(self, times: Array) -> ComplexArray:
        """The state that an impulse leaves after each time, of shape (times, inputs, states)."""
        return self.advance(self.B.T[None], times)

    def trajectories(self, starts: Array, steps: Array, count: int) -> ComplexArray:
        """`states` at starts + j·steps for j < count, a power of two; the second axis runs over j, then the inputs."""
        inputs, flow = self.B.shape[1], self._flow(steps)
        states = np.empty((len(starts), count * inputs, len(self.A)), complex)
        states[:, :inputs] = self.states(starts)
        for doubling in range(count.bit_length() - 1):
            known, new = states[:, : inputs << doubling], states[:, inputs << doubling : 2 * inputs << doubling]
            np.multiply(known, flow, out=new)
            self._advance_clusters(known, steps * 2**doubling, new)
            flow = flow * flow
        return states

    def after(self, time: float) -> "Modes":
        """The modes whose impulse response is what is left of this one's after `time`."""
        return replace(self, B=self.states(np.array([time]))[0].T)

    @cached_property
    def _unit_steps(self) -> dict[int, tuple[float, ComplexArray]]:
        """For each cluster, a short time and the transition matrix over it."""
        steps = {}
        for k, own in self.clusters.items():
            step, power = 1.0, self.A[own, own]
            if self.dt is None:
                step, identity = math.ldexp(1.0, -math.frexp(self.speeds[k])[1]), np.eye(len(power), dtype=complex)
                power = identity
                for j in range(SERIES_TERMS, 0, -1):
                    power = identity + self.A[own, own] @ power * (step / j)
            steps[k] = step, power
        return steps


def bilinear(modes: Modes) -> tuple[Modes, ComplexArray]:
    """Continuous modes and a direct term whose sum at s is the discrete modes' response at z = (1 + s)/(1 − s)."""
    identity = np.eye(len(modes.A))
    inverse = np.diag(1 / (modes.poles + 1))
    for own in modes.clusters.values():
        inverse[own, own] = np.linalg.inv(modes.A[own, own] + identity[own, own])
    B = inverse @ modes.B
    return Modes(inverse @ (modes.A - identity), B, 2 * modes.C @ inverse, modes.sizes, None), -modes.C @ B

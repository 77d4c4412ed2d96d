"""The H2 norm: its exact value and tangent, and its curvature from a quadrature over frequency."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.analysis.norms import h2_norm
from peakgain.formulations.estimates.loop import Estimate, Loop
from peakgain.formulations.goals.goal import Goal, system_of
from peakgain.formulations.goals.symbolic import Complex, loop_change, pack, packed_width, unpack
from peakgain.formulations.goals.transcription import Kernel, Samples, Transcription, tangent_samples, tangents
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.calculus import direct_paths
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError
from peakgain.models.plant import PLACEHOLDER
from peakgain.models.structures.block_diagonal import BlockDiagonal
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.gain import Gain
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Structure

# The nodes of the quadrature.
SAMPLES = 20
# So many bisections place each node.
BISECTIONS = 40


class H2(Goal):
    """Goal on the closed loop's H2 norm: the RMS of the outputs under white noise of unit intensity.

    In continuous time the norm is finite only if nothing passes straight through. Entries of the controller's D that
    would let it are held at zero.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    inputs, outputs : str or list of str
        The signals that the channel runs from and to. "u" may be an output.
    weights : dict, optional
        A weight for each signal: a number, text such as "1/(s + 0.5)", a list with one of these for each channel, or a
        system. A name that is both an input and an output, as u can be, is weighted as the output.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> round(pg.Problem(pg.Gain(), pg.H2(plant, "w", "z")).evaluate(-1).objective, 6)
    0.5
    """

    norm = "h2"

    def exact(self, closed: System) -> Norm:
        return h2_norm(closed)

    def admissible(self, structure: Structure) -> Structure:
        """In continuous time nothing may pass straight through, so entries of D that would let it are held at zero."""
        if self.plants[0].dt is not None:
            return structure
        shape = self.plants[0].controller_shape
        if not isinstance(structure, BlockDiagonal):
            return self._without(structure, self._closing_entries(np.ones(shape, bool)))
        closing = self._closing_entries(_direct_pattern(Parametrization(structure, shape, None)))
        parts, row, column = {}, 0, 0
        for name, part in structure.parts.items():
            (outputs, inputs), own = part.shape, np.zeros(part.shape, bool)
            for _ in range(part.copies):
                own |= closing[row : row + outputs, column : column + inputs]
                row, column = row + outputs, column + inputs
            parts[name] = replace(part, structure=self._without(part.structure, own))
        return BlockDiagonal(parts)

    def _without(self, structure: Structure, closing: np.ndarray) -> Structure:
        """The structure with these entries of its D at zero."""
        tunable = Parametrization(structure, (len(closing), closing.shape[1]), None)
        if not (_direct_pattern(tunable) & closing).any():
            return structure
        if isinstance(structure, Gain | FixedOrder):
            own = tunable.entries["D"]
            may_vanish = (np.nan_to_num(own.fixed) == 0) & (own.lower <= 0) & (own.upper >= 0)
            if may_vanish[closing].all() and (tunable.order or not closing.all()):
                return replace(structure, fixed={**structure.fixed, "D": np.where(closing, 0.0, own.fixed)})
        raise self._infinite("through this controller's direct term", ", or tune a fixed order with D at 0")

    def _closing_entries(self, pattern: np.ndarray) -> np.ndarray:
        """The entries of the controller's D that would complete a direct path from the inputs to the outputs.

        `pattern` has the entries that may be other than zero.
        """
        (controls, measurements), values = self.plants[0].controller_shape, dict.fromkeys(self.parameters, PLACEHOLDER)
        closing = np.zeros((controls, measurements), bool)
        for plant in self.plants:
            system, _, factors = system_of(self, plant, values)
            if any(factor.zero is None for factor in factors):  # the weight rolls off
                continue
            paths = direct_paths(system)
            (D11, D12), (D21, D22) = (np.hsplit(rows, [-controls]) for rows in np.vsplit(paths, [-measurements]))
            if D11.any():
                raise self._infinite("through the plant", "")
            seen, driven = D12.any(axis=0), D21.any(axis=1)
            # A measurement also carries the inputs directly if an unseen control, through D22, can pass them to it.
            while (reached := D22[:, ~seen & (pattern @ driven)].any(axis=1) & ~driven).any():
                driven |= reached
            closing |= np.outer(seen, driven)
        return closing

    def _infinite(self, path: str, other_way: str) -> InputError:
        return InputError(
            f"The H2 norm from {', '.join(self.inputs)} to {', '.join(self.outputs)} is infinite: the inputs pass "
            f'straight {path}. Give them a weight that rolls off, such as "1/(s + 1)"{other_way}.'
        )

    def estimate(self, loop: Loop) -> Estimate:
        energy = loop.energy()
        root = math.sqrt(abs(energy.value))
        return Estimate(root, lambda: energy.gradient() / (2 * root or 1))

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        """One row, J0 + (J² − J0²)/(2·J0) ≤ γ. Its left side touches the norm J at J0, and lies above it."""
        a, b = controller
        shapes = (b, a), (min(a, channel[0]), a), (b, min(b, channel[1])), (b, a)
        curvature = Kernel(partial(_curvature, shapes), packed_width(*shapes), SAMPLES, np.ones((1, SAMPLES)))
        return Transcription(
            (Kernel(*tangents(controller, 1), np.ones((1, 1))), curvature), np.zeros((1, 0)), np.ones(1)
        )

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        estimate, (frequencies, weights) = self.estimate(loop), _quadrature(loop.poles, loop.dt)
        T, (T12, T21, T22) = loop.channel(frequencies), loop.ports(frequencies)
        weights = weights[:, None, None] / (2 * (estimate.value or unit) * unit)
        # A triangular factor keeps a Frobenius norm, so the kernel's size does not grow with the channel's.
        left, right = (np.asarray(np.linalg.qr(M, mode="r")) for M in (T12 * np.sqrt(weights), T21.mT))
        line = tangent_samples(np.array([estimate.value / unit]), estimate.gradient()[None] / unit, 1)
        return Samples((line, pack(2 * weights * T21 @ T.conj().mT @ T12, left, right.mT, T22)))


def _direct_pattern(tunable: Parametrization) -> np.ndarray:
    """The entries of the controller's D that may be other than zero."""
    pattern = np.array(ca.DM.ones(tunable.function.sparsity_out(0)), bool)
    return pattern[tunable.order :, tunable.order : tunable.order + tunable.shape[1]]


def _curvature(shapes: tuple[tuple[int, int], ...], delta: ca.SX, sample: ca.SX) -> ca.SX:
    """‖T + T12 δ T21‖² at one frequency, where δ = Δ (I − T22 Δ)⁻¹, less its value and tangent at Δ = 0."""
    cross, T12, T21, T22 = unpack(sample, *shapes)
    change = loop_change(delta, T22, Complex.of(ca.SX.eye(delta.size2())))
    added = T12 @ change @ T21
    bend = ca.dot(cross.real.T, ca.densify(change.real - delta)) - ca.dot(cross.imag.T, ca.densify(change.imag))
    return bend + ca.sumsqr(added.real) + ca.sumsqr(added.imag)


def _quadrature(poles: ComplexArray, dt: float | None) -> tuple[Array, Array]:
    """Frequencies at equal steps in the phase of the all-pass with these poles, and the weights that go with them.

    This is Szegő's rule, which is exact for the energy of a response with these poles, if there are few of them.
    """
    if dt is not None:  # on the axis ν = tan(ω·dt/2)
        poles = np.append(np.tanh(poles * dt / 2), -1)
    poles = poles if len(poles) else -np.ones(1, complex)
    step = len(poles) * np.pi / 2 / SAMPLES
    low, high = np.full(SAMPLES, abs(poles).min() / 1e3), np.full(SAMPLES, abs(poles).max() * 1e3)
    for _ in range(BISECTIONS):
        nodes = np.sqrt(low * high)
        is_past = np.angle(1j * nodes[:, None] - poles).sum(axis=1) > step * (np.arange(SAMPLES) + 0.5)
        low, high = np.where(is_past, low, nodes), np.where(is_past, nodes, high)
    weights = step / np.pi / (1 / (1j * nodes[:, None] - poles)).real.sum(axis=1)
    return (nodes, weights) if dt is None else (2 * np.arctan(nodes) / dt, 2 * weights / (1 + nodes**2))

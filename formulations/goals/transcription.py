"""How a goal becomes rows of the NLP: small symbolic kernels, each mapped over numerical samples of the loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from peakgain.formulations.estimates.loop import Branches, Estimate, Loop
from peakgain.models.arrays import Array

# A measure is shown the loops of at most so many recent steps.
RECENT_LOOPS = 7


@dataclass(frozen=True, eq=False)
class Kernel:
    """`formula(Δ, sample)` is a column, for a sample of `width` numbers, and is taken at `count` samples.

    `mix` maps those columns, stacked, to the transcription's rows.
    """

    formula: Callable[[ca.SX, ca.SX], ca.SX]
    width: int
    count: int
    mix: Array


@dataclass(frozen=True, eq=False)
class Transcription:
    """The rows Σ mix·kernel + slacks·e ≤ levels·γ, in the epigraph slacks e and the level γ of the measure."""

    kernels: tuple[Kernel, ...]
    slacks: Array
    levels: Array

    @classmethod
    def maximum(cls, *kernels: tuple[Callable[[ca.SX, ca.SX], ca.SX], int, int]) -> "Transcription":
        """The largest of scalar kernels, each given as (formula, width, count)."""
        ends = np.cumsum([count for _, _, count in kernels])
        mixes = np.split(np.eye(ends[-1]), ends[:-1], axis=1)
        parts = tuple(Kernel(*kernel, mix) for kernel, mix in zip(kernels, mixes, strict=True))
        return cls(parts, np.zeros((ends[-1], 0)), np.ones(ends[-1]))


@dataclass(frozen=True, eq=False)
class Samples:
    """For each kernel, its samples as the rows of a matrix; and the slacks' values at Δ = 0."""

    kernels: tuple[Array, ...]
    slacks: Array | tuple[()] = ()


class Measure(ABC):
    """A positive function of a stable loop, in the two forms that the optimisers need."""

    @abstractmethod
    def estimate(self, loop: Loop) -> Estimate:
        """Its value and gradient."""

    def branches(self, loop: Loop, least: float) -> Branches:
        """The smooth pieces of which the measure is the largest. Those below `least` may be left out, but not all."""
        estimate = self.estimate(loop)
        return Branches(np.array([estimate.value]), estimate.gradient()[None])

    @classmethod
    @abstractmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        """Its rows, from the sizes of K and T alone, so that one NLP serves every loop of these sizes."""

    @abstractmethod
    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        """The numbers that make the rows describe the measure, over `unit`, near this loop.

        `recent` holds the loops of the latest steps, rejected ones included, which show what the rows have missed.
        """


def tangent(delta: ca.SX, sample: ca.SX) -> ca.SX:
    """The kernel value + ⟨gradient, Δ⟩."""
    return sample[0] + ca.dot(ca.densify(ca.vec(delta.T)), sample[1:])


def tangents(controller: tuple[int, int], count: int) -> tuple[Callable[[ca.SX, ca.SX], ca.SX], int, int]:
    """The formula, width and count of a kernel of tangents."""
    return tangent, 1 + controller[0] * controller[1], count


def tangent_samples(values: Array, gradients: Array, count: int) -> Array:
    """Samples for `count` tangents. Those left over are zero, and so never bind."""
    samples = np.zeros((count, 1 + gradients.shape[1] * gradients.shape[2]))
    samples[: len(values), 0], samples[: len(values), 1:] = values, gradients.reshape(len(values), samples.shape[1] - 1)
    return samples

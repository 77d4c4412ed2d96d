"""What the optimisers ask of a goal, and how it becomes rows of the NLP.

A `Measure` needs only `estimate`, its value and gradient at a loop. If it is the largest of several smooth functions,
`branches` should give them all, so that a step sees the kinks. By default the NLP holds the branches' tangents.

A measure that knows its curvature overrides `transcription` and `sample`. Its rows are then small symbolic kernels in
the change Δ of the controller, each mapped over numerical samples of the loop.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from peakgain.formulations.estimates.loop import Branches, Estimate, Loop
from peakgain.models.arrays import Array

# A measure is shown the loops of at most so many recent steps.
RECENT_LOOPS = 7
# By default the NLP holds the tangents of so many branches.
TANGENTS = 12


@dataclass(frozen=True, eq=False)
class Kernel:
    """`formula(Δ, sample)` is a column, for a sample of `width` numbers, and is taken at `count` samples.

    `mix` maps those columns, stacked, to the transcription's rows. One that `reads_parameters` gets x in place of Δ.
    """

    formula: Callable[[ca.SX, ca.SX], ca.SX]
    width: int
    count: int
    mix: Array
    reads_parameters: bool = False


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
    """A positive function of a stable loop, in the forms that the optimisers need."""

    @abstractmethod
    def estimate(self, loop: Loop) -> Estimate:
        """The value at a loop, and its gradient in the controller's matrix K. It guides the search only.

        Parameters
        ----------
        loop : Loop
            A stable loop.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> goal = pg.Hinf(plant, "w", "z")
        >>> loop = pg.Problem(pg.Gain(), goal).definition.program({}).at(np.array([-1.0])).loops[0]
        >>> estimate = goal.estimate(loop)
        >>> round(estimate.value, 6), round(estimate.gradient().item(), 6)
        (0.5, 0.25)
        """

    def branches(self, loop: Loop, least: float) -> Branches:
        """The smooth functions of which the measure is the largest, such as the peaks of a gain.

        Parameters
        ----------
        loop : Loop
            A stable loop.
        least : float
            Branches below this may be left out, but never the largest.

        Returns
        -------
        Branches
            Their values, largest first, and their gradients in K.

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> goal = pg.Hinf(plant, "w", "z")
        >>> loop = pg.Problem(pg.Gain(), goal).definition.program({}).at(np.array([-1.0])).loops[0]
        >>> goal.branches(loop, 0.1).values.round(6).tolist()
        [0.5]
        """
        estimate = self.estimate(loop)
        return Branches(np.array([estimate.value]), estimate.gradient()[None])

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        """The measure's rows in the NLP. They depend on sizes alone, so one NLP serves every loop of these sizes.

        Parameters
        ----------
        controller, channel : (int, int)
            The shapes of K and of the channel T.

        Returns
        -------
        Transcription

        Examples
        --------
        >>> len(pg.Hinf.transcription((1, 1), (1, 1)).levels)
        35
        """
        return Transcription.maximum(tangents(controller, TANGENTS))

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        """The numbers that make the rows of `transcription` describe the measure near a loop.

        Parameters
        ----------
        loop : Loop
            A stable loop.
        unit : float
            The rows are the measure over this.
        recent : list of Loop
            The loops of the latest steps, rejected ones included, which show what the rows have missed.

        Returns
        -------
        Samples

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> goal = pg.Hinf(plant, "w", "z")
        >>> loop = pg.Problem(pg.Gain(), goal).definition.program({}).at(np.array([-1.0])).loops[0]
        >>> [len(samples) for samples in goal.sample(loop, 1.0, []).kernels]
        [30, 5]
        """
        values, gradients = self.branches(loop, 0.0)
        return Samples((tangent_samples(values[:TANGENTS] / unit, gradients[:TANGENTS] / unit, TANGENTS),))


def tangent(delta: ca.SX, sample: ca.SX) -> ca.SX:
    """The kernel value + ⟨gradient, Δ⟩."""
    return sample[0] + ca.dot(ca.densify(ca.vec(delta.T)), sample[1:])


def tangents(controller: tuple[int, int], count: int) -> tuple[Callable[[ca.SX, ca.SX], ca.SX], int, int]:
    """The formula, width and count of a kernel of tangents."""
    return tangent, 1 + controller[0] * controller[1], count


def tangent_samples(values: Array, gradients: Array, count: int) -> Array:
    """Samples for `count` tangents. Those left over are zero, and so never bind."""
    samples = np.zeros((count, 1 + gradients.shape[1] * gradients.shape[2]))
    samples[: len(values), 0] = values
    samples[: len(values), 1:] = gradients.reshape(len(values), samples.shape[1] - 1)
    return samples

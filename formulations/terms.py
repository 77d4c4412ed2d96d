"""The functions of x that a program minimises or bounds, each in the three forms that the optimisers use.

These are its value and gradient, its branches for an SQP step, and its rows in the NLP. A function is a measure of one
loop, a formula in the parameters, or Σ scale·max(...) of those. A sum gets a level γᵢ for each summand:

    each part's rows ≤ γᵢ,   Σ γᵢ ≤ γ.

So it stays smooth, whatever kinks its parts have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import casadi as ca
import numpy as np

from peakgain.formulations.estimates.loop import Branches, Estimate, Loop, LoopModel
from peakgain.formulations.goals.transcription import Kernel, Measure, Samples, Transcription
from peakgain.models.arrays import Array, block_diagonal

# A sum has a branch for each choice of its summands' branches. So many of the highest are kept.
MOST_BRANCHES = 24


class Evaluated(Protocol):
    """The loops under one controller: its x, its matrix K, and the derivative of K's entries in x."""

    x: Array
    K: Array
    slopes: Array
    loops: list[Loop]


class Layout(Protocol):
    """All that a function's rows in the NLP depend on. Equal layouts share one NLP."""

    def transcription(self, controller: tuple[int, int]) -> Transcription: ...


class Quantity(Protocol):
    """A positive function of x. Gradients are with respect to K, and the methods are those of a `Measure`."""

    @property
    def loops(self) -> tuple[int, ...]:
        """The places of the loops that it measures."""

    def estimate(self, point: Evaluated) -> Estimate: ...

    def branches(self, point: Evaluated, least: float) -> Branches: ...

    def layout(self, models: Sequence[LoopModel]) -> Layout: ...

    def sample(self, point: Evaluated, unit: float, recent: Sequence[Evaluated]) -> Samples: ...


@dataclass(frozen=True, eq=False)
class Term:
    """A quantity that is at most `max`, or minimised if that is None."""

    name: str
    quantity: Quantity
    max: float | None

    @property
    def measure(self) -> Measure | None:
        """The measure, if the quantity is just that of one loop."""
        return self.quantity.measure if isinstance(self.quantity, OfLoop) else None


@dataclass(frozen=True, eq=False)
class OfLoop:
    """A measure of the loop at the place `loop`."""

    measure: Measure
    loop: int

    @property
    def loops(self) -> tuple[int, ...]:
        return (self.loop,)

    def estimate(self, point: Evaluated) -> Estimate:
        return self.measure.estimate(point.loops[self.loop])

    def branches(self, point: Evaluated, least: float) -> Branches:
        return self.measure.branches(point.loops[self.loop], least)

    def layout(self, models: Sequence[LoopModel]) -> Layout:
        return _MeasureLayout(type(self.measure), models[self.loop].shape)

    def sample(self, point: Evaluated, unit: float, recent: Sequence[Evaluated]) -> Samples:
        return self.measure.sample(point.loops[self.loop], unit, [other.loops[self.loop] for other in recent])


@dataclass(frozen=True)
class _MeasureLayout:
    kind: type[Measure]
    channel: tuple[int, int]

    def transcription(self, controller: tuple[int, int]) -> Transcription:
        return self.kind.transcription(controller, self.channel)


@dataclass(frozen=True, eq=False)
class OfParameters:
    """A formula. `function` gives its value and gradient in x. Where it is negative, it counts as infinite."""

    function: ca.Function

    @property
    def loops(self) -> tuple[int, ...]:
        return ()

    def estimate(self, point: Evaluated) -> Estimate:
        value, slope = self.function(point.x)
        gradient = partial(_in_controller, np.nan_to_num(slope.full().ravel(), posinf=0, neginf=0), point)
        return Estimate(float(value) if float(value) >= 0 else math.inf, gradient)

    def branches(self, point: Evaluated, least: float) -> Branches:
        value, gradient = self.estimate(point)
        return Branches(np.array([value]), gradient()[None])

    def layout(self, models: Sequence[LoopModel]) -> Layout:
        return _FormulaLayout(self.function.serialize())

    def sample(self, point: Evaluated, unit: float, recent: Sequence[Evaluated]) -> Samples:
        return Samples((np.array([[1 / unit]]),))


def _in_controller(gradient: Array, point: Evaluated) -> Array:
    """A gradient in K that has this gradient in x."""
    sizes = np.linalg.norm(point.slopes, axis=0)
    sizes[sizes == 0] = 1
    return np.asarray(np.linalg.lstsq((point.slopes / sizes).T, gradient / sizes)[0].reshape(point.K.shape))


@dataclass(frozen=True)
class _FormulaLayout:
    serialized: str

    def transcription(self, controller: tuple[int, int]) -> Transcription:
        """One row: the formula itself, times its one sample."""
        function = ca.Function.deserialize(self.serialized)
        kernel = Kernel(lambda x, sample: function(x)[0] * sample, 1, 1, np.ones((1, 1)), reads_parameters=True)
        return Transcription((kernel,), np.zeros((1, 0)), np.ones(1))


@dataclass(frozen=True, eq=False)
class Summed:
    """Σ scale·max(parts), over pairs of a scale and its parts."""

    summands: tuple[tuple[float, tuple[Quantity, ...]], ...]

    @property
    def loops(self) -> tuple[int, ...]:
        return tuple(loop for _, parts in self.summands for part in parts for loop in part.loops)

    def _largest(self, point: Evaluated) -> list[tuple[float, Estimate]]:
        """Each summand's scale, and the estimate of its largest part."""
        return [
            (
                scale,
                max((part.estimate(point) for part in parts), key=lambda each: np.nan_to_num(each.value, nan=math.inf)),
            )
            for scale, parts in self.summands
        ]

    def estimate(self, point: Evaluated) -> Estimate:
        largest = self._largest(point)
        value = sum(scale * each.value for scale, each in largest)
        return Estimate(value, lambda: np.sum([scale * each.gradient() for scale, each in largest], axis=0))

    def branches(self, point: Evaluated, least: float) -> Branches:
        heights = [scale * each.value for scale, each in self._largest(point)]
        values, gradients = np.zeros(1), np.zeros((1, *point.K.shape))
        for (scale, parts), height in zip(self.summands, heights, strict=True):
            # A branch counts if it reaches `least` with the other summands at their highest.
            own = [part.branches(point, max(least - sum(heights) + height, 0) / scale) for part in parts]
            values = (values[:, None] + scale * np.concatenate([each.values for each in own])).ravel()
            gradients = gradients[:, None] + scale * np.concatenate([each.gradients for each in own])
            kept = np.argsort(-values)[:MOST_BRANCHES]
            values, gradients = values[kept], gradients.reshape(-1, *point.K.shape)[kept]
        return Branches(values, gradients)

    def layout(self, models: Sequence[LoopModel]) -> Layout:
        return _SumLayout(tuple(tuple(part.layout(models) for part in parts) for _, parts in self.summands))

    def sample(self, point: Evaluated, unit: float, recent: Sequence[Evaluated]) -> Samples:
        samples = [part.sample(point, unit / scale, recent) for scale, parts in self.summands for part in parts]
        levels = [scale * each.value / unit for scale, each in self._largest(point)]
        kernels = tuple(kernel for own in samples for kernel in own.kernels)
        return Samples(kernels, np.concatenate([*(own.slacks for own in samples), levels]))


@dataclass(frozen=True)
class _SumLayout:
    summands: tuple[tuple[Layout, ...], ...]

    def transcription(self, controller: tuple[int, int]) -> Transcription:
        """The parts' rows and then the sum's. The slacks are the parts' own, and then the summands' levels."""
        summands = [[part.transcription(controller) for part in parts] for parts in self.summands]
        parts = [part for own in summands for part in own]
        height = sum(len(part.levels) for part in parts) + 1
        kernels, first = [], 0
        for part in parts:
            placed = np.eye(height, len(part.levels), -first)
            kernels += [replace(kernel, mix=placed @ kernel.mix) for kernel in part.kernels]
            first += len(part.levels)
        own_slacks = block_diagonal([part.slacks for part in parts])
        levels = block_diagonal([np.concatenate([part.levels for part in own])[:, None] for own in summands])
        total = np.r_[np.zeros(own_slacks.shape[1]), np.ones(len(summands))]
        return Transcription(tuple(kernels), np.vstack([np.hstack([own_slacks, -levels]), total]), np.eye(height)[-1])

"""What the requirements on poles share: a ratio for each pole, of which none may exceed 1."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from peakgain.formulations.estimates.loop import Branches, Estimate, Loop
from peakgain.formulations.goals.goal import Bound
from peakgain.formulations.goals.requirement import Requirement
from peakgain.formulations.goals.transcription import Samples, Transcription, tangent_samples, tangents
from peakgain.models.arrays import Array, ComplexArray

# So many of the largest ratios have a row in the NLP.
ROWS = 12
# A bounded ratio above this one has no row of its own, and counts in the sum alone.
NEAR = 1.02


class Ratios(NamedTuple):
    """`gradient(weights)` is that of Σ weights·values. `is_mirror` marks the lower pole of each complex pair."""

    values: Array
    is_mirror: np.ndarray
    gradient: Callable[[Array], Array]


def mirrors(poles: ComplexArray, dt: float | None) -> np.ndarray:
    """A discrete pole on the negative axis has no partner, whichever side its logarithm takes."""
    return np.asarray((poles.imag < 0) & (poles.imag * (dt or 0) > -np.pi * (1 - 1e-12)))


class PoleRequirement(Requirement):
    """The largest ratio. Two poles that meet part like a square root, so it has ridges on which a search sticks.

    In a sum over both poles the roots cancel. So the search measures a broken bound by 1 + Σ (ratio − 1)⁺.
    """

    is_bounded = False

    @abstractmethod
    def ratios(self, loop: Loop) -> Ratios:
        """Of a stable loop."""

    @abstractmethod
    def barrier(self, start: Loop, slack: float) -> Callable[[Loop], Estimate]:
        """A smooth barrier for the region, widened where need be to hold the poles of `start` with this slack."""

    @property
    def bound(self) -> Bound:
        bounded = copy.copy(self)
        vars(bounded).update(is_bounded=True)
        return Bound(bounded, max=1.0)

    def estimate(self, loop: Loop) -> Estimate:
        return self._largest_ratios(loop)[0]

    def branches(self, loop: Loop, least: float) -> Branches:
        first, *others = self._largest_ratios(loop)
        kept = [first, *(each for each in others if each.value > least)]
        return Branches(np.array([each.value for each in kept]), np.nan_to_num([each.gradient() for each in kept]))

    def _largest_ratios(self, loop: Loop) -> list[Estimate]:
        """Largest first. A broken bound leads with the sum of its excesses."""
        values, is_mirror, gradient = self.ratios(loop)
        found, is_broken = [], (values > 1) & self.is_bounded
        if is_broken.any():
            found.append(Estimate(1 + float((values[is_broken] - 1).sum()), partial(gradient, is_broken.astype(float))))
        own = np.flatnonzero(~is_mirror & ~(is_broken & (values > NEAR)))
        for i in own[np.argsort(-values[own])[: ROWS - len(found)]]:
            found.append(Estimate(float(values[i]), partial(gradient, np.eye(1, len(values), i)[0])))
        return found or [Estimate(0.0, lambda: 0 * loop.K)]

    @classmethod
    def transcription(cls, controller: tuple[int, int], channel: tuple[int, int]) -> Transcription:
        return Transcription.maximum(tangents(controller, ROWS))

    def sample(self, loop: Loop, unit: float, recent: Sequence[Loop]) -> Samples:
        values, gradients = self.branches(loop, 0.0)
        return Samples((tangent_samples(values / unit, gradients / unit, ROWS),))

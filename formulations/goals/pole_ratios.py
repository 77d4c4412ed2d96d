"""What the requirements on poles share: a ratio for each pole, of which none may exceed 1."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from peakgain.formulations.estimates.loop import Branches, Estimate, Loop
from peakgain.formulations.goals.goal import Bound
from peakgain.formulations.goals.requirement import Requirement
from peakgain.formulations.goals.transcription import TANGENTS
from peakgain.models.arrays import Array, ComplexArray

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
    """A requirement whose value is the largest ratio of any pole.

    Two poles that meet part like a square root, so that maximum has ridges on which a search sticks. In a sum over both
    poles the roots cancel. So, once it `is_bounded`, the search measures a broken bound by 1 + Σ (ratio − 1)⁺.
    """

    is_bounded = False

    @abstractmethod
    def ratios(self, loop: Loop) -> Ratios:
        """The ratio of each pole to each of the wanted numbers.

        Parameters
        ----------
        loop : Loop
            A stable loop.

        Returns
        -------
        Ratios

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> goal = pg.Poles(plant, decay=1)
        >>> loop = pg.Problem(pg.Gain(), goal).definition.program({}).at(np.array([-1.0])).loops[0]
        >>> goal.ratios(loop).values.tolist()
        [0.5]
        """

    @abstractmethod
    def barrier(self, start: Loop, slack: float) -> Callable[[Loop], Estimate]:
        """A smooth barrier for the region of poles.

        Parameters
        ----------
        start : Loop
            The region is widened where need be, to hold this loop's poles.
        slack : float
            The share of room that they then have.

        Returns
        -------
        callable
            The barrier's estimate at a loop. It is infinite outside the region.

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> goal = pg.Poles(plant, decay=1)
        >>> loop = pg.Problem(pg.Gain(), goal).definition.program({}).at(np.array([-1.0])).loops[0]
        >>> goal.barrier(loop, 0.0)(loop).value
        1.0
        """

    @property
    def bound(self) -> Bound:
        return Bound(self._with(is_bounded=True), max=1.0)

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
        for i in own[np.argsort(-values[own])[: TANGENTS - len(found)]]:
            found.append(Estimate(float(values[i]), partial(gradient, np.eye(1, len(values), i)[0])))
        return found or [Estimate(0.0, lambda: 0 * loop.K)]

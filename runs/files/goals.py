"""The [[minimize]] and [[subject_to]] tables."""

import math
from collections.abc import Collection, Sequence
from typing import Annotated

from peakgain.formulations.goals.goal import Goal
from peakgain.formulations.goals.h2 import H2
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.models.plant import Plant
from peakgain.runs.files.goal_table import ChannelTable, GoalTable
from peakgain.runs.files.requirements import MarginsTable, PolesTable, StableControllerTable
from peakgain.runs.files.table import chosen_by, one_of
from peakgain.runs.files.values import Bounds


class PeakGainTable(ChannelTable):
    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Goal:
        return PeakGain(**self.channel(plants, parameters))


class HinfTable(ChannelTable):
    band: Bounds | None = None

    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Goal:
        low, high = self.band or (None, None)
        return Hinf(**self.channel(plants, parameters), band=(low or 0.0, math.inf if high is None else high))


class H2Table(ChannelTable):
    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Goal:
        return H2(**self.channel(plants, parameters))


# The table for each word that `norm` can be.
GOALS: dict[str, type[GoalTable]] = {
    "peak-gain": PeakGainTable,
    "hinf": HinfTable,
    "h2": H2Table,
    "poles": PolesTable,
    "margins": MarginsTable,
    "stable-controller": StableControllerTable,
}

AnyGoal = Annotated[GoalTable, chosen_by(lambda given: one_of("norm", GOALS, given))]

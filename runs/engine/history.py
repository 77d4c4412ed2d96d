"""How the verified objective fell during a search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from peakgain.models.arrays import Array
from peakgain.runs.engine.jobs import Site, Tuner
from peakgain.runs.results.verdict import verified_result
from peakgain.solvers.attempt import Outcome
from peakgain.solvers.clock import Clock
from peakgain.solvers.search import Grade

# At most so many of the steps inside the starts are verified for the history.
VERIFIED_STEPS = 12

# Pairs of the seconds since the search began, and a verified objective.
History = tuple[tuple[float, float], ...]
Step = TypeVar("Step", bound=tuple[Any, ...])


def history_of(outcomes: Sequence[Outcome], verified: History, final: float) -> History:
    """The history that the starts' own verified ends and some further `verified` steps give, down to `final`."""
    ends = [
        (each.trail[-1][0], each.candidate.rank.value)
        for each in outcomes
        if each.trail and each.candidate.verified and each.candidate.rank.grade == Grade.FEASIBLE
    ]
    return tuple(_record_lows([step for step in (*ends, *verified) if step[1] >= final]))


@dataclass(frozen=True, eq=False)
class HistoryJob:
    """Verify as many of the `steps`, which are pairs of a time and an x, as the clock allows."""

    site: Site
    steps: Sequence[tuple[float, Array]]

    @classmethod
    def of(cls, site: Site, outcomes: Sequence[Outcome]) -> "HistoryJob":
        """The job for some of the steps that set a record by their estimates. Early ones are taken more densely."""
        feasible = [
            (when, candidate.rank.value, candidate.x)
            for outcome in outcomes
            for when, candidate in outcome.trail[:-1]
            if candidate.rank.grade == Grade.FEASIBLE
        ]
        records = _record_lows(feasible)
        chosen = np.unique(np.geomspace(1, len(records), VERIFIED_STEPS).astype(int)) - 1 if records else []
        return cls(site, [(records[i][0], records[i][2]) for i in chosen])

    def __call__(self, tuner: Tuner, clock: Clock) -> History:
        program, verified = tuner.program(self.site), []
        for when, x in self.steps:
            if clock.is_up:
                break
            analysis = program.specification.verify(program.tunable.controller(x))
            found = verified_result(program.specification, None, analysis)
            if found.status == "solved" and found.objective is not None:
                verified.append((when, found.objective))
        return tuple(verified)


def _record_lows(steps: Sequence[Step]) -> list[Step]:
    """Of tuples that begin with a time and a value, those whose value is lower than all before them."""
    records: list[Step] = []
    for step in sorted(steps, key=lambda step: step[0]):
        if not records or step[1] < records[-1][1]:
            records.append(step)
    return records

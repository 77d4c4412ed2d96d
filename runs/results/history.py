"""How the verified objective fell during a search."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from peakgain.formulations.program import Program
from peakgain.runs.results.verdict import judge
from peakgain.solvers.clock import Clock
from peakgain.solvers.search import Grade
from peakgain.solvers.standings import Standings

# So many of the steps are verified, at most.
HISTORY_POINTS = 12


def history_of(program: Program, standings: Standings, begun: float, clock: Clock) -> tuple[tuple[float, float], ...]:
    """Each start's verified best, and as many of the steps before as there is time to verify."""
    if not program.minimised:
        return ()
    ended = [
        (each.trail[-1][0], each.candidate) for each in standings.outcomes if each.candidate.verified and each.trail
    ]
    known = [(when, candidate.rank.value) for when, candidate in ended if candidate.rank.grade == Grade.FEASIBLE]
    steps = [step for each in standings.outcomes for step in each.trail[:-1] if step[1].rank.grade == Grade.FEASIBLE]
    records = _records([(when, candidate.rank.value, candidate.x) for when, candidate in steps])
    for i in np.unique(np.geomspace(1, len(records) or 1, HISTORY_POINTS).astype(int))[: len(records)]:
        if clock.is_up:
            break
        when, _, x = records[i - 1]
        found = judge(program.specification, None, program.specification.verify(program.tunable.controller(x)))
        if found.status == "solved" and found.objective is not None:
            known.append((when, found.objective))
    final = standings.best.rank.value if standings.best else 0
    return tuple((when - begun, value) for when, value in _records(known) if value >= final)


def _records(steps: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Of (time, value, ...), those lower than all before them."""
    records: list[tuple[Any, ...]] = []
    for step in sorted(steps, key=lambda step: step[0]):
        if not records or step[1] < records[-1][1]:
            records.append(step)
    return records

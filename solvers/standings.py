"""The outcomes of a multistart, taken in the order of their starts, so that no answer depends on who finished first."""

import math

from peakgain.solvers.attempt import Outcome
from peakgain.solvers.search import NEGLIGIBLE, Candidate, Grade, Rank

# Two ranks this close, in relative terms, count as the same optimum.
SAME = 2e-3
# With no ceiling on the starts, the search ends once so many fresh starts agree, or once it has gone without progress
# for so many starts and for as long again as it took to find its best.
AGREEING, FRUITLESS = 12, 32


def visible(number: int) -> int:
    """How many of the first outcomes a start may use. The starts in between run at the same time."""
    return max(0, number - min(1 + number // 4, 15))


class Standings:
    """`leaders[k]` is the best of the first k outcomes."""

    def __init__(self) -> None:
        self.outcomes: list[Outcome] = []
        self.leaders: list[Candidate | None] = [None]
        self._found_at = self.conclusions = 0

    @property
    def best(self) -> Candidate | None:
        return self.leaders[-1]

    def add(self, outcome: Outcome) -> None:
        best, new = self.best, outcome.candidate
        counts = new.verified is not None or new.rank.grade == Grade.UNSTABLE
        if best is None or (counts and new.rank < best.rank):
            if best is None or not _same(new.rank, best.rank):
                self._found_at = len(self.outcomes)
            best = new
        self.outcomes.append(outcome)
        self.leaders.append(best)

    def conclude(self, outcome: Outcome) -> None:
        """Add the end of a suspended start. It is no start of its own."""
        self.add(outcome)
        self.conclusions += 1

    @property
    def starts(self) -> int:
        return len(self.outcomes) - self.conclusions

    def has_reached(self, target: float | None) -> bool:
        """Nothing beats an objective of zero, which is also that of a problem with bounds alone."""
        return self.best is not None and self.best.rank <= (Grade.FEASIBLE, max(target or 0.0, 0.0))

    @property
    def _untuned(self) -> float:
        """The least objective from which a fresh start has begun. Far enough below it, an objective counts as zero."""
        firsts = [each.trail[0][1].rank for each in self.outcomes if each.trail and not each.is_jump]
        return min((rank.value for rank in firsts if rank.grade == Grade.FEASIBLE), default=0.0)

    def is_settled(self, parameters: int) -> bool:
        """Fewer parameters leave room for fewer local optima, so fewer starts need to agree."""
        best = self.best
        if best is None:
            return False
        agreeing = (best.rank.grade != Grade.UNSTABLE) * sum(
            _same(each.candidate.rank, best.rank) and not each.is_jump for each in self.outcomes
        )
        if len(self.outcomes) >= 4 and best.rank <= (Grade.FEASIBLE, 10 * NEGLIGIBLE * self._untuned):
            return True
        fruitless = len(self.outcomes) - 1 - self._found_at
        return agreeing >= min(4 + 2 * parameters, AGREEING) or fruitless >= FRUITLESS + self._found_at


def _same(first: Rank, second: Rank) -> bool:
    return first.grade == second.grade and math.isclose(first.value, second.value, rel_tol=SAME, abs_tol=1e-12)

"""Seeded multistart. This process runs starts itself, and a thread feeds each further worker."""

import math
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from peakgain.analysis.stability import fixed_modes
from peakgain.formulations.program import Program
from peakgain.solvers.attempt import Outcome, attempt
from peakgain.solvers.clock import Clock, is_interrupted
from peakgain.solvers.methods import Method
from peakgain.solvers.search import Candidate, Grade, Rank
from peakgain.solvers.standings import Standings, visible
from peakgain.solvers.starts import Start, draw, resume
from peakgain.solvers.workers.processes import local_pool

# Workers are started only for a search that outlasts ALONE seconds, and get GRACE seconds to hand in their best.
ALONE, GRACE = 0.3, 2.0


@dataclass(frozen=True, eq=False)
class Plan:
    """The `given` starts go first. With no `ceiling` on the starts, the search goes on until it settles.

    With `is_independent`, no start looks at another, so that every solver meets the same ones.
    """

    method: Method
    seed: int
    given: Sequence[Start]
    ceiling: int | None
    target: float | None
    is_independent: bool = False


class Multistart:
    def __init__(self, program: Program, plan: Plan, clock: Clock) -> None:
        self.program, self.plan, self.clock, self.standings = program, plan, clock, Standings()
        self._changed = threading.Condition()
        self._early: dict[int, Outcome] = {}
        self._running: set[int] = set()
        self._resumed: dict[Candidate, int] = {}
        self._is_closed = False

    def run(self, workers: int, report: Callable[[Standings], None]) -> str:
        """Search, and tell why the search stopped."""
        with tempfile.NamedTemporaryFile(prefix="peakgain-") if workers > 1 else nullcontext() as beacon:
            for _ in range(min(workers, self.plan.ceiling or workers) - 1):
                threading.Thread(target=self._feed, args=(workers - 1, beacon and beacon.name), daemon=True).start()
            try:
                while (job := self._claim()) is not None:
                    outcome = attempt(self.program, self.plan.method, *job[1:], self.plan.target, self.clock)
                    self._hand_in(job[0], outcome)
                    report(self.standings)
            finally:
                was_cut = not self._is_complete or self.clock.is_up
                self._is_closed = True
        with self._changed:
            if was_cut:
                self._changed.wait_for(lambda: not self._running, GRACE)
                for number in sorted(self._early):
                    self.standings.add(self._early.pop(number))
            self._running.clear()
        if not was_cut:
            self._finish()
        return self._reason(was_cut or self.clock.is_up)

    def _reason(self, was_cut: bool) -> str:
        if is_interrupted():
            return "interrupt"
        if self.plan.target is not None and self.standings.has_reached(self.plan.target):
            return "target"
        if was_cut:
            return "time"
        winner = next(each for each in self.standings.outcomes if each.candidate is self.standings.best)
        return "converged" if winner.has_converged else "stalled"

    @property
    def _is_complete(self) -> bool:
        plan, standings = self.plan, self.standings
        if standings.has_reached(plan.target) or (standings.outcomes and not self.program.tunable.size):
            return True
        if standings.best and standings.best.rank.grade == Grade.UNSTABLE and self._is_hopeless:
            return True
        if plan.ceiling is not None:
            return len(standings.outcomes) >= plan.ceiling
        return (
            plan.target is None
            and len(standings.outcomes) >= len(plan.given)
            and standings.is_settled(self.program.tunable.size)
        )

    @cached_property
    def _is_hopeless(self) -> bool:
        return any(map(fixed_modes, self.program.specification.bare))

    def _claim(self) -> tuple[int, Start, Rank | None] | None:
        """The next start, once the outcomes that it may use are in. The first is run even when time is up."""
        plan, standings = self.plan, self.standings
        with self._changed:
            while not (self._is_closed or self._is_complete):
                number = len(standings.outcomes)
                while number in self._running or number in self._early:
                    number += 1
                if number and self.clock.is_up:
                    break
                seen = 0 if plan.is_independent else visible(number)
                if seen <= len(standings.outcomes) and number < (plan.ceiling or number + 1):
                    self._running.add(number)
                    return number, *self._start(number, standings.leaders[seen])
                self._changed.wait(0.05)
        return None

    def _start(self, number: int, leader: Candidate | None) -> tuple[Start, Rank | None]:
        """The start and its rival. A leader that was suspended is resumed once, with twice the budget."""
        plan, rival = self.plan, leader.rank if leader else None
        if number < len(plan.given):
            return plan.given[number], rival
        if leader is not None and leader.spent and self._resumed.setdefault(leader, number) == number:
            return resume(self.program, leader, 2 * leader.spent), None
        start = draw(self.program, plan.seed, number - len(plan.given), leader)
        return replace(start, budget=math.inf) if plan.is_independent else start, rival

    def _finish(self) -> None:
        """A suspended start that still leads at the end is run to its own."""
        best, plan = self.standings.best, self.plan
        if best is not None and best.spent and not self.standings.has_reached(plan.target):
            start = resume(self.program, best, math.inf)
            self.standings.conclude(attempt(self.program, plan.method, start, None, plan.target, self.clock))

    def _hand_in(self, number: int, outcome: Outcome | None) -> None:
        """With no outcome, the start is free to be claimed again."""
        with self._changed:
            if outcome is not None and number in self._running:
                self._early[number] = outcome
            self._running.discard(number)
            while len(self.standings.outcomes) in self._early and not self._is_complete:
                self.standings.add(self._early.pop(len(self.standings.outcomes)))
            self._changed.notify_all()

    @cached_property
    def _packed(self) -> bytes:
        """By value where need be, so that a goal or a constraint defined in the user's script can travel."""
        from joblib.externals.loky.backend.reduction import dumps

        return bytes(dumps((self.program, self.plan.method)))

    def _feed(self, processes: int, beacon: str) -> None:
        """A start that fails in a worker is run again: in the end by this process, which shows the error."""
        time.sleep(ALONE)
        clock, deaths = replace(self.clock, beacon=beacon), 0
        while not self._is_closed and deaths < 3:
            job = None
            try:
                pool = local_pool(processes)
                pool.submit(_warm_up, self._packed).result()
                while (job := self._claim()) is not None:
                    future = pool.submit(_attempt, self._packed, *job[1:], self.plan.target, clock)
                    self._hand_in(job[0], future.result())
                return
            except Exception as error:
                deaths += 1 if isinstance(error, BrokenExecutor) else 3
                if job is not None:
                    self._hand_in(job[0], None)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> tuple[Program, Method]:
    return pickle.loads(packed)  # type: ignore[no-any-return]


def _warm_up(packed: bytes) -> None:
    _unpacked(packed)


def _attempt(packed: bytes, *arguments: Any) -> Outcome:
    return attempt(*_unpacked(packed), *arguments)

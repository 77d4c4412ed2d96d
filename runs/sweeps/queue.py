"""Jobs that run side by side, and whose answers are taken in the order of asking.

So what is asked next never depends on who finished first, and a sweep gives one front on any number of workers.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from peakgain.runs.sweeps.pools import Failure, Pool, Work
from peakgain.solvers.clock import is_interrupted

# A job whose worker dies so often has failed. After the first time it runs alone, so that it takes no other along.
DEATHS = 3
# Seconds between looks for Ctrl-C.
POLL = 0.1


@dataclass(eq=False)
class _Entry:
    job: Any
    then: Callable[[Any], None]
    is_wanted: Callable[[], bool]
    deaths: int = 0
    answer: Any = None


class Queue:
    def __init__(self, pool: Pool, work: Work) -> None:
        self._pool, self._work = pool, work
        self._asked, self._waiting = deque[_Entry](), deque[_Entry]()
        self._running: dict[Future[Any], _Entry] = {}

    def put(self, job: Any, then: Callable[[Any], None], is_wanted: Callable[[], bool] = lambda: True) -> None:
        """`then` gets the answer, which is never None, or a Failure. It may put further jobs."""
        self._asked.append(entry := _Entry(job, then, is_wanted))
        self._waiting.append(entry)

    def run(self) -> None:
        """Until no job is left, or Ctrl-C. A job that Ctrl-C cuts short gives no answer."""
        while self._asked and not is_interrupted():
            self._pool.check()
            self._hand_out()
            for future in wait(self._running, POLL, FIRST_COMPLETED).done:
                if not is_interrupted():
                    self._collect(future)
            while self._asked and (self._asked[0].answer is not None or not self._asked[0].is_wanted()):
                self._take(self._asked.popleft())
        for entry in list(self._asked):
            self._take(entry)

    def _hand_out(self) -> None:
        while self._waiting and len(self._running) < self._pool.size:
            entry = self._waiting[0]
            if self._running and any(each.deaths for each in (entry, *self._running.values())):
                return
            self._waiting.popleft()
            if entry.is_wanted():
                self._running[self._pool.submit(self._work, entry.job)] = entry

    def _collect(self, future: Future[Any]) -> None:
        entry = self._running.pop(future)
        try:
            entry.answer = future.result()
        except BrokenExecutor:
            entry.deaths += 1
            if entry.deaths < DEATHS:
                self._waiting.appendleft(entry)
            else:
                entry.answer = Failure(f"Its worker died {DEATHS} times. Did it run out of memory?")

    def _take(self, entry: _Entry) -> None:
        if entry.answer is not None and entry.is_wanted():
            entry.then(entry.answer)

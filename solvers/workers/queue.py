"""The job queue: jobs run side by side, and their answers are taken in the order of asking.

What is asked next therefore never depends on which job ended first, and a run gives the same result on any workers.

The thread that runs the queue only waits and keeps the books. So Ctrl-C reaches it as an ordinary KeyboardInterrupt,
with no signal handler, and never lands inside CasADi, which would swallow it.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from peakgain.models.errors import RunError
from peakgain.solvers.backends import SolverSetupError
from peakgain.solvers.clock import Budget
from peakgain.solvers.workers.pool import ClusterError, Failure, Job, Mishap, Pool, Task

# A job that has killed so many workers has failed.
MOST_DEATHS = 3
# The seconds between looks at a pool that has not finished anything.
POLL_SECONDS = 0.05
# After Ctrl-C, the running jobs have so many seconds to hand in their best.
GRACE_SECONDS = 0.8
# A solver that cannot run, or a lost cluster, would fail every job alike. So these errors end the run.
FATAL_ERRORS = (SolverSetupError, ClusterError)


@dataclass(frozen=True, eq=False)
class _Request:
    task: Task
    then: Callable[[Any], None]
    is_wanted: Callable[[], bool]


class Queue:
    """The jobs of one stage of a run.

    Parameters
    ----------
    pool : Pool
        Where the jobs run.
    shared : object
        Every job's first argument.
    interrupt : threading.Event
        The queue sets it at Ctrl-C, and starts no job once it is set.
    """

    def __init__(self, pool: Pool, shared: Any, interrupt: threading.Event) -> None:
        self._pool, self._interrupt = pool, interrupt
        self._asked: deque[_Request] = deque()  # all that have not been taken, in order
        self._waiting: deque[_Request] = deque()
        self._running: list[_Request] = []
        self._wakeups: SimpleQueue[None] = SimpleQueue()
        pool.share(shared)

    def put(
        self,
        job: Job,
        then: Callable[[Any], None],
        budget: Budget | None = None,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        """Ask for a job. `then` gets its answer or its Failure, and may put further jobs.

        The job's clock holds what is left of `budget` when it begins. Once `is_wanted()` is false, it is dropped.
        """
        request = _Request(Task(job, budget or Budget(math.inf), lambda: self._wakeups.put(None)), then, is_wanted)
        self._asked.append(request)
        self._waiting.append(request)

    def run(self) -> None:
        """Run until no job is left, or until Ctrl-C. A second Ctrl-C is raised as usual."""
        try:
            while self._asked and not self._interrupt.is_set():
                self._pool.check()
                self._start_waiting()
                if self._running or self._waiting:
                    self._wait(POLL_SECONDS)
                self._take_in_order()
                if not self._asked:
                    self._abandon_running()
        except KeyboardInterrupt:
            if self._interrupt.is_set():
                raise
            self._interrupt.set()
        except BaseException:
            self._abandon_running()
            raise
        if self._interrupt.is_set():
            self._wind_down()

    def _start_waiting(self) -> None:
        while self._waiting:
            request = self._waiting[0]
            if request.is_wanted():
                if not self._pool.start(request.task):
                    return
                self._running.append(request)
                request.task.budget.begin()
            self._waiting.popleft()

    def _wait(self, seconds: float) -> None:
        """Wait for a task to finish. One whose worker failed goes back to the head of the line."""
        with suppress(Empty):
            self._wakeups.get(timeout=seconds)
        for request in [each for each in self._running if each.task.is_done]:
            task = request.task
            self._running.remove(request)
            task.budget.end()
            if task.answer is Mishap.WORKER_DIED:
                task.deaths += 1
            elif task.answer is Mishap.CANNOT_TRAVEL:
                task.can_travel = False
            if task.deaths == MOST_DEATHS:
                task.answer = Failure(RunError(f"A worker died {MOST_DEATHS} times on one job. Is memory short?"))
            elif isinstance(task.answer, Mishap):
                task.is_done = False
                self._waiting.appendleft(request)

    def _take_in_order(self) -> None:
        while self._asked:
            request = self._asked[0]
            if request.is_wanted() and (not request.task.is_done or request in self._running):
                break
            self._take(self._asked.popleft())
        while self._waiting and not self._waiting[0].is_wanted():
            self._waiting.popleft()
        for request in self._running:
            if not request.is_wanted():
                self._pool.stop(request.task)

    def _take(self, request: _Request) -> None:
        answer = request.task.answer
        if not request.task.is_done or isinstance(answer, Mishap) or not request.is_wanted():
            return
        if isinstance(answer, Failure) and (
            isinstance(answer.error, FATAL_ERRORS) or not isinstance(answer.error, Exception)
        ):
            raise answer.error
        request.then(answer)

    def _abandon_running(self) -> None:
        for request in self._running:
            self._pool.stop(request.task)
            request.task.budget.end()
        self._running.clear()

    def _wind_down(self) -> None:
        """Stop the running jobs, and take every answer that there is."""
        for request in self._running:
            self._pool.stop(request.task)
        deadline = time.monotonic() + GRACE_SECONDS
        while self._running and (left := deadline - time.monotonic()) > 0:
            self._wait(left)
        self._abandon_running()
        while self._asked:
            self._take(self._asked.popleft())
        self._waiting.clear()

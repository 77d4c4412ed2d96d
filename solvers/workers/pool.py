"""What the job queue and every kind of worker agree on.

A job is a callable `job(shared, clock)`. `shared` is what all the jobs of a queue need, such as the problem. It travels
to a worker process once, and what it caches there serves the later jobs. A `Task` is a job on its way through the
queue, and a `Pool` is where tasks run.
"""

import enum
import importlib
import os
import pickle
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from peakgain.formulations.estimates.compiled import load_compiled
from peakgain.models.errors import PeakgainError, RunError
from peakgain.solvers.clock import Budget, Clock

Job = Callable[[Any, Clock], Any]


class ClusterError(RunError):
    """The workers cannot be reached, so that no job can run."""


@dataclass(frozen=True)
class Failure:
    """What a job gives in place of an answer, if it raises an error."""

    error: BaseException

    @property
    def reason(self) -> str:
        if isinstance(self.error, PeakgainError):
            return str(self.error)
        return f"{type(self.error).__name__}: {self.error!s:.300}"


class Mishap(enum.Enum):
    """Why a worker gave no answer, through no fault that the job could report."""

    WORKER_DIED = enum.auto()
    # Something in the job cannot be pickled, or cannot be imported by the worker.
    CANNOT_TRAVEL = enum.auto()


@dataclass(eq=False)
class Task:
    """A job, and what has become of it. The pool calls `finish` once for each time that it starts the task."""

    job: Job
    budget: Budget
    wake: Callable[[], None]
    stop: threading.Event = field(default_factory=threading.Event)
    deaths: int = 0
    can_travel: bool = True
    is_done: bool = False
    answer: Any = None

    def finish(self, answer: Any) -> None:
        """Hand in the job's answer, a Failure or a Mishap. Any thread may call it."""
        self.answer = answer
        self.is_done = True
        self.wake()


class Pool(ABC):
    """Workers. Only the thread that runs the queue calls these methods."""

    @abstractmethod
    def share(self, shared: Any) -> None:
        """Set what the next jobs get as their first argument."""

    @abstractmethod
    def start(self, task: Task) -> bool:
        """Start a task and return at once: with False if no worker is free for it."""

    @abstractmethod
    def stop(self, task: Task) -> None:
        """Ask a running task to hand in what it has."""

    @abstractmethod
    def check(self) -> None:
        """Raise RunError if tasks can no longer finish."""

    @abstractmethod
    def close(self) -> None:
        """End whatever is still running."""


def warm_up(module: str) -> None:
    """Load what the jobs of one of the package's modules need, before a new process takes its first.

    Answers are taken in order, so a job that had to wait for this would hold up the workers that are ready.
    """
    if module.startswith("peakgain."):
        importlib.import_module(module)
        load_compiled()
        ca.has_nlpsol("ipopt")  # which loads the plugin


def run_job(shared: Any, job: Job, seconds: float, used: float, stop: threading.Event) -> Any:
    """A job's answer, or its Failure. Of its budget of `seconds`, so many are `used` already."""
    origin = time.monotonic() - used
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            return job(shared, Clock(origin + seconds, stop, origin))
    except Exception as error:
        return Failure(error)


def packed(value: Any) -> bytes | None:
    """A pickle, by value for what the user's script defines. None if there can be none."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception:  # pickle lets an object's own errors through, of whatever class
        return None


def unpacked(content: bytes) -> Any:
    """What was packed, or a Mishap."""
    try:
        return pickle.loads(content)
    except Exception:
        return Mishap.CANNOT_TRAVEL


_unpacked_once = lru_cache(maxsize=1)(unpacked)


def run_packed(shared: bytes, job: bytes, seconds: float, used: float, stop: threading.Event) -> bytes | None:
    """`run_job` in another process, from pickles to a pickle."""
    own_shared, own_job = _unpacked_once(shared), unpacked(job)
    if isinstance(own_shared, Mishap) or isinstance(own_job, Mishap):
        return packed(Mishap.CANNOT_TRAVEL)
    answer = run_job(own_shared, own_job, seconds, used, stop)
    content = packed(answer)
    if content is None and isinstance(answer, Failure):
        return packed(Failure(RunError(answer.reason)))
    return content or packed(Mishap.CANNOT_TRAVEL)


class _BlasLimit:
    """BLAS has one thread count for the process. The first job to begin sets it, and the last to end restores it."""

    lock = threading.Lock()
    jobs = 0
    limiter: Any = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """One thread is faster on matrices this small, and gives the same digits in every process."""
    with _BlasLimit.lock:
        if not _BlasLimit.jobs:
            _BlasLimit.limiter = _blas_libraries().limit(limits=1)
        _BlasLimit.jobs += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.jobs -= 1
            if not _BlasLimit.jobs:
                _BlasLimit.limiter.restore_original_limits()


@cache
def _blas_libraries() -> Any:
    variable = "KMP_DUPLICATE_LIB_OK"  # importing threadpoolctl sets it, but the environment is not ours to change
    was_set = variable in os.environ
    from threadpoolctl import ThreadpoolController

    if not was_set:
        os.environ.pop(variable, None)
    return ThreadpoolController().select(user_api="blas")

"""Where a sweep's jobs run: in this process, or in local workers."""

import pickle
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from peakgain.models.errors import PeakgainError
from peakgain.runs.engine.tuning import thread_pools
from peakgain.solvers.workers.processes import local_pool

# Work is a callable that all jobs of a stage share. It takes a job, and the path of a beacon for its Clock or None.
Work = Callable[[Any, str | None], Any]


class Failure(NamedTuple):
    """What a job gives in place of an answer."""

    reason: str


class Pool(ABC):
    """`size` is how many jobs it is handed at a time."""

    size: int

    @abstractmethod
    def submit(self, work: Work, job: Any) -> Future[Any]:
        """The future raises BrokenExecutor if its worker dies."""

    def check(self) -> None:  # noqa: B027
        """Raise RunError if the jobs can no longer finish."""

    def close(self) -> None:  # noqa: B027
        """Stop what is still running."""


class Here(Pool):
    size = 1

    def submit(self, work: Work, job: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(guarded(work, job, None))
        return future


class Processes(Pool):
    def __init__(self, workers: int) -> None:
        self.size, self._beacon = workers, tempfile.NamedTemporaryFile(prefix="peakgain-")  # noqa: SIM115

    def submit(self, work: Work, job: Any) -> Future[Any]:
        try:
            content = packed(work)
        except (
            pickle.PicklingError,
            TypeError,
            AttributeError,
            RuntimeError,
            NotImplementedError,
        ):  # such as a structure that holds bare symbols
            return Here().submit(work, job)
        try:
            return local_pool(self.size).submit(run_packed, content, job, self._beacon.name)
        except BrokenExecutor as error:
            future: Future[Any] = Future()
            future.set_exception(error)
            return future

    def close(self) -> None:
        self._beacon.close()


def guarded(work: Work, job: Any, beacon: str | None) -> Any:
    """One point's fault must not end the sweep."""
    try:
        with thread_pools().limit(limits=1), np.errstate(all="ignore"):
            return work(job, beacon)
    except PeakgainError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error!s:.300}")


@lru_cache(maxsize=1)
def packed(work: Work) -> bytes:
    """By value where need be, so that what the user's script defines can travel."""
    from joblib.externals.loky.backend.reduction import dumps

    return bytes(dumps(work))


@lru_cache(maxsize=1)
def _unpacked(content: bytes) -> Work:
    work: Work = pickle.loads(content)
    return work


def run_packed(content: bytes, job: Any, beacon: str | None) -> Any:
    return guarded(_unpacked(content), job, beacon)

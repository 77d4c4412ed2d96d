"""A sweep's jobs on the workers of a Dask scheduler."""

import re
import threading
import time
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from peakgain.models.errors import InputError, RunError
from peakgain.runs.sweeps.pools import Pool, Work, packed, run_packed

# Seconds to wait for the scheduler to answer, for a worker to join an empty cluster, and between looks at it.
CONNECTING, EMPTY, LOOK = 10.0, 60.0, 1.0

# The NLP's solver object is one for the process, and a worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


class Cluster(Pool):
    """Dask itself runs a lost worker's jobs again on another."""

    def __init__(self, address: Any) -> None:
        if not isinstance(address, str) or not re.fullmatch(r"(\w+://)?[^/\s]+:\d+", address):
            raise InputError(f"The scheduler is {address!r}. Give its address, as in tcp://HOST:8786.")
        try:
            from distributed import Client
        except ImportError:
            raise InputError('A scheduler needs Dask. Install it with: pip install "peakgain[cluster]"') from None
        try:
            self._client = Client(address, timeout=CONNECTING, set_as_default=False)
        except ValueError as error:
            raise InputError(f"The scheduler's address {address} is wrong: {error}") from None
        except OSError:
            raise RunError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
        self._address, self._release, self._tasks = address, version("peakgain"), set[Any]()
        self.size, self._looked, self._manned = 1, 0.0, time.monotonic()

    def submit(self, work: Work, job: Any) -> Future[Any]:
        from distributed import KilledWorker

        future: Future[Any] = Future()

        def hand_over(task: Any) -> None:
            self._tasks.discard(task)
            try:
                future.set_result(task.result())
            except KilledWorker:
                future.set_exception(BrokenExecutor())
            except BaseException as error:
                future.set_exception(self._fault(error))

        try:
            task = self._client.submit(_run, self._release, packed(work), _Sealed(job), pure=False)
        except Exception as error:
            raise self._fault(error) from None
        self._tasks.add(task)
        task.add_done_callback(hand_over)
        return future

    def check(self) -> None:
        if (now := time.monotonic()) - self._looked < LOOK:
            return
        try:
            workers = len(
                self._client.nthreads(callback_timeout=CONNECTING) if self._client.status == "running" else ()
            )
        except Exception as error:
            raise self._fault(error) from None
        # Two jobs a worker, so that none waits for its next one to arrive.
        self.size, self._looked = max(2 * workers, 1), now
        if workers:
            self._manned = now
        elif now - self._manned > EMPTY:
            raise RunError(
                f"The scheduler at {self._address} has had no worker for {EMPTY:g} s. Start one with `dask worker`."
            )

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)

    def _fault(self, error: BaseException) -> RunError:
        if isinstance(error, RunError):
            return error
        return RunError(
            f"The cluster at {self._address} could not run a job: {error!r:.200}. "
            f"Is it still up, with peakgain {self._release} on every worker?"
        )


class _Sealed:
    """Dask takes tuples and data classes apart, in search of further tasks."""

    def __init__(self, job: Any) -> None:
        self.job = job


def _run(release: str, content: bytes, sealed: _Sealed) -> Any:
    if (own := version("peakgain")) != release:
        raise RunError(
            f"A worker has peakgain {own}, but this is {release}. Install the same release on every machine."
        )
    with _ONE_AT_A_TIME:
        return run_packed(content, sealed.job, None)

"""Workers of a Dask scheduler. Dask itself runs a lost worker's job again on another."""

import re
import threading
import time
from contextlib import suppress
from typing import Any

from peakgain.models.errors import InputError
from peakgain.solvers.workers.pool import ClusterError, Failure, Mishap, Pool, Task, packed, run_packed, unpacked

# The seconds to wait for the scheduler to answer.
CONNECTING_SECONDS = 10.0
# The seconds to wait for a worker to join a cluster that has none.
EMPTY_SECONDS = 60.0
# The seconds between counts of the workers.
COUNTING_SECONDS = 1.0

# The threads of one Dask worker share the unpacked problem and its caches, and would gain nothing by running at once.
_ONE_AT_A_TIME = threading.Lock()


class ClusterPool(Pool):
    """The workers of the scheduler at `address`. Each gets one job at a time, so that no job's clock starts late."""

    def __init__(self, address: Any) -> None:
        self._client = _connect(address)
        self._address = address
        self._release = _release()
        self._shared: bytes | None = None
        self._futures: dict[Task, Any] = {}
        self._workers = 0
        self._counted_at = -COUNTING_SECONDS
        self._had_workers_at = time.monotonic()

    def share(self, shared: Any) -> None:
        self._shared = packed(shared)

    def start(self, task: Task) -> bool:
        if len(self._futures) >= max(self._workers, 1):
            return False
        if self._shared is None or not task.can_travel or (job := packed(task.job)) is None:
            raise InputError(
                f"The problem cannot be sent to the workers of {self._address}. Something in it cannot be pickled, or "
                "comes from a module that they cannot import. Install that module there, or use local workers."
            )
        arguments = self._release, self._shared, job, task.budget.seconds, task.budget.used
        try:
            future = self._futures[task] = self._client.submit(_run, *arguments, pure=False)
        except Exception as error:
            raise self._fault(error) from None
        future.add_done_callback(lambda done: self._finish(task, done))
        return True

    def _finish(self, task: Task, future: Any) -> None:
        from distributed import KilledWorker

        try:
            answer = unpacked(future.result())
        except KilledWorker:
            answer = Mishap.WORKER_DIED
        except BaseException as error:
            answer = Failure(self._fault(error))
        self._futures.pop(task, None)
        task.finish(answer)

    def stop(self, task: Task) -> None:
        """Dask cannot reach into a running job, which therefore goes on to its end or its deadline."""

    def check(self) -> None:
        now = time.monotonic()
        if now - self._counted_at < COUNTING_SECONDS:
            return
        try:
            is_up = self._client.status == "running"
            self._workers = len(self._client.nthreads(callback_timeout=CONNECTING_SECONDS)) if is_up else 0
        except Exception as error:
            raise self._fault(error) from None
        self._counted_at = now
        if self._workers:
            self._had_workers_at = now
        elif now - self._had_workers_at > EMPTY_SECONDS:
            raise ClusterError(
                f"The scheduler at {self._address} has had no worker for {EMPTY_SECONDS:g} s. "
                "Start one with `dask worker`."
            )

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=0.5)

    def _fault(self, error: BaseException) -> ClusterError:
        if isinstance(error, ClusterError):
            return error
        return ClusterError(
            f"The cluster at {self._address} could not run a job: {error!r:.200}. "
            f"Is it still up, with peakgain {self._release} on every worker?"
        )


def _connect(address: Any) -> Any:
    """A Dask client that is not the default one, so that the user's own use of Dask is unaffected."""
    if not isinstance(address, str) or not re.fullmatch(r"(\w+://)?[^/\s]+:\d+", address):
        raise InputError(f"The scheduler is {address!r}. Give its address, as in tcp://HOST:8786.")
    try:
        from distributed import Client, Security
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it with: pip install "peakgain[cluster]"') from None
    if address.lower().startswith(("tls://", "wss://")):
        try:
            context = Security().get_connection_args("client")["ssl_context"]
        except (OSError, ValueError) as error:
            raise InputError(f"The TLS files in Dask's configuration cannot be used for {address}: {error}") from None
        if context is None:
            raise InputError(
                f"The scheduler {address} needs TLS, but Dask has none set up. Name the files in Dask's configuration, "
                "as distributed.comm.tls.ca-file and distributed.comm.tls.client.cert, or use a tcp:// address."
            )
    try:
        return Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"The scheduler's address {address} cannot be used: {error}") from None
    except OSError:
        raise ClusterError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None


def _release() -> str:
    from importlib.metadata import version

    return version("peakgain")


def _run(release: str, shared: bytes, job: bytes, seconds: float, used: float) -> bytes | None:
    if (own := _release()) != release:
        raise ClusterError(
            f"A worker has peakgain {own}, but this is {release}. Install the same release on every machine."
        )
    with _ONE_AT_A_TIME:
        return run_packed(shared, job, seconds, used, threading.Event())

"""Workers on this machine: one thread of this process, and further processes once the run has lasted long enough.

More threads would not help, since the search holds the interpreter's lock and MUMPS has one of its own.

The processes are plain subprocesses that run `serve.py`. Unlike those of multiprocessing or loky, they never import the
user's script, they share no executor with other libraries, the terminal's Ctrl-C cannot reach them even while they
start, and the death of one leaves the others running.
"""

import ctypes
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from peakgain.solvers.workers import serve
from peakgain.solvers.workers.pool import Failure, Mishap, Pool, Task, packed, run_job, unpacked

# A process takes about a second to start, so none is used until the thread has worked alone for so many seconds.
# They count from the end of the first job, which pays for loading libraries and says little about the rest.
ALONE_SECONDS = 0.7
# After so many processes have failed to start, the run makes do with what it has.
MOST_FAILED_STARTS = 3
# The seconds for which a pool that closes waits for the job in its thread to notice that it was stopped.
CLOSING_SECONDS = 0.1
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# The processes that no run is using. Appending and popping are atomic, so several threads may share the list.
_spare: list["WorkerProcess"] = []


def core_count() -> int:
    """How many cores this process may use, under its affinity and a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):  # cgroups, version 2 and 1
        with suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", name).read_text(encoding="ascii") for name in names)
            quota, period = map(int, text.split())
            if quota > 0:
                return min(cores, math.ceil(quota / period))
    return cores


def _take_spare() -> "WorkerProcess | None":
    """An idle process from an earlier run, if one is alive. A fork copies the list, but does not own its processes."""
    with suppress(IndexError):
        while True:
            spare = _spare.pop()
            if not spare.is_dead and spare.parent == os.getpid():
                return spare
    return None


class LocalPool(Pool):
    """`workers` counts this process too. With 1, no process is ever started."""

    def __init__(self, workers: int) -> None:
        self._wanted = workers - 1
        self._thread = _WorkerThread()
        self._processes: list[WorkerProcess] = []
        self._failed_starts = 0
        self._shared: Any = None
        self._packed: bytes | None = None

    def share(self, shared: Any) -> None:
        # It is packed now, before a job in the thread can be changing its caches.
        self._shared, self._packed = shared, packed(shared) if self._wanted else None

    def start(self, task: Task) -> bool:
        may_travel = task.can_travel and self._packed is not None
        # A job that has killed a worker is kept out of this process, as long as there can be another.
        is_suspect = may_travel and task.deaths > 0 and self._failed_starts < MOST_FAILED_STARTS
        if self._thread.task is None and not is_suspect:
            self._thread.start(self._shared, task)
            return True
        if self._packed is None or not may_travel or time.monotonic() < self._thread.warm_at + ALONE_SECONDS:
            return False
        self._recruit()
        for process in self._processes:
            if process.is_ready and process.task is None:
                process.start(self._packed, task)
                return True
        return False

    def _recruit(self) -> None:
        """Forget the dead processes, and add one unless there are enough or one is free."""
        self._failed_starts += sum(each.is_dead and not each.is_ready for each in self._processes)
        self._processes = [each for each in self._processes if not each.is_dead]
        if len(self._processes) >= self._wanted or self._failed_starts >= MOST_FAILED_STARTS:
            return
        if any(each.is_ready and each.task is None for each in self._processes):
            return
        self._processes.append(_take_spare() or WorkerProcess(type(self._shared).__module__))

    def stop(self, task: Task) -> None:
        if task.stop.is_set():
            return
        task.stop.set()
        for process in self._processes:
            if process.task is task:
                process.send(("stop",))

    def check(self) -> None:
        """The thread can run whatever the processes cannot."""

    def close(self) -> None:
        self._thread.close()
        for process in self._processes:
            process.release()
        self._processes = []


class _WorkerThread:
    """The thread that runs jobs in this process. It lasts from the first job until `close`."""

    def __init__(self) -> None:
        self.task: Task | None = None
        self.warm_at = math.inf  # when its first job ended
        self._inbox: SimpleQueue[tuple[Any, Task, float] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="peakgain", daemon=True)

    def start(self, shared: Any, task: Task) -> None:
        if self._thread.ident is None:
            self._thread.start()
        self.task = task
        self._inbox.put((shared, task, task.budget.used))

    def _serve(self) -> None:
        with suppress(SystemExit):
            while (item := self._inbox.get()) is not None:
                shared, task, used = item
                try:
                    answer = run_job(shared, task.job, task.budget.seconds, used, task.stop)
                except BaseException as error:  # the queue raises it in the caller's thread
                    answer = Failure(error)
                self.task, self.warm_at = None, min(self.warm_at, time.monotonic())
                task.finish(answer)

    def close(self) -> None:
        if self._thread.ident is None:
            return
        self._inbox.put(None)
        if (task := self.task) is not None:
            task.stop.set()
        self._thread.join(CLOSING_SECONDS)
        if self.task is not None:
            # An exact analysis does not watch the clock. End it as Ctrl-C would have, had it run in the main thread.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread.ident), ctypes.py_object(SystemExit))
            self._thread.join(CLOSING_SECONDS)


class WorkerProcess:
    """A process that runs one job at a time. One thread starts it and reads from it, and another writes to it.

    `module` is where its first jobs come from, which it loads before it calls itself ready.
    """

    def __init__(self, module: str) -> None:
        self.parent = os.getpid()
        self.pid: int | None = None
        self.task: Task | None = None
        self.is_ready = self.is_dead = False
        self._shared: bytes | None = None
        self._lock = threading.Lock()
        self._outbox: SimpleQueue[tuple[Any, ...] | None] = SimpleQueue()
        self.send(([os.path.abspath(each) for each in sys.path], module))
        threading.Thread(target=self._read, name="peakgain-reader", daemon=True).start()

    def send(self, message: tuple[Any, ...]) -> None:
        self._outbox.put(message)

    def start(self, shared: bytes, task: Task) -> None:
        if (job := packed(task.job)) is None:
            task.finish(Mishap.CANNOT_TRAVEL)
            return
        with self._lock:
            if self.is_dead:
                task.finish(Mishap.WORKER_DIED)
                return
            self.task = task
        if shared is not self._shared:
            self._shared = shared
            self.send(("shared", shared))
        self.send(("job", job, task.budget.seconds, task.budget.used))

    def release(self) -> None:
        """Keep the process for a later run, or end it if it is still busy."""
        if self.task is None:
            _spare.append(self)
        else:
            self._outbox.put(None)

    def _read(self) -> None:
        try:
            with _launch() as process:
                self.pid = process.pid
                threading.Thread(target=self._write, args=(process,), name="peakgain-writer", daemon=True).start()
                try:
                    self._take_answers(process)
                finally:
                    process.kill()
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            pass  # it has ended, or could not start
        finally:
            self._outbox.put(None)
            with self._lock:
                self.is_dead = True
            self._finish(Mishap.WORKER_DIED)

    def _take_answers(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout is not None
        # Python's own start-up may have printed something first.
        self.is_ready = any(line == serve.READY for line in process.stdout)
        while self.is_ready:
            self._finish(unpacked(pickle.load(process.stdout)))

    def _finish(self, answer: Any) -> None:
        with self._lock:
            task, self.task = self.task, None
        if task is not None:
            task.finish(answer)

    def _write(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None
        with suppress(OSError, ValueError):
            while (message := self._outbox.get()) is not None:
                pickle.dump(message, process.stdin)
                process.stdin.flush()
        process.kill()


def _launch() -> "subprocess.Popen[bytes]":
    """Start `serve.py` outside the terminal's process group. -P keeps the script's folder off the path of imports."""
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("This program has no Python interpreter to start.")
    return subprocess.Popen(
        [sys.executable, "-P", serve.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )

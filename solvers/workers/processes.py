"""Worker processes, each with one BLAS thread. MUMPS holds a lock, so threads would not run side by side."""

import os
import signal
import threading
import time
from concurrent.futures import Executor
from typing import Any

from peakgain.models.arrays import as_count

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Workers wait so many seconds for the next solve, which then saves their start-up.
IDLE_SECONDS = 60


def worker_count(workers: Any) -> int:
    """A user's count, checked. None means every core that this process may use."""
    if workers is not None:
        return as_count("workers", workers, least=1)
    from joblib import cpu_count

    return int(cpu_count())


def local_pool(count: int) -> Executor:
    """A pool that is kept between calls, and replaced once a worker has died."""
    from joblib.externals.loky import get_reusable_executor

    pool: Executor = get_reusable_executor(count, timeout=IDLE_SECONDS, initializer=_prepare, env=ONE_THREAD)
    return pool


def _prepare() -> None:
    """Ctrl-C is for the parent, which tells its workers when to stop. A worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()


def _follow(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)

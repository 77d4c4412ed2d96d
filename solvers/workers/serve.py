"""The main program of a worker process. It is run as a script, and talks to its parent in pickles.

On standard input come the parent's `sys.path` and a module to import, and then these messages:

    ("shared", pickle)               what the next jobs share
    ("job", pickle, seconds, used)   a job, which is answered on standard output
    ("stop",)                        the last job is to hand in what it has

The operating system closes standard input when the parent ends, however it ends, and the worker then exits at once.
The thread that watches for this starts before the slow imports.
"""

import importlib
import os
import pickle
import sys
import threading
from queue import Empty, SimpleQueue
from typing import Any, BinaryIO

# The line after which standard output holds nothing but answers.
READY = b"peakgain worker ready\n"
# A worker waits so many seconds for the next job. A solve that follows soon is spared the start-up.
IDLE_SECONDS = 60


def _listen(source: BinaryIO, jobs: "SimpleQueue[tuple[Any, ...]]") -> None:
    shared, stop = b"", threading.Event()
    try:
        while True:
            kind, *parts = pickle.load(source)
            if kind == "shared":
                (shared,) = parts
            elif kind == "job":
                stop = threading.Event()
                jobs.put((shared, *parts, stop))
            else:
                stop.set()
    finally:
        os._exit(0)


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not be taken for an answer
    sys.path[:], module = pickle.load(sys.stdin.buffer)
    jobs: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, jobs), daemon=True).start()
    pool = importlib.import_module("peakgain.solvers.workers.pool")
    pool.warm_up(module)
    answers.write(b"\n" + READY)
    while True:
        answers.flush()
        try:
            job = jobs.get(timeout=IDLE_SECONDS)
        except Empty:
            return
        pickle.dump(pool.run_packed(*job), answers)


if __name__ == "__main__":
    try:
        _serve()
    finally:  # with no traceback: the parent runs the job again, and reports what goes wrong
        os._exit(0)

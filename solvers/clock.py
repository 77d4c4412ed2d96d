"""When a search must stop: at its deadline, or at Ctrl-C."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# CasADi swallows KeyboardInterrupt, so Ctrl-C sets this flag, which every loop tests.
_INTERRUPT = threading.Event()


def is_interrupted() -> bool:
    return _INTERRUPT.is_set()


def _flag(*_: object) -> None:
    if _INTERRUPT.is_set():
        raise KeyboardInterrupt
    _INTERRUPT.set()


@contextmanager
def catching_interrupts() -> Iterator[None]:
    """Inside, Ctrl-C ends every search with its best so far. A second Ctrl-C is raised as usual. Blocks may nest."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _flag)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _INTERRUPT.clear()


@dataclass(frozen=True)
class Clock:
    """`deadline` is on time.monotonic(), which a machine's processes share. A worker stops once `beacon` is deleted."""

    deadline: float
    beacon: str | None = None

    @classmethod
    def after(cls, seconds: float) -> "Clock":
        return cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_up(self) -> bool:
        return self.left <= 0 or is_interrupted() or (self.beacon is not None and not os.path.exists(self.beacon))

"""When a search must stop: at its deadline, or when it is told to.

A `Budget` is the time that a multistart may take. Each of its jobs gets a `Clock` with what is left of that, and every
loop of the optimiser tests `clock.is_up`.
"""

import threading
import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Clock:
    """The time limit of one job, in the process that runs it.

    Attributes
    ----------
    deadline : float
        When the time is up, on the scale of `time.monotonic()`.
    stop : threading.Event
        Set to end the job early: at Ctrl-C, or once its answer is no longer needed.
    origin : float
        When the multistart began, on the same scale. Times counted from it can be compared between machines.
    """

    deadline: float
    stop: threading.Event = field(default_factory=threading.Event)
    origin: float = 0.0

    @classmethod
    def after(cls, seconds: float) -> "Clock":
        """A clock that is up so many seconds from now."""
        return cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        """The seconds until the deadline; negative once it has passed."""
        return self.deadline - time.monotonic()

    @property
    def is_up(self) -> bool:
        return self.left <= 0 or self.stop.is_set()


class Budget:
    """The seconds that some jobs share. Time counts while at least one of them runs.

    So a multistart is not charged while it waits for workers that are busy with other points of a sweep.
    """

    def __init__(self, seconds: float, used: float = 0.0) -> None:
        self.seconds = seconds
        self._used = used
        self._running = 0
        self._since = 0.0

    @property
    def used(self) -> float:
        return self._used + (time.monotonic() - self._since if self._running else 0.0)

    def begin(self) -> None:
        """A job has begun."""
        self._used, self._since = self.used, time.monotonic()
        self._running += 1

    def end(self) -> None:
        """A job has ended."""
        self._used, self._since = self.used, time.monotonic()
        self._running -= 1

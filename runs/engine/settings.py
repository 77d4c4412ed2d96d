"""The keywords that every kind of run takes, checked, and their defaults."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peakgain.models.arrays import as_count, as_number
from peakgain.models.errors import InputError, unknown
from peakgain.solvers.methods import Method, method_named
from peakgain.solvers.workers.local import core_count

DEFAULT_SOLVER = "ipopt"
DEFAULT_SEED = 0
DEFAULT_SECONDS = 60.0


@dataclass(frozen=True)
class Progress:
    """How far a stage of a run has come.

    Attributes
    ----------
    stage : str
        What is being done, in words.
    done, total : int
        The starts that have ended, or in a sweep the points; and how many there can be, which may be None.
    best : float or None
        The best verified objective so far.
    """

    stage: str
    done: int
    total: int | None
    best: float | None


@dataclass(frozen=True, eq=False)
class Settings:
    """The keywords of `Problem.solve`, which describes them.

    `is_independent` is for comparisons: the solver alone runs every start to its end, and no start looks at another.
    """

    method: Method
    options: Mapping[str, Any]
    starts: int | None
    seed: int
    seconds: float
    target: float | None
    start: tuple[Any, ...]
    workers: int
    scheduler: str | None
    checkpoint: Path | None
    progress: Callable[[Progress], None] | None
    is_independent: bool = False

    @classmethod
    def of(
        cls,
        *,
        solver: str = DEFAULT_SOLVER,
        starts: int | None = None,
        seed: int = DEFAULT_SEED,
        seconds: float = DEFAULT_SECONDS,
        target: float | None = None,
        workers: int | None = None,
        start: Any = None,
        options: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], None] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        scheduler: str | None = None,
        **others: Any,
    ) -> "Settings":
        """The settings that a user's keywords give."""
        for name in others:
            raise unknown("keyword", name, [key for key in inspect.signature(cls.of).parameters if key != "others"])
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint must be a folder's path, not {type(checkpoint).__name__}.")
        if progress is not None and not callable(progress):
            raise InputError("progress must be a function, as in progress=print.")
        if not isinstance(start, list):  # a tuple is one controller, such as (num, den)
            start = [] if start is None else [start]
        return cls(
            method=method_named(solver, options),
            options=dict(options or {}),
            starts=None if starts is None else as_count("starts", starts, least=1),
            seed=as_count("seed", seed, least=0),
            seconds=as_number("seconds", seconds, above=0),
            target=None if target is None else as_number("target", target),
            start=tuple(start),
            workers=core_count() if workers is None else as_count("workers", workers, least=1),
            scheduler=scheduler,
            checkpoint=None if checkpoint is None else Path(checkpoint),
            progress=progress,
        )

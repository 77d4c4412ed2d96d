"""The errors that the package raises on purpose, and its notes on input that it could read.

An error stops the work. A note does not: it tells the user of a choice that was made on their behalf, such as which
variables of a saved workspace were taken for the plant.
"""

import copy
import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self


class PeakgainError(Exception):
    """The base of every error that the package raises on purpose.

    Its message names the thing at fault, what is wrong with it, and the way out. An error in what the user gave is
    also a `ValueError`, and a run that could not go on is also a `RuntimeError`.

    Examples
    --------
    >>> try:
    ...     pg.peak_gain(([1], [0]))
    ... except pg.PeakgainError as error:
    ...     print(error)
    The system: den is zero.
    """


class InputError(PeakgainError, ValueError):
    """What the user gave is wrong. The message names the thing, the fault and the way out."""

    def reworded(self, message: str) -> Self:
        """The same error, with all that it holds, under another message."""
        error = copy.copy(self)
        error.args = (message,)
        return error


class IllPosedError(InputError):
    """An algebraic loop through direct terms has no unique solution."""


class AlgebraicLoopError(IllPosedError):
    """The same, where it is known which of a diagram's `links` form the loop."""

    links: tuple[int, ...] = ()


class RunError(PeakgainError, RuntimeError):
    """The input was fine, but the run could not go on: a full disk, a lost worker."""


class InputWarning(UserWarning):
    """The input was read, but in one of several possible ways, or only in part."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    names = list(known)
    folded = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r:.80}.{hint} Known: {', '.join(names) or 'none':.500}.")


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a place, such as a file's name or a key, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise error.reworded(f"{place}: {error}") from None


_note_receiver: ContextVar[Callable[[str], object] | None] = ContextVar("note_receiver", default=None)


@contextmanager
def notes_to(receiver: Callable[[str], object]) -> Iterator[None]:
    """Hand this thread's notes to `receiver`, and raise no warning for them. The commands print them in this way."""
    token = _note_receiver.set(receiver)
    try:
        yield
    finally:
        _note_receiver.reset(token)


def note(text: str) -> None:
    """Tell the user how their input was read: by an InputWarning, unless `notes_to` has named a receiver."""
    receiver = _note_receiver.get()
    if receiver is not None:
        receiver(text)
    else:
        warnings.warn(text, InputWarning, stacklevel=_levels_to_caller())


def _levels_to_caller() -> int:
    """The `stacklevel` at which a warning points at the user's line: the first outside this package and pydantic."""
    level, frame = 0, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("peakgain.", "pydantic.")):
        level, frame = level + 1, frame.f_back
    return level

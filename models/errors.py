"""The errors that the package raises on purpose."""

import difflib
from collections.abc import Iterable


class PeakgainError(Exception):
    """The base of every error that the package raises on purpose."""


class InputError(PeakgainError, ValueError):
    """What the user gave is wrong. The message names the thing, the fault and the way out."""


class IllPosedError(InputError):
    """An algebraic loop through direct terms has no unique solution."""


class RunError(PeakgainError, RuntimeError):
    """The input was fine, but the run could not go on: a full disk, a lost worker."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    names = list(known)
    folded = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r:.80}.{hint} Known: {', '.join(names) or 'none':.500}.")

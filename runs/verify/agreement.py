"""When a stored JSON value agrees with the recomputed one, and the sentence that says so if it does not."""

import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from peakgain.runs.results.wording import Document, plain

# The relative tolerance of a number that is copied from the problem, or follows from it by a short formula.
COPIED = 1e-12
# Beyond the gap between its bounds, a norm may differ between two machines by this share of it.
NORM_AGREEMENT = 1e-7
# The widest relative gaps that the analysis of any release aims for are those of loops with delays, up to 2e-3.
# A stored bound may be looser than the fresh one by this share, and is then still true. It may never be tighter by
# more, even if the fresh bounds are further apart than that.
_WIDEST_GAP = 2.5e-3


class Check(NamedTuple):
    """The result as it is recomputed, and a sentence for each thing that the stored one has wrong."""

    result: dict[str, Any]
    differences: list[str]


def is_number(value: Any) -> TypeGuard[float]:
    """Whether a JSON value is a finite number. JSON's integers may be too large for a float."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def agree(stored: Any, fresh: Any, share: float = 0.0, slack: Any = 0.0) -> bool:
    """Whether each stored number is within share·|fresh| + slack of its own fresh one, and all else is equal.

    For a list, `slack` may be a list too, with a slack for each entry. Keys that only `stored` has are passed over.
    """
    stored, fresh = (each.tolist() if isinstance(each, np.ndarray) else each for each in (stored, fresh))
    if isinstance(stored, list | tuple) and isinstance(fresh, list | tuple):
        slacks = slack if np.ndim(slack) else [slack] * len(fresh)
        entries = zip(stored, fresh, slacks, strict=True)
        return len(stored) == len(fresh) and all(agree(old, new, share, own) for old, new, own in entries)
    if isinstance(stored, Mapping) and isinstance(fresh, Mapping):
        return all(agree(stored.get(key), fresh[key], share, slack) for key in fresh)
    if is_number(stored) and is_number(fresh):
        return bool(abs(stored - fresh) <= share * abs(fresh) + slack)
    return type(stored) is type(fresh) and stored == fresh


def differences_of(key: str, stored: Any, fresh: Any, share: float = 0.0, slack: Any = 0.0) -> Iterator[str]:
    """A sentence about the value under `key`, unless the two `agree`."""
    if not agree(stored, fresh, share, slack):
        prefix = "the text " if isinstance(stored, str) and not isinstance(fresh, str) else ""
        yield f"{key} is {prefix}{plain(stored, 10)}, but is recomputed as {plain(fresh, 10)}."


def enclosure_differences(name: str, stored: Document, fresh: Document) -> Iterator[str]:
    """Compare the `value`, `lower` and `upper` of a goal or a reading.

    The truth lies between the fresh bounds, so an honest run elsewhere may store numbers that differ by their gap.
    """
    for key in ("value", "lower", "upper"):
        old = stored.get(key)
        slack = _slack(key, old, fresh) if is_number(old) and fresh[key] is not None else 0.0
        yield from differences_of(f"{name}.{key}", old, fresh[key], NORM_AGREEMENT, slack)
    figures = [stored[key] for key in ("lower", "value", "upper") if is_number(stored.get(key))]
    if not agree(figures, sorted(figures), COPIED):
        yield f"{name}.value is not between its own lower and upper bounds."


def _slack(key: str, stored: float, fresh: Document) -> float:
    """How far a stored `value`, `lower` or `upper` may be from the fresh one."""
    gap = 0.0 if None in (fresh["lower"], fresh["upper"]) else float(fresh["upper"] - fresh["lower"])
    is_norm = "unit" not in fresh  # only a reading has a unit
    if is_norm and fresh["lower"] == 0:
        # A norm that may be 0 is round-off alone. It has no size of its own, and overstating it flatters nothing.
        return math.inf if key != "lower" and stored > fresh[key] else gap
    if key == "value":
        return gap
    widest = _WIDEST_GAP * abs(float(fresh[key]))
    is_tighter = stored > fresh[key] if key == "lower" else stored < fresh[key]
    return min(gap, widest) if is_tighter else max(gap, widest)

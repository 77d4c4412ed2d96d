"""Whether stored JSON values agree with recomputed ones: to a `share` of them, plus a `slack`."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from peakgain.runs.results.wording import plain


class Check(NamedTuple):
    """The result as it is recomputed, and a sentence for each thing that the stored one has wrong."""

    result: dict[str, Any]
    differences: list[str]


def mismatches(key: str, stored: Any, fresh: Any, share: float = 0.0, slack: float = 0.0) -> Iterator[str]:
    if isinstance(stored, Mapping) and isinstance(fresh, Mapping):
        for name in fresh:
            yield from mismatches(f"{key}.{name}", stored.get(name), fresh[name], share, slack)
    elif not agree(stored, fresh, share, slack):
        quoted = "the text " * (isinstance(stored, str) and not isinstance(fresh, str))
        yield f"{key} is {quoted}{plain(stored, 10)}, but is recomputed as {plain(fresh, 10)}."


def agree(a: Any, b: Any, share: float, slack: float = 0.0) -> bool:
    a, b = (each.tolist() if isinstance(each, np.ndarray) else each for each in (a, b))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(agree(*pair, share, slack) for pair in zip(a, b, strict=True))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return all(agree(a.get(key), b[key], share, slack) for key in b)
    if all(isinstance(each, int | float) and not isinstance(each, bool) for each in (a, b)):
        return bool(abs(a) <= sys.float_info.max and abs(a - b) <= share * abs(b) + slack)
    return type(a) is type(b) and a == b

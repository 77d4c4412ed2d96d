"""Reading a stored witness, of which nothing is believed until it is derived again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.small_gain import Unproved
from peakgain.models.arrays import Array, as_array


def stored(witness: Mapping[str, Any], key: str, *shape: int | None) -> Array:
    """The witness's numbers under a key. None in the shape stands for any size."""
    array = as_array(f"The witness's {key}", witness.get(key))
    if array.ndim != len(shape) or any(size not in (None, own) for size, own in zip(shape, array.shape, strict=True)):
        raise Unproved(f"The witness's {key} does not fit the sizes of p and q.")
    return array


def same(first: Any, second: Any) -> bool:
    """Whether two JSON values agree, but for the last digits, which another machine may round differently."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    if isinstance(first, str | bool) or isinstance(second, str | bool):
        return bool(first == second)
    a, b = (as_array("The witness", value) for value in (first, second))
    return a.shape == b.shape and bool(np.abs(a - b).max(initial=0) <= 1e-9 * np.abs(a).max(initial=0))

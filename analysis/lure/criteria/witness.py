"""Reading a stored witness, of which nothing is believed until it is derived again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.equilibria.steady_state import Equilibria, SteadyState
from peakgain.analysis.lure.small_gain import Unproved, Witness
from peakgain.models.arrays import Array, as_array
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.statespace import StateSpace

# Another machine may derive a radius that is larger by this fraction. A recheck then uses the larger one.
PORTABLE = 1e-6
# Two machines that realise the same filter agree on its matrices to this fraction.
SAME_FILTER = 1e-9


def stored(witness: Witness, key: str, *shape: int | None) -> Array:
    """The witness's numbers under a key. None in the shape stands for any size."""
    array = as_array(f"The witness's {key}", witness.get(key))
    if array.ndim != len(shape) or any(size not in (None, own) for size, own in zip(shape, array.shape, strict=True)):
        raise Unproved(f"The witness's {key} does not fit the sizes of p and q.")
    return array


def stored_steady_state(loop: Lure, controller: StateSpace | None, witness: Witness) -> SteadyState:
    """The equilibrium that the witness is `about`, proved again. With no such key, it is the origin."""
    channels = loop.nonlinearity.shape[1]
    about = stored(witness, "about", channels) if "about" in witness else np.zeros(channels)
    rest = Equilibria(loop, controller).at(about)
    if rest is None:
        raise Unproved("The point that its sector is about is no steady state of the loop.")
    return rest


def same(first: Any, second: Any) -> bool:
    """Whether two JSON values agree, but for the last digits, which another machine may round differently."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    if isinstance(first, str | bool) or isinstance(second, str | bool):
        return bool(first == second)
    a, b = (as_array("The witness", value) for value in (first, second))
    return a.shape == b.shape and bool(np.abs(a - b).max(initial=0) <= SAME_FILTER * np.abs(a).max(initial=0))

"""The inputs that come from outside, as functions of time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from peakgain.analysis.intervals.events import event_times
from peakgain.analysis.simulation.compiled import compiled
from peakgain.models.arrays import Array, as_array, as_number
from peakgain.models.errors import InputError, unknown
from peakgain.models.expression import parse
from peakgain.models.nonlinear.formulas import TIME, Formulas, evaluate


@dataclass(frozen=True, eq=False)
class Source:
    """A signal's value at any time, and the times at which an integrator must stop and look."""

    at: Callable[[float], Any]
    breaks: Array


def sources(given: Any, sizes: Mapping[str, int], times: Array) -> dict[str, Source]:
    """A user's disturbances by name, checked at `times`. With one disturbance, its name may be left out."""
    if given is None:
        return {}
    if not sizes:
        raise InputError("A disturbance is given, but the plant has no input besides p and u. Add one, such as w.")
    if not isinstance(given, Mapping):
        if len(sizes) > 1:
            raise InputError(f"Name each disturbance: the plant has the inputs {', '.join(sizes)}.")
        given = dict.fromkeys(sizes, given)
    for name in given:
        if name not in sizes:
            raise unknown("disturbance", name, sizes)
    return {name: _source(f"The disturbance {name}", each, sizes[name], times) for name, each in given.items()}


def _source(name: str, given: Any, size: int, times: Array) -> Source:
    """From a function of t, a pair (times, values), or numbers and formulas."""
    if callable(given):
        for time in times:
            _check_size(name, as_array(f"{name} at t = {time:g}", given(float(time))).size, size)
        return Source(lambda t: np.ravel(given(t)), np.zeros(0))
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1:
        return _held(name, as_array(name, given[0]), as_array(name, given[1]), size)
    entries = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given]
    _check_size(name, len(entries), size)
    rows = [
        parse(each if isinstance(each, str) else repr(as_number(name, each)), [TIME], name=name) for each in entries
    ]
    for row in rows:
        if not (finite := np.isfinite(evaluate(row, {TIME: times}))).all():
            raise InputError(f"{name}, {row.text!r:.60}, has no finite value at t = {times[np.argmin(finite)]:g}.")
    breaks = np.concatenate([event_times(row, times) for row in rows])
    return Source(partial(compiled(Formulas(tuple(rows), 0)), np.zeros(0)), breaks)


def _held(name: str, times: Array, values: Array, size: int) -> Source:
    """The signal that is 0 at first, and takes values[k] from times[k] on."""
    if not len(times) or values.shape[:1] != times.shape or np.any(np.diff(times) < 0):
        raise InputError(f"{name}, as (times, values), needs rising times and a value for each.")
    rows = values.reshape(len(times), -1)
    _check_size(name, rows.shape[1], size)
    rows = np.vstack([np.zeros(rows.shape[1]), rows])
    return Source(lambda t: rows[np.searchsorted(times, t, "right")], times)


def _check_size(name: str, count: int, size: int) -> None:
    if count not in (1, size):
        raise InputError(f"{name} has {count} entries. Give one for each of its {size} channels, or one for all.")

"""Names for groups of a system's inputs or outputs.

A plant is one system whose columns and rows are grouped into signals such as w, u, z and y. A signal may have several
channels. `Signals` keeps the groups in order, and turns names into indices.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from peakgain.models.capacity import MAX_SIGNALS, check_capacity
from peakgain.models.errors import InputError, unknown

Names = str | Sequence[str]


def as_names(what: str, names: Names) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    listed = tuple(names) if isinstance(names, list | tuple) else (names,)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{what} must be a signal's name or a list of names, not {names!r}.")
    if len(set(listed)) < len(listed):
        raise InputError(f"{what} names a signal twice: {list(listed)}.")
    return tuple(map(str, listed))


class Signals(Mapping[str, int]):
    """The size of each named signal, in the order of the system's columns or rows."""

    def __init__(self, side: str, sizes: Mapping[str, int]) -> None:
        for name, size in sizes.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"An {side}'s name must be text, not {name!r}.")
            if size < 1:
                raise InputError(f"The {side} {name!r} has no channels. Give it a matrix, or leave it out.")
        self._side, self._sizes = side, dict(sizes)
        check_capacity("The plant", self.total, f"{side} channels", MAX_SIGNALS)

    def __getitem__(self, name: str) -> int:
        return self._sizes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sizes)

    def __len__(self) -> int:
        return len(self._sizes)

    def __repr__(self) -> str:
        return repr(self._sizes)

    @property
    def total(self) -> int:
        """The number of channels in all the signals."""
        return sum(self._sizes.values())

    def labels(self, *names: str) -> list[str]:
        """A label for each channel of the named signals, for tables and plots: u, or u1, u2, ..."""
        return [f"{name}{k + 1}" if self[name] > 1 else name for name in names for k in range(self[name])]

    def indices(self, *names: str) -> np.ndarray:
        """The positions of the named signals' channels, one signal after another."""
        ends = dict(zip(self._sizes, np.cumsum(list(self._sizes.values())), strict=True))
        for name in names:
            if name not in ends:
                raise unknown(self._side, name, self._sizes)
        return np.array([i for name in names for i in range(ends[name] - self[name], ends[name])], dtype=int)

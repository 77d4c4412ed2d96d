"""The record of a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.errors import unknown

Status = Literal["finished", "diverged", "stopped"]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A row for each time in `t`. `x` holds the plant's states and then the controller's; `simulation["q"]` a signal.

    `status` is `finished`, `diverged`, or `stopped` for another cause. The `notes` say why, and what else to know.
    """

    t: Array
    x: Array
    signals: Mapping[str, Array]
    status: Status
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Array:
        if name not in self.signals:
            raise unknown("signal", name, self.signals)
        return self.signals[name]

    @property
    def diverged(self) -> bool:
        return self.status == "diverged"

    def peak(self, name: str) -> float:
        """The largest magnitude of any of a signal's channels, at the times in `t`."""
        return float(np.fmax.reduce(np.abs(self[name]), axis=None))

    def __str__(self) -> str:
        return " ".join([f"The simulation {self.status} at t = {self.t[-1]:.6g}.", *self.notes])

    def __repr__(self) -> str:
        return f"Simulation({self.status} at t = {self.t[-1]:.6g}, {len(self.t)} points of {', '.join(self.signals)})"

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
    """The record of one run of `simulate`. `simulation["q"]` is a signal, with a column for each channel.

    Parameters
    ----------
    t : array
        The times in seconds. Every other array has a row for each.
    x : array
        The plant's states, and then the controller's.
    signals : dict
        Each input and output by its name.
    status : str
        "finished", "diverged", or "stopped" for another cause.
    notes : tuple of str
        Why it ended so, and what else to know.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"w": 1}, C={"z": 1})
    >>> run = pg.simulate(plant, initial=[1], until=1, points=11)
    >>> run["z"].shape, round(float(run["z"][-1, 0]), 4)
    ((11, 1), 0.3679)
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
        """Whether the state grew without bound.

        Returns
        -------
        bool
            True if the status is "diverged".

        Examples
        --------
        >>> pg.simulate(pg.Plant([[1]], B={"w": 1}, C={"z": 1}), initial=[1], until=50).diverged
        True
        """
        return self.status == "diverged"

    def peak(self, name: str) -> float:
        """The largest magnitude of any of a signal's channels, at the times in `t`.

        Parameters
        ----------
        name : str
            An input or an output of the loop.

        Returns
        -------
        float
            A peak between two recorded times is not seen.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": 1}, C={"z": 1})
        >>> pg.simulate(plant, initial=[-2], until=1).peak("z")
        2.0
        """
        return float(np.fmax.reduce(np.abs(self[name]), axis=None))

    def __str__(self) -> str:
        return " ".join([f"The simulation {self.status} at t = {self.t[-1]:.6g}.", *self.notes])

    def __repr__(self) -> str:
        return f"Simulation({self.status} at t = {self.t[-1]:.6g}, {len(self.t)} points of {', '.join(self.signals)})"

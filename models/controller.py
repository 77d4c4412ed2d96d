"""A controller u = K y, with the values of its structure's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Controller(StateSpace):
    """The matrices A, B, C and D of u = K y. `parameters` holds, say, a PID's gains; a 1×1 one is a float.

    A controller that holds a non-linear plant at a steady state away from the origin is u = K (y − setpoint).
    """

    parameters: Mapping[str, float | Array] = field(default_factory=dict)
    setpoint: Array | None = None

    def to_control(self) -> Any:
        """The controller as a python-control system from y to u."""
        from peakgain.models.conversion import to_control

        return to_control(self, {"y": self.shape[1]}, {"u": self.shape[0]})

"""What an integrator is given, and what it returns."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np

from peakgain.analysis.simulation.equations import Equations
from peakgain.models.arrays import Array

# Why an integrator ended early: a state passed the ceiling, φ had no value, or the steps became too short or too many.
Stop = Literal["ceiling", "undefined", "stuck"]

# A state this many times as large as the initial state and the disturbances has diverged.
DIVERGED = 1e12

AnyEquations = TypeVar("AnyEquations", bound=Equations)


@dataclass(frozen=True, eq=False)
class Experiment(Generic[AnyEquations]):
    """The loop is `off` before `switch_on`, with the controller's states held, and `on` from then.

    It starts from the state `initial`, with each line filled with its constant in `history`, and is wanted at the
    evenly spaced `times`, from 0. Its inputs may jump at the `breaks`, which lie between and include `switch_on`.
    `scale` is the size of what drives it.
    """

    off: AnyEquations
    on: AnyEquations
    switch_on: float
    initial: Array
    history: Array
    times: Array
    breaks: Array
    scale: float

    def equations_at(self, t: float) -> AnyEquations:
        return self.on if t >= self.switch_on else self.off

    def reason_to_stop(self, x: Array) -> Stop | None:
        """Why this state ends the experiment, if it does."""
        size = np.abs(x).max(initial=0)
        if np.isnan(size):
            return "undefined"
        return "ceiling" if size > DIVERGED * max(self.scale, 1.0) else None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The core's states and inputs, a row for each of the `times`: those wanted, or fewer if there is a `stop`."""

    times: Array
    states: Array
    inputs: Array
    stop: Stop | None = None

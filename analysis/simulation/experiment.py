"""What an integrator is given, and what it returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from peakgain.analysis.simulation.wiring import Wiring
from peakgain.models.arrays import Array

# Why an integrator ended early: a state passed the ceiling, φ had no value, or the steps became too short or too many.
Stop = Literal["ceiling", "undefined", "stuck"]

# A state this many times as large as the initial state and the disturbances has diverged.
DIVERGED = 1e12


@dataclass(frozen=True, eq=False)
class Experiment:
    """The loop is `off` before `switch_on`, with the controller's states held, and `on` from then.

    It starts from the state `initial`, with each line filled with its constant in `history`, and is wanted at the
    evenly spaced `times`, from 0. Its inputs may jump at the `breaks`, which lie between and include `switch_on`.
    `scale` is the size of what drives it.
    """

    off: Wiring
    on: Wiring
    switch_on: float
    initial: Array
    history: Array
    times: Array
    breaks: Array
    scale: float

    @property
    def ceiling(self) -> float:
        return DIVERGED * max(self.scale, 1.0)

    def wiring(self, t: float) -> Wiring:
        return self.on if t >= self.switch_on else self.off


@dataclass(frozen=True, eq=False)
class Track:
    """The core's states and inputs, a row for each of the `times`: those wanted, or fewer if there is a `stop`."""

    times: Array
    states: Array
    inputs: Array
    stop: Stop | None = None


def why_stop(experiment: Experiment, x: Array) -> Stop | None:
    """Whether a state ends the experiment."""
    size = np.abs(x).max(initial=0)
    return "undefined" if np.isnan(size) else "ceiling" if size > experiment.ceiling else None

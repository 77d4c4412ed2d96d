"""From an integrator's trajectory to named signals, and a verdict on how it ended."""

import numpy as np

from peakgain.analysis.lure.closing import SETPOINT
from peakgain.analysis.simulation.equations import LoopEquations
from peakgain.analysis.simulation.experiment import Experiment, Trajectory
from peakgain.analysis.simulation.simulation import Simulation, Status
from peakgain.models.arrays import Array
from peakgain.models.plant import CONTROL, MEASUREMENT

# An integrator that gives up with the state at its largest, and p this many times the scale, has met a finite escape.
ESCAPING = 1e9
# The state is said to be growing if its peak rises by this factor in each of the last three quarters of the time.
GROWING = 1.25
# It has diverged once it is this many times the scale, ...
FAR_OUT = 1e4
# ... if its peak still rises by this factor in each of the last two quarters, ...
EXPONENTIAL = 5
# ... and its rate of growth keeps this share, which that of a polynomial does not.
STEADY_RATE = 0.8


def outcome(
    experiment: Experiment[LoopEquations], trajectory: Trajectory, setpoint: Array | None, notes: list[str]
) -> Simulation:
    """The record of the run. `setpoint` is what the controller subtracts from y, and `notes` are the caller's."""
    status, reasons = _verdict(experiment, trajectory)
    return Simulation(
        trajectory.times, trajectory.states, _signals(experiment, trajectory, setpoint), status, (*reasons, *notes)
    )


def _signals(experiment: Experiment[LoopEquations], trajectory: Trajectory, setpoint: Array | None) -> dict[str, Array]:
    """Every output, and every input from outside or from φ, by name."""
    plant, ports = experiment.on.plant, len(experiment.on.lines)
    off, on = (
        trajectory.states @ each.core.C.T + trajectory.inputs @ each.core.D.T
        for each in (experiment.off, experiment.on)
    )
    outputs = np.where(trajectory.times[:, None] >= experiment.switch_on, on, off)
    signals = {name: outputs[:, ports + plant.outputs.indices(name)] for name in plant.outputs}
    if setpoint is not None:
        signals[MEASUREMENT] += setpoint
    for name in plant.inputs:
        if name not in (CONTROL, SETPOINT):
            label = f"{name} (input)" if name in signals else name
            signals[label] = trajectory.inputs[:, ports + plant.inputs.indices(name)]
    return signals


def _verdict(experiment: Experiment[LoopEquations], trajectory: Trajectory) -> tuple[Status, list[str]]:
    """How the run ended, and the notes that say why. What the lines hold counts as a state."""
    sizes = np.abs(np.hstack([trajectory.states, np.nan_to_num(trajectory.inputs[:, : len(experiment.on.lines)])]))
    sizes = sizes.max(axis=1, initial=0)
    is_escaping = sizes[-1] == sizes.max() and np.abs(trajectory.inputs[-1]).max() > ESCAPING * experiment.scale
    if trajectory.stop == "ceiling" or (trajectory.stop and is_escaping):
        return "diverged", [f"Its state reached {sizes[-1]:.3g}."]
    if trajectory.stop == "undefined" or np.isnan(trajectory.inputs).any():
        return "stopped", ["From there φ has no value, or the algebraic loop through it has no solution."]
    if trajectory.stop:
        return "stopped", ["Its steps became too short to go on. Shorten the time, or smooth what changes fastest."]
    peaks = np.array([quarter.max(initial=0) for quarter in np.array_split(sizes, 4)])
    rises = peaks[2:] / peaks[1:-1]
    is_exponential = rises.min() > EXPONENTIAL and rises[1] > rises[0] ** STEADY_RATE
    if is_exponential and peaks[-1] > FAR_OUT * max(experiment.scale, 1):
        return "diverged", [f"Its state grows exponentially to the end, where it has reached {peaks[-1]:.3g}."]
    if peaks[0] and np.all(peaks[1:] > GROWING * peaks[:-1]):
        return "finished", [f"Its state is still growing, and has reached {peaks[-1]:.3g}: it may be diverging."]
    return "finished", []

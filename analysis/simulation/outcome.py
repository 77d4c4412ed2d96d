"""From an integrator's track to named signals, and a verdict on how it ended."""

import numpy as np

from peakgain.analysis.lure.closing import SETPOINT
from peakgain.analysis.simulation.experiment import Experiment, Track
from peakgain.analysis.simulation.simulation import Simulation, Status
from peakgain.models.arrays import Array
from peakgain.models.plant import CONTROL, MEASUREMENT

# An integrator that gives up with the state at its largest, and p this many times the scale, has met a finite escape.
ESCAPING = 1e9
# The state is said to be growing if its peak rises by this factor in each of the last three quarters of the time.
GROWING = 1.25
# It has diverged once it is this many times the scale, and its peak still rises by this factor, with no let-up.
FAR_OUT, EXPONENTIAL = 1e4, 5


def outcome(experiment: Experiment, track: Track, setpoint: Array | None, notes: list[str]) -> Simulation:
    status, reasons = _verdict(experiment, track)
    return Simulation(track.times, track.states, _signals(experiment, track, setpoint), status, (*reasons, *notes))


def _signals(experiment: Experiment, track: Track, setpoint: Array | None) -> dict[str, Array]:
    plant, ports = experiment.on.plant, len(experiment.on.lines)
    off, on = (track.states @ each.core.C.T + track.inputs @ each.core.D.T for each in (experiment.off, experiment.on))
    outputs = np.where(track.times[:, None] >= experiment.switch_on, on, off)
    signals = {name: outputs[:, ports + plant.outputs.indices(name)] for name in plant.outputs}
    if setpoint is not None:
        signals[MEASUREMENT] += setpoint
    for name in plant.inputs:
        if name not in (CONTROL, SETPOINT):
            label = f"{name} (input)" if name in signals else name
            signals[label] = track.inputs[:, ports + plant.inputs.indices(name)]
    return signals


def _verdict(experiment: Experiment, track: Track) -> tuple[Status, list[str]]:
    sizes = np.abs(np.hstack([track.states, np.nan_to_num(track.inputs[:, : len(experiment.on.lines)])]))
    sizes = sizes.max(axis=1, initial=0)
    is_escaping = sizes[-1] == sizes.max() and np.abs(track.inputs[-1]).max() > ESCAPING * experiment.scale
    if track.stop == "ceiling" or (track.stop and is_escaping):
        return "diverged", [f"Its state reached {sizes[-1]:.3g}."]
    if track.stop == "undefined" or np.isnan(track.inputs).any():
        return "stopped", ["From there φ has no value, or the algebraic loop through it has no solution."]
    if track.stop:
        return "stopped", ["Its steps became too short to go on. Shorten the time, or smooth what changes fastest."]
    peaks = np.array([quarter.max(initial=0) for quarter in np.array_split(sizes, 4)])
    rises = peaks[2:] / peaks[1:-1]
    if peaks[-1] > FAR_OUT * max(experiment.scale, 1) and rises.min() > EXPONENTIAL and rises[1] > rises[0] ** 0.8:
        return "diverged", [f"Its state grows exponentially to the end, where it has reached {peaks[-1]:.3g}."]
    if peaks[0] and np.all(peaks[1:] > GROWING * peaks[:-1]):
        return "finished", [f"Its state is still growing, and has reached {peaks[-1]:.3g}: it may be diverging."]
    return "finished", []

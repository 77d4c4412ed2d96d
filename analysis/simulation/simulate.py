"""Simulating a non-linear closed loop."""

from dataclasses import replace
from typing import Any

import numpy as np

from peakgain.analysis.intervals.events import event_times
from peakgain.analysis.intervals.time import signals_in
from peakgain.analysis.lure.closing import closed, controller_for, setpoint_of
from peakgain.analysis.lure.sectors.well_posed import direct_term, is_well_posed
from peakgain.analysis.simulation import delayed, rational
from peakgain.analysis.simulation.compiled import compiled, may_jump
from peakgain.analysis.simulation.disturbances import sources
from peakgain.analysis.simulation.experiment import Experiment, Track
from peakgain.analysis.simulation.horizon import ON_SAMPLE, times_of
from peakgain.analysis.simulation.outcome import outcome
from peakgain.analysis.simulation.simulation import Simulation
from peakgain.analysis.simulation.wiring import Wiring
from peakgain.models.arrays import Array, as_array, as_number
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.nonlinear.formulas import Formulas
from peakgain.models.nonlinear.lure import Lure, P
from peakgain.models.plant import CONTROL, Plant
from peakgain.models.statespace import StateSpace

# A jump on which the solution slides is spread over this share of the experiment's scale.
SOFTENING = 1e-6
# The disturbances' size is judged from so many of their values.
PROBES = 200


@np.errstate(all="ignore")
def simulate(
    loop: Lure | Plant,
    controller: Any = None,
    *,
    until: float | None = None,
    initial: Any = None,
    disturbances: Any = None,
    switch_on: float = 0.0,
    history: Any = None,
    points: int | None = None,
) -> Simulation:
    """Simulate a non-linear loop, or a linear plant, under u = K y from the time `switch_on`, and with u = 0 before.

    `initial` holds the plant's states, and then the controller's if they are not zero. `disturbances` gives each
    input's name a formula in t or a number, a list of these for its channels, a function of t, or a pair
    (times, values) that is held between the times. `history` is the constant that fills each delay at the start,
    or the speed at which a whole string starts.
    """
    if not isinstance(loop, Lure | Plant):
        raise InputError(f"simulate needs a Lure or a Plant, not {type(loop).__name__}.")
    plant, phi = (loop.plant, loop.nonlinearity) if isinstance(loop, Lure) else (loop, None)
    controller, switch_on = controller_for(plant, controller), as_number("switch_on", switch_on, least=0)
    off, on = closed(plant, _idle(controller)), closed(plant, controller)
    times = times_of(on.system, plant.system, until, points, switch_on)
    outside = {name: size for name, size in plant.inputs.items() if name != CONTROL and (name != P or phi is None)}
    given = sources(disturbances, outside, times)

    varying = [signal for row in phi.rows for signal in signals_in(row)] if isinstance(phi, Formulas) else []
    breaks = np.concatenate(
        [[switch_on], *(s.breaks for s in given.values()), *(event_times(s, times) for s in varying)]
    )
    breaks = np.unique(breaks[(breaks > 0) & (breaks < times[-1])])
    start, filling = _initial(initial, plant, on), _history(history, plant)
    probes = np.r_[times[:: 1 + len(times) // PROBES], breaks[:PROBES]]
    drives = [start, filling, *(np.ravel(source.at(t)) for source in given.values() for t in probes)]
    fast = phi and compiled(phi)
    experiment = Experiment(
        Wiring(off, fast, given),
        Wiring(on, fast, given),
        switch_on - ON_SAMPLE * (plant.dt or 0),
        start,
        filling,
        times,
        breaks,
        float(np.abs(np.nan_to_num(np.concatenate(drives))).max(initial=0)) or 1.0,
    )

    track, notes = _integrate(experiment), []
    if track.stop == "stuck" and isinstance(phi, Formulas) and may_jump(phi):
        ramps = compiled(phi, width := SOFTENING * experiment.scale)
        track = _integrate(replace(experiment, off=Wiring(off, ramps, given), on=Wiring(on, ramps, given)))
        notes.append(f"The solution slides along a jump of φ, so each sign and step was spread over {width:.2g}.")
    if phi is not None and not is_well_posed(phi, direct_term(on)):
        notes.append("The algebraic loop from p to q may have several solutions, of which one was followed.")
    return outcome(experiment, track, setpoint_of(controller), notes)


def _integrate(experiment: Experiment) -> Track:
    return delayed.integrate(experiment) if experiment.on.lines else rational.integrate(experiment)


def _idle(controller: StateSpace | None) -> StateSpace | None:
    """The controller while it is off: it holds its states, and gives u = 0."""
    if controller is None:
        return None
    held = np.eye(controller.order) * (controller.dt is not None)
    return replace(controller, A=held, B=0 * controller.B, C=0 * controller.C, D=0 * controller.D)


def _initial(given: Any, plant: Plant, closed_plant: Plant) -> Array:
    own, total = (core_of(each.system).order for each in (plant, closed_plant))
    state = np.zeros(own) if given is None else as_array("initial", given).reshape(-1)
    if len(state) not in (own, total):
        more = f", or those and the controller's {total - own}" if total > own else ""
        raise InputError(f"initial has {len(state)} entries. Give the plant's {own} states{more}.")
    return np.pad(state, (0, total - len(state)))


def _history(given: Any, plant: Plant) -> Array:
    count, values = len(lines_of(plant.system)), as_array("history", 0 if given is None else given).reshape(-1)
    if given is not None and not count:
        raise InputError("history is given, but the plant has no delays.")
    if len(values) not in (1, count):
        raise InputError(f"history has {len(values)} entries. Give one for each of the {count} delays, or one for all.")
    # One number is the speed of a whole string, which leaves its odd lines empty.
    return values if len(values) == count else values * [line.parity > 0 for line in lines_of(plant.system)]

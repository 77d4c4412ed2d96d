"""The way in: `simulate` checks what the user gives, and makes an experiment of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from peakgain.analysis.intervals.events import event_times
from peakgain.analysis.intervals.time import signals_in
from peakgain.analysis.lure.closing import closed, controller_for, setpoint_of
from peakgain.analysis.lure.sectors.well_posed import direct_term, is_well_posed
from peakgain.analysis.simulation import delayed, integration
from peakgain.analysis.simulation.compiled import compiled, may_jump
from peakgain.analysis.simulation.disturbances import Source, sources
from peakgain.analysis.simulation.equations import LoopEquations
from peakgain.analysis.simulation.experiment import Experiment, Trajectory
from peakgain.analysis.simulation.horizon import ON_SAMPLE, times_of
from peakgain.analysis.simulation.outcome import outcome
from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.arrays import Array, as_array, as_number
from peakgain.models.equations.compiled import ModelPlant, tuned_blocks_of
from peakgain.models.equations.loop import in_own_names, standard_name
from peakgain.models.equations.model import Model, loop_of, standard_plant
from peakgain.models.errors import InputError, unknown
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.nonlinear.formulas import Formulas
from peakgain.models.nonlinear.lure import Lure, P
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.plant import CONTROL, Plant
from peakgain.models.statespace import StateSpace

# A jump on which the solution slides is spread over this share of the experiment's scale.
RAMP_WIDTH = 1e-6
# The disturbances' size is judged from so many of their values.
PROBES = 200
# The initial signals that a user names must be met to this share of the largest.
CONSISTENT = 1e-9


@np.errstate(all="ignore")
def simulate(
    loop: Lure | Plant | Model,
    controller: Any = None,
    *,
    until: float | None = None,
    initial: Any = None,
    disturbances: Any = None,
    switch_on: float = 0.0,
    history: Any = None,
    points: int | None = None,
) -> Simulation:
    """Simulate a non-linear loop, or a linear plant, under the controller u = K y.

    A simulation shows what one start and one disturbance do. Only `certify` speaks of all of them.

    Parameters
    ----------
    loop : Lure, Plant or Model
        In continuous or discrete time, with or without delays.
    controller : number, matrix, linear system or Result, optional
        By default the loop is left open, with u = 0.
    until : float, optional
        The end, in seconds. By default, about 200 of the loop's typical time constants, or 200 samples.
    initial : array or dict, optional
        The plant's states at time 0, and then the controller's if they are not zero. Or some signals by name, as in
        {"x": 1}, which the states must decide alone.
    disturbances : dict, optional
        For each input's name: a number or a formula in t, a list of these for its channels, a function of t, or a pair
        (times, values) that is held between the times. If the plant has one such input, its name may be left out.
    switch_on : float, optional
        Until this time u = 0, and the controller's states are held.
    history : float or array, optional
        The constant that fills each delay at the start, or the speed at which a whole drill string starts.
    points : int, optional
        The number of evenly spaced times that are recorded, 4,001 by default. A discrete loop records every sample.

    Returns
    -------
    Simulation
        The times, the states, every named signal, and how the run ended.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> run = pg.simulate(plant, -3, disturbances={"w": "step(t - 1)"}, until=10)
    >>> run.status, round(run.peak("z"), 6)
    ('finished', 0.25)
    """
    if isinstance(loop, Model):
        standard = standard_plant(loop)
        loop = loop_of(loop) or standard
    if not isinstance(loop, Lure | Plant):
        raise InputError(f"simulate needs a Lure, a Plant or a Model, not {type(loop).__name__}.")
    plant, phi = (loop.plant, loop.nonlinearity) if isinstance(loop, Lure) else (loop, None)
    controller, switch_on = controller_for(plant, controller), as_number("switch_on", switch_on, least=0)
    off, on = closed(plant, _idle(controller, plant)), closed(plant, controller)
    times = times_of(on.system, plant.system, until, points, switch_on)
    outside = {name: size for name, size in plant.inputs.items() if name != CONTROL and (name != P or phi is None)}
    if isinstance(plant, ModelPlant) and isinstance(disturbances, Mapping):
        disturbances = {
            standard_name(name) if standard_name(name) in outside else name: each for name, each in disturbances.items()
        }
    given = sources(disturbances, outside, times)

    breaks = _breaks(times, switch_on, given, phi)
    start, filling = _initial(initial, plant, on), _history(history, plant)
    quick_phi = None if phi is None else compiled(phi)
    experiment = Experiment(
        off=LoopEquations(off, quick_phi, given),
        on=LoopEquations(on, quick_phi, given),
        switch_on=switch_on - ON_SAMPLE * (plant.dt or 0),
        initial=start,
        history=filling,
        times=times,
        breaks=breaks,
        scale=_scale(np.concatenate([start, filling]), given, times, breaks),
    )

    trajectory, notes = _integrate(experiment), []
    if trajectory.stop == "stuck" and isinstance(phi, Formulas) and may_jump(phi):
        width = RAMP_WIDTH * experiment.scale
        ramps = compiled(phi, width)
        trajectory = _integrate(
            replace(experiment, off=LoopEquations(off, ramps, given), on=LoopEquations(on, ramps, given))
        )
        notes.append(f"The solution slides along a jump of φ, so each sign and step was spread over {width:.2g}.")
    if phi is not None and not is_well_posed(phi, direct_term(on)):
        notes.append("The algebraic loop from p to q may have several solutions, of which one was followed.")
    run = outcome(experiment, trajectory, setpoint_of(controller), notes)
    return replace(run, signals=in_own_names(plant, run.signals)) if isinstance(plant, ModelPlant) else run


def _integrate(experiment: Experiment[LoopEquations]) -> Trajectory:
    core = experiment.on.core
    if experiment.on.lines:
        return delayed.integrate(experiment)
    return integration.integrate(experiment) if core.dt is None and core.order else integration.iterate(experiment)


def _breaks(times: Array, switch_on: float, given: Mapping[str, Source], phi: Nonlinearity | None) -> Array:
    """The times inside the run at which the controller is switched on, or a disturbance or φ jumps or has a spike."""
    found = [np.array([switch_on]), *(source.breaks for source in given.values())]
    if isinstance(phi, Formulas):
        found += [event_times(signal, times) for row in phi.rows for signal in signals_in(row)]
    breaks = np.unique(np.concatenate(found))
    return np.asarray(breaks[(breaks > 0) & (breaks < times[-1])])


def _scale(start: Array, given: Mapping[str, Source], times: Array, breaks: Array) -> float:
    """The largest number in the start and the disturbances, or 1 if all are zero."""
    probes = np.concatenate([times[:: 1 + len(times) // PROBES], breaks[:PROBES]])
    values = np.concatenate([start, *(np.ravel(source.at(t)) for source in given.values() for t in probes)])
    return float(np.abs(np.nan_to_num(values)).max(initial=0)) or 1.0


def _idle(controller: StateSpace | None, plant: Plant) -> StateSpace | None:
    """The controller while it is off: it holds its states, and gives u = 0. A model's tuned numbers stay on."""
    if controller is None:
        return None
    held = np.eye(controller.order) * (controller.dt is not None)
    D, tuned = 0 * controller.D, tuned_blocks_of([plant])
    if tuned is not None and tuned.numbers is not None:
        last = slice(-len(tuned.numbers.coefficients), None)
        D[last, last] = controller.D[last, last]
    return replace(controller, A=held, B=0 * controller.B, C=0 * controller.C, D=D, rounding=None)


def _initial(given: Any, plant: Plant, closed_plant: Plant) -> Array:
    own, total = (core_of(each.system).order for each in (plant, closed_plant))
    if isinstance(given, Mapping):
        given = _states_for(given, plant)
    state = np.zeros(own) if given is None else as_array("initial", given).reshape(-1)
    if len(state) not in (own, total):
        more = f", or those and the controller's {total - own}" if total > own else ""
        raise InputError(f"initial has {len(state)} entries. Give the plant's {own} states{more}.")
    return np.pad(state, (0, total - len(state)))


def _states_for(signals: Mapping[str, Any], plant: Plant) -> Array:
    """The smallest states that give these outputs these values."""
    names = {name: name for name in plant.outputs}
    names = in_own_names(plant, names) if isinstance(plant, ModelPlant) else names
    core, rows, values = core_of(plant.system), list[int](), list[float]()
    for name, given in signals.items():
        if name not in names:
            raise unknown("signal in initial,", name, names)
        own, value = len(lines_of(plant.system)) + plant.outputs.indices(names[name]), as_array(name, given).ravel()
        if core.D[own].any():
            raise InputError(f"initial cannot set {name}, since the states alone do not decide it. Name a state.")
        if len(value) != len(own):
            raise InputError(f"initial must give {name} {len(own)} entries, one for each channel.")
        rows += own.tolist()
        values += value.tolist()
    states = np.linalg.pinv(core.C[rows]) @ np.array(values)
    if not np.allclose(core.C[rows] @ states, values, rtol=0, atol=CONSISTENT * max(map(abs, values), default=0)):
        raise InputError(f"initial: No state gives {', '.join(signals)} these values at once.")
    return np.asarray(states)


def _history(given: Any, plant: Plant) -> Array:
    count, values = len(lines_of(plant.system)), as_array("history", 0 if given is None else given).reshape(-1)
    if given is not None and not count:
        raise InputError("history is given, but the plant has no delays.")
    if len(values) not in (1, count):
        raise InputError(f"history has {len(values)} entries. Give one for each of the {count} delays, or one for all.")
    # One number is the speed of a whole string, which leaves its odd lines empty.
    return values if len(values) == count else values * [line.parity > 0 for line in lines_of(plant.system)]

"""Plants from the forms that users have: systems with named signals, blocks of text, and the usual tracking loop."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from peakgain.models.arrays import as_count
from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import scaled, select, with_direct
from peakgain.models.parameter import Formula, defer, parameters_in, with_placeholders
from peakgain.models.plant.plant import CONTROL, MEASUREMENT, Plant
from peakgain.models.signals import Names, Signals, as_names
from peakgain.models.statespace import as_sample_time
from peakgain.models.transfer.text import transfer_blocks

# The positions of each signal's channels among a system's inputs or outputs.
_Channels = dict[str, np.ndarray]


def as_plant(
    system: Any, *, u: Names | int | None = None, y: Names | int | None = None, dt: float | None = None
) -> Plant:
    """Make a plant from any form of a linear system, or from blocks of text.

    Parameters
    ----------
    system : system or dict
        A python-control system keeps its signals' names, and its x[0], x[1], ... become one signal x. A system with
        no names runs from u to y. Blocks are keyed by output and input, as in {("y", "u"): "1/(s + 1)"}.
    u, y : str, list of str or int, optional
        The inputs that the controller drives and the outputs that it reads, if they are not yet called u and y. A
        number counts the last inputs or outputs, as in MATLAB's hinfsyn; unnamed others are then called w and z.
    dt : float, optional
        The sample time, for a form that has none of its own. A system with another one is refused.

    Returns
    -------
    Plant

    Examples
    --------
    >>> pg.as_plant(([[-1]], [[1, 2]], [[1], [3]], 0), u=1, y=1)
    Plant(inputs={'w': 1, 'u': 1}, outputs={'z': 1, 'y': 1}, continuous)
    """
    dt = as_sample_time(dt)
    if isinstance(system, Plant):
        plant = system
        if dt not in (None, plant.dt):
            plant = Plant.named(as_system(plant, dt, "The plant"), plant.inputs, plant.outputs)
    elif isinstance(system, Mapping) and not any(isinstance(key, str) for key in system):
        plant = transfer_plant(system, dt)
    else:
        plant = _labelled(as_system(system, dt, "The plant"), system)
    if u is None and y is None:
        return plant
    inputs = _regrouped(plant.inputs, u, CONTROL, "w", keep_names=False)
    outputs = _regrouped(plant.outputs, y, MEASUREMENT, "z", keep_names=True)
    return _rearranged(plant.definition, inputs, outputs, plant.dt)


def transfer_plant(
    blocks: Mapping[tuple[str, str], Any], dt: float | None = None, parameters: Collection[str] = ()
) -> Plant:
    """The plant with a block of formulas for each (output, input). The formulas may name the `parameters`."""
    dt = as_sample_time(dt)
    system, inputs, outputs = transfer_blocks(blocks, dt, parameters)
    return Plant.named(system, inputs, outputs, dt)


def _labelled(system: System, source: Any) -> Plant:
    """The plant whose signals are named by the labels of `source`, as python-control keeps them, or else u and y."""

    def channels(attribute: str, size: int, default: str) -> _Channels:
        labels = getattr(source, attribute, None)
        if not isinstance(labels, list | tuple) or len(labels) != size:
            labels = [default] * size
        names = np.array([re.sub(r"\[\d+\]$", "", str(label)) for label in labels])
        return {str(name): np.flatnonzero(names == name) for name in dict.fromkeys(names)}

    outputs, inputs = system.shape
    named_inputs = channels("input_labels", inputs, CONTROL)
    return _rearranged(system, named_inputs, channels("output_labels", outputs, MEASUREMENT), system.dt)


def _rearranged(system: System | Formula, inputs: _Channels, outputs: _Channels, dt: float | None) -> Plant:
    """The plant whose signals are these channels of the system."""
    rows, columns = np.concatenate([*outputs.values()]), np.concatenate([*inputs.values()])
    input_sizes = {name: len(channels) for name, channels in inputs.items()}
    output_sizes = {name: len(channels) for name, channels in outputs.items()}
    return Plant.named(defer(select, system, rows, columns), input_sizes, output_sizes, dt)


def _regrouped(signals: Signals, chosen: Names | int | None, role: str, rest: str, *, keep_names: bool) -> _Channels:
    """The signals once the `chosen` channels are called `role`, which is u or y.

    Other channels that had that name are called `rest`. An output can be read twice, so with `keep_names` the chosen
    ones also stay under their own names.
    """
    if chosen is None:
        return {name: signals.indices(name) for name in signals}
    if isinstance(chosen, str | Sequence):
        taken = signals.indices(*as_names(role, chosen))
    else:
        count = as_count(role, chosen, least=1)
        if count > signals.total:
            raise InputError(f"{role} is {count}, but the system has only {signals.total} such channels.")
        taken = np.arange(signals.total - count, signals.total)
    groups = {}
    for name in signals:
        channels = signals.indices(name)
        if name == role or not keep_names:
            channels = channels[~np.isin(channels, taken)]
        if not len(channels):
            continue
        if name == role and rest in signals:
            raise InputError(f"The system has another signal called {role}. Rename it, or list it in {role}=.")
        groups[rest if name == role else name] = channels
    return {**groups, role: taken}


def tracking_loop(G: Any, *, dt: float | None = None) -> Plant:
    """The usual loop round a process G, under negative feedback.

        z = G (u + d)        e = r − z        y = r − (z + n)        u = K y

    r is the reference, d a load at the input and n the sensor's noise. From r, the error e is S, the control u is KS
    and the output z is T. K is the textbook's controller: a process with positive gain gets positive gains.

    Parameters
    ----------
    G : system
        The process, in any form of a linear system. Its numbers may hold a `Parameter`.
    dt : float, optional
        The sample time, for a form that has none of its own. A system with another one is refused.

    Returns
    -------
    Plant
        Its inputs are r, d, n and u, and its outputs e, z and y.

    Examples
    --------
    With G = 1/(s + 1) and K = 3, T is 3/(s + 4):

    >>> loop = pg.tracking_loop("1/(s + 1)").closed(3)
    >>> round(pg.hinf_norm(loop.channel("r", "z")).value, 6)
    0.75
    """
    dt = as_sample_time(dt)
    process: System | Formula
    if isinstance(G, Formula) and parameters_in(G) and isinstance(with_placeholders(G), System):
        process = G  # text that names the parameters of a sweep
    else:
        process = defer(as_system, G, dt, "G")
    sample = with_placeholders(process)
    outputs, inputs = sample.shape
    input_sizes = {"r": outputs, "d": inputs, "n": outputs, CONTROL: inputs}
    output_sizes = {"e": outputs, "z": outputs, MEASUREMENT: outputs}
    return Plant.named(defer(_tracking, process), input_sizes, output_sizes, sample.dt)


def _tracking(G: System) -> System:
    """The system from (r, d, n, u) to (e, z, y), which holds the states of G once."""
    p, m = G.shape
    one, zero, none = np.eye(p), np.zeros((p, p)), np.zeros((p, m))
    through = scaled(G, np.vstack([-one, one, -one]), np.hstack([none.T, np.eye(m), none.T, np.eye(m)]))
    direct = np.block(
        [
            [one, none, zero, none],
            [zero, none, zero, none],
            [one, none, -one, none],
        ]
    )
    return with_direct(through, direct)

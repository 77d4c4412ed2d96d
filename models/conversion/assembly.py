"""Plants from the forms that users have: systems with named signals, blocks of text, and the usual tracking loop."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peakgain.models.arrays import as_count
from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import scaled, select, with_direct
from peakgain.models.parameter import Formula, defer, parameters_in, resolve
from peakgain.models.plant import CONTROL, MEASUREMENT, PLACEHOLDER, Plant
from peakgain.models.signals import Names, Signals, as_names
from peakgain.models.statespace import as_sample_time
from peakgain.models.transfer.text import transfer_plant


def as_plant(
    system: Any, *, u: Names | int | None = None, y: Names | int | None = None, dt: float | None = None
) -> Plant:
    """A plant from blocks of text such as {("y", "u"): "1/(s + 1)"}, or from any linear system.

    A python-control system keeps its signals' names, and x[0], x[1], ... are one signal x. A system with no names runs
    from u to y. `u` and `y` say which signals the controller drives and reads, if they are called otherwise: by name,
    or as the number of last inputs and outputs, in which case unnamed others are w and z. `dt` serves text.
    """
    if isinstance(system, Plant | Mapping):
        plant = system if isinstance(system, Plant) else transfer_plant(system, dt)
    else:
        plant = _labelled(as_system(system, as_sample_time(dt), "The plant"), system)
    if u is None and y is None:
        return plant
    columns, inputs = _regrouped(plant.inputs, u, CONTROL, "w", keep=False)
    rows, outputs = _regrouped(plant.outputs, y, MEASUREMENT, "z", keep=True)
    return Plant.named(defer(select, plant.definition, rows, columns), inputs, outputs, plant.dt)


def _labelled(system: System, source: Any) -> Plant:
    """Group the channels by their labels."""
    sides = []
    for attribute, size, default in zip(("output_labels", "input_labels"), system.shape, "yu", strict=True):
        groups: dict[str, list[int]] = {}
        for channel, label in enumerate(getattr(source, attribute, None) or [default] * size):
            groups.setdefault(re.sub(r"\[\d+\]$", "", label), []).append(channel)
        sides.append((np.concatenate([*groups.values()]), {name: len(own) for name, own in groups.items()}))
    (rows, outputs), (columns, inputs) = sides
    return Plant.named(select(system, rows, columns), inputs, outputs)


def _regrouped(
    signals: Signals, chosen: Names | int | None, role: str, rest: str, *, keep: bool
) -> tuple[np.ndarray, dict[str, int]]:
    """The channels and signals once the chosen ones are called `role`. With `keep`, they also keep their names."""
    if chosen is None:
        return np.arange(signals.total), dict(signals)
    if isinstance(chosen, str | Sequence):
        taken = signals.indices(*as_names(role, chosen))
    else:
        count = as_count(role, chosen, least=1)
        if count > signals.total:
            raise InputError(f"{role} is {count}, but the system has only {signals.total} such channels.")
        taken = np.arange(signals.total - count, signals.total)
    groups = {}
    for name in signals:
        own = signals.indices(name)
        left = own if keep and name != role else own[~np.isin(own, taken)]
        if len(left) and name == role and rest in signals:
            raise InputError(f"The system has another signal called {role}. Rename it, or list it in {role}=.")
        if len(left):
            groups[rest if name == role else name] = left
    groups[role] = taken
    return np.concatenate([*groups.values()]), {name: len(own) for name, own in groups.items()}


def tracking_loop(G: Any, *, dt: float | None = None) -> Plant:
    """The usual loop round a process G, under negative feedback. `dt` serves text in z.

        z = G (u + d)        e = r − z        y = r − (z + n)        u = K y

    r is the reference, d a load at the input and n the sensor's noise. From r, the error e is S, the control u is KS
    and the output z is T. K is the textbook's controller: a process with positive gain gets positive gains.
    """
    process = G if isinstance(G, Formula) else as_system(G, as_sample_time(dt), "G")
    sample = resolve(process, dict.fromkeys(parameters_in(process), PLACEHOLDER))
    p, m = sample.shape
    inputs, outputs = {"r": p, "d": m, "n": p, CONTROL: m}, {"e": p, "z": p, MEASUREMENT: p}
    return Plant.named(defer(_tracking, process), inputs, outputs, sample.dt)


def _tracking(G: System) -> System:
    p, m = G.shape
    one, zero, none = np.eye(p), np.zeros((p, p)), np.zeros((p, m))
    through = scaled(G, np.vstack([-one, one, -one]), np.hstack([none.T, np.eye(m), none.T, np.eye(m)]))
    return with_direct(through, np.block([[one, none, zero, none], [zero, none, zero, none], [one, none, -one, none]]))

"""Files for other programs: systems as matrices for MATLAB or NumPy, and simulations as tables for a spreadsheet."""

import csv
import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.conversion.systems import as_system
from peakgain.models.errors import InputError
from peakgain.models.plant import Plant
from peakgain.models.signals import Signals
from peakgain.models.statespace import StateSpace, check_proper
from peakgain.runs.files.document import as_path
from peakgain.runs.files.output import json_text, write_file

SUFFIXES = (".mat", ".npz", ".json")


def save(path: str | os.PathLike[str], system: Any) -> None:
    """Write a controller, a plant or any other linear system as a file of matrices.

    The variables are A, B, C and D and, if it is discrete, dt. A plant has a block for each signal: B.u, C.y, D.y.u and
    so on. `load_plant` and a problem's `file` read them back.

    Parameters
    ----------
    path : str or path
        Its ending chooses the format: .mat, .npz or .json.
    system : system, Plant or Result
        Any form of a linear system with no delay. Of a result, the controller is written.

    Examples
    --------
    >>> pg.save("lag.npz", "1/(s + 2)")
    >>> np.load("lag.npz")["A"]
    array([[-2.]])
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"The name {os.fspath(path)!r} must end in one of {', '.join(SUFFIXES)}.")
    variables, buffer = _variables(getattr(system, "controller", system)), io.BytesIO()
    if suffix == ".json":
        buffer.write(json_text(variables).encode() + b"\n")
    elif suffix == ".npz":
        np.savez(buffer, **dict(_dotted(variables)))
    else:
        from scipy.io import savemat

        savemat(buffer, variables, long_field_names=True)
    write_file(Path(path), buffer.getvalue())


def _variables(given: Any) -> dict[str, Any]:
    system = as_system(given)
    if not isinstance(system, StateSpace):
        raise InputError("A system with delays has no matrices to save.")
    check_proper(system)
    variables: dict[str, Any] = {name: getattr(system, name) for name in "ABCD"}
    if isinstance(given, Plant):
        for name in [*given.inputs, *given.outputs]:
            if not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII):
                raise InputError(f"The signal {name!r} cannot be a variable's name. Use letters, digits and _.")
        columns = {input: given.inputs.indices(input) for input in given.inputs}
        rows = {output: given.outputs.indices(output) for output in given.outputs}
        variables["B"] = {input: system.B[:, columns[input]] for input in columns}
        variables["C"] = {output: system.C[rows[output]] for output in rows}
        variables["D"] = {
            output: {input: system.D[np.ix_(rows[output], columns[input])] for input in columns} for output in rows
        }
    if getattr(given, "setpoint", None) is not None:
        variables["setpoint"] = given.setpoint
    return variables | ({"dt": system.dt} if system.dt else {})


def _dotted(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An .npz file has no structs, so the field u of B is called B.u."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def simulation_csv(simulations: Sequence[Simulation]) -> str:
    """A row for each time of each run: the run's number, t, the states, and each channel of each signal."""
    first, text = simulations[0], io.StringIO()
    names = [f"x{k + 1}" for k in range(first.x.shape[1])]
    for name, values in first.signals.items():
        names += Signals("output", {name: values.shape[1]}).labels(name)
    writer = csv.writer(text, lineterminator="\n")
    # A spreadsheet takes a cell for a formula if it starts with a sign, = or @.
    writer.writerow(["run", "t", *(name if name[0].isalnum() else f"'{name}" for name in names)])
    for run, simulation in enumerate(simulations, 1):
        rows = np.column_stack([simulation.t, simulation.x, *simulation.signals.values()])
        writer.writerows([run, *(f"{value:.12g}" for value in row)] for row in rows)
    return text.getvalue()

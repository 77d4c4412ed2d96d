"""A simulation as a table for a spreadsheet."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.signals import Signals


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

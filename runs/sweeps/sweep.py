"""The sweep of a linear problem: continuation where there is a structure to tune, and otherwise evaluation."""

from peakgain.models.structures.structure import Structure
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.tuning import Results, tune
from peakgain.runs.sweeps.continuation import continue_front
from peakgain.runs.sweeps.pointwise import Evaluation, at_each_point


def sweep(run: Run, definition: Definition, grid: Grid) -> Results:
    """The verified result at every point of the grid."""
    if isinstance(definition.structure, Structure):
        return tune(run, "Sweeping", definition, grid, run.settings, continue_front)
    definition.check_tau_has_structure()
    return at_each_point(run, "Evaluating", Evaluation(definition, definition.structure), grid)

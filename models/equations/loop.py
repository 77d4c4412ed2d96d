"""A model as the plant of a Lur'e loop, and as its linearisation.

Certificates and simulation know a plant's ports as u, y, p and q. A model may use those names for its own signals, so
in the standard form such a signal is set apart as "u (signal)", and it gets its name back in what the user sees.
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from peakgain.models.delay_system import System
from peakgain.models.equations.compiled import ModelPlant
from peakgain.models.equations.nonlinear import PHI_INPUTS, PHI_OUTPUTS
from peakgain.models.equations.reading import Diagram
from peakgain.models.errors import IllPosedError
from peakgain.models.interconnect import connect, select, stack
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.parameter import Formula, defer
from peakgain.models.plant import CONTROL, MEASUREMENT
from peakgain.models.statespace import StateSpace

T = TypeVar("T")

_PORTS = (CONTROL, MEASUREMENT, P, Q)
_APART = " (signal)"


def standard_form(plant: ModelPlant, diagram: Diagram) -> ModelPlant:
    """The plant from p, the model's inputs and u, to q, its signals and y."""
    own_inputs = {standard_name(name): name for name in diagram.inputs if name != plant.control}
    inputs = {P: PHI_OUTPUTS, **own_inputs, CONTROL: plant.control}
    outputs = {Q: PHI_INPUTS, **{standard_name(name): name for name in diagram.signals}, MEASUREMENT: plant.measurement}
    inputs = {new: old for new, old in inputs.items() if old in plant.inputs}
    outputs = {new: old for new, old in outputs.items() if old in plant.outputs}
    rows = np.concatenate([plant.outputs.indices(old) for old in outputs.values()])
    system = defer(select, plant.definition, rows, plant.inputs.indices(*inputs.values()))
    widths = {new: plant.inputs[old] for new, old in inputs.items()}
    heights = {new: plant.outputs[old] for new, old in outputs.items()}
    return ModelPlant(system, widths, heights, plant.tuned, (CONTROL, MEASUREMENT))


def standard_name(name: str) -> str:
    """What the standard form calls a signal or an input of the model."""
    return name + _APART if name in _PORTS else name


def in_own_names(plant: ModelPlant, signals: Mapping[str, T]) -> dict[str, T]:
    """Those of a standard form's signals that the model has, under the names that it gives them."""
    hidden = [port for port in _PORTS if port != CONTROL or plant.tuned.parts]
    return {name.removesuffix(_APART): each for name, each in signals.items() if name not in hidden}


def with_slope(plant: ModelPlant, slope: StateSpace | Formula, loop: Lure) -> ModelPlant:
    """The plant with p = slope·q in place of the loop's φ. The slope's round-off becomes the plant's."""
    read, fed = plant.outputs.indices(PHI_INPUTS), plant.inputs.indices(PHI_OUTPUTS)
    inputs = {name: size for name, size in plant.inputs.items() if name != PHI_OUTPUTS}
    outputs = {name: size for name, size in plant.outputs.items() if name != PHI_INPUTS}
    system = defer(_fed_back, plant.definition, slope, read, fed)
    ports = plant.control, plant.measurement
    return ModelPlant(system, inputs, outputs, plant.tuned, ports, improper=plant.improper, linearised_from=loop)


def _fed_back(system: System, slope: StateSpace, read: np.ndarray, fed: np.ndarray) -> System:
    (outputs, inputs), (p, q) = system.shape, slope.shape
    try:
        return connect(stack(system, slope), np.r_[read, outputs : outputs + p], np.r_[inputs : inputs + q, fed])
    except IllPosedError:
        raise IllPosedError(
            "At the steady state, an algebraic loop through a non-linear term has a gain of 1, so the linearised model "
            "has no unique solution. Check its signs, or put a lag in it."
        ) from None

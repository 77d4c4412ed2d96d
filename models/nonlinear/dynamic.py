"""A dynamic non-linearity in feedback: itself a linear system H round a static Φ."""

import numpy as np

from peakgain.models.errors import InputError
from peakgain.models.interconnect import feedback, select, stack
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import Plant
from peakgain.models.transforms.loop import loop_shape


def dynamic_loop(plant: Plant, block: Lure, *, input: str = "w", output: str = "z") -> Lure:
    """The loop in which the plant's q drives the block's `input`, and the block's `output` is the plant's p.

    It is a loop through the block's own static non-linearity, with the plant's other signals and the plant's states
    first. So the block need not be stable by itself: the plant, or its controller, can stabilise it.
    """
    if not isinstance(plant, Plant) or not isinstance(block, Lure):
        raise InputError("dynamic_loop takes a Plant and a Lure, in that order.")
    if block.steady_state is not None and len(block.steady_state) != block.plant.outputs[Q]:
        raise InputError("Give the block's steady_state as a guess at its q: the joined loop has more states.")
    inner = block.plant
    both = stack(plant.system, inner.channel([P, input], [Q, output]))
    inner_p, inner_input = np.split(np.arange(plant.inputs.total, both.shape[1]), [inner.inputs[P]])
    inner_q, inner_output = np.split(np.arange(plant.outputs.total, both.shape[0]), [inner.outputs[Q]])
    if (len(inner_input), len(inner_output)) != (sizes := loop_shape(plant)):
        raise InputError(
            f"The block's {input} and {output} have {len(inner_input)} and {len(inner_output)} channels, "
            f"but the plant's q and p have {sizes[0]} and {sizes[1]}."
        )
    F = np.zeros(both.shape[::-1])
    F[inner_input, plant.outputs.indices(Q)] = F[plant.inputs.indices(P), inner_output] = 1
    columns = {name: inner_p if name == P else plant.inputs.indices(name) for name in plant.inputs}
    rows = {name: inner_q if name == Q else plant.outputs.indices(name) for name in plant.outputs}
    system = select(feedback(both, F), np.concatenate([*rows.values()]), np.concatenate([*columns.values()]))
    inputs, outputs = ({name: len(indices) for name, indices in side.items()} for side in (columns, rows))
    return block.around(Plant.named(system, inputs, outputs))

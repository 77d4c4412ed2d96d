"""A dynamic non-linearity in feedback: itself a linear system H round a static Φ."""

import numpy as np

from peakgain.models.errors import InputError
from peakgain.models.interconnect import feedback, select, stack
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import Plant
from peakgain.models.transforms.loop import loop_shape


def dynamic_loop(plant: Plant, block: Lure, *, input: str = "w", output: str = "z") -> Lure:
    """Close a plant round a non-linearity that has dynamics of its own.

    The result is one loop through the block's static non-linearity. So the block need not be stable by itself: the
    plant, or its controller, can stabilise it.

    Parameters
    ----------
    plant : Plant
        It has an input p and an output q.
    block : Lure
        The dynamic non-linearity from the plant's q to its p.
    input, output : str, optional
        The block's signals that the plant's q drives, and that drive the plant's p.

    Returns
    -------
    Lure
        Its p and q are the block's. It has the plant's other signals, and the plant's states come first.

    Examples
    --------
    >>> block = pg.Lure(pg.Plant([[1]], B={"p": 1, "w": 1}, C={"q": 1, "z": 1}), "tanh(q)")
    >>> outer = pg.Plant([[-20]], B={"p": 20}, C={"q": -4})
    >>> pg.certify(block).kind, pg.certify(pg.dynamic_loop(outer, block)).kind
    ('none', 'l2')
    """
    if not isinstance(plant, Plant) or not isinstance(block, Lure):
        raise InputError("dynamic_loop takes a Plant and a Lure, in that order.")
    if block.steady_state is not None and len(block.steady_state) != block.plant.outputs[Q]:
        raise InputError("Give the block's steady_state as a guess at its q: the joined loop has more states.")
    inner = block.plant
    both = stack(plant.system, inner.channel([P, input], [Q, output]))
    inner_p, inner_input = np.split(np.arange(plant.inputs.total, both.shape[1]), [inner.inputs[P]])
    inner_q, inner_output = np.split(np.arange(plant.outputs.total, both.shape[0]), [inner.outputs[Q]])
    q_size, p_size = loop_shape(plant)
    if (len(inner_input), len(inner_output)) != (q_size, p_size):
        raise InputError(
            f"The block's {input} and {output} have {len(inner_input)} and {len(inner_output)} channels, "
            f"but the plant's q and p have {q_size} and {p_size}."
        )
    F = np.zeros(both.shape[::-1])
    F[inner_input, plant.outputs.indices(Q)] = F[plant.inputs.indices(P), inner_output] = 1
    columns = {name: inner_p if name == P else plant.inputs.indices(name) for name in plant.inputs}
    rows = {name: inner_q if name == Q else plant.outputs.indices(name) for name in plant.outputs}
    system = select(feedback(both, F), np.concatenate([*rows.values()]), np.concatenate([*columns.values()]))
    inputs = {name: len(indices) for name, indices in columns.items()}
    outputs = {name: len(indices) for name, indices in rows.items()}
    return block.around(Plant.named(system, inputs, outputs))

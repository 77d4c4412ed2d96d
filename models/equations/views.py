"""What a goal sees of a model with opened signals.

Opening a loop leaves some parts outside any feedback: the outer controller's integrator, say, when a cascade's inner
loop is judged. Those parts cannot be stable there, and do not need to be. So a goal keeps only the states and delays
that lie on a path from its inputs to its outputs, in the plant and in the controller. Paths follow the entries that are
not exactly zero, so a pole that merely cancels against a zero is kept.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from peakgain.models.arrays import Indices, block_diagonal
from peakgain.models.conversion.controller import Controller, exact_derivative, improper_controller, proper_part
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.equations.compiled import ModelPlant
from peakgain.models.exact import ExactSystem
from peakgain.models.interconnect import core_of, lines_of, scaled, select
from peakgain.models.parameter import defer
from peakgain.models.plant import Plant
from peakgain.models.signals import Signals
from peakgain.models.statespace import StateSpace, balls, exact_form, from_balls


class LivePorts(NamedTuple):
    """The controller's inputs and outputs that a partial plant is connected to."""

    measurements: tuple[int, ...]
    controls: tuple[int, ...]


def seen_part(plant: ModelPlant, inputs: Sequence[str], outputs: Sequence[str], opened: tuple[str, ...]) -> ModelPlant:
    """The opened plant between these signals. With none, it is the part that lies in a loop with a tuned block."""
    if plant.control in outputs:
        plant = plant.with_control_output()
    columns, rows = _kept(plant.inputs, inputs, plant.control), _kept(plant.outputs, outputs, plant.measurement)
    system = defer(select, plant.definition, plant.outputs.indices(*rows), plant.inputs.indices(*columns))
    seen = partial(_seen, columns.indices(*inputs), rows.indices(*outputs), _couplings(plant))
    ports, loop = (plant.control, plant.measurement), plant.linearised_from
    return ModelPlant(defer(seen, system), columns, rows, plant.tuned, ports, opened=opened, linearised_from=loop)


def _kept(signals: Signals, names: Sequence[str], port: str) -> Signals:
    """The named signals, and last the controller's port, which may be one of them."""
    order = [*(name for name in names if name != port), port]
    return Signals("signal", {name: signals[name] for name in order if name in signals})


def _couplings(plant: ModelPlant) -> np.ndarray:
    """Which measurements may reach which controls: all within a tuned block, and none between blocks."""
    blocks = [np.ones(part.shape) for part in plant.tuned.parts.values() for _ in range(part.copies)]
    if plant.tuned.numbers:
        blocks[-1] = np.eye(len(blocks[-1]))
    return np.asarray(block_diagonal(blocks) if blocks else np.ones(plant.controller_shape), bool)


def live_ports(plant: Plant) -> LivePorts | None:
    """None for a whole plant, in whose loop every state of the controller counts. Parameters must have their values."""
    if not isinstance(plant, ModelPlant) or not plant.opened:
        return None
    core = core_of(plant.system)
    (controls, measurements), links = plant.controller_shape, _links(*(each.magnitude for each in balls(core)))
    rows, columns = links[len(links) - measurements :], links[:, links.shape[1] - controls :]
    return LivePorts(*(tuple(np.flatnonzero(each).tolist()) for each in (rows.any(axis=1), columns.any(axis=0))))


def idle_states(K: np.ndarray, order: int, ports: LivePorts | None) -> list[int]:
    """The controller's states that are not between the live ports, from the pattern of K = [[A, B], [C, D]]."""
    if ports is None:
        return []
    none = np.zeros((0, 0), bool)
    is_live = _on_paths(K != 0, order, np.array(ports.measurements), np.array(ports.controls), none)[0]
    return [state for state in range(order) if not is_live[state]]


def live_part(controller: StateSpace, ports: LivePorts | None) -> StateSpace:
    """The controller without the states that a partial plant cannot see."""
    if ports is None:
        return controller
    if isinstance(controller, Controller) and not controller.is_proper:
        derivatives = tuple(exact_derivative(controller, k) for k in range(len(controller.derivatives)))
        return improper_controller(live_part(proper_part(controller), ports), derivatives)
    return core_of(_seen(np.array(ports.measurements), np.array(ports.controls), np.zeros((0, 0), bool), controller))


def _links(A: Any, B: Any, C: Any, D: Any) -> np.ndarray:
    return np.block([[A != 0, B != 0], [C != 0, D != 0]])


def _seen(inputs: Indices, outputs: Indices, pattern: np.ndarray, system: System) -> System:
    """The part of a system between some inputs and outputs, under any controller whose D has this pattern.

    The controller reads the last outputs and drives the last inputs. All the inputs and outputs stay, and those that
    are on no path are disconnected.
    """
    core, lines = core_of(system), lines_of(system)
    A, B, C, D = balls(core)
    paths = partial(_on_paths, inputs=inputs, outputs=outputs, pattern=pattern)
    inner, columns, rows = paths(_links(A.magnitude, B.magnitude, C.magnitude, D.magnitude), core.order + len(lines))
    states, kept_lines = np.flatnonzero(inner[: core.order]), np.flatnonzero(inner[core.order :])
    recipe = partial(_exact_part, core, len(lines), paths, len(states))
    core = from_balls(A[np.ix_(states, states)], B[states], C[:, states], D, core.dt, recipe)
    core = select(core, *(np.r_[kept_lines, len(lines) : size] for size in core.shape))
    part = DelaySystem(core, tuple(lines[k] for k in kept_lines)) if len(kept_lines) else core
    return scaled(part, np.diag(rows * 1.0), np.diag(columns * 1.0))


def _exact_part(core: StateSpace, lines: int, paths: Any, order: int) -> ExactSystem | None:
    """The same cut in fractions. The exact form may have another basis, so its own paths are followed."""
    whole = exact_form(core)
    if whole is None:
        return None
    A, B, C, D = whole
    states = np.flatnonzero(paths(_links(A, B, C, D), len(A) + lines)[0][: len(A)])
    return ExactSystem(A[np.ix_(states, states)], B[states], C[:, states], D) if len(states) == order else None


def _on_paths(
    links: np.ndarray, inner: int, inputs: Indices, outputs: Indices, pattern: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of the `inner` states and lines, of the inputs and of the outputs are on a path.

    links[i, j] tells that column j feeds row i. With no `inputs` or no `outputs`, the paths are the controller's loops.
    """
    height, width = links.shape
    # The nodes are the columns, and then the rows that are outputs. graph[i, j] is an edge from j to i.
    size, (controls, measurements) = width + height - inner, pattern.shape
    graph = np.zeros((size, size), bool)
    graph[np.r_[:inner, width:size], :width] = links
    graph[width - controls : width, size - measurements :] = pattern
    edges = csr_array(graph.T)
    if len(inputs) and len(outputs):
        ends = (edges, inner + inputs), (edges.T, width + outputs)
        forward, backward = (np.isfinite(dijkstra(each, indices=start, min_only=True)) for each, start in ends)
        is_kept = forward & backward
    else:
        labels = connected_components(edges, connection="strong")[1]
        is_kept = np.isin(labels, labels[width - controls : width]) & (np.bincount(labels)[labels] > 1)
    return is_kept[:inner], is_kept[inner:width], is_kept[width:]

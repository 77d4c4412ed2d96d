"""Tuning a controller and a diagonal scaling at once, for the least norm of D G D⁻¹.

Tuning the two in turn stalls wherever one channel must get worse for another to get better. So D and D⁻¹ join the
controller: each plant gains a control and a measurement for each of their entries, and the usual solve does the rest.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.scalings import rescaled_ports
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q
from peakgain.formulations.goals.formula import Formula
from peakgain.formulations.goals.goal import Bound, Goal, on_systems, with_parts
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import as_controller
from peakgain.models.delay_system import System
from peakgain.models.interconnect import scaled, with_direct
from peakgain.models.parameter import Values
from peakgain.models.plant import CONTROL, MEASUREMENT, Plant
from peakgain.models.structures.block_diagonal import BlockDiagonal, Part
from peakgain.models.structures.scaling import Scaling, diagonal_of
from peakgain.models.structures.structure import Structure, Symbols
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.settings import Settings
from peakgain.runs.engine.tuning import evaluate, solve
from peakgain.runs.results.result import Result, with_review


def solve_scaled(
    run: Run, title: str, definition: Definition, values: Values, settings: Settings, label: str
) -> tuple[Result, Array]:
    """The result of a problem whose one goal to minimise, from p~ to q~, is scaled; and the diagonal of D.

    Its bounds are given by max. The arguments are those of `tuning.solve`.
    """
    (goal,) = definition.minimize
    (plant,) = goal.plants
    assert isinstance(definition.structure, Structure)
    ports = 2 * plant.inputs[NEW_P]
    structure = BlockDiagonal(
        {"K": Part(definition.structure, plant.controller_shape), "scaling": Part(Scaling(), (ports, ports))}
    )
    wider = {each: _with_ports(each.at(values).generalized((), ()), ports) for each in definition.plants}
    widened = partial(_on_wider_plants, wider, ports, values)
    joint = Definition.of(
        structure,
        type(goal)(_with_scaling_outside(plant), NEW_P, NEW_Q),
        [Bound(with_parts(each.goal, widened), each.at(values)) for each in definition.subject_to],
        stabilize=[wider[each] for each in definition.stabilize],
        limits=definition.limits,
    )
    no_scaling = as_controller(np.eye(ports), (ports, ports), plant.dt)
    starts = tuple(structure.join({"K": definition.controller(each), "scaling": no_scaling}) for each in settings.start)
    found = solve(run, title, joint, values, replace(settings, start=starts), label=label)
    assert found.controller is not None
    parts = structure.split(found.controller)
    controller, scaling = parts["K"], diagonal_of(parts["scaling"])

    # What is reported is verified on the problem's own plants.
    scaled_goal = type(goal)(rescaled_ports(plant, scaling), NEW_P, NEW_Q)
    result = evaluate(replace(definition, minimize=(scaled_goal,)), controller, values)
    if result.status == "solved":  # `evaluate` knows nothing of the limits, nor of the structure's constraints
        result = replace(result, status=found.status, reason=found.reason)
    result = with_review(result, tunable=definition.tunable)
    return replace(result, solver=found.solver, notes=found.notes), scaling


def _padded(system: System, ports: int) -> System:
    """With further last inputs and outputs that are not connected."""
    outputs, inputs = system.shape
    return scaled(system, np.eye(outputs + ports, outputs), np.eye(inputs, inputs + ports))


def _with_ports(bare: System, ports: int) -> Plant:
    """A system from u to y as a plant with `ports` further controls and measurements, which do nothing."""
    wider = _padded(bare, ports)
    return Plant.named(wider, {CONTROL: wider.shape[1]}, {MEASUREMENT: wider.shape[0]})


def _on_wider_plants(wider_plants: dict[Plant, Plant], ports: int, values: Values, goal: Goal) -> Goal:
    """The goal as it is, for a controller whose last `ports` inputs and outputs it does not see."""
    if isinstance(goal, Formula):
        return Formula(partial(_of_first_part, goal.at(values).function))
    systems = {}
    for plant in goal.plants:
        own = goal.system(plant, values)
        systems[wider_plants[plant]] = own._replace(system=_padded(own.system, ports))
    return on_systems(goal, systems)


def _of_first_part(function: Callable[[Symbols], Any], parameters: Symbols) -> Any:
    """A formula in the controller's own parameters, which the joint structure calls K.kp and so on."""
    return function({name.removeprefix("K."): value for name, value in parameters.items() if name.startswith("K.")})


def _with_scaling_outside(plant: Plant) -> Plant:
    """The controller measures (y, p~, G's output) and drives (u, G's input, q~)."""
    n, (nu, ny) = plant.inputs[NEW_P], plant.controller_shape
    _, u, into_G, new_q = np.split(np.eye(3 * n + nu), np.cumsum([n, nu, n]))
    out_q, y, seen_p, from_G = np.split(np.eye(3 * n + ny), np.cumsum([n, ny, n]), axis=1)
    system = scaled(plant.generalized((NEW_P,), (NEW_Q,)), np.hstack([from_G, y]), np.vstack([into_G, u]))
    system = with_direct(system, out_q @ new_q + seen_p @ np.eye(n, 3 * n + nu))
    return Plant.named(system, {NEW_P: n, CONTROL: nu + 2 * n}, {NEW_Q: n, MEASUREMENT: ny + 2 * n})

"""Giving a controller of free form what the goals' weights need in order to be finite.

A weight with an integrator needs one in the loop, and an improper weight needs the loop to roll off. A search never
lands exactly on either. So entries of a `FixedOrder` are held: as few as make a controller with arbitrary other
entries cancel the weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.formulations.goals.goal import Goal, parts_of
from peakgain.formulations.specification import weighted_loop
from peakgain.models.arrays import Array
from peakgain.models.calculus import origin_of
from peakgain.models.conversion.weights import Weighted
from peakgain.models.parameter import PLACEHOLDER
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Structure

# At most so many states are tried as integrators, since each try closes every loop in rational arithmetic.
MOST_INTEGRATORS = 8


def cancelling(structure: Structure, goals: Sequence[Goal], shape: tuple[int, int], dt: float | None) -> Structure:
    """A `FixedOrder` with integrators, or with no direct term, if the weights need that. Any other structure stays.

    A matrix for which the user has fixed or bounded any entry is left alone.
    """
    if not isinstance(structure, FixedOrder):
        return structure
    parts = [part for goal in goals for part in parts_of(goal) if part.inputs]
    systems = [
        part.system(plant, dict.fromkeys(part.parameters, PLACEHOLDER)) for part in parts for plant in part.plants
    ]
    if not (needs := [each for each in systems if each.factors]):
        return structure
    options = (
        replace(structure, fixed={**structure.fixed, **integrators, **direct})
        for direct in ([{}, {"D": 0.0}] if _is_free(structure, "D") else [{}])
        for integrators in _integrator_patterns(structure, dt)
    )
    return next((option for option in options if _cancels(option, needs, shape, dt)), structure)


def _is_free(structure: Structure, name: str) -> bool:
    return name not in structure.fixed and name not in structure.bounds


def _integrator_patterns(structure: FixedOrder, dt: float | None) -> Iterator[dict[str, Array]]:
    """Entries of A that make none of its first states an integrator, then one, two, ...: side by side, or in series."""
    yield {}
    order = structure.order
    for count in range(1, min(order, MOST_INTEGRATORS) + 1 if _is_free(structure, "A") else 0):
        side_by_side = np.full((order, order), np.nan)
        side_by_side[:, :count] = origin_of(dt) * np.eye(order, count)
        yield {"A": side_by_side}
        if count > 1:
            yield {"A": np.where(np.eye(order, k=1, dtype=bool), np.nan, side_by_side)}


def _cancels(structure: Structure, needs: Sequence[Weighted], shape: tuple[int, int], dt: float | None) -> bool:
    """Whether one of the structure's controllers, with nothing special about it, cancels all the weights' factors."""
    tunable = Parametrization(structure, shape, dt)
    controller = tunable.controller(np.random.default_rng(0).uniform(0.1, 0.9, tunable.size))
    return not any(isinstance(weighted_loop(each, controller), Norm) for each in needs)

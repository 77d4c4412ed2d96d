"""Step 1: the loop is linearised at its steady state, which fixes the linear problem that all later steps share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from peakgain.analysis.lure.closing import as_loop
from peakgain.analysis.lure.equilibria.linearisation import Linearisation, linearise
from peakgain.formulations.goals.goal import Bound, Goal, as_plants, on_plants
from peakgain.formulations.goals.limits import Limits
from peakgain.formulations.goals.requirement import Requirement
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.equations.model import Model
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Values, as_values, name_of
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.engine.definition import Definition
from peakgain.runs.results.result import Result, with_review


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """A non-linear loop, and the linear conditions that every controller for it must meet.

    Attributes
    ----------
    loop : Lure
        With its parameters set to `values`.
    linearisation : Linearisation
        The steady state, and the slope of φ there.
    structure : Structure
    bounds : tuple of Bound
        The user's, with the linearised plant wherever they name the loop's own.
    stabilize : tuple of Plant
        The linearised plant, if φ has a slope, and the user's further plants.
    limits : Limits
    values : dict
        The parameters' values.
    """

    loop: Lure
    linearisation: Linearisation
    structure: Structure
    bounds: tuple[Bound, ...]
    stabilize: tuple[Plant, ...]
    limits: Limits
    values: Values

    @classmethod
    def of(
        cls, loop: Any, structure: Any, subject_to: Any, values: Any, *, stabilize: Any = (), limits: Any = None
    ) -> "DesignProblem":
        """The problem that a user's arguments to `design` give, checked."""
        loop = as_loop(loop)
        plant, others = loop.plant, as_plants("stabilize", stabilize)
        if tuned := tuned_blocks_of([plant]):
            if isinstance(structure, Bound | Requirement | list | tuple) and subject_to is None:
                structure, subject_to = None, structure  # a model needs no structure before its bounds
            if structure is None or isinstance(structure, Model):
                structure = tuned.structure
        given = Definition.of(structure, None, subject_to, stabilize=[plant, *others], limits=limits)
        if not isinstance(given.structure, Structure):
            raise InputError("design tunes a structure, such as PID(). For a given controller, use certify.")
        values = as_values(values, frozenset(map(name_of, values)) if isinstance(values, Mapping) else frozenset())
        loop = loop.at(values)
        linearisation = linearise(loop)
        slope = linearisation.slope
        linear = plant.centered(slope) if slope is not None and slope.any() else plant
        bounds = tuple(replace(bound, goal=on_plants(bound.goal, {plant: linear})) for bound in given.subject_to)
        stable = others if slope is None else (linear, *others)
        return cls(loop, linearisation, given.structure, bounds, stable, given.limits, values)

    def minimising(self, goal: Goal | None) -> Definition:
        """Minimise a goal under the conditions. With nothing at all to ask for, stabilise the plant without φ."""
        stabilize = self.stabilize if goal or self.bounds or self.stabilize else self.loop.plant
        return Definition.of(self.structure, goal, self.bounds, stabilize=stabilize, limits=self.limits)

    def about_steady_state(self, result: Result) -> Result:
        """The result, with its controller working about the steady state.

        Its loop figures and warnings are those of the linearised loop, and not of a loop that a criterion has centred.
        """
        controller = result.controller and replace(result.controller, setpoint=self.linearisation.setpoint)
        tuned = tuned_blocks_of([self.loop.plant])
        blocks = tuned.split(controller) if tuned and controller else {}
        return with_review(replace(result, controller=controller, blocks=blocks), plants=self.stabilize)

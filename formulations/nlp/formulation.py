"""The NLP as a user gets it: to inspect, to extend, or to give to a solver of their own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from peakgain.formulations.merit import Merit
from peakgain.formulations.metric import step_basis
from peakgain.formulations.nlp.epigraph import nlp_of
from peakgain.formulations.nlp.subproblem import Subproblem
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array, as_array
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError

# What a broken bound costs, for each relative unit, in units of the objective.
PENALTY = 100.0


@dataclass(frozen=True, eq=False)
class Formulation:
    """Minimise f(x, p) subject to lbx ≤ x ≤ ubx and lbg ≤ g(x, p) ≤ ubg, at p = p0, from x0.

    `variables` names the slices of x, and `blocks` those of g. `parameters` gives each of the controller's parameters
    as an expression in x and p. The bounds on x keep the controller near the one that was sampled.
    """

    x: ca.MX
    p: ca.MX
    f: ca.MX
    g: ca.MX
    x0: Array
    p0: Array
    lbx: Array
    ubx: Array
    lbg: Array
    ubg: Array
    variables: Mapping[str, slice]
    blocks: Mapping[str, slice]
    parameters: Mapping[str, ca.MX]
    _controller: Callable[[Array], Controller] = field(repr=False)

    @property
    def problem(self) -> dict[str, ca.MX]:
        """What `casadi.nlpsol` takes."""
        return {"x": self.x, "p": self.p, "f": self.f, "g": self.g}

    @property
    def arguments(self) -> dict[str, Array]:
        """What the solver that it returns takes."""
        return {"x0": self.x0, "p": self.p0, "lbx": self.lbx, "ubx": self.ubx, "lbg": self.lbg, "ubg": self.ubg}

    def controller(self, x: Any) -> Controller:
        values = as_array("x", x.full() if isinstance(x, ca.DM) else x).ravel()
        if len(values) != len(self.x0):
            raise InputError(f"x has {len(values)} entries, but the NLP has {len(self.x0)} variables.")
        return self._controller(values)


def formulation_at(point: Point, radius: float) -> Formulation:
    """f is the objective in its own units. A bound that the controller keeps is hard; one that it breaks is elastic."""
    program, nlp = point.program, nlp_of(point.program)
    merit = Merit(program.bounded, 0.0 if point.objective else 1.0, PENALTY, barrier=0.0)
    subproblem = Subproblem(nlp, point, merit, step_basis(point, merit.floor))
    subproblem.values["tilt"] *= 0
    subproblem.values["costs"] *= subproblem.unit
    numbers, elastic = subproblem.arguments(radius), nlp.variables["elastic"]
    is_soft = numbers["x0"][elastic] > 1e-4
    numbers["ubx"][elastic], numbers["x0"][elastic] = np.where(is_soft, np.inf, 0), numbers["x0"][elastic] * is_soft
    names = [*(term.name for term in program.terms), "constraints", "bounds"]
    blocks = {name: rows for name, rows in zip(names, nlp.rows.values(), strict=True) if rows.stop > rows.start}
    parameters = dict(zip(program.tunable.entries, program.tunable.named.call([nlp.x]), strict=True))
    return Formulation(
        x=nlp.z,
        p=nlp.p,
        f=nlp.f,
        g=nlp.g,
        p0=numbers.pop("p"),
        **numbers,
        variables=nlp.variables,
        blocks=blocks,
        parameters=parameters,
        _controller=lambda z: program.tunable.controller(
            np.clip(subproblem.parameters(z), program.lower, program.upper)
        ),
    )

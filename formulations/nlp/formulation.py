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
# A bound counts as broken if it is exceeded by more than this share.
BROKEN = 1e-4


@dataclass(frozen=True, eq=False)
class Formulation:
    """The epigraph NLP near one controller, as `Problem.formulate` gives it.

    It is: minimise f(x, p) subject to lbx ≤ x ≤ ubx and lbg ≤ g(x, p) ≤ ubg, at p = p0, from x0.

    Attributes
    ----------
    x, p : casadi.MX
        The variables, and the parameters that hold the loop's samples.
    f, g : casadi.MX
        The objective and the constraints.
    x0, p0 : array
        The variables at the controller that was sampled, and the samples.
    lbx, ubx : array
        The bounds on x, which keep the controller near that one.
    lbg, ubg : array
        The bounds on g.
    variables, blocks : dict
        The names of the slices of x, and of those of g.
    parameters : dict
        Each of the controller's parameters, as an expression in x and p.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> nlp = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).formulate(at=-1)
    >>> list(nlp.variables)
    ['step', 'level', 'elastic', 'slacks']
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
        """The controller at some values of the variables. Give it to `Problem.evaluate` to have it verified.

        Parameters
        ----------
        x : array or casadi.DM
            The variables, such as a solver's solution.

        Returns
        -------
        Controller

        Examples
        --------
        >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
        >>> nlp = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).formulate(at=-1)
        >>> nlp.controller(nlp.x0).D.tolist()
        [[-1.0]]
        """
        values = as_array("x", x.full() if isinstance(x, ca.DM) else x).ravel()
        if len(values) != len(self.x0):
            raise InputError(f"x has {len(values)} entries, but the NLP has {len(self.x0)} variables.")
        return self._controller(values)


def formulation_at(point: Point, radius: float) -> Formulation:
    """f is the objective in its own units. A bound that the controller keeps is hard; one that it breaks is elastic."""
    program, nlp = point.program, nlp_of(point.program)
    merit = Merit(program.bounded, 0.0 if point.objective else 1.0, PENALTY, barrier=0.0)
    subproblem = Subproblem(nlp, point, merit, step_basis(point, merit.floor))
    subproblem.values["prices"] *= 0  # the user's NLP has no barrier and no price of gain
    subproblem.values["costs"] *= subproblem.unit
    numbers, elastic = subproblem.arguments(radius), nlp.variables["elastic"]
    is_broken = numbers["x0"][elastic] > BROKEN
    numbers["ubx"][elastic] = np.where(is_broken, np.inf, 0)
    numbers["x0"][elastic] *= is_broken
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

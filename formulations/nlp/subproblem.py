"""The numbers that make the NLP describe a program near one controller."""

from collections.abc import Sequence

import numpy as np

from peakgain.formulations.merit import MARGIN, Merit
from peakgain.formulations.nlp.epigraph import Nlp
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array


class Subproblem:
    """Each term is sampled in its own unit, so that its rows, like the step, are of order 1.

    `recent` holds the latest points tried, whose peaks are sampled too.
    """

    def __init__(self, nlp: Nlp, point: Point, merit: Merit, basis: Array, recent: Sequence[Point] = ()) -> None:
        self.nlp, self.point, self.basis, program = nlp, point, basis, point.program
        aims = {i: bound * (1 - MARGIN) for i, bound in merit.bounds.items()}
        self.unit = point.objective + merit.floor
        units = [max(aims[i], e.value) if i in aims else self.unit for i, e in enumerate(point.estimates)]
        samples = [term.quantity.sample(point, unit, recent) for term, unit in zip(program.terms, units, strict=True)]
        allowed = np.array([aim / units[i] for i, aim in aims.items()])
        users, equalities = point.constraints[0], program.tunable.equalities
        elastic = np.concatenate([1 - allowed, np.where(equalities, np.abs(users), np.maximum(users, 0))])
        self.values = {
            "center": point.x,
            "basis": basis.ravel("F"),
            "K0": point.K.ravel("F"),
            "prices": point.in_x(merit.price_gradient(point)) @ basis,
            "costs": np.append(1.0, np.full(len(elastic), merit.penalty)),
            "allowed": allowed,
            "samples": np.concatenate([kernel.ravel() for own in samples for kernel in own.kernels]),
        }
        level = point.objective / self.unit
        self.start = np.concatenate([np.zeros(len(point.x)), [level], elastic, *(own.slacks for own in samples)])

    def arguments(self, radius: float) -> dict[str, Array]:
        """What a CasADi solver takes, for a trust region of this half-width."""
        nlp, point, program = self.nlp, self.point, self.point.program
        lbx, ubx = np.full(len(self.start), -np.inf), np.full(len(self.start), np.inf)
        lbx[nlp.variables["step"]], ubx[nlp.variables["step"]] = -radius, radius
        lbx[nlp.variables["level"]] = lbx[nlp.variables["elastic"]] = 0
        lbg, ubg = np.full(nlp.g.numel(), -np.inf), np.zeros(nlp.g.numel())
        # A constraint comes as c and as −c, of which an inequality needs only the first.
        equalities = program.tunable.equalities
        ubg[nlp.rows["constraints"]] = np.where(np.concatenate([np.ones_like(equalities), equalities]), 0, np.inf)
        if len(ubg[nlp.rows["bounds"]]):
            # A bound on x that the step cannot reach is moved closer, since a huge one upsets an interior-point method.
            lengths = np.abs(self.basis).sum(axis=1)
            for limits, edge in ((lbg, program.lower), (ubg, program.upper)):
                limits[nlp.rows["bounds"]] = np.clip((edge - point.x) / lengths, -2 * radius, 2 * radius)
        p = np.concatenate([self.values[name] for name in nlp.parameters])
        return {"x0": self.start, "p": p, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}

    def parameters(self, z: Array) -> Array:
        """The controller's x."""
        return np.asarray(self.point.x + self.basis @ z[self.nlp.variables["step"]])

    def step_length(self, z: Array) -> float:
        """The size of z's step, as the trust region measures it."""
        return float(np.abs(z[self.nlp.variables["step"]]).max())

    def promise(self, z: Array) -> float:
        """The fall of the merit that z promises."""
        change, variables = self.start - z, self.nlp.variables
        levels = np.concatenate([change[variables["level"]], change[variables["elastic"]]])
        return float(self.values["costs"] @ levels + self.values["prices"] @ change[variables["step"]])

"""The epigraph NLP in CasADi. It depends on sizes alone: every number of the plant enters through the parameters p.

    minimise    costs·(γ, v) + prices·d
    subject to  each minimised term's rows ≤ γ,   each bounded term's rows ≤ allowed + v,   v ≥ 0,

in the step d, the level γ, the terms' epigraph slacks e, and elastic variables v that keep it feasible.
The controller's parameters are x = center + basis·d. `prices` is the gradient of the merit's smooth part.

The NLP and its derivatives are built once for each `Shape`, and shared by all threads. Nothing in them changes later.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from peakgain.formulations.goals.transcription import Kernel
from peakgain.formulations.program import Program
from peakgain.formulations.terms import Layout

# Exact second derivatives are the default while their count of operations, over all samples, stays below this.
HESSIAN_WORK = 2e5


@dataclass(frozen=True)
class Shape:
    """All that the NLP depends on. The structure's two functions are held as their text, which can be compared."""

    controller: str
    constraints: str
    terms: tuple[tuple[Layout, bool], ...]
    is_boxed: bool


def nlp_of(program: Program) -> "Nlp":
    """One NLP serves every refinement, start and point of a sweep."""
    tunable = program.tunable
    terms = tuple((term.quantity.layout(program.models), term.max is None) for term in program.terms)
    # The default limits are too far away to deserve rows; a step is clipped to them.
    return _built(Shape(tunable.function.serialize(), tunable.constraints.serialize(), terms, program.has_tight_bounds))


@lru_cache(maxsize=8)
def _built(shape: Shape) -> "Nlp":
    return Nlp(shape)


class _Mapped:
    """A kernel as a function of x, with its derivatives by AD, mapped over its samples."""

    def __init__(self, kernel: Kernel, controller: ca.Function, name: str) -> None:
        x, sample = ca.SX.sym("x", controller.size1_in(0)), ca.SX.sym("sample", kernel.width)
        K, K0 = controller(x), ca.SX.sym("K0", *controller.size_out(0))
        moving = np.reshape(ca.which_depends(ca.vec(ca.densify(K)), x, 1, True), K.shape, order="F")
        delta = ca.project(K - K0, ca.sparsify(ca.DM(1.0 * moving)).sparsity())
        self.inputs, self.column = [x, K0, sample], kernel.formula(x if kernel.reads_parameters else delta, sample)
        self.samples, self.count = ca.MX.sym(name, kernel.width, kernel.count), kernel.count
        self.mix = ca.sparsify(ca.DM(kernel.mix))
        self.work = ca.Function("kernel", self.inputs, [self.column]).n_instructions() * kernel.count

    def _over_samples(self, output: ca.SX, *arguments: ca.MX) -> ca.MX:
        return ca.Function("kernel", self.inputs, [ca.densify(output)]).map(self.count)(*arguments, self.samples)

    def rows(self, x: ca.MX, K0: ca.MX) -> ca.MX:
        """The kernel's share of its term's rows, near the controller K0."""
        return self.mix @ ca.vec(self._over_samples(self.column, x, K0))

    def jacobian(self, x: ca.MX, K0: ca.MX) -> ca.MX:
        """That of the rows, in x."""
        return self.mix @ self._over_samples(ca.jacobian(self.column, self.inputs[0]).T, x, K0).T

    def hessian(self, x: ca.MX, K0: ca.MX, multipliers: ca.MX) -> ca.MX:
        """That of the rows, weighted by their multipliers, in x."""
        weights = ca.SX.sym("weights", self.column.numel())
        second = ca.hessian(ca.dot(weights, self.column), self.inputs[0])[0]
        if not second.nnz():
            return ca.MX(*second.shape)
        function = ca.Function("kernel", [*self.inputs, weights], [ca.densify(second)])
        shared = (self.mix.T @ multipliers).reshape((weights.numel(), self.count))
        return ca.repsum(function.map(self.count)(x, K0, self.samples, shared), 1, self.count)


class Nlp:
    """The NLP: minimise f(z, p) subject to bounds on z and on g(z, p).

    Attributes
    ----------
    variables, parameters, rows : dict
        The names of the slices of z, p and g. A term's rows go by its place.
    x : casadi.MX
        The controller's parameters.
    has_cheap_hessian : bool
        Whether exact second derivatives are worth their cost.
    solvers : dict
        The solvers that have been built on it.
    """

    def __init__(self, shape: Shape) -> None:
        controller, self._constraints = map(ca.Function.deserialize, (shape.controller, shape.constraints))
        n, size, users = controller.size1_in(0), controller.size_out(0), self._constraints.size1_out(0)
        transcriptions = [layout.transcription(size) for layout, _ in shape.terms]
        self.kernels = [[_Mapped(k, controller, "samples") for k in own.kernels] for own in transcriptions]
        bounded = [i for i, (_, is_minimised) in enumerate(shape.terms) if not is_minimised]

        d, level, v = ca.MX.sym("step", n), ca.MX.sym("level"), ca.MX.sym("elastic", len(bounded) + users)
        slacks = [ca.MX.sym("slacks", own.slacks.shape[1]) for own in transcriptions]
        self.z, self.variables = _stacked({"step": d, "level": level, "elastic": v, "slacks": ca.veccat(*slacks)})
        sizes = {"center": (n, 1), "basis": (n, n), "K0": size, "prices": (n, 1), "costs": (1 + v.numel(), 1)}
        given = {name: ca.MX.sym(name, *size) for name, size in {**sizes, "allowed": (len(bounded), 1)}.items()}
        samples = ca.veccat(*(kernel.samples for own in self.kernels for kernel in own))
        self.p, self.parameters = _stacked({**given, "samples": samples})
        self._basis, self._K0 = given["basis"], given["K0"]
        self.x = given["center"] + self._basis @ d
        self.f = ca.dot(given["costs"], ca.vertcat(level, v)) + ca.dot(given["prices"], d)

        # Each block of rows is a part that depends on x plus a part that is linear in z.
        curved: dict[Any, ca.MX] = {}
        linear: dict[Any, ca.MX] = {}
        for i, own in enumerate(transcriptions):
            ceiling = given["allowed"][bounded.index(i)] + v[bounded.index(i)] if i in bounded else level
            curved[i] = sum(kernel.rows(self.x, self._K0) for kernel in self.kernels[i])
            linear[i] = ca.sparsify(ca.DM(own.slacks)) @ slacks[i] - ca.sparsify(ca.DM(own.levels)) * ceiling
        c, elastic = self._constraints(self.x)[0], v[len(bounded) :, 0]
        curved["constraints"], linear["constraints"] = ca.vertcat(c, -c), -ca.vertcat(elastic, elastic)
        curved["bounds"] = ca.MX(n * shape.is_boxed, 1)
        linear["bounds"] = (self._basis / ca.sum2(ca.fabs(self._basis))) @ d if shape.is_boxed else ca.MX(0, 1)
        self.g, self.rows = _stacked({name: ca.densify(curved[name] + linear[name]) for name in curved})
        self._linear = ca.vertcat(*linear.values())
        self.has_cheap_hessian = n * sum(kernel.work for own in self.kernels for kernel in own) < HESSIAN_WORK
        self.solvers: dict[str, ca.Function] = {}

    @cached_property
    def jacobian(self) -> ca.Function:
        """Joined from the kernels' own Jacobians: one reverse sweep a sample, where AD of the whole takes n forward."""
        of_users = self._constraints(self.x)[1]
        blocks = [sum(kernel.jacobian(self.x, self._K0) for kernel in own) for own in self.kernels]
        in_step = ca.vertcat(*blocks, of_users, -of_users) @ self._basis
        padding = ca.MX(self.g.numel() - in_step.size1(), self.z.numel() - in_step.size2())
        whole = ca.diagcat(in_step, padding) + ca.jacobian(self._linear, self.z)
        unread = ca.MX.zeros(self.g.numel())  # IPOPT takes the values from g itself
        return ca.Function("nlp_jac_g", [self.z, self.p], [unread, whole], ["x", "p"], ["g", "jac_g_x"])

    def hessian(self, *, triangular: bool) -> ca.Function:
        """The Lagrangian's, likewise."""
        multipliers, n = ca.MX.sym("multipliers", self.g.numel()), self.x.numel()
        x, weights = ca.SX.sym("x", n), ca.SX.sym("weights", 2 * self._constraints.size1_out(0))
        c = self._constraints(x)[0]
        of_users = ca.Function("users", [x, weights], [ca.hessian(ca.dot(weights, ca.vertcat(c, -c)), x)[0]])
        second = of_users(self.x, multipliers[self.rows["constraints"], 0]) + sum(
            kernel.hessian(self.x, self._K0, multipliers[self.rows[i], 0])
            for i, own in enumerate(self.kernels)
            for kernel in own
        )
        rest = self.z.numel() - n
        whole = ca.diagcat(ca.densify(self._basis.T @ second @ self._basis), ca.MX(rest, rest))
        inputs = [self.z, self.p, ca.MX.sym("objective"), multipliers]
        return ca.Function("nlp_hess_l", inputs, [ca.triu(whole) if triangular else whole])


def _stacked(parts: dict[Any, ca.MX]) -> tuple[ca.MX, dict[Any, slice]]:
    """The parts as one column, and the slice of each."""
    ends = np.cumsum([part.numel() for part in parts.values()]).tolist()
    slices = {name: slice(start, end) for name, (start, end) in zip(parts, pairwise([0, *ends]), strict=True)}
    return ca.veccat(*parts.values()), slices

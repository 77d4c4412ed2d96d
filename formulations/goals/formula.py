"""A goal that is a formula in the controller's parameters, such as 1/ki.

The search differentiates the formula with CasADi. The analysis encloses it by interval arithmetic.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import casadi as ca
import numpy as np

from peakgain.analysis.intervals.interval import Interval
from peakgain.analysis.intervals.symbolic import check_operations, enclosure
from peakgain.analysis.linear.norm import Norm, Unbounded, enclosed
from peakgain.formulations.goals.goal import IndirectGoal
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError, unknown
from peakgain.models.parameter import Deferred, Values, parameters_in, resolve
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.fitting import ResponseFit
from peakgain.models.structures.parametrization import Parametrization, controller_from
from peakgain.models.structures.structure import Scale, Structure, Symbols

# Parameters that had to be read from a controller's matrices are taken to be right to this share. It is ten times the
# error with which they must give its response again.
READING_ERROR = 1e-6
# Matrices that were made from the same parameters agree to this share.
SAME_MATRICES = 1e-12


class Formula(IndirectGoal):
    """A goal that is a positive function of the controller's parameters.

    Parameters
    ----------
    function : callable
        Takes the parameters by name, as CasADi symbols, and returns one expression. In a model, the name of a block's
        parameter is such as "C1.ki". Besides arithmetic and powers, it may use CasADi's sqrt, fabs, fmin, fmax, exp,
        log, and its trigonometric and hyperbolic functions.

    Examples
    --------
    The most integral gain for which the sensitivity stays below 1.4:

    >>> plant = pg.tracking_loop("1/(s + 1)^3")
    >>> problem = pg.Problem(pg.PI(), pg.Formula(lambda p: 1 / p["ki"]), pg.Hinf(plant, "r", "e") <= 1.4)
    >>> round(problem.solve(starts=1, workers=1).controller.parameters["ki"], 2)
    0.33
    """

    norm = "formula"
    function: Any

    def __init__(self, function: Callable[[Symbols], Any]) -> None:
        if not callable(function) and not isinstance(function, Deferred):
            raise InputError('A formula must be a function of the parameters, as in Formula(lambda p: 1/p["ki"]).')
        self.function, self.plants, self.inputs, self.outputs, self.weights = function, (), (), (), {}

    def __repr__(self) -> str:
        return "Formula(...)"

    @property
    def parameters(self) -> frozenset[str]:
        """The names of the swept parameters that a file's formula uses."""
        return parameters_in(self.function)

    def at(self, values: Values) -> Self:
        return self._with(function=resolve(self.function, values))


def in_variables(goal: Formula, tunable: Parametrization) -> ca.Function:
    """The formula and its gradient, as a function of the optimiser's x."""
    x = ca.SX.sym("x", tunable.size)
    value = _expression(goal, dict(zip(tunable.entries, tunable.named.call([x]), strict=True)))
    return ca.Function("formula", [x], [value, ca.densify(ca.gradient(value, x))])


def _expression(goal: Formula, symbols: Symbols) -> ca.SX:
    """The user's function of these symbols, checked to be one expression that the analysis can follow."""
    try:
        given = goal.function(dict(symbols))
    except KeyError as error:
        raise unknown("parameter in the formula,", error.args[0], symbols) from None
    except InputError:
        raise
    except Exception as error:  # CasADi raises a bare one where Python asks whether a comparison is true
        cause = str(error).strip().rpartition("\n")[2].rstrip(".")
        raise InputError(f"The formula failed with {type(error).__name__}: {cause:.200}.") from error
    try:
        value = ca.densify(ca.SX(given))
    except NotImplementedError:
        raise InputError(f"The formula must return an expression in the parameters, not {given!r:.80}.") from None
    if value.shape != (1, 1):
        raise InputError(f"The formula is {value.size1()}×{value.size2()}, but it must be one number. Sum its entries.")
    if any(not ca.depends_on(ca.veccat(*symbols.values()), each) for each in ca.symvar(value)):
        raise InputError(
            "The formula has symbols of its own. It may use only those of the parameters that it is given."
        )
    function = ca.Function("formula", ca.symvar(value), [value])
    constants = (k for k in range(function.n_instructions()) if function.instruction_id(k) == ca.OP_CONST)
    if any(math.isnan(function.instruction_constant(k)) for k in constants):
        raise InputError("The formula holds a NaN, as Python's math makes of a symbol. Use CasADi's own functions.")
    check_operations("The formula", function)
    return value


def verified_value(goal: Formula, controller: StateSpace, structure: Structure | None) -> Norm:
    """The formula at a controller's parameters, between bounds."""
    if not isinstance(controller, Controller):
        return Unbounded(math.inf, 0.0, math.inf, "it needs the parameters of a controller, and none is given.")
    if (known := _parameters_of(controller, structure)) is None:
        reason = "the structure's parameters cannot be read from this controller. Give them by name, in a dictionary."
        return Unbounded(math.inf, 0.0, math.inf, reason)
    values, error = known
    symbols = {name: ca.SX.sym("p", *value.shape) for name, value in values.items()}
    function = ca.Function("formula", [ca.veccat(*symbols.values())], [_expression(goal, symbols)])
    point = np.concatenate([value.ravel("F") for value in values.values()])
    found = enclosure(function, Interval(point - error * abs(point), point + error * abs(point)))
    if not found.bounded:
        return Unbounded(math.inf, 0.0, math.inf, "it may have no finite value at these parameters.")
    if found.lo < 0:
        reason = f"a formula must be positive, and at these parameters this one is {float(function(point)):.6g}."
        return Unbounded(math.inf, 0.0, math.inf, reason)
    return enclosed(float(found.lo), float(function(point)), float(found.hi))


def _parameters_of(controller: Controller, structure: Structure | None) -> tuple[dict[str, Array], float] | None:
    """The parameters by name, and their relative error. Those that a controller carries count only if they give it."""
    own = {name: np.atleast_2d(np.asarray(value, float)) for name, value in controller.parameters.items()}
    if structure is None or not structure.reports_parameters:
        return (own if structure is None else {}) or {name: getattr(controller, name) for name in "ABCD"}, 0.0
    shape, dt = controller.shape, controller.dt
    blocks = structure.blocks(*shape)
    shapes = {name: value.shape for name, value in own.items()}
    is_complete = shapes == {name: block.pattern.shape for name, block in blocks.items()}
    if is_complete and _has_same_matrices(controller_from(structure, own, shape, dt), controller):
        return own, 0.0
    bare = controller if not own else replace(controller, parameters={})
    rates = abs(np.linalg.eigvals(controller.A))
    scale = Scale(np.ones(shape[0]), np.ones(shape[1]), 1.0 if dt is None else 1 / dt, dt)
    if dt is None and rates.any():
        scale = replace(scale, frequency=float(rates.max()))
    if (read := structure.read(bare, np.random.default_rng(0), scale)) is not None:
        rebuilt = controller_from(structure, {name: read[name] for name in blocks}, shape, dt)
        if ResponseFit(bare, scale.frequency).is_same(rebuilt):
            return {name: np.atleast_2d(value) for name, value in rebuilt.parameters.items()}, READING_ERROR
    return None


def _has_same_matrices(first: Controller, second: Controller) -> bool:
    pairs = [(getattr(first, name), getattr(second, name)) for name in (*"ABCD", "derivatives")]
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, SAME_MATRICES, 0) for a, b in pairs)
